"""Finish a plan: probe what is new, and check what is stored."""
