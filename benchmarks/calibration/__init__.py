"""The size of every built-in test and the coverage of every built-in interval."""
