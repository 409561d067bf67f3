"""The proportion of the treatment effect explained, as in Wolfson and Gilbert (2010), 6.2.

With logit P(Y) = a + βZ and logit P(Y) = a' + β_S Z + γS, it is 1 - β_S / β. It conditions on
what happens after randomisation, so it is no causal quantity, and it can leave [0, 1].
"""

from __future__ import annotations

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Array, Batch
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2010.declaration import for_analyze
from simstudy.papers.wolfson2010.logistic_models import (
    Patients,
    fit_logistic,
    log_odds_ratio,
    patients_of,
)

_SEPARATION = "separation: a coefficient of the model with s is infinite"


@built_in(version=1)
@for_analyze
@batched
def pte(data: Batch) -> dict[str, Estimate]:
    """Estimate ``pte`` among the patients with no early infection.

    Parameters
    ----------
    data : Dataset or Batch
        Columns ``z`` and ``y`` (0 or 1), ``s`` (any number), and ``early`` if there is one.

    Examples
    --------
    The risk is 0.2 or 0.1 by the biomarker alone, which thus explains the whole effect.

    >>> from simstudy import Dataset
    >>> z, s, y = [0, 0, 1, 1, 1, 1], [1, 1, 1, 1, 2, 2], [1, 0, 1, 0, 1, 0]
    >>> round(pte(Dataset(z=z, s=s, y=y, count=[40, 160, 20, 80, 10, 90]))["pte"].value, 6)
    1.0
    """
    patients = patients_of(data)
    failures = patients.failures()
    fitted = ~np.logical_or.reduce(list(failures.values()))
    with np.errstate(all="ignore"):
        beta = log_odds_ratio(patients, patients.y)
        adjusted = fit_logistic(patients.y, [patients.z, _centred(patients)], patients.counts)
        value = 1 - adjusted.coefficient / beta
    no_effect, collinear = np.abs(beta) < 1e-10, np.isnan(adjusted.coefficient)
    failures["the treatment has no effect to explain"] = fitted & no_effect
    failures["the effects of z and s cannot be told apart"] = fitted & collinear
    separated = fitted & ~no_effect & adjusted.separated
    estimate = Estimate(
        value,
        diagnostics={"beta": np.where(fitted, beta, np.nan)},
        warning=patients.warnings | {_SEPARATION: separated},
        failure=failures,
    )
    return {"pte": estimate}


def _centred(patients: Patients) -> Array:
    """Subtract from s a value that occurs, so that a large offset costs no precision."""
    commonest = patients.counts.argmax(axis=1, keepdims=True)
    return np.asarray(patients.s - np.take_along_axis(patients.s, commonest, axis=1))
