"""Code shared by the estimators of risk as a function of the marker."""
