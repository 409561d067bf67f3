"""Performance measures and their Monte Carlo standard errors (MCSEs), computed from replicates."""

from collections.abc import Iterable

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
#: The paired differences from the reference. A user's own measure may take one of these names.
DIFFERENCES = ("bias_difference", "mse_difference", "coverage_difference", "power_difference")


def power_at(alpha: float) -> str:
    """Return the name of the measure for a test size, such as "power_at_0.01"."""
    return f"power_at_{alpha:.12g}"


def measure_names(alpha: Iterable[float] | None = None) -> list[str]:
    """Return the built-in measures of a study with these test sizes, in the order of tables."""
    after_power = MEASURES.index("power") + 1
    at_sizes = map(power_at, alpha or ())
    return [*MEASURES[:after_power], *at_sizes, *MEASURES[after_power:], *DIFFERENCES]
