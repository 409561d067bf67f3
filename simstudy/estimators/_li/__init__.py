"""The workings of `loglinear` and `conventional` (Li, Taylor and Elliott, 2010)."""
