"""Which labels of a study become colours, and which become panels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from simstudy.core.errors import InputError, require
from simstudy.report.drawing.canvas import MARKERS, key, style
from simstudy.report.selection import Group, Key, Selection, described


@dataclass(frozen=True)
class Series:
    """The labels that colour and marker stand for, and their combinations in order."""

    names: list[str]
    keys: list[Key]

    @classmethod
    def of(cls, selection: Selection, names: list[str]) -> Series:
        """Return the series of these labels."""
        keys = list(selection.split(names))
        require(len(keys) <= len(MARKERS), "the number of lines", len(keys), "at most 12")
        return cls(names, keys)

    @classmethod
    def of_methods(cls, selection: Selection, *taken: str) -> Series:
        """Return the estimators with their swept parameters, as far as there are markers."""
        own = {name for c in selection.manifest.cells for unit in c.units for name in unit.swept}
        varying = selection.varying(*taken)
        for wanted in (["estimator", *(name for name in varying if name in own)], ["estimator"]):
            names = [name for name in wanted if name in varying]
            if len(selection.split(names)) <= len(MARKERS):
                return cls.of(selection, names)
        return cls.of(selection, [])

    def each(self, part: Selection) -> Iterator[tuple[list[Group], dict[str, Any]]]:
        """Yield the groups and the style of each series that a panel has."""
        for found, own in part.split(self.names).items():
            yield own.groups, style(self.keys.index(found))

    def legend(self, part: Selection) -> dict[str, Artist]:
        """Return the entries of the series that are drawn."""
        drawn = part.split(self.names) if self.names else {}
        return {
            described(self.names, found) or "not swept": key(**style(number))
            for number, found in enumerate(self.keys)
            if found in drawn
        }


def needing(selection: Selection, what: str, *measures: str) -> Selection:
    """Return the groups that have what a plot needs."""
    found = selection.measured(*measures)
    if not found.groups:
        raise InputError(f"this plot needs {what}, and no chosen estimand has that.")
    return found


def first_panels(parts: Sequence[Any], most: int) -> tuple[Sequence[Any], list[str]]:
    """Return as many panels as stay readable, and a note if that is not all."""
    note = f"The first {most} of {len(parts)} panels: choose an estimand or cells to see others."
    return parts[:most], [note] * (len(parts) > most)


def share_limits(found: Sequence[Axes], kinds: Sequence[Any], axis: str) -> None:
    """Give panels of the same kind the same limits on the axis "x" or "y"."""
    for kind in set(kinds):
        same = [axes for axes, own in zip(found, kinds, strict=True) if own == kind]
        ends = [end for axes in same for end in getattr(axes, f"get_{axis}lim")()]
        for axes in same:
            getattr(axes, f"set_{axis}lim")(min(ends), max(ends))


def titled(what: str, selection: Selection) -> str:
    """Return a figure's title, with the labels that all of it shares."""
    return ": ".join(filter(None, [what, selection.constant()]))
