"""Standard regressions and two-arm trials. Like a paper, they are clients of the framework."""
