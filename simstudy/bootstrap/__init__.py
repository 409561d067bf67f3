"""The bootstrap for any estimator: resampling, standard errors, intervals and tests."""
