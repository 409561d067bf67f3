"""List the cells of a design: the rows of its conditions, crossed with its grid."""

from __future__ import annotations

import itertools
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from simstudy.core.conditions import Row
from simstudy.core.errors import InputError
from simstudy.core.study import Study
from simstudy.plugins.named import decoded
from simstudy.plugins.parameters import is_data, plain
from simstudy.plugins.plugin import Plugin
from simstudy.readers.logical import warn_of_false_as_text
from simstudy.runner.planning.grid import Axis, displayed_values, settings, value_key


@dataclass(frozen=True, eq=False)
class Setting:
    """A plug-in at one point of the design, with its swept values by column."""

    plugin: Plugin
    swept: dict[str, Any]


def rows_of(study: Study) -> list[Row]:
    """Return the rows of a study's conditions, reading their file if they are in one."""
    if isinstance(study.conditions, str | os.PathLike):
        from simstudy.readers.conditions import read_conditions

        return list(decoded(read_conditions(study.conditions)))
    return list(study.conditions or [])


class Design:
    """The settings of each plug-in in each row. A study without conditions has one empty row."""

    def __init__(
        self, plugins: Sequence[Plugin], axes: Sequence[Axis], rows: Sequence[Row]
    ) -> None:
        self._grid = [axis for axis in axes if not axis.in_conditions]
        columns = [axis for axis in axes if axis.in_conditions]
        #: By a plug-in's title and a row, the text that identifies the row's part for the plug-in.
        self._parts: dict[str, list[str]] = {}
        #: By a plug-in's title and that text, its settings along the grid.
        self._settings: dict[tuple[str, str], list[Setting]] = {}
        for plugin in plugins:
            self._add(plugin, [axis for axis in columns if axis.applies(plugin)], rows or [{}])
        self._refuse_repeated_rows()
        every_setting = itertools.chain.from_iterable(self._settings.values())
        warn_of_false_as_text(setting.plugin for setting in every_setting)

    def cells(
        self, scenario: Plugin, estimators: Sequence[Plugin]
    ) -> Iterator[tuple[Setting, list[Setting]]]:
        """Yield each setting of a scenario, with the settings of the estimators that run on it."""
        # Rows that differ only in estimators' parameters are one cell, and share its data.
        rows_by_part: dict[str, list[int]] = {}
        for row, part in enumerate(self._parts[scenario.title]):
            rows_by_part.setdefault(part, []).append(row)
        for part, rows in rows_by_part.items():
            units = []
            for estimator in estimators:
                for own in dict.fromkeys(self._parts[estimator.title][row] for row in rows):
                    units += self._settings[estimator.title, own]
            for setting in self._settings[scenario.title, part]:
                yield setting, units

    def _add(self, plugin: Plugin, columns: Sequence[Axis], rows: Sequence[Row]) -> None:
        displayed = {}
        for axis in columns:
            keys = map(value_key, axis.values)
            displayed[axis.key] = dict(zip(keys, displayed_values(axis, plugin), strict=True))
        parts = self._parts[plugin.title] = []
        for row in rows:
            values = {}
            swept = {}
            for axis in columns:
                if axis.key in row:
                    values[axis.parameter] = row[axis.key]
                    swept[axis.column] = displayed[axis.key][value_key(row[axis.key])]
                else:
                    swept[axis.column] = _displayed_default(plugin, axis)
            part = json.dumps(plain(swept), sort_keys=True)
            parts.append(part)
            if (plugin.title, part) in self._settings:
                continue
            found = self._settings[plugin.title, part] = []
            for variant, in_grid in settings(plugin.with_values(values), self._grid):
                found.append(Setting(variant, swept | in_grid))

    def _refuse_repeated_rows(self) -> None:
        first_row: dict[tuple[str, ...], int] = {}
        for row, parts in enumerate(zip(*self._parts.values(), strict=True), 1):
            first = first_row.setdefault(parts, row)
            if first != row:
                raise InputError(f"rows {first} and {row} of conditions have the same values.")


def _displayed_default(plugin: Plugin, axis: Axis) -> Any:
    """Return what the results show where a row lacks a key: the value that the plug-in gets."""
    if axis.parameter in plugin.named:
        return plugin.named[axis.parameter].label
    value = plugin.values.get(axis.parameter)
    if not is_data(value):
        return "default"  # its name could be that of another object in the column
    return value if isinstance(value, float) else plain(value)
