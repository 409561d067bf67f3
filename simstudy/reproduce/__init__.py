"""Our results against the numbers that a paper prints."""
