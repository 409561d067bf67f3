"""The relative effect (RE) of Wolfson and Gilbert (2010), section 6.2.

Two logistic regressions are fitted to the patients with no early infection:

    logit P(Y = 1) = a + βZ,    logit P(S is above its lowest level) = a'' + αZ.

The estimand is RE = β / α. It is informative only if S varies in both arms. With the
paper's constant biomarker under placebo [CB], α is infinite and RE is 0. The estimator then returns
what the paper prints, β divided by the α at which R's ``glm`` stops, with a warning. The paper
gives the models in Web Appendix E, which was not available, so they are reconstructed.
"""

from __future__ import annotations

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Batch
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2010.declaration import for_analyze
from simstudy.papers.wolfson2010.logistic_models import ZERO_EFFECT, AnalysisSet, log_odds_ratio
from simstudy.papers.wolfson2010.rows import require_values

_SEPARATION = (
    "separation: the effect on s is infinite, so the relative effect is 0 in the limit "
    "and this value only shows where the iterations stopped"
)
_DICHOTOMISED = (
    "s has more than two levels and was cut at its minimum (the lowest level against all others), "
    "so the result depends on how s is coded: recode s to two levels to choose the cut"
)


@built_in(version=2)
@for_analyze
@batched
def relative_effect(data: Batch) -> dict[str, Estimate]:
    """Estimate the relative effect: the effect on the outcome divided by that on the surrogate.

    The relative effect is β / α, where β is the log odds ratio of the outcome between the arms,
    and α is the log odds ratio of having a surrogate above its lowest level. A surrogate with
    more than two levels is thus cut at its minimum, with a warning.

    If the surrogate is constant in one arm, α is infinite and the relative effect is 0 in the
    limit. The value returned then uses the α at which R's ``glm`` stops, as in Table 3 of Wolfson
    and Gilbert (2010). It has a warning, and should not be interpreted.

    Parameters
    ----------
    data : Dataset or Batch
        One row per patient, or per group of patients with a ``count``. The columns are ``z`` (the
        arm, 0 or 1), ``y`` (the outcome, 0 or 1), ``s`` (the surrogate, a whole number), and
        optionally ``early`` (1 if the outcome occurred before ``s`` was measured). Patients with
        an early outcome are excluded. So are those with a missing value, with a warning.

    Returns
    -------
    dict of str to Estimate
        The estimand ``relative_effect``, with α as the diagnostic ``alpha``. It has no test, and
        fails if α is 0 or β is infinite. For a Batch, the numbers are arrays of shape
        (data sets,). Standard errors and intervals need the bootstrap.

    References
    ----------
    Wolfson J, Gilbert P (2010). Statistical identifiability and the surrogate endpoint problem,
    with application to vaccine trials. Biometrics 66(4):1153-1161, section 6.2.
    doi:10.1111/j.1541-0420.2009.01380.x

    Buyse M, Molenberghs G (1998). Criteria for the validation of surrogate endpoints in randomized
    experiments. Biometrics 54(3):1014-1029.

    Examples
    --------
    The outcome occurs exactly when s is 1, so the two log odds ratios differ only in sign.

    >>> from simstudy import Dataset
    >>> from simstudy.estimators import relative_effect
    >>> data = Dataset(z=[0, 0, 1, 1], s=[1, 2, 1, 2], y=[1, 0, 1, 0], count=[6, 4, 3, 7])
    >>> round(relative_effect(data)["relative_effect"].value, 6)
    -1.0
    """
    patients = AnalysisSet.from_batch(data)
    require_values("s", patients.s, patients.s % 1 == 0, "a level: a whole number")
    lowest = patients.s.min(axis=1, keepdims=True, where=patients.counts > 0, initial=np.inf)
    highest = patients.s.max(axis=1, keepdims=True, where=patients.counts > 0, initial=-np.inf)
    is_raised = patients.s > lowest
    has_middle_level = patients.any_in(is_raised & (patients.s < highest))
    failures = patients.failures()
    is_estimable = ~np.logical_or.reduce(list(failures.values()))
    with np.errstate(all="ignore"):
        beta = log_odds_ratio(patients, patients.y)
        alpha = log_odds_ratio(patients, is_raised)
        value = beta / alpha

    # These flags apply only to data sets that have not already failed for a more basic reason.
    s_is_constant = ~patients.any_in(is_raised)
    no_effect = is_estimable & (s_is_constant | (np.abs(alpha) < ZERO_EFFECT))
    is_separated = is_estimable & ~no_effect & patients.has_empty_cell(is_raised)
    failures["the treatment has no effect on s"] = no_effect
    estimate = Estimate(
        value,
        # NaN turns off the test. A value of 0 only says that β is 0, and 1 is not special, since
        # y and s are different events. Under separation a test would reject a true value of 0.
        reject=np.full(data.size, np.nan),
        diagnostics={"alpha": np.where(is_estimable, alpha, np.nan)},
        warning=patients.warnings | {_SEPARATION: is_separated, _DICHOTOMISED: has_middle_level},
        failure=failures,
    )
    return {"relative_effect": estimate}
