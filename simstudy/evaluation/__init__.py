"""Call an estimator on data sets, and record what it returns."""
