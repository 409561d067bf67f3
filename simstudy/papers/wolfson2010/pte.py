"""The proportion of treatment effect explained (PTE) of Wolfson and Gilbert (2010), section 6.2.

Two logistic regressions are fitted to the patients with no early infection:

    logit P(Y = 1) = a + βZ,    logit P(Y = 1) = a' + β_S Z + γS.

The estimand is PTE = 1 - β_S / β. Both S and early infection occur after randomisation, so PTE
is open to selection bias and is not a causal quantity. It can lie outside [0, 1]. The paper gives
the models in Web Appendix E, which was not available, so they are reconstructed.
"""

from __future__ import annotations

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2010.declaration import for_analyze
from simstudy.papers.wolfson2010.logistic_models import (
    ZERO_EFFECT,
    AnalysisSet,
    fit_logistic,
    log_odds_ratio,
)

_SEPARATION = "separation: a coefficient of the model with s is infinite"


@built_in(version=1)
@for_analyze
@batched
def pte(data: Batch) -> dict[str, Estimate]:
    """Estimate the proportion of the treatment effect that the surrogate explains (PTE).

    PTE is 1 - β_S / β, where β is the log odds ratio of the outcome between the arms, and β_S is
    that log odds ratio adjusted for the surrogate by logistic regression. PTE is not a causal
    quantity. It can lie outside [0, 1], and is unstable if β is near 0. The surrogate is a
    linear term on the logit scale, however many levels it has.

    Parameters
    ----------
    data : Dataset or Batch
        One row per patient, or per group of patients with a ``count``. The columns are ``z`` (the
        arm, 0 or 1), ``y`` (the outcome, 0 or 1), ``s`` (the surrogate, any number), and
        optionally ``early`` (1 if the outcome occurred before ``s`` was measured). Patients with
        an early outcome are excluded. So are those with a missing value, with a warning.

    Returns
    -------
    dict of str to Estimate
        The estimand ``pte``, with β as the diagnostic ``beta``. It has a warning if the adjusted
        model shows separation, and fails if β is 0 or infinite or ``z`` and ``s`` are collinear.
        For a Batch, the numbers are arrays of shape (data sets,). Standard errors and intervals
        need the bootstrap, and so does the test. Its null value is 0 (the surrogate explains none
        of the effect), unless the study sets ``null_value``.

    References
    ----------
    Wolfson J, Gilbert P (2010). Statistical identifiability and the surrogate endpoint problem,
    with application to vaccine trials. Biometrics 66(4):1153-1161, section 6.2.
    doi:10.1111/j.1541-0420.2009.01380.x

    Buyse M, Molenberghs G (1998). Criteria for the validation of surrogate endpoints in randomized
    experiments. Biometrics 54(3):1014-1029.

    Examples
    --------
    The risk is 0.2 at s = 1 in both arms, and 0.1 at s = 2, so s explains the whole effect.

    >>> from simstudy import Dataset
    >>> from simstudy.estimators import pte
    >>> data = Dataset(
    ...     z=[0, 0, 1, 1, 1, 1],
    ...     s=[1, 1, 1, 1, 2, 2],
    ...     y=[1, 0, 1, 0, 1, 0],
    ...     count=[40, 160, 20, 80, 10, 90],
    ... )
    >>> round(pte(data)["pte"].value, 6)
    1.0
    """
    patients = AnalysisSet.from_batch(data)
    failures = patients.failures()
    is_estimable = ~np.logical_or.reduce(list(failures.values()))
    with np.errstate(all="ignore"):
        beta = log_odds_ratio(patients, patients.y)
        predictors = [patients.z, _centred_surrogate(patients)]
        adjusted = fit_logistic(patients.y, predictors, patients.counts)
        value = 1 - adjusted.coefficient / beta

    # These flags apply only to data sets that have not already failed for a more basic reason.
    no_effect = is_estimable & (np.abs(beta) < ZERO_EFFECT)
    is_collinear = is_estimable & np.isnan(adjusted.coefficient)
    is_separated = is_estimable & ~no_effect & adjusted.is_separated
    failures["the treatment has no effect to explain"] = no_effect
    failures["the effects of z and s cannot be told apart"] = is_collinear
    estimate = Estimate(
        value,
        diagnostics={"beta": np.where(is_estimable, beta, np.nan)},
        warning=patients.warnings | {_SEPARATION: is_separated},
        failure=failures,
    )
    return {"pte": estimate}


def _centred_surrogate(patients: AnalysisSet) -> Array:
    """Subtract one observed value from s, so that a large mean causes no loss of precision."""
    # The row with the largest count is never an excluded one, where s has been set to 0.
    largest_row = patients.counts.argmax(axis=1, keepdims=True)
    centre = np.take_along_axis(patients.s, largest_row, axis=1)
    return np.asarray(patients.s - centre)
