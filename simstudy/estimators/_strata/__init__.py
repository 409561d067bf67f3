"""What the estimators of Wolfson and Henn (2014) are built from."""
