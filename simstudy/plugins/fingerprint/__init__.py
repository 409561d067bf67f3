"""Digest a user's code and values, and list what they reach."""
