"""Formulas that a true value and an estimator both need."""
