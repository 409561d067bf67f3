"""Coefficients of a factor, whose meaning changes if a data set lacks one of its levels.

Without the level "a", ``g[T.c]`` compares c with b, and nothing in that data set shows it. So each
coefficient records what it was measured against, and is compared with the others of its cell, or
with the original fit of a resample.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.estimate import Estimate
from simstudy.core.outcomes import CODING, LEVELS, Outcomes

_FEWER_LEVELS = "a level of a factor has no rows"
_OTHER_MEANING = "this term is not measured against the same level as in the other data sets"


@dataclass(slots=True, repr=False)
class Coefficient(Estimate):
    """The estimate of a term in a regression."""

    #: How many levels the model's factors have in the data set, or None without factors.
    levels: Any = None
    #: A number that is the same wherever the term is measured against the same levels.
    coding: Any = None
    #: In a batch, which data sets have this term at all.
    is_present: Any = True

    def __repr__(self) -> str:
        return repr(Estimate(**{each.name: getattr(self, each.name) for each in fields(Estimate)}))


def flag_absent_levels(outcomes: Outcomes) -> None:
    """Flag the replicates that lack a level, and fail the terms whose meaning that changes."""
    for estimand in outcomes.estimands:
        levels = outcomes.columns[estimand].get(LEVELS)
        if levels is None or np.isnan(levels).all():
            continue
        most = np.nanmax(levels)
        outcomes.warn(estimand, levels < most, _FEWER_LEVELS)
        codings, counts = np.unique(
            outcomes.get(estimand, CODING)[levels == most], return_counts=True
        )
        _fail_other_codings(outcomes, estimand, codings[counts.argmax()])


def fail_recoded_refits(refits: Outcomes, original: Outcomes, positions: Array) -> None:
    """Fail the terms that mean something else in a refit than in its original data set.

    ``refits`` has equally many refits of each data set at ``positions``, in that order.
    """
    for estimand in refits.estimands:
        if CODING in refits.columns[estimand]:
            expected = original.get(estimand, CODING)[positions]
            _fail_other_codings(refits, estimand, expected.repeat(refits.size // len(positions)))


def _fail_other_codings(outcomes: Outcomes, estimand: str, expected: Any) -> None:
    coding = outcomes.get(estimand, CODING)
    is_other = outcomes.is_usable(estimand) & ~np.isnan(coding) & (coding != expected)
    outcomes.fail(estimand, is_other, "failed", _OTHER_MEANING)
