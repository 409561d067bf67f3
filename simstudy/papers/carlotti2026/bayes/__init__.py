"""The model, sampler and threshold behind `bayes_imputation`."""
