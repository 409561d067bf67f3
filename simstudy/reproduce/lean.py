"""Test whether a column of results lies on one side of the published numbers.

The statistic is the column's mean standardised difference. Its null distribution is simulated:
both our study and the paper's are drawn around a common value, with the correlations of our
resampled replicates, and the paper's numbers are rounded as it rounded them.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from simstudy.core.dataset import Array
from simstudy.core.streams import Streams
from simstudy.reproduce.paper import Claim
from simstudy.reproduce.resampling import Sample, correlation_root
from simstudy.reproduce.verdict import (
    FAMILYWISE_ERROR_RATE,
    OurResult,
    paper_mcse,
    paper_replicates,
)

# A fixed stream, so that the same replicates always give the same answer.
_STREAMS = Streams().named("lean")
_DRAWS_PER_BATCH = 2000
# The simulation stops once it has this many draws as extreme as the observed statistic, or enough
# draws to expect as many at the test's size (Besag and Clifford 1991).
_EXTREME_DRAWS = 50


@dataclass(frozen=True)
class Pair:
    """A published number and our result. Pairs with equal ``streams`` share our random numbers."""

    claim: Claim
    ours: OurResult
    streams: Hashable
    sample: Callable[[Claim], Sample | None]


def can_lean(claim: Claim, ours: OurResult) -> bool:
    """Return whether a comparison is of two numbers with Monte Carlo error."""
    if claim.printed.value is None or claim.printed.relation is not None:
        return False
    return ours.is_proportion or ours.mcse > 0


def lean_of(pairs: Sequence[Pair], n_columns: int) -> float | None:
    """Return a column's z statistic if it leans, and else None. It is positive if ours are higher.

    ``n_columns`` is the number of columns tested in the table, for the Bonferroni correction.
    """
    rng = _STREAMS.at(0)
    cells = []
    for pair, ours in zip(pairs, _with_pooled_mcses(pairs), strict=True):
        cells.append(_NullCell(pair.claim, ours))
    errors = _CorrelatedErrors(pairs, rng)
    observed = sum(cell.observed for cell in cells) / len(cells)

    tail = FAMILYWISE_ERROR_RATE / n_columns / 2
    batches = []
    n_above = n_below = 0
    for _ in range(math.ceil(_EXTREME_DRAWS / tail / _DRAWS_PER_BATCH)):
        statistic = np.zeros(_DRAWS_PER_BATCH)
        for cell, our_errors, paper_errors in zip(cells, *errors.draw(rng), strict=True):
            statistic += cell.draw(our_errors, paper_errors) / len(cells)
        batches.append(statistic)
        # Rounded numbers can tie, and a tie counts against a lean.
        n_above += int(np.count_nonzero(statistic >= observed - 1e-9))
        n_below += int(np.count_nonzero(statistic <= observed + 1e-9))
        if min(n_above, n_below) >= _EXTREME_DRAWS:
            return None
    null = np.concatenate(batches)
    return float((observed - null.mean()) / null.std())


def _with_pooled_mcses(pairs: Sequence[Pair]) -> list[OurResult]:
    """Return our results, with MCSEs of SDs and MSEs that do not depend on their own error.

    With heavy tails, replicates that miss the tail give both a low SD and a much too low MCSE.
    Such cells would dominate the column, which would seem to lean downwards. So the relative MCSE
    is at least the column's root mean square, and applies to the mean of both studies' values.
    """
    results = [pair.ours for pair in pairs]
    for measure in ("empirical_se", "mse", "rmse"):
        relative = {}
        for i, pair in enumerate(pairs):
            if pair.claim.settings.measure == measure:
                relative[i] = pair.ours.mcse / pair.ours.value
        for i, own in relative.items():
            claim = pairs[i].claim
            pooled = math.sqrt(np.mean(np.square(list(relative.values()))))
            size = (results[i].value + abs(claim.printed.value or 0) / claim.settings.scale) / 2
            results[i] = replace(results[i], mcse=max(own, pooled) * size)
    return results


class _NullCell:
    """One cell, in the paper's units, if both studies estimate the same value."""

    def __init__(self, claim: Claim, ours: OurResult) -> None:
        self._scale = claim.settings.scale
        self._unit = 2 * claim.printed.half_unit
        value = self._scale * ours.value
        published = claim.printed.value or 0.0
        # Of the values that round to the published one, take the nearest to ours. Otherwise a
        # column in which 0.9984 is always printed as 1.00 would lean.
        unrounded = np.clip(value, published - self._unit / 2, published + self._unit / 2)

        self._counts = None
        paper_n = paper_replicates(claim, ours)
        if ours.is_proportion and paper_n is not None:
            # As in a score test, since a proportion of 1.00 has an MCSE of 0.
            self._center = (ours.n * value + paper_n * unrounded) / (ours.n + paper_n)
            p = min(max(self._center / self._scale, 0), 1)
            self._our_sd = self._scale * math.sqrt(p * (1 - p) / ours.n)
            self._paper_sd = self._scale * math.sqrt(p * (1 - p) / paper_n)
            self._counts = (_Binomial(ours.n, p), _Binomial(math.ceil(paper_n), p))
        else:
            self._our_sd = self._scale * ours.mcse
            self._paper_sd = self._scale * paper_mcse(claim, ours)
            weight = self._our_sd**2 / (self._our_sd**2 + self._paper_sd**2)
            self._center = value + weight * (unrounded - value)

        # A rounding error is uniform over one unit, so its variance is unit² / 12.
        self._sd = math.sqrt(self._our_sd**2 + self._paper_sd**2 + self._unit**2 / 12)
        self.observed = (value - published) / self._sd

    def draw(self, our_errors: Array, paper_errors: Array) -> Array:
        """Return the standardised differences that these standardised errors would give."""
        if self._counts is None:
            ours = self._center + self._our_sd * our_errors
            paper = self._center + self._paper_sd * paper_errors
        else:
            ours = self._scale * self._counts[0].proportion_at(our_errors)
            paper = self._scale * self._counts[1].proportion_at(paper_errors)
        published = self._unit * np.round(paper / self._unit)
        return np.asarray((ours - published) / self._sd)


class _Binomial:
    """Turns standard normal variates into binomial proportions with the same ranks."""

    def __init__(self, n: int, p: float) -> None:
        self._n = n
        self._limits = scipy.special.ndtri(scipy.special.bdtr(np.arange(n), n, p))

    def proportion_at(self, z: Array) -> Array:
        return np.asarray(np.searchsorted(self._limits, z) / self._n)


class _CorrelatedErrors:
    """Draws the standardised Monte Carlo errors of a column, for our study and the paper's."""

    def __init__(self, pairs: Sequence[Pair], rng: np.random.Generator) -> None:
        families: dict[Hashable, list[int]] = {}
        for i, pair in enumerate(pairs):
            families.setdefault(pair.streams, []).append(i)

        self._families = []
        for members in families.values():
            first = pairs[members[0]]
            root = np.ones((1, 1))
            if len(members) > 1:
                samples = [pairs[i].sample(pairs[i].claim) for i in members]
                paper_n = paper_replicates(first.claim, first.ours) or first.ours.n
                root = correlation_root(samples, paper_n, rng)
            df = max(1, min(pairs[i].ours.n for i in members) - 1)
            self._families.append((members, root, df))

        # Rows that the paper computed from the same seeds all get the error of the first.
        first_with_seeds: dict[Hashable, int] = {}
        self._paper_rows = []
        for i, pair in enumerate(pairs):
            self._paper_rows.append(first_with_seeds.setdefault(_paper_seeds(pair.claim) or i, i))

    def draw(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return our errors and the paper's, each of shape (cells, draws)."""
        errors = np.empty((2, len(self._paper_rows), _DRAWS_PER_BATCH))
        for members, root, df in self._families:
            normal = root @ rng.standard_normal((2, len(members), _DRAWS_PER_BATCH))
            # The MCSEs are estimates, which matters with few replicates, as in Student's t.
            errors[:, members] = normal / np.sqrt(rng.chisquare(df, _DRAWS_PER_BATCH) / df)
        return errors[0], errors[1, self._paper_rows]


def _paper_seeds(claim: Claim) -> Hashable | None:
    """Return a key that is equal for rows with the same seeds, or None if a row has its own."""
    shared = claim.settings.same_seeds
    if not shared:
        return None
    return "seeds", *(value for key, value in claim.keys.items() if key not in shared)
