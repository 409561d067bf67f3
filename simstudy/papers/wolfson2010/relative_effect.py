"""The relative effect, as in Wolfson and Gilbert (2010), section 6.2.

With logit P(Y) = a + βZ and logit P(S is raised) = a'' + αZ, it is β / α. If the biomarker is
constant under placebo, α is infinite and the relative effect is 0. The value returned is then
the paper's, β over the α at which R's ``glm`` stops, and it is flagged.
"""

from __future__ import annotations

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Batch
from simstudy.core.errors import require
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2010.declaration import for_analyze
from simstudy.papers.wolfson2010.logistic_models import log_odds_ratio, patients_of

_SEPARATION = (
    "separation: the effect on s is infinite, so the relative effect is 0 in the limit "
    "and this value only shows where the iterations stopped"
)


@built_in(version=1)
@for_analyze
@batched
def relative_effect(data: Batch) -> dict[str, Estimate]:
    """Estimate ``relative_effect`` among the patients with no early infection.

    Parameters
    ----------
    data : Dataset or Batch
        Columns ``z`` and ``y`` (0 or 1), ``s``, and ``early`` if there is one. ``s`` holds whole
        numbers, and counts as raised above the lowest of them.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> data = Dataset(z=[0, 0, 1, 1], s=[1, 2, 1, 2], y=[1, 0, 1, 0], count=[6, 4, 3, 7])
    >>> round(relative_effect(data)["relative_effect"].value, 6)
    -1.0
    """
    patients = patients_of(data)
    odd = patients.s[patients.s % 1 != 0]
    require(not odd.size, "column s", odd[:1].sum().item(), "a level: a whole number")
    lowest = patients.s.min(axis=1, keepdims=True, where=patients.counts > 0, initial=np.inf)
    raised = patients.s > lowest
    failures = patients.failures()
    fitted = ~np.logical_or.reduce(list(failures.values()))
    with np.errstate(all="ignore"):
        beta, alpha = log_odds_ratio(patients, patients.y), log_odds_ratio(patients, raised)
        value = beta / alpha
    no_effect = fitted & (~patients.has(raised) | (np.abs(alpha) < 1e-10))
    estimate = Estimate(
        value,
        reject=np.full(data.size, np.nan),  # under separation a test would reject a true 0
        diagnostics={"alpha": np.where(fitted, alpha, np.nan)},
        warning=patients.warnings
        | {_SEPARATION: fitted & ~no_effect & patients.lacks_a_cell(raised)},
        failure=failures | {"the treatment has no effect on s": no_effect},
    )
    return {"relative_effect": estimate}
