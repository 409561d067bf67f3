"""The rules that every generator, estimator and measure must follow, as a suite of checks."""
