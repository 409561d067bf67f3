"""Estimators on one real data set, with their conclusions and figures."""
