"""Add a bootstrap standard error, interval and test to the estimates of any estimator.

Patients are resampled within arms. Each data set's resamples come from its own random generator,
so its result does not depend on how many data sets share a call of the estimator.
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
from simstudy.core.outcomes import DF, P_VALUE, WHOLE, Outcomes, concatenate
from simstudy.core.recording import as_estimates
from simstudy.core.streams import Streams
from simstudy.core.study import REPLICATE_LIMIT

#: About how many numbers one call of the estimator takes and returns. It limits the memory in
#: use, and changes no result.
_CALL_SIZE = 2_000_000


@dataclass(frozen=True)
class Bootstrap:
    """The options of the bootstrap.

    Parameters
    ----------
    resamples : int
        The number of resamples of each data set, at least 2.
    interval : {"percentile", "basic", "wald", "bca"}
        The type of confidence interval.
    max_failed : float
        The largest proportion of resamples that may fail before the replicate fails.
    """

    resamples: int
    interval: str = "percentile"
    max_failed: float = 0.1

    def __post_init__(self) -> None:
        resamples = whole_number("bootstrap", self.resamples, 2, REPLICATE_LIMIT)
        object.__setattr__(self, "resamples", resamples)
        if str(self.interval).lower() not in INTERVALS:
            raise unknown("bootstrap_interval", self.interval, INTERVALS)
        object.__setattr__(self, "interval", self.interval.lower())
        is_proportion = is_number(self.max_failed) and 0 <= self.max_failed < 1
        require(is_proportion, "bootstrap_max_failed", self.max_failed, "a proportion in [0, 1)")

    def extend(
        self,
        outcomes: Outcomes,
        estimator: Estimator,
        data: Data,
        rng: RandomSource,
        inference: Inference,
    ) -> None:
        """Add a standard error, an interval and a test to each usable estimate, in place.

        ``outcomes`` are the results of ``estimator`` on ``data``. ``rng(i)`` returns the random
        generator that resamples data set i.
        """
        has_estimate = np.zeros(outcomes.size, bool)
        output_size = 0
        for estimand in outcomes.estimands:
            has_estimate |= ~np.isnan(outcomes.get(estimand, "estimate"))
            output_size += 1 + outcomes.get(estimand, "sensitivity").shape[1]
        estimator = _estimates_only(estimator)

        batches = _batches(data, np.flatnonzero(has_estimate), self.resamples, output_size)
        for positions, batch, per_call in batches:
            rngs = [rng(position) for position in positions.tolist()]
            streams = []
            if estimator.wants_rng:
                streams = [Streams(generator.bytes(32)) for generator in rngs]
            resampler = Resampler(batch, rngs)
            resampled = self._fit_resamples(estimator, resampler, streams, per_call)
            jackknives = []
            if self.interval == "bca":
                for i in range(batch.size):
                    own_streams = streams[i : i + 1]  # empty unless the estimator is random
                    jackknife = _jackknife(estimator, batch.dataset(i), own_streams, per_call)
                    jackknives.append(jackknife)

            for estimand in outcomes.estimands:
                if estimand in outcomes.predictions:
                    continue  # resampling cannot capture the variation of a new outcome
                fits = _EstimandFits(outcomes, estimand, positions, resampled, jackknives)
                with np.errstate(all="ignore"):
                    self._record(fits, inference.about(estimand, outcomes.natural_null(estimand)))
                fits.warn(resampler.has_arm_of_one, "an arm of one patient cannot be resampled")

    def _fit_resamples(
        self, estimator: Estimator, resampler: Resampler, streams: list[Streams], per_call: int
    ) -> Outcomes:
        """Return the outcomes of all resamples, ordered by data set and then by resample."""
        # Only a batch of one data set needs several calls, so concatenating keeps that order.
        parts = []
        for start in range(0, self.resamples, per_call):
            number = min(per_call, self.resamples - start)

            def rng(i: int, start: int = start, number: int = number) -> np.random.Generator:
                dataset, resample = divmod(i, number)
                return streams[dataset].at(start + resample)

            parts.append(evaluate(estimator, resampler.draw(number), rng))
        return concatenate(parts)

    def _record(self, fits: _EstimandFits, inference: Inference) -> None:
        """Write one estimand's standard errors, intervals, tests, failures and warnings."""
        tail = (1 - inference.level) / 2
        distribution = fits.distribution("estimate")
        se = distribution.se[:, 0]
        usable = distribution.usable[:, 0]
        lower, upper, undefined = self._union_interval(distribution, tail)
        reject = inference.rejects(fits.estimand, fits.original("estimate"), se)

        # With sensitivity settings, the interval and the test must allow for all of them.
        has_settings = ~np.isnan(fits.original("sensitivity")).all(axis=1)
        if has_settings.any():
            settings = fits.distribution("sensitivity")
            union_lower, union_upper, union_undefined = self._union_interval(settings, tail)
            union_reject = self._union_rejects(settings, fits.estimand, inference)
            lower = np.where(has_settings, union_lower, lower)
            upper = np.where(has_settings, union_upper, upper)
            undefined = np.where(has_settings, union_undefined, undefined)
            reject = np.where(has_settings, union_reject, reject)

        own_test = fits.original("reject")
        reject = np.where(np.isnan(own_test) & np.isnan(fits.original(P_VALUE)), reject, own_test)
        # Degrees of freedom belong to the standard error that is being replaced.
        fits.outcomes.columns[fits.estimand].pop(DF, None)
        failed = self.resamples - usable
        fits.write(se=se, lower=lower, upper=upper, bootstrap_failed=failed, reject=reject)

        # Failures come first, so that a failed replicate gets none of the warnings.
        fits.fail((failed / self.resamples > self.max_failed) | (usable < 2))
        fits.warn(failed > 0, "some bootstrap resamples failed and were left out")
        fits.warn((se == 0) & ~has_settings, "every bootstrap resample gave the same estimate")
        fits.warn(undefined, f"the {self.interval} interval is undefined: percentiles are given")
        # The lower limit has the rank (B + 1) tail, and no order statistic has a rank below 1.
        too_few = ((usable + 1) * tail < 1 - 1e-9) & (self.interval != "wald")
        fits.warn(too_few, "too few bootstrap resamples for this level: the interval is too short")

    def _union_interval(self, settings: Distribution, tail: float) -> tuple[Array, Array, Array]:
        """Return the union of all settings' intervals, and where one of them is undefined."""
        lower, upper, undefined = settings.limits(self.interval, tail)
        # An infinite setting is expected to lack an interval, so it gives no warning.
        undefined = np.asarray((undefined & np.isfinite(settings.estimate)).any(axis=1))
        # fmin and fmax skip the NaN that pads a data set with fewer settings than the others.
        return np.fmin.reduce(lower, axis=1), np.fmax.reduce(upper, axis=1), undefined

    def _union_rejects(self, settings: Distribution, estimand: str, inference: Inference) -> Array:
        """Return where the null value lies outside the union of all settings' intervals."""
        tail = 1 - inference.level
        if inference.is_two_sided:
            tail /= 2
        lower, upper, _ = self._union_interval(settings, tail)
        null = inference.null(estimand)
        if inference.alternative == "greater":
            return np.asarray(null < lower)
        if inference.alternative == "less":
            return np.asarray(upper < null)
        return np.asarray((null < lower) | (upper < null))


@dataclass(frozen=True)
class _Jackknife:
    """The leave-one-out fits of one data set, with one entry per distinct patient."""

    outcomes: Outcomes
    counts: Array  # the number of patients who are identical to the one left out
    arm: Array


@dataclass(frozen=True)
class _EstimandFits:
    """One estimand's original, resampled and jackknife fits in the data sets at ``positions``."""

    outcomes: Outcomes
    estimand: str
    positions: Array
    resampled: Outcomes
    jackknives: list[_Jackknife]

    def original(self, field: str) -> Array:
        """Return the current values of a field in the original data sets."""
        return np.asarray(self.outcomes.get(self.estimand, field)[self.positions])

    @property
    def has_estimate(self) -> Array:
        """Whether each data set has an estimate. `fail` changes this."""
        return np.asarray(~np.isnan(self.original("estimate")))

    def distribution(self, field: str) -> Distribution:
        """Return the distribution of "estimate" or "sensitivity", shape (data sets, settings)."""
        original = self.original(field).reshape(len(self.positions), -1)
        values = self._matching_values(self.resampled, field, slice(None))
        ordered = values.transpose(0, 2, 1).copy()  # a contiguous last axis sorts faster
        ordered.sort()
        if not self.jackknives:
            return Distribution(original, ordered)
        accelerations = []
        for i, jackknife in enumerate(self.jackknives):
            (left_out,) = self._matching_values(jackknife.outcomes, field, slice(i, i + 1))
            accelerations.append(acceleration(left_out, jackknife.counts, jackknife.arm))
        return Distribution(original, ordered, np.array(accelerations))

    def write(self, **fields: Array) -> None:
        """Write fields of the data sets that have an estimate."""
        usable = self.has_estimate
        for name, values in fields.items():
            column = self.outcomes.get(self.estimand, name)
            column[self.positions[usable]] = values[usable]
            self.outcomes.columns[self.estimand][name] = column

    def warn(self, where: Array, message: str) -> None:
        """Add a warning to the data sets where ``where`` is true, if they have an estimate."""
        mask = np.zeros(self.outcomes.size, bool)
        mask[self.positions] = where & self.has_estimate
        self.outcomes.warn(self.estimand, mask, message)

    def fail(self, too_many: Array) -> None:
        """Fail the data sets with too many failed resamples, or with a system error in any."""
        shape = len(self.positions), -1
        # A system error, such as running out of memory, says nothing about the resample. Leaving
        # that resample out would make the result depend on the machine.
        system_error = np.zeros_like(too_many)
        if WHOLE in self.resampled.columns:
            statuses = self.resampled.get(WHOLE, "status").reshape(shape)
            system_error = (statuses == "system_error").any(axis=1)
        rows = np.flatnonzero((too_many | system_error) & self.has_estimate)
        if not rows.size:
            return

        statuses, messages = self.resampled.verdicts(self.estimand)
        statuses, messages = statuses.reshape(shape), messages.reshape(shape)
        for row in rows:
            if system_error[row]:
                status = "system_error"
                reasons = Counter(messages[row, statuses[row] == status])
            else:
                status = "failed"
                reasons = Counter(messages[row, statuses[row] != "ok"])
            # If no fit failed, then `_matching_values` discarded the resamples.
            reason = "the number of settings changed"
            if reasons:
                reason = reasons.most_common(1)[0][0]
            message = f"too many bootstrap resamples failed (most often: {reason})"
            self.outcomes.fail(self.estimand, int(self.positions[row]), status, message)

    def _matching_values(self, refits: Outcomes, field: str, rows: slice) -> Array:
        """Return a field of ``refits``, shape (data sets in ``rows``, refits, settings).

        A refit is NaN if its number of sensitivity settings differs from that of the original
        fit, because its settings cannot then be paired with the original ones.
        """
        original = self.original("sensitivity")[rows]
        datasets, width = original.shape
        if not original.size:
            return refits.get(self.estimand, field).reshape(datasets, -1, 1)

        settings = refits.get(self.estimand, "sensitivity")
        number = (~np.isnan(settings)).sum(axis=1).reshape(datasets, -1)
        expected = (~np.isnan(original)).sum(axis=1, keepdims=True)
        matches = (number == expected) | (expected == 0)
        if field == "estimate":
            values = refits.get(self.estimand, field)
        else:
            padding = (0, 0), (0, max(width - settings.shape[1], 0))
            values = np.pad(settings[:, :width], padding, constant_values=np.nan)
        return np.where(matches[..., None], values.reshape(*matches.shape, -1), np.nan)


def _estimates_only(estimator: Estimator) -> Estimator:
    """Wrap an estimator to drop the fields that the bootstrap ignores, which are slow to record."""

    def function(data: Dataset | Batch, **keywords: Any) -> dict[str, Estimate]:
        estimates = as_estimates(estimator.function(data, **keywords))
        return {
            estimand: Estimate(full.value, sensitivity=full.sensitivity, failure=full.failure)
            for estimand, full in estimates.items()
        }

    return replace(estimator, function=function)


def _batches(
    data: Data, positions: Array, resamples: int, output_size: int
) -> Iterator[tuple[Array, Batch, int]]:
    """Split the data sets at ``positions`` into batches that are resampled together.

    Yield each batch's positions, the batch, and the number of resamples per call of the estimator.
    ``output_size`` is how many numbers the estimator returns for one data set.
    """
    if not positions.size:
        return
    if isinstance(data, Batch):
        groups = [(positions, select(data, positions))]
    else:
        stacked = stack([data[i] for i in positions])
        if stacked is not None:
            groups = [(positions, stacked)]
        else:  # the data sets differ in shape, type or design
            groups = [(np.array([i]), stack_one(data[i])) for i in positions]

    for group_positions, batch in groups:
        input_size = sum(batch.rows(name)[0].size for name in batch.columns)
        per_call = max(_CALL_SIZE // (input_size + output_size), 1)
        if batch.has_counts:
            # Round up to whole blocks, so that the random draws do not depend on `_CALL_SIZE`.
            per_call += -per_call % COUNT_BLOCK
        datasets_per_call = max(per_call // resamples, 1)
        for start in range(0, len(group_positions), datasets_per_call):
            part = np.arange(start, min(start + datasets_per_call, len(group_positions)))
            yield group_positions[part], select(batch, part), per_call


def _jackknife(
    estimator: Estimator, data: Dataset, streams: list[Streams], per_call: int
) -> _Jackknife:
    """Refit the estimator without each distinct patient in turn."""

    def same_rng(_: int) -> np.random.Generator:
        # Every fit gets the same random numbers, or their noise would be taken for influence.
        return streams[0].at(0)

    rows, counts = distinct_patients(data)
    parts = []
    for start in range(0, len(rows), per_call):
        left_out = without_each(data, rows[start : start + per_call])
        parts.append(evaluate(estimator, left_out, same_rng))
    return _Jackknife(concatenate(parts), counts, arms_of(data).arm[rows])
