"""The built-in estimators. ``simstudy list`` shows them with their parameters.

Each is imported on first use, from the private module that bears its name.
"""

from typing import TYPE_CHECKING

from simstudy.core.lazy import lazy_names

if TYPE_CHECKING:
    from simstudy.estimators._baker_approx import baker_approx
    from simstudy.estimators._baker_mle import baker_mle
    from simstudy.estimators._baseline_imputation import baseline_imputation
    from simstudy.estimators._bayes_imputation import bayes_imputation
    from simstudy.estimators._bounds import bounds
    from simstudy.estimators._closeout import closeout
    from simstudy.estimators._conventional import conventional
    from simstudy.estimators._crossover import crossover
    from simstudy.estimators._estimated_likelihood import estimated_likelihood
    from simstudy.estimators._loglinear import loglinear
    from simstudy.estimators._mele import mele
    from simstudy.estimators._pte import pte
    from simstudy.estimators._rank_test import rank_test
    from simstudy.estimators._relative_effect import relative_effect
    from simstudy.estimators._sensitivity import sensitivity
    from simstudy.estimators._shift_sensitivity import shift_sensitivity

__all__ = [
    "baker_approx",
    "baker_mle",
    "baseline_imputation",
    "bayes_imputation",
    "bounds",
    "closeout",
    "conventional",
    "crossover",
    "estimated_likelihood",
    "loglinear",
    "mele",
    "pte",
    "rank_test",
    "relative_effect",
    "sensitivity",
    "shift_sensitivity",
]

__getattr__, __dir__ = lazy_names(__name__, {name: f"_{name}" for name in __all__})
