"""The results of one estimator on consecutive data sets, stored as columns.

The key of an estimate is its estimand, after its method if the estimator returns several.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass, field

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError

NUMBERS = ("estimate", "se", "lower", "upper", "reject")
TEXTS = ("status", "message")
#: Column names of the results, which a diagnostic or a swept parameter cannot use.
RESERVED = frozenset(
    {"scenario", "estimator", "estimand", "replicate", "truth", "sensitivity", *NUMBERS, *TEXTS}
)
#: More numeric fields. They cannot have plain names, which a diagnostic may use too.
P_VALUE, DF, NULL = ":p_value", ":df", ":null"
#: What a coefficient of a factor was measured against. See `simstudy.core.coding`.
LEVELS, CODING = ":levels", ":coding"
#: Is 1 where a data set has a test and no estimate.
TEST_ONLY = ":test_only"
#: Says how simstudy itself decided a stored ``reject``: by some test of the study's null value, or
#: by Wald's. It is NaN where the estimator decided.
TESTED_BY = ":tested_by"
SOME_TEST, WALD_TEST = 1.0, 2.0
#: A built-in's test against a margin of its own, which is fixed or depends on the level.
MARGIN_TEST, LEVEL_MARGIN_TEST = 3.0, 4.0
#: The column of the results for those that have one. See `optional_column`.
OPTIONAL = {P_VALUE: "p_value", DF: "df"}
#: The pseudo-estimand that records a problem with a whole replicate, such as an exception.
WHOLE = ""
#: In ``reject``, means that the estimator declined the default test. It is NaN in the results.
NO_TEST = -1.0
# A character that no name holds.
_SEPARATOR = "\x1f"


@dataclass
class Outcomes:
    """An estimator's results, with one entry per data set.

    Attributes
    ----------
    size : int
        The number of data sets.
    columns : dict
        ``columns[estimand][field]`` is an array. A field that no data set has is omitted.

        - ``NUMBERS`` and diagnostics are floats, NaN where absent. ``reject`` is 0 or 1.
        - ``sensitivity`` has shape (size, settings).
        - ``TEXTS`` are objects, None where there is nothing to report.
    predictions : set of str
        The estimands that have prediction intervals.
    input_error : InputError or None
        The first `InputError` that was raised. Its status is bad_input.
    untestable : set of str
        The estimands for which no test of a null value makes sense, once `add_defaults` has
        been applied.
    one_size : set of str
        Likewise, those with a test that is neither the default Wald or t test nor has a p-value.
    own_hypothesis : set of str
        Likewise, those whose estimator decided ``reject`` itself, for a hypothesis of its own.
    """

    size: int
    columns: dict[str, dict[str, Array]] = field(default_factory=dict)
    predictions: set[str] = field(default_factory=set)
    input_error: InputError | None = None
    untestable: set[str] = field(default_factory=set)
    one_size: set[str] = field(default_factory=set)
    own_hypothesis: set[str] = field(default_factory=set)

    @property
    def estimands(self) -> list[str]:
        """The estimands, in the order they were first returned."""
        return [estimand for estimand in self.columns if estimand != WHOLE]

    def get(self, estimand: str, name: str) -> Array:
        """Return a field, filled with NaN or None if it is absent."""
        column = self.columns.get(estimand, {}).get(name)
        if column is None:
            return _blank(name, self.size)
        return column

    def warn(self, estimand: str, where: Array | int, message: str) -> None:
        """Add a message to the data sets selected by a mask or an index."""
        rows: list[int] | Array
        if isinstance(where, int):
            rows = [where]
        elif where.any():
            rows = np.flatnonzero(where)
        else:
            return
        messages = self._text_column(estimand, "message")
        messages[rows] = [join(earlier, message) for earlier in messages[rows]]

    def fail(self, estimand: str, where: Array | int, status: str, message: str) -> None:
        """Mark the data sets selected by a mask or an index as failed, and erase their numbers."""
        if not isinstance(where, int) and not where.any():
            return
        self.warn(estimand, where, message)
        self._text_column(estimand, "status")[where] = status
        fields = self.columns[estimand]
        for name in fields.keys() & {*NUMBERS, *OPTIONAL, TEST_ONLY, "sensitivity"}:
            fields[name] = fields[name].copy()  # the array may be shared or read-only
            fields[name][where] = np.nan

    def verdicts(self, estimand: str) -> tuple[Array, Array]:
        """Return the status and the message (or None) of each data set for one estimand."""
        status = self.get(estimand, "status").copy()
        message = self.get(estimand, "message").copy()
        # A problem with the whole replicate applies to each of its estimands.
        if WHOLE in self.columns and estimand != WHOLE:
            whole_status = self.get(WHOLE, "status")
            whole_message = self.get(WHOLE, "message")
            status = np.where(whole_status.astype(bool), whole_status, status)
            for row in np.flatnonzero(whole_message.astype(bool)):
                message[row] = join(whole_message[row], message[row])
        has_no_status = ~status.astype(bool)
        missing = has_no_status & ~self.is_usable(estimand)
        status[has_no_status] = "ok"
        status[missing] = "missing"
        message[missing] = "the estimator did not return this estimand"
        return status, message

    def is_usable(self, estimand: str) -> Array:
        """Return which data sets have an estimate, or a test in place of one."""
        usable = ~np.isnan(self.get(estimand, "estimate"))
        if TEST_ONLY in self.columns.get(estimand, ()):
            usable |= self.columns[estimand][TEST_ONLY] == 1
        return np.asarray(usable)

    def natural_null(self, estimand: str) -> float | None:
        """Return the null value that the estimator gave an estimand, such as 1 for a ratio."""
        values = self.columns.get(estimand, {}).get(NULL)
        if values is None or np.isnan(values).all():
            return None
        return float(np.nanmax(values))

    def usable(self, row: int) -> list[str]:
        """Return the estimands that have an estimate on one data set."""
        return [name for name in self.estimands if self.is_usable(name)[row]]

    def reason(self, row: int) -> str | None:
        """Return why one data set has no estimate at all, or None if it has one."""
        if self.usable(row):
            return None
        estimand = self.estimands[0] if self.estimands else WHOLE
        _, messages = self.verdicts(estimand)
        return str(messages[row])

    def _text_column(self, estimand: str, name: str) -> Array:
        fields = self.columns.setdefault(estimand, {})
        if name not in fields:
            fields[name] = _blank(name, self.size)
        return fields[name]


def is_diagnostic(name: str) -> bool:
    """Return whether a field is a diagnostic."""
    internal = (*OPTIONAL, NULL, TEST_ONLY, TESTED_BY, LEVELS, CODING)
    return name not in RESERVED and name not in internal


def optional_column(name: str, taken: Container[str]) -> str:
    """Return the column for a p-value or ``df``. A user's own column keeps the plain name."""
    if OPTIONAL[name] in taken:
        return f"estimate_{OPTIONAL[name]}"
    return OPTIONAL[name]


def failed(size: int, status: str, message: str) -> Outcomes:
    """Return the outcomes of data sets that all failed for one reason."""
    outcomes = Outcomes(size)
    outcomes.fail(WHOLE, np.ones(size, bool), status, message)
    return outcomes


def concatenate(parts: Sequence[Outcomes]) -> Outcomes:
    """Concatenate the outcomes of consecutive ranges of data sets."""
    if len(parts) == 1:
        return parts[0]
    whole = Outcomes(sum(part.size for part in parts))
    all_fields: dict[tuple[str, str], None] = {}  # a set that keeps its order
    for part in parts:
        whole.predictions |= part.predictions
        whole.input_error = whole.input_error or part.input_error
        for estimand, fields in part.columns.items():
            for name in fields:
                all_fields[estimand, name] = None
    for estimand, name in all_fields:
        pieces = [part.get(estimand, name) for part in parts]
        if name == "sensitivity":
            width = max(piece.shape[1] for piece in pieces)
            pieces = [_pad_settings(piece, width) for piece in pieces]
        whole.columns.setdefault(estimand, {})[name] = np.concatenate(pieces)
    return whole


def join(first: str | None, second: str | None) -> str | None:
    """Join two messages, either of which may be absent."""
    if first and second:
        return f"{first}; {second}"
    return first or second


def _blank(name: str, size: int) -> Array:
    if name in TEXTS:
        return np.empty(size, object)
    if name == "sensitivity":
        return np.full((size, 0), np.nan)
    return np.full(size, np.nan)


def _pad_settings(settings: Array, width: int) -> Array:
    extra = width - settings.shape[1]
    if not extra:
        return settings
    return np.pad(settings, ((0, 0), (0, extra)), constant_values=np.nan)


def stored_name(name: str) -> str:
    """Return the field that holds p_value or df. Any other name is unchanged."""
    for stored, plain in OPTIONAL.items():
        if name == plain:
            return stored
    return name


def key_of(method: str, estimand: str) -> str:
    """Return the key of one method's estimate."""
    return f"{method}{_SEPARATOR}{estimand}"


def estimand_of(key: str) -> str:
    """Return the estimand of a key."""
    return key.rpartition(_SEPARATOR)[2]


def estimator_of(label: str, key: str) -> str:
    """Return the estimator that the results show for a key, as in "imputed/mean"."""
    method = key.rpartition(_SEPARATOR)[0]
    return f"{label}/{method}" if method else label


def readable(key: str) -> str:
    """Return a key for a message, as in "mean/effect"."""
    return key.replace(_SEPARATOR, "/")
