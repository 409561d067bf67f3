"""Carlotti and Parast (2026): a rank test and a Bayesian test of a surrogate."""
