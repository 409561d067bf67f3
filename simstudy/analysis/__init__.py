"""Estimators on one real data set, and what their results say in words."""
