"""Decide what is computed next and where, and store what comes back."""
