"""Performance measures and their Monte Carlo standard errors (MCSEs), computed from replicates."""

#: The built-in measures, in the order of the summary.
MEASURES = (
    "mean",
    "median",
    "bias",
    "relative_bias",
    "empirical_se",
    "mse",
    "rmse",
    "model_se",
    "mean_se",
    "model_se_error",
    "relative_precision",
    "coverage",
    "bias_eliminated_coverage",
    "interval_width",
    "power",
    "power_empirical_se",
    "sensitivity_min",
    "sensitivity_median",
    "sensitivity_max",
    "sensitivity_range",
    "sensitivity_coverage",
    "msiw",
)
