"""Find a user's code, and run its files."""
