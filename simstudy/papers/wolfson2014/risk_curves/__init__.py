"""What the estimators of risk as a function of the marker have in common."""
