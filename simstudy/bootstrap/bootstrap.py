"""Add a bootstrap standard error, interval and test to the estimates of any estimator.

By default, patients are resampled within arms. Each data set has its own random generator,
so its result does not depend on how many data sets share a call of the estimator.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from simstudy.bootstrap.fits import EstimandFits, Jackknife
from simstudy.bootstrap.intervals import INTERVALS, Distribution
from simstudy.bootstrap.resampling import (
    COUNT_BLOCK,
    Resampler,
    SamplingUnits,
    arms_of,
    distinct_patients,
    select,
    without_each,
)
from simstudy.core.coding import Coefficient, fail_recoded_refits
from simstudy.core.dataset import Array, Batch, Dataset, stack, stack_one
from simstudy.core.errors import InputError, describe, is_number, require, unknown, whole_number
from simstudy.core.estimate import Estimate
from simstudy.core.frames import as_dataset
from simstudy.core.inference import Inference
from simstudy.core.outcomes import (
    DF,
    P_VALUE,
    SOME_TEST,
    TESTED_BY,
    WALD_TEST,
    Outcomes,
    concatenate,
)
from simstudy.core.streams import Streams
from simstudy.core.study import REPLICATE_LIMIT
from simstudy.evaluation.evaluate import Data, Estimator, RandomSource, evaluate
from simstudy.evaluation.returned import as_estimates

#: About how many numbers one call of the estimator takes and returns. It limits the memory in
#: use, and changes no result.
_CALL_SIZE = 2_000_000
#: With fewer clusters or rows than this, a 95% interval for a mean covers less than about 0.92.
_FEW_UNITS = 20
_SMALL_SE = (
    "the bootstrap shows less than half of the estimator's own uncertainty, so its interval may "
    "be too short: resampling leaves out what comes from a prior or a model"
)

#: Applies the estimator to resamples.
_Refit = Callable[[Batch, RandomSource], Outcomes]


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
    cluster : str, optional
        The column whose groups are resampled whole.
    strata : str or False, optional
        The column within whose groups to resample, in place of the arms. False, or an empty
        list, resamples from the whole data set.
    """

    resamples: int
    interval: str = "percentile"
    max_failed: float = 0.1
    cluster: str | None = None
    strata: str | Literal[False] | None = None

    def __post_init__(self) -> None:
        resamples = whole_number("bootstrap", self.resamples, 2, REPLICATE_LIMIT)
        object.__setattr__(self, "resamples", resamples)
        if str(self.interval).lower() not in INTERVALS:
            raise unknown("bootstrap_interval", self.interval, INTERVALS)
        object.__setattr__(self, "interval", self.interval.lower())
        is_proportion = is_number(self.max_failed) and 0 <= self.max_failed < 1
        require(is_proportion, "bootstrap_max_failed", self.max_failed, "a proportion in [0, 1)")
        is_name = isinstance(self.cluster, str | None)
        require(is_name, "bootstrap_cluster", self.cluster, "the name of a column")
        strata: object = self.strata
        if isinstance(strata, list | tuple) and not strata:
            object.__setattr__(self, "strata", False)
        is_valid = self.strata is False or isinstance(self.strata, str | None)
        require(is_valid, "bootstrap_strata", strata, "the name of a column, or false for none")

    def assumes_arms(self, data: Any) -> bool:
        """Say whether ``z`` is taken as the arms, unasked, in data that are not a `Dataset`."""
        if self.strata is not None or isinstance(data, Dataset):
            return False
        try:
            units = SamplingUnits(data, self.cluster, None)
        except InputError:  # `extend` reports it
            return False
        return bool(units.table["z"].any())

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

        usable = np.flatnonzero(has_estimate)
        for positions, batch, per_call, fit in self._parts(
            outcomes, estimator, data, usable, output_size
        ):
            rngs = [rng(position) for position in positions.tolist()]
            streams = []
            if estimator.wants_rng:
                streams = [Streams(generator.bytes(32)) for generator in rngs]
            resampler = Resampler(batch, rngs)
            resampled = self._fit_resamples(fit, resampler, streams, per_call)
            fail_recoded_refits(resampled, outcomes, positions)
            has_few_units = batch.counts.sum(axis=1) < _FEW_UNITS
            jackknives = []
            if self.interval == "bca":
                for i in range(batch.size):
                    own_streams = streams[i : i + 1]  # empty unless the estimator is random
                    jackknife = _jackknife(fit, batch.dataset(i), own_streams, per_call)
                    fail_recoded_refits(jackknife.outcomes, outcomes, positions[i : i + 1])
                    jackknives.append(jackknife)

            for estimand in outcomes.estimands:
                if estimand in outcomes.predictions:
                    continue  # resampling cannot capture the variation of a new outcome
                fits = EstimandFits(outcomes, estimand, positions, resampled, jackknives)
                with np.errstate(all="ignore"):
                    self._record(fits, inference.about(estimand, outcomes.natural_null(estimand)))
                fits.warn(resampler.has_arm_of_one, self._group_of_one)
                fits.warn(has_few_units, self._too_few_units)

    @property
    def _too_few_units(self) -> str:
        units = "rows" if self.cluster is None else "clusters"
        return f"with fewer than {_FEW_UNITS} {units}, a bootstrap interval is too short"

    @property
    def _group_of_one(self) -> str:
        group = "an arm" if self.strata is None else "a stratum"
        if self.strata is False:
            group = "a data set"
        unit = "patient" if self.cluster is None else "cluster"
        return f"{group} of one {unit} cannot be resampled"

    def _parts(
        self, outcomes: Outcomes, estimator: Estimator, data: Data, usable: Array, output_size: int
    ) -> Iterator[tuple[Array, Batch, int, _Refit]]:
        """Yield what `_batches` does, with the way to fit a resample of the batch."""
        if not isinstance(data, Batch) and (estimator.is_batched or estimator.wants_dataset):
            data = list(data)
            for position in usable:
                data[position] = as_dataset(data[position])
        is_grouped = self.cluster is not None or self.strata is not None
        if not is_grouped and _are_ordinary(data, usable):
            for part in _batches(data, usable, self.resamples, output_size):
                yield *part, functools.partial(evaluate, estimator)
            return
        for position in usable.tolist():
            original = data.dataset(position) if isinstance(data, Batch) else data[position]
            try:
                units = SamplingUnits(original, self.cluster, self.strata)
            except InputError as error:
                for estimand in outcomes.estimands:
                    outcomes.fail(estimand, position, "bad_input", describe(error))
                outcomes.input_error = outcomes.input_error or type(error)(str(error))
                continue

            def fit(drawn: Batch, rng: RandomSource, units: SamplingUnits = units) -> Outcomes:
                return evaluate(estimator, units.samples(drawn), rng)

            per_call = max(_CALL_SIZE // (units.size + output_size), 1)
            yield np.array([position]), stack_one(units.table), per_call, fit

    def _fit_resamples(
        self, fit: _Refit, resampler: Resampler, streams: list[Streams], per_call: int
    ) -> Outcomes:
        """Return the outcomes of all resamples, ordered by data set and then by resample."""
        # Only a batch of one data set needs several calls, so concatenating keeps that order.
        parts = []
        for start in range(0, self.resamples, per_call):
            number = min(per_call, self.resamples - start)

            def rng(i: int, start: int = start, number: int = number) -> np.random.Generator:
                dataset, resample = divmod(i, number)
                return streams[dataset].at(start + resample)

            parts.append(fit(resampler.draw(number), rng))
        return concatenate(parts)

    def _record(self, fits: EstimandFits, inference: Inference) -> None:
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

        own_se = _own_se(fits, inference)
        own_test = fits.original("reject")
        needs_test = np.isnan(own_test) & np.isnan(fits.original(P_VALUE))
        reject = np.where(needs_test, reject, own_test)
        tested_by = np.where(has_settings, SOME_TEST, WALD_TEST)
        fits.write(**{TESTED_BY: np.where(needs_test, tested_by, fits.original(TESTED_BY))})
        # Degrees of freedom belong to the standard error that is being replaced.
        fits.outcomes.columns[fits.estimand].pop(DF, None)
        failed = self.resamples - usable
        fits.write(se=se, lower=lower, upper=upper, bootstrap_failed=failed, reject=reject)

        # Failures come first, so that a failed replicate gets none of the warnings.
        fits.fail((failed / self.resamples > self.max_failed) | (usable < 2))
        fits.warn(failed > 0, "some bootstrap resamples failed and were left out")
        fits.warn((se == 0) & ~has_settings, "every bootstrap resample gave the same estimate")
        fits.warn((se > 0) & (se < own_se / 2) & ~has_settings, _SMALL_SE)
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


def _own_se(fits: EstimandFits, inference: Inference) -> Array:
    """Return the estimator's standard error, or else the one that its finite interval implies."""
    se = fits.original("se")
    implied = (fits.original("upper") - fits.original("lower")) / (2 * inference.z)
    return np.where(np.isnan(se) & np.isfinite(implied), implied, se)


def _estimates_only(estimator: Estimator) -> Estimator:
    """Wrap an estimator to drop the fields that the bootstrap ignores, which are slow to record."""

    def function(data: Dataset | Batch, **keywords: Any) -> dict[str, Estimate]:
        estimates = as_estimates(estimator.function(data, **keywords))
        for estimand, full in estimates.items():
            if isinstance(full, Coefficient):  # which has to keep what it is measured against
                estimates[estimand] = replace(full, se=None, df=None, warning=None)
            else:
                estimates[estimand] = Estimate(
                    full.value, sensitivity=full.sensitivity, failure=full.failure
                )
        return estimates

    return replace(estimator, function=function)


def _are_ordinary(data: Data, positions: Array) -> bool:
    """Return whether the data sets can be resampled as a `Batch`, which reserves "count"."""
    if isinstance(data, Batch):
        return True
    return all(isinstance(data[i], Dataset) and "count" not in data[i] for i in positions)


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


def _jackknife(fit: _Refit, data: Dataset, streams: list[Streams], per_call: int) -> Jackknife:
    """Refit the estimator without each distinct patient in turn."""

    def same_rng(_: int) -> np.random.Generator:
        # Every fit gets the same random numbers, or their noise would be taken for influence.
        return streams[0].at(0)

    rows, counts = distinct_patients(data)
    parts = []
    for start in range(0, len(rows), per_call):
        left_out = without_each(data, rows[start : start + per_call])
        parts.append(fit(left_out, same_rng))
    return Jackknife(concatenate(parts), counts, arms_of(data).arm[rows])
