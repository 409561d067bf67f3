"""The built-in generators. ``simstudy list`` shows them with their parameters.

Each is imported on first use.
"""

from typing import TYPE_CHECKING

from simstudy.core.lazy import lazy_names

if TYPE_CHECKING:
    from simstudy.models.trials import binary_trial, continuous_trial, count_trial, survival_trial
    from simstudy.papers.baker2018.generator import baker_linear
    from simstudy.papers.carlotti2026.gaussian_outcomes import gaussian_outcomes
    from simstudy.papers.carlotti2026.skewed_outcomes import skewed_outcomes
    from simstudy.papers.li2010.binary_counts import binary_counts
    from simstudy.papers.li2010.li_loglinear import li_loglinear
    from simstudy.papers.wolfson2010.generator import vaccine_trial
    from simstudy.papers.wolfson2014.continuous_marker import continuous_marker
    from simstudy.papers.wolfson2014.principal_strata import principal_strata

__all__ = [
    "baker_linear",
    "binary_counts",
    "binary_trial",
    "continuous_marker",
    "continuous_trial",
    "count_trial",
    "gaussian_outcomes",
    "li_loglinear",
    "principal_strata",
    "skewed_outcomes",
    "survival_trial",
    "vaccine_trial",
]

_HOMES = {
    "baker_linear": "papers.baker2018.generator",
    "binary_counts": "papers.li2010.binary_counts",
    "binary_trial": "models.trials",
    "continuous_marker": "papers.wolfson2014.continuous_marker",
    "continuous_trial": "models.trials",
    "count_trial": "models.trials",
    "gaussian_outcomes": "papers.carlotti2026.gaussian_outcomes",
    "li_loglinear": "papers.li2010.li_loglinear",
    "principal_strata": "papers.wolfson2014.principal_strata",
    "skewed_outcomes": "papers.carlotti2026.skewed_outcomes",
    "survival_trial": "models.trials",
    "vaccine_trial": "papers.wolfson2010.generator",
}

__getattr__, __dir__ = lazy_names(__name__, _HOMES)
