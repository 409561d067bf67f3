"""Sums over the risk sets of a Cox model, in time that is linear in the number of patients.

Patients are sorted by stratum, and then from the latest time to the earliest, with censored times
before events at the same time. The risk set of an event is then every row up to its last tie.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array

# Times that agree to about 11 digits are tied, as 0.1 + 0.2 and 0.3 are meant to be.
_DROPPED_BITS = 16
_SPARE_BITS = _DROPPED_BITS - 1  # one of them holds the event


@dataclass(frozen=True)
class RiskSets:
    """The strata and ties of sorted data sets. Each array has shape (size, rows).

    Attributes
    ----------
    stratum : ndarray or None
        The stratum of each row.
    first, last : ndarray or None
        The first and the last row of the events that a row is tied with, if any are tied.
    fraction : ndarray or None
        Efron's l / d for the event number l, from 0, of d that are tied: how much of all of them
        has left its risk set. It is 0 for Breslow's method.
    """

    stratum: Array | None = None
    first: Array | None = None
    last: Array | None = None
    fraction: Array | None = None

    def __getitem__(self, chosen: Array) -> RiskSets:
        """Return those of some data sets."""
        arrays = (self.stratum, self.first, self.last, self.fraction)
        return RiskSets(*(None if array is None else array[chosen] for array in arrays))

    def over_risk_set(self, values: Array) -> Array:
        """Sum values of shape (size, k, rows) over the risk set of each row."""
        sums = _running_sums(values, self.stratum)
        if self.first is None or self.last is None or self.fraction is None:
            return sums
        with_ties = np.take_along_axis(sums, self.last[:, None], axis=2)
        without_ties = np.take_along_axis(sums, self.first[:, None] - 1, axis=2)
        without_ties = np.where(self._has_earlier_rows[:, None], without_ties, 0)
        fraction = self.fraction[:, None]
        return np.asarray((1 - fraction) * with_ties + fraction * without_ties)

    def while_at_risk(self, values: Array) -> Array:
        """Sum values of shape (size, rows) over the risk sets that each row is in.

        This is the transpose of `over_risk_set`.
        """
        if self.first is not None and self.last is not None and self.fraction is not None:
            before = self.fraction * self._has_earlier_rows * values
            values = _add_at(self.last, (1 - self.fraction) * values)
            values += _add_at(np.maximum(self.first - 1, 0), before)
        stratum = None if self.stratum is None else self.stratum[:, ::-1]
        return _running_sums(values[:, None, ::-1], stratum)[:, 0, ::-1]

    def over_ties(self, values: Array) -> Array:
        """Average values of shape (size, rows) over the events that each row is tied with."""
        if self.first is None or self.last is None:
            return values
        totals = np.take_along_axis(_add_at(self.last, values), self.last, axis=1)
        return np.asarray(totals / (self.last - self.first + 1))

    @property
    def _has_earlier_rows(self) -> Array:
        """Whether the stratum has a row before a row's ties."""
        assert self.first is not None
        has_rows = self.first > 0
        if self.stratum is not None:
            has_rows &= np.take_along_axis(self.stratum, self.first - 1, axis=1) == self.stratum
        return has_rows


def sort_patients(
    time: Array, event: Array, is_used: Array, stratum: Array | None, *, is_efron: bool
) -> tuple[Array, RiskSets]:
    """Return the order of the rows, shape (size, rows), and the risk sets in that order."""
    # The bits of a positive float sort as it does, so one integer can hold the time and the event.
    rounded = (np.abs(time).view(np.int64) + (1 << _DROPPED_BITS) // 2) >> _DROPPED_BITS
    key = -2 * (rounded + 1) + event.astype(np.int64)
    key *= is_used  # an unused row comes last, where it is in no risk set
    order = _stable_order(key)
    if stratum is not None:
        by_stratum = np.argsort(take_rows(stratum, order), axis=1, kind="stable")
        order = take_rows(order, by_stratum)
        stratum = take_rows(stratum, order)

    key = take_rows(key, order)
    is_tied = (key[:, 1:] == key[:, :-1]) & (key[:, 1:] & 1).astype(bool)  # with the row before
    if stratum is not None:
        is_tied &= stratum[:, 1:] == stratum[:, :-1]
    if not is_tied.any():
        return order, RiskSets(stratum)
    rows = np.arange(time.shape[1])
    first = np.maximum.accumulate(np.where(np.pad(is_tied, ((0, 0), (1, 0))), 0, rows), axis=1)
    last = np.where(np.pad(is_tied, ((0, 0), (0, 1))), len(rows), rows)
    last = np.minimum.accumulate(last[:, ::-1], axis=1)[:, ::-1]
    fraction = is_efron * (rows - first) / (last - first + 1)
    return order, RiskSets(stratum, first, last, fraction)


def take_rows(values: Array, order: Array) -> Array:
    """Reorder the rows of each data set. This is several times faster than take_along_axis."""
    starts = np.arange(0, values.size, values.shape[-1]).reshape(*values.shape[:-1], 1)
    if values.ndim == 3:
        order = order[:, None]
    return np.asarray(values.ravel().take(starts + order))


def _stable_order(key: Array) -> Array:
    """Return a stable argsort of each row of keys that need at most 48 bits and a sign."""
    rows = key.shape[1]
    if rows > 1 << _SPARE_BITS:
        return np.argsort(key, axis=1, kind="stable")
    # Sorting values is several times faster than argsort, so each key carries its row number.
    numbered = (key << _SPARE_BITS) + np.arange(rows)
    numbered.sort(axis=1)
    return numbered & ((1 << _SPARE_BITS) - 1)


def _running_sums(values: Array, stratum: Array | None) -> Array:
    """Return cumulative sums along the last axis, which start again in each stratum."""
    if stratum is None:
        return values.cumsum(axis=2)
    # Subtracting the earlier strata would cancel digits where their hazards are far greater. So
    # each row adds the sum 1, 2, 4, ... rows before it, as long as that is in its stratum.
    sums = values.copy()
    distance = 1
    while (is_same := stratum[:, distance:] == stratum[:, :-distance]).any():
        sums[:, :, distance:] += np.where(is_same[:, None], sums[:, :, :-distance], 0)
        distance *= 2
    return sums


def _add_at(rows: Array, values: Array) -> Array:
    """Return, for each row, the sum of the values that ``rows`` sends to it."""
    starts = np.arange(0, values.size, values.shape[1])[:, None]
    return np.bincount((starts + rows).ravel(), values.ravel(), values.size).reshape(values.shape)
