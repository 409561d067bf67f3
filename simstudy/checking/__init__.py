"""The contract that every generator, estimator and measure keeps, as a suite of checks."""
