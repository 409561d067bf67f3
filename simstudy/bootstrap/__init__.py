"""The bootstrap that any estimator can have: resampling, intervals and tests."""
