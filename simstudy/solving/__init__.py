"""Find the value of a parameter at which a performance measure reaches a target."""
