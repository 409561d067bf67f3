"""The built-in estimators. ``simstudy list`` shows them with their parameters.

Each is imported on first use.
"""

from typing import TYPE_CHECKING

from simstudy.core.lazy import lazy_names

if TYPE_CHECKING:
    from simstudy.models.cox import cox
    from simstudy.models.glm import logistic, poisson
    from simstudy.models.linear import linear
    from simstudy.models.parametric import exponential, weibull
    from simstudy.papers.baker2018.approximate import baker_approx
    from simstudy.papers.baker2018.mle import baker_mle
    from simstudy.papers.carlotti2026.bayes_imputation import bayes_imputation
    from simstudy.papers.carlotti2026.rank_test import rank_test
    from simstudy.papers.li2010.conventional import conventional
    from simstudy.papers.li2010.loglinear import loglinear
    from simstudy.papers.li2010.multinomial import multinomial
    from simstudy.papers.wolfson2010.mele import mele
    from simstudy.papers.wolfson2010.pte import pte
    from simstudy.papers.wolfson2010.relative_effect import relative_effect
    from simstudy.papers.wolfson2010.sensitivity import sensitivity
    from simstudy.papers.wolfson2014.baseline_imputation import baseline_imputation
    from simstudy.papers.wolfson2014.bounds import bounds
    from simstudy.papers.wolfson2014.closeout import closeout
    from simstudy.papers.wolfson2014.crossover import crossover
    from simstudy.papers.wolfson2014.estimated_likelihood import estimated_likelihood
    from simstudy.papers.wolfson2014.shift_sensitivity import shift_sensitivity

__all__ = [
    "baker_approx",
    "baker_mle",
    "baseline_imputation",
    "bayes_imputation",
    "bounds",
    "closeout",
    "conventional",
    "cox",
    "crossover",
    "estimated_likelihood",
    "exponential",
    "linear",
    "logistic",
    "loglinear",
    "mele",
    "multinomial",
    "poisson",
    "pte",
    "rank_test",
    "relative_effect",
    "sensitivity",
    "shift_sensitivity",
    "weibull",
]

_HOMES = {
    "baker_approx": "papers.baker2018.approximate",
    "baker_mle": "papers.baker2018.mle",
    "baseline_imputation": "papers.wolfson2014.baseline_imputation",
    "bayes_imputation": "papers.carlotti2026.bayes_imputation",
    "bounds": "papers.wolfson2014.bounds",
    "closeout": "papers.wolfson2014.closeout",
    "conventional": "papers.li2010.conventional",
    "cox": "models.cox",
    "crossover": "papers.wolfson2014.crossover",
    "estimated_likelihood": "papers.wolfson2014.estimated_likelihood",
    "exponential": "models.parametric",
    "linear": "models.linear",
    "logistic": "models.glm",
    "loglinear": "papers.li2010.loglinear",
    "mele": "papers.wolfson2010.mele",
    "multinomial": "papers.li2010.multinomial",
    "poisson": "models.glm",
    "pte": "papers.wolfson2010.pte",
    "rank_test": "papers.carlotti2026.rank_test",
    "relative_effect": "papers.wolfson2010.relative_effect",
    "sensitivity": "papers.wolfson2010.sensitivity",
    "shift_sensitivity": "papers.wolfson2014.shift_sensitivity",
    "weibull": "models.parametric",
}

__getattr__, __dir__ = lazy_names(__name__, _HOMES)
