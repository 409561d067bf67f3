"""Format the cells of one table: their decimal places, their marks and the notes on those."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from simstudy.aggregate.mcse import Measured, is_on_proportion_scale
from simstudy.report.digits import in_column, shared_decimals, with_decimals
from simstudy.report.groups import GroupSummary, Marked, Selection
from simstudy.report.labels import Words
from simstudy.report.marks import FEWER, PAIRED, STANDS_OUT, SUBSET, TYPE_ONE_ERROR, Subset, only_on

#: The note on each mark, in the order in which they are shown.
NOTES = {
    TYPE_ONE_ERROR: "Type I error: the true value equals the null value.",
    FEWER: "Based on fewer replicates, as some lack a value such as a standard error.",
    SUBSET: (
        "Compared with the reference {only_on}, so it can disagree with each estimator's own "
        "measures."
    ),
    STANDS_OUT: "Stands out beyond Monte Carlo error, allowing for the number of cells.",
}


@dataclass(frozen=True)
class TableEntry:
    """A measure or a count of one group."""

    content: Measured | int
    group: GroupSummary
    measure: str
    is_type_one_error: bool


def entries_of(part: Selection, measures: Sequence[str]) -> list[TableEntry]:
    """Return an entry for each of these measures or counts that each group has."""
    entries = []
    for group in part.groups:
        for name in measures:
            content = group.measures.get(name, group.counts.get(name))
            if content is not None:
                is_type_one_error = part.rejections.is_type_one_error(name, group.at_null)
                entries.append(TableEntry(content, group, name, is_type_one_error))
    return entries


class CellFormat:
    """Formats the entries of one table, so that all values of a measure have the same decimals.

    With ``by_estimand``, each estimand has its own decimals, since estimands can differ in scale.
    """

    def __init__(
        self,
        entries: Sequence[TableEntry],
        words: Words,
        marked: Marked,
        digits: int | None = None,
        by_estimand: bool = False,
    ) -> None:
        self._entries = entries
        self._words = words
        self._marked = marked
        self._digits = digits
        self._by_estimand = by_estimand

        #: The measures that are type I errors throughout. Their heading says so, and not a mark.
        self.type_one_errors = {entry.measure for entry in entries}
        numbers: dict[tuple[str, str], list[tuple[float, float]]] = {}
        for entry in entries:
            if not entry.is_type_one_error:
                self.type_one_errors.discard(entry.measure)
            if isinstance(entry.content, Measured):
                numbers.setdefault(self._scale_key(entry), []).append(entry.content[:2])
        self._decimals = {}
        for key, found in numbers.items():
            self._decimals[key] = shared_decimals(found, is_on_proportion_scale(key[0]))

    def heading(self, measure: str) -> str:
        """Return the words for a measure in this table."""
        return self._words.measure(measure, measure in self.type_one_errors)

    def text(self, entry: TableEntry | None, marks_width: int = 0) -> str:
        """Return a count, or "value (MCSE)" followed by any marks, padded to ``marks_width``."""
        if entry is None:
            return ""
        if not isinstance(entry.content, Measured):
            return str(entry.content)
        value, mcse, _ = entry.content
        percent = self._words.scale(entry.measure) == 100
        if self._digits is None:
            text = in_column(value, mcse, self._decimals[self._scale_key(entry)], percent)
        elif percent:
            text = with_decimals(value, mcse, self._digits + 2, percent)
        else:
            text = with_decimals(value, mcse, self._digits)
        return text + self.marks(entry).ljust(marks_width)

    def marks(self, entry: TableEntry) -> str:
        """Return the marks that follow an entry."""
        if not isinstance(entry.content, Measured):
            return ""
        marks = ""
        if entry.is_type_one_error and entry.measure not in self.type_one_errors:
            marks += TYPE_ONE_ERROR
        if self._subset(entry):
            marks += SUBSET
        elif entry.content.n < entry.group.counts["n_ok"]:
            marks += FEWER
        if (tuple(entry.group.labels.values()), entry.measure) in self._marked:
            marks += STANDS_OUT
        return marks

    def notes(self, texts: Mapping[str, str] = NOTES) -> list[str]:
        """Return the note on each mark that the table has."""
        marks = "".join(map(self.marks, self._entries))
        notes = []
        for mark, text in texts.items():
            if mark not in marks:
                continue
            if mark == SUBSET:
                subsets = list(filter(None, map(self._subset, self._entries)))
                text = text.format(only_on=only_on(subsets))
            notes.append(f"{mark} {text}")
        return notes

    def _subset(self, entry: TableEntry) -> Subset | None:
        if entry.measure not in PAIRED:
            return None
        return entry.group.paired_subset(entry.measure, self._words.own_measures)

    def _scale_key(self, entry: TableEntry) -> tuple[str, str]:
        """Return a key that is equal for entries with the same decimals."""
        if self._by_estimand:
            return entry.measure, entry.group.labels["estimand"]
        return entry.measure, ""
