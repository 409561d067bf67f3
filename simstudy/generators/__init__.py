"""The built-in generators. ``simstudy list`` shows them with their parameters.

Each is imported on first use, from the private module that bears its name.
"""

from typing import TYPE_CHECKING

from simstudy.core.lazy import lazy_names

if TYPE_CHECKING:
    from simstudy.generators._baker_linear import baker_linear
    from simstudy.generators._binary_counts import binary_counts
    from simstudy.generators._continuous_marker import continuous_marker
    from simstudy.generators._gaussian_outcomes import gaussian_outcomes
    from simstudy.generators._li_loglinear import li_loglinear
    from simstudy.generators._principal_strata import principal_strata
    from simstudy.generators._skewed_outcomes import skewed_outcomes
    from simstudy.generators._vaccine_trial import vaccine_trial

__all__ = [
    "baker_linear",
    "binary_counts",
    "continuous_marker",
    "gaussian_outcomes",
    "li_loglinear",
    "principal_strata",
    "skewed_outcomes",
    "vaccine_trial",
]

__getattr__, __dir__ = lazy_names(__name__, {name: f"_{name}" for name in __all__})
