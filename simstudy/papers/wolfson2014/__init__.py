"""Wolfson and Henn (2014): what trial designs can identify about principal strata."""
