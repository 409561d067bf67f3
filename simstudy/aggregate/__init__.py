"""Performance measures and their Monte Carlo standard errors (MCSEs), computed from replicates.

This module has only their names and what each needs, so it imports nothing that is slow.
"""

from collections.abc import Collection, Iterable

from simstudy.core.errors import InputError, unknown

_FROM_RSIMSUM = {
    "nsim": "n_ok",
    "thetamean": "mean",
    "thetamedian": "median",
    "rbias": "relative_bias",
    "empse": "empirical_se",
    "modelse": "model_se",
    "relprec": "relative_precision",
    "relerror": "model_se_error",
    "cover": "coverage",
    "becover": "bias_eliminated_coverage",
}
_SENSITIVITY = "estimates under sensitivity settings"
_REFERENCE = "a reference estimator, another with the same estimand,"
#: The built-in measures in the order of the summary, and what each cannot be computed without.
NEEDS = {
    "mean": "estimates",
    "median": "estimates",
    "bias": "estimates and a true value",
    "relative_bias": "estimates and a true value that is never 0",
    "empirical_se": "at least two estimates",
    "mse": "estimates and a true value",
    "rmse": "estimates and a true value",
    "model_se": "standard errors",
    "mean_se": "standard errors",
    "model_se_error": "standard errors and estimates that vary",
    "relative_precision": f"{_REFERENCE} and estimates that vary",
    "coverage": "intervals and a true value",
    "bias_eliminated_coverage": "intervals",
    "interval_width": "finite intervals",
    "power": "a test",
    "power_empirical_se": "estimates that vary, and null_value or alternative in the study",
    "sensitivity_min": _SENSITIVITY,
    "sensitivity_median": _SENSITIVITY,
    "sensitivity_max": _SENSITIVITY,
    "sensitivity_range": _SENSITIVITY,
    "sensitivity_coverage": f"{_SENSITIVITY} and a true value",
    "msiw": _SENSITIVITY,
    "bias_difference": f"{_REFERENCE} and a true value",
    "mse_difference": f"{_REFERENCE} and a true value",
    "coverage_difference": f"{_REFERENCE} intervals and a true value",
    "power_difference": f"{_REFERENCE} and tests",
}

#: The paired differences from the reference. A user's own measure may take one of these names.
DIFFERENCES = ("bias_difference", "mse_difference", "coverage_difference", "power_difference")
#: The measures of one estimator on its own, or of its precision relative to the reference.
MEASURES = tuple(name for name in NEEDS if name not in DIFFERENCES)


def power_at(alpha: float) -> str:
    """Return the name of the measure for a test size, such as "power_at_0.01"."""
    return f"power_at_{alpha:.12g}"


def measure_names(alpha: Iterable[float] | None = None) -> list[str]:
    """Return the built-in measures of a study with these test sizes, in the order of tables."""
    after_power = MEASURES.index("power") + 1
    at_sizes = map(power_at, alpha or ())
    return [*MEASURES[:after_power], *at_sizes, *MEASURES[after_power:], *DIFFERENCES]


def not_computed(name: str) -> str:
    """Say that a built-in measure has no value, and what it needs."""
    return f"{name} was not computed for these results: it needs {NEEDS[name]}."


def measure_error(what: str, name: object, valid: Collection[str]) -> InputError:
    """Return the error for a name that is not among the ``valid`` measures.

    ``what`` follows the word "unknown", if the name is neither ours nor rsimsum's.
    """
    listing = f"Valid: {', '.join(sorted(valid)) or 'none'}."
    if str(name) in NEEDS:
        return InputError(f"{not_computed(str(name))} {listing}")
    ours = _FROM_RSIMSUM.get(str(name).lower(), "")
    if ours in valid:
        return InputError(f"unknown {what} {name!r}. Did you mean {ours!r}? {listing}")
    if ours in NEEDS:
        hint = f"Did you mean {ours!r}? {not_computed(ours)}"
        return InputError(f"unknown {what} {name!r}. {hint} {listing}")
    return unknown(what, name, valid)
