"""Estimators written in R, which run in an Rscript process beside each Python process."""
