"""Show a reproduction: the published numbers, with our results and verdicts beside them."""
