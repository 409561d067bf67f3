"""Compare our results with the numbers published in a paper."""
