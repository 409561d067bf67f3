"""The fits of one estimand to the original data sets, their resamples and their jackknives."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from simstudy.bootstrap.intervals import Distribution, acceleration
from simstudy.core.dataset import Array
from simstudy.core.outcomes import WHOLE, Outcomes


@dataclass(frozen=True)
class Jackknife:
    """The leave-one-out fits of one data set, with one entry per distinct patient."""

    outcomes: Outcomes
    counts: Array  # the number of patients who are identical to the one left out
    arm: Array


@dataclass(frozen=True)
class EstimandFits:
    """One estimand's original, resampled and jackknife fits in the data sets at ``positions``."""

    outcomes: Outcomes
    estimand: str
    positions: Array
    resampled: Outcomes
    jackknives: list[Jackknife]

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
