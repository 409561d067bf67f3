"""Measures with their Monte Carlo standard errors: replicates in, summary out."""
