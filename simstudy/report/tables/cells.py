"""Format the cells of one table: their decimal places, their marks and the notes on those."""

from __future__ import annotations

from collections.abc import Container

from simstudy.aggregate.mcse import Measured, is_on_proportion_scale
from simstudy.report.digits import in_column, shared_decimals, with_decimals
from simstudy.report.labels import Words
from simstudy.report.marks import PAIRED, SUBSET, Subset, subset_note
from simstudy.report.pages.summary import FEWER, MCSE_NOTE
from simstudy.report.rejection import MARK, MARK_NOTE
from simstudy.report.tables.pivot import Entries, TableEntry

_STANDS_OUT = "‡"
_FEWER_NOTE = "Based on fewer replicates, as some lack a value such as a standard error."
_STANDS_OUT_NOTE = "Stands out beyond Monte Carlo error, allowing for the number of cells."


class CellFormat:
    """Formats the cells of one table, so that all values of a measure have the same decimals.

    ``marked_rows`` are the positions in the summary of the results that stand out. With
    ``by_estimand``, each estimand has its own decimals, since estimands can differ in scale.
    """

    def __init__(
        self,
        cells: Entries,
        words: Words,
        digits: int | None,
        marked_rows: Container[int],
        by_estimand: bool,
    ) -> None:
        self._words = words
        self._digits = digits
        self._marked_rows = marked_rows
        self._by_estimand = by_estimand
        self._cells: list[TableEntry] = []
        for column in cells.values():
            self._cells.extend(column.values())

        # If all of a measure's cells are type I errors, its heading says so and they need no mark.
        self._type_one_errors = {cell.measure for cell in self._cells}
        numbers: dict[tuple[str, str], list[tuple[float, float]]] = {}
        for cell in self._cells:
            if not cell.is_type_one_error:
                self._type_one_errors.discard(cell.measure)
            if isinstance(cell.content, Measured):
                numbers.setdefault(self._scale_key(cell), []).append(cell.content[:2])
        self._decimals = {}
        for key, found in numbers.items():
            self._decimals[key] = shared_decimals(found, is_on_proportion_scale(key[0]))

    def heading(self, measure: str) -> str:
        """Return the words for a measure in this table."""
        return self._words.measure(measure, measure in self._type_one_errors)

    def text(self, cell: TableEntry | None) -> str:
        """Return a count, or "value (MCSE)" followed by any marks."""
        if cell is None:
            return ""
        if not isinstance(cell.content, Measured):
            return str(cell.content)
        value, mcse, _ = cell.content
        percent = self._words.scale(cell.measure) == 100
        if self._digits is None:
            text = in_column(value, mcse, self._decimals[self._scale_key(cell)], percent)
        elif percent:
            text = with_decimals(value, mcse, self._digits + 2, percent)
        else:
            text = with_decimals(value, mcse, self._digits)
        return text + self._marks(cell)

    def notes(self) -> list[str]:
        """Return the note on MCSEs, and one for each mark that the table has."""
        marks = "".join(map(self._marks, self._cells))
        notes = [MCSE_NOTE]
        if MARK in marks:
            notes.append(MARK_NOTE)
        if FEWER in marks:
            notes.append(f"{FEWER} {_FEWER_NOTE}")
        if SUBSET in marks:
            subsets = list(filter(None, map(self._subset, self._cells)))
            notes.append(f"{SUBSET} {subset_note(subsets)}")
        if _STANDS_OUT in marks:
            notes.append(f"{_STANDS_OUT} {_STANDS_OUT_NOTE}")
        return notes

    def _subset(self, cell: TableEntry) -> Subset | None:
        if cell.measure not in PAIRED:
            return None
        return cell.group.paired_subset(cell.measure, self._words.own_measures)

    def _scale_key(self, cell: TableEntry) -> tuple[str, str]:
        """Return a key that is equal for cells with the same decimals."""
        if self._by_estimand:
            return cell.measure, cell.group.labels["estimand"]
        return cell.measure, ""

    def _marks(self, cell: TableEntry) -> str:
        if not isinstance(cell.content, Measured):
            return ""
        marks = ""
        if cell.is_type_one_error and cell.measure not in self._type_one_errors:
            marks += MARK
        if self._subset(cell):
            marks += SUBSET
        elif cell.content.n < cell.group.counts["n_ok"]:
            marks += FEWER
        if cell.group.summary_rows[cell.measure] in self._marked_rows:
            marks += _STANDS_OUT
        return marks
