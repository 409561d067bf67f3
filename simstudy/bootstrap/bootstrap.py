"""The bootstrap that any estimator can have: a standard error, an interval and a test.

Patients are resampled within arms. Each data set's resamples come from its own generator, so
its result does not depend on how many data sets share a call of the estimator.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simstudy.bootstrap.intervals import INTERVALS, Distribution, acceleration
from simstudy.bootstrap.resampling import (
    COUNT_BLOCK,
    Resampler,
    arms_of,
    distinct_patients,
    select,
    without_each,
)
from simstudy.core.dataset import Array, Batch, Dataset, stack, stack_one
from simstudy.core.errors import is_number, require, unknown, whole_number
from simstudy.core.estimate import Estimate
from simstudy.core.evaluation import Data, Estimator, RandomSource, evaluate
from simstudy.core.inference import Inference
from simstudy.core.outcomes import WHOLE, Outcomes, concatenate
from simstudy.core.recording import as_estimates
from simstudy.core.streams import Streams
from simstudy.core.study import REPLICATE_LIMIT

#: About how many numbers one call of the estimator takes and returns. It changes no result.
_CALL_SIZE = 2_000_000


@dataclass(frozen=True)
class Bootstrap:
    """The number of resamples, the kind of interval, and the share of resamples that may fail."""

    resamples: int
    interval: str = "percentile"
    max_failed: float = 0.1

    def __post_init__(self) -> None:
        resamples = whole_number("bootstrap", self.resamples, 2, REPLICATE_LIMIT)
        object.__setattr__(self, "resamples", resamples)
        if str(self.interval).lower() not in INTERVALS:
            raise unknown("bootstrap_interval", self.interval, INTERVALS)
        object.__setattr__(self, "interval", self.interval.lower())
        is_share = is_number(self.max_failed) and 0 <= self.max_failed < 1
        require(is_share, "bootstrap_max_failed", self.max_failed, "a share in [0, 1)")

    def extend(
        self,
        outcomes: Outcomes,
        estimator: Estimator,
        data: Data,
        rng: RandomSource,
        inference: Inference,
    ) -> None:
        """Give each usable estimate in ``outcomes`` the bootstrap's error, interval and test."""
        estimates = [outcomes.get(name, "estimate") for name in outcomes.estimands]
        usable = np.flatnonzero(~np.isnan(estimates).all(axis=0)) if estimates else np.empty(0)
        returned = sum(1 + outcomes.get(e, "sensitivity").shape[1] for e in outcomes.estimands)
        estimator = _bare(estimator)
        for positions, batch, per_call in _groups(data, usable, self.resamples, returned):
            rngs = [rng(position) for position in positions.tolist()]
            seeds = [Streams(each.bytes(32)) for each in rngs] if estimator.wants_rng else []
            resampler = Resampler(batch, rngs)
            resampled = self._resampled(estimator, resampler, seeds, per_call)
            jackknives = [
                _jackknife(estimator, batch.dataset(i), seeds[i : i + 1], per_call)
                for i in range(batch.size if self.interval == "bca" else 0)
            ]
            for estimand in (e for e in outcomes.estimands if e not in outcomes.predictions):
                group = _Group(outcomes, estimand, positions, resampled, jackknives)
                with np.errstate(all="ignore"):
                    self._record(group, inference)
                group.warn(resampler.has_lone_patient, "an arm of one patient cannot be resampled")

    def _resampled(
        self, estimator: Estimator, resampler: Resampler, seeds: list[Streams], per_call: int
    ) -> Outcomes:
        """Return the outcomes of all resamples. Only a lone data set takes more than one call."""
        parts = []
        for start in range(0, self.resamples, per_call):
            number = min(per_call, self.resamples - start)

            def rng(i: int, start: int = start, number: int = number) -> np.random.Generator:
                return seeds[i // number].at(start + i % number)

            parts.append(evaluate(estimator, resampler.draw(number), rng))
        return concatenate(parts)

    def _record(self, group: _Group, inference: Inference) -> None:
        estimate = group.distribution("estimate")
        se, usable = estimate.se[:, 0], estimate.usable[:, 0]
        has_settings = ~np.isnan(group.own("sensitivity")).all(axis=1)
        tail = (1 - inference.level) / 2
        lower, upper, undefined = self._union(estimate, tail)
        reject = inference.rejects(group.estimand, group.own("estimate"), se)
        if has_settings.any():
            settings = group.distribution("sensitivity")
            found = (*self._union(settings, tail), self._excludes(settings, group, inference))
            lower, upper, undefined, reject = (
                np.where(has_settings, new, old)
                for new, old in zip(found, (lower, upper, undefined, reject), strict=True)
            )
        failed = self.resamples - usable
        own_test = group.own("reject")
        group.put(se=se, lower=lower, upper=upper, bootstrap_failed=failed)
        group.put(reject=np.where(np.isnan(own_test), reject, own_test))
        group.fail((failed / self.resamples > self.max_failed) | (usable < 2))
        group.warn(failed > 0, "some bootstrap resamples failed and were left out")
        group.warn((se == 0) & ~has_settings, "every bootstrap resample gave the same estimate")
        group.warn(undefined, f"the {self.interval} interval is undefined: percentiles are given")
        too_few = ((usable + 1) * tail < 1 - 1e-9) & (self.interval != "wald")
        group.warn(too_few, "too few bootstrap resamples for this level: the interval is too short")

    def _union(self, settings: Distribution, tail: float) -> tuple[Array, Array, Array]:
        """Return the interval that holds those of all settings, and where one is undefined."""
        lower, upper, undefined = settings.limits(self.interval, tail)
        return (
            np.fmin.reduce(lower, axis=1),  # these skip the padding of ragged settings
            np.fmax.reduce(upper, axis=1),
            np.asarray((undefined & np.isfinite(settings.estimate)).any(axis=1)),
        )

    def _excludes(self, settings: Distribution, group: _Group, inference: Inference) -> Array:
        """Test at all settings at once: a test of the estimate alone would ignore their spread."""
        size, null = 1 - inference.level, inference.null(group.estimand)
        lower, upper, _ = self._union(settings, size / 2 if inference.is_two_sided else size)
        above = (null < lower) & (inference.alternative != "less")
        return np.asarray(above | ((upper < null) & (inference.alternative != "greater")))


@dataclass(frozen=True)
class _Jackknife:
    """The outcomes without each distinct patient, how many are like that one, and their arm."""

    outcomes: Outcomes
    patients: Array
    arm: Array


@dataclass(frozen=True)
class _Group:
    """One estimand in the data sets at ``positions``, which were resampled together."""

    outcomes: Outcomes
    estimand: str
    positions: Array
    resampled: Outcomes
    jackknives: list[_Jackknife]

    def own(self, field: str) -> Array:
        """Return a field as it stands for the data sets themselves."""
        return np.asarray(self.outcomes.get(self.estimand, field)[self.positions])

    def distribution(self, field: str) -> Distribution:
        """Return the distribution of the estimate or the settings, shape (data sets, settings)."""
        own = self.own(field).reshape(len(self.positions), -1)
        values = self._comparable(self.resampled, field, slice(None))
        ordered = values.transpose(0, 2, 1).copy()
        ordered.sort()
        accelerations = [
            acceleration(self._comparable(j.outcomes, field, slice(i, i + 1))[0], j.patients, j.arm)
            for i, j in enumerate(self.jackknives)
        ]
        return Distribution(own, ordered, np.array(accelerations) if accelerations else None)

    def put(self, **fields: Array) -> None:
        """Write fields of the data sets that have an estimate."""
        usable = ~np.isnan(self.own("estimate"))
        for name, values in fields.items():
            column = self.outcomes.get(self.estimand, name)
            column[self.positions[usable]] = values[usable]
            self.outcomes.columns[self.estimand][name] = column

    def warn(self, where: Array, message: str) -> None:
        """Flag the data sets that ``where`` picks, if they have an estimate."""
        mask = np.zeros(self.outcomes.size, bool)
        mask[self.positions] = where & ~np.isnan(self.own("estimate"))
        self.outcomes.warn(self.estimand, mask, message)

    def fail(self, too_many: Array) -> None:
        """Fail data sets with too many failed resamples, or with one that the machine failed."""
        shape = len(self.positions), -1
        broken = np.zeros_like(too_many)
        if WHOLE in self.resampled.columns:
            broken = (self.resampled.get(WHOLE, "status") == "system_error").reshape(shape).any(1)
        rows = np.flatnonzero((too_many | broken) & ~np.isnan(self.own("estimate")))
        if not rows.size:
            return
        statuses, messages = (
            part.reshape(shape) for part in self.resampled.verdicts(self.estimand)
        )
        for row in rows:
            status = "system_error" if broken[row] else "failed"
            culprits = statuses[row] == status if broken[row] else statuses[row] != "ok"
            reasons = list(messages[row, culprits]) or ["the number of settings changed"]
            reason = Counter(reasons).most_common(1)[0][0]
            message = f"too many bootstrap resamples failed (most often: {reason})"
            self.outcomes.fail(self.estimand, int(self.positions[row]), status, message)

    def _comparable(self, found: Outcomes, field: str, rows: slice) -> Array:
        """Return a field by data set, resample and setting; NaN unless the settings match."""
        own = self.own("sensitivity")[rows]
        if not own.size:
            return found.get(self.estimand, field).reshape(len(own), -1, 1)
        settings = found.get(self.estimand, "sensitivity")
        number = (~np.isnan(settings)).sum(axis=1).reshape(len(own), -1)
        wanted = (~np.isnan(own)).sum(axis=1, keepdims=True)
        if field == "estimate":
            values = found.get(self.estimand, field)
        else:
            lacking = (0, 0), (0, max(own.shape[1] - settings.shape[1], 0))
            values = np.pad(settings[:, : own.shape[1]], lacking, constant_values=np.nan)
        matches = (number == wanted) | (wanted == 0)
        return np.where(matches[..., None], values.reshape(*matches.shape, -1), np.nan)


def _bare(estimator: Estimator) -> Estimator:
    """Return the estimator without what nobody reads of a resample, which takes time to record."""

    def function(data: Dataset | Batch, **keywords: Any) -> dict[str, Estimate]:
        return {
            estimand: Estimate(e.value, sensitivity=e.sensitivity, failure=e.failure)
            for estimand, e in as_estimates(estimator.function(data, **keywords)).items()
        }

    return replace(estimator, function=function)


def _groups(
    data: Data, positions: Array, resamples: int, returned: int
) -> Iterator[tuple[Array, Batch, int]]:
    """Yield data sets to resample together, with their positions and the resamples a call."""
    if not positions.size:
        return
    if isinstance(data, Batch):
        batches = [(positions, select(data, positions))]
    elif (stacked := stack([data[i] for i in positions])) is not None:
        batches = [(positions, stacked)]
    else:
        batches = [(np.array([i]), stack_one(data[i])) for i in positions]
    for at, batch in batches:
        taken = sum(batch.rows(name)[0].size for name in batch.columns)
        per_call = max(_CALL_SIZE // (taken + returned), 1)
        per_call += -per_call % COUNT_BLOCK if batch.has_counts else 0
        step = max(per_call // resamples, 1)
        for start in range(0, len(at), step):
            part = np.arange(start, min(start + step, len(at)))
            yield at[part], select(batch, part), per_call


def _jackknife(
    estimator: Estimator, data: Dataset, seed: list[Streams], per_call: int
) -> _Jackknife:
    """Leave out each patient. A random estimator gets one stream, lest noise pass for influence."""
    rows, patients = distinct_patients(data)
    parts = [
        evaluate(estimator, without_each(data, rows[i : i + per_call]), lambda _: seed[0].at(0))
        for i in range(0, len(rows), per_call)
    ]
    return _Jackknife(concatenate(parts), patients, arms_of(data).arm[rows])
