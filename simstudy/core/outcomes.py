"""What one estimator gave on a run of data sets, as columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError
from simstudy.core.inference import Inference

NUMBERS = ("estimate", "se", "lower", "upper", "reject")
TEXTS = ("status", "message")
#: Names that the results use, and so no diagnostic or swept parameter can have.
RESERVED = frozenset(
    {"scenario", "estimator", "estimand", "replicate", "truth", "sensitivity", *NUMBERS, *TEXTS}
)
#: The estimand under which trouble with a whole replicate, such as an exception, is kept.
WHOLE = ""
#: Stands in ``reject``, until `Outcomes.complete`, where the estimator wants no default test.
NO_TEST = -1.0


@dataclass
class Outcomes:
    """Columns by estimand and field, with one entry a data set.

    The fields are those of ``NUMBERS`` and any diagnostics (floats; NaN where absent; ``reject``
    is 0 or 1), ``sensitivity`` (shape (size, settings)) and those of ``TEXTS`` (objects; None
    where all is well). A field that no data set has is left out. An estimate is usable exactly
    where it is not NaN. ``predictions`` are the estimands that have prediction intervals.
    ``input_error`` is the first `InputError` that was raised, which the statuses call bad_input.
    """

    size: int
    columns: dict[str, dict[str, Array]] = field(default_factory=dict)
    predictions: set[str] = field(default_factory=set)
    input_error: InputError | None = None

    @property
    def estimands(self) -> list[str]:
        """The estimands, in the order they were first returned."""
        return [estimand for estimand in self.columns if estimand != WHOLE]

    def get(self, estimand: str, name: str) -> Array:
        """Return a field, blank if it is absent."""
        column = self.columns.get(estimand, {}).get(name)
        return _blank(name, self.size) if column is None else column

    def warn(self, estimand: str, where: Array | int, message: str) -> None:
        """Add a message to the data sets that a mask or an index picks."""
        if isinstance(where, int) or where.any():
            messages = self._texts(estimand, "message")
            rows = [where] if isinstance(where, int) else np.flatnonzero(where)
            messages[rows] = [join(earlier, message) for earlier in messages[rows]]

    def fail(self, estimand: str, where: Array | int, status: str, message: str) -> None:
        """Record why the data sets that a mask or an index picks have no estimate."""
        if isinstance(where, int) or where.any():
            self.warn(estimand, where, message)
            self._texts(estimand, "status")[where] = status
            fields = self.columns[estimand]
            for name in fields.keys() & {*NUMBERS, "sensitivity"}:
                fields[name] = fields[name].copy()
                fields[name][where] = np.nan

    def verdicts(self, estimand: str) -> tuple[Array, Array]:
        """Return the status and the message (or None) of each data set for one estimand."""
        status, message = self.get(estimand, "status").copy(), self.get(estimand, "message").copy()
        if WHOLE in self.columns and estimand != WHOLE:
            whole_status, whole_message = self.get(WHOLE, "status"), self.get(WHOLE, "message")
            status = np.where(whole_status.astype(bool), whole_status, status)
            for row in np.flatnonzero(whole_message.astype(bool)):
                message[row] = join(whole_message[row], message[row])
        silent = ~status.astype(bool)
        missing = silent & np.isnan(self.get(estimand, "estimate"))
        status[silent] = "ok"
        status[missing] = "missing"
        message[missing] = "the estimator did not return this estimand"
        return status, message

    def complete(self, inference: Inference) -> None:
        """Give an interval and a test to each estimate that has a standard error and lacks them.

        Both are Wald's, except that a two-sided test follows the estimator's own interval.
        """
        for estimand, fields in self.columns.items():
            if "se" not in fields:
                continue
            value, se, lower, upper, reject = (self.get(estimand, name) for name in NUMBERS)
            own = ~np.isnan(lower)
            test = inference.rejects(estimand, value, se)
            if inference.is_two_sided:
                null = inference.null(estimand)
                test = np.where(own, (null < lower) | (upper < null), test)
            fields["lower"] = np.where(own, lower, value - inference.z * se)
            fields["upper"] = np.where(own, upper, value + inference.z * se)
            fields["reject"] = np.where(np.isnan(reject) & ~np.isnan(se), test, reject)
        for fields in self.columns.values():
            if "reject" in fields:
                fields["reject"] = np.where(fields["reject"] == NO_TEST, np.nan, fields["reject"])

    def usable(self, row: int) -> list[str]:
        """Return the estimands that have an estimate on one data set."""
        return [name for name in self.estimands if not np.isnan(self.get(name, "estimate")[row])]

    def reason(self, row: int) -> str | None:
        """Return why one data set has no estimate at all, or None if it has one."""
        if self.usable(row):
            return None
        estimand = self.estimands[0] if self.estimands else WHOLE
        return str(self.verdicts(estimand)[1][row])

    def _texts(self, estimand: str, name: str) -> Array:
        fields = self.columns.setdefault(estimand, {})
        if name not in fields:
            fields[name] = _blank(name, self.size)
        return fields[name]


def failed(size: int, status: str, message: str) -> Outcomes:
    """Return the outcomes of data sets that all failed for one reason."""
    outcomes = Outcomes(size)
    outcomes.fail(WHOLE, np.ones(size, bool), status, message)
    return outcomes


def concatenate(parts: Sequence[Outcomes]) -> Outcomes:
    """Return the outcomes of consecutive runs of data sets as one."""
    if len(parts) == 1:
        return parts[0]
    whole = Outcomes(sum(part.size for part in parts))
    for part in parts:
        whole.predictions |= part.predictions
        whole.input_error = whole.input_error or part.input_error
    names = dict.fromkeys((e, n) for p in parts for e, fields in p.columns.items() for n in fields)
    for estimand, name in names:
        pieces = [part.get(estimand, name) for part in parts]
        if name == "sensitivity":
            width = max(piece.shape[1] for piece in pieces)
            pieces = [_widened(piece, width) for piece in pieces]
        whole.columns.setdefault(estimand, {})[name] = np.concatenate(pieces)
    return whole


def join(first: str | None, second: str | None) -> str | None:
    """Return two messages as one."""
    return f"{first}; {second}" if first and second else first or second


def _blank(name: str, size: int) -> Array:
    if name in TEXTS:
        return np.empty(size, object)
    return np.full((size, 0) if name == "sensitivity" else size, np.nan)


def _widened(settings: Array, width: int) -> Array:
    extra = width - settings.shape[1]
    return np.pad(settings, ((0, 0), (0, extra)), constant_values=np.nan) if extra else settings
