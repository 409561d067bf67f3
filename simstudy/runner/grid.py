"""Match each swept parameter to its plug-ins, and list their combinations of values."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.errors import InputError, require, unknown
from simstudy.core.outcomes import RESERVED
from simstudy.core.study import CELL_LIMIT, check_size
from simstudy.plugins.parameters import Parameter, is_data, name_of, plain
from simstudy.plugins.plugin import Plugin

_RESULT_COLUMNS = RESERVED | {"measure", "value", "mcse", "n_ok", "n_warned", "n_failed", "n_used"}


@dataclass(frozen=True)
class Axis:
    """A swept parameter: its column in the results, and the plug-ins that it applies to."""

    key: str
    parameter: str
    column: str
    kind: str
    labels: frozenset[str]
    values: Sequence[Any]

    def applies(self, plugin: Plugin) -> bool:
        """Return whether the plug-in is swept along this axis."""
        return plugin.kind == self.kind and plugin.label in self.labels


def make_axes(grid: Mapping[str, Any], plugins: Sequence[Plugin]) -> list[Axis]:
    """Return the axes of a grid, and check its size before any cell is created."""
    owners = {key: owners_of(key, plugins) for key in grid}
    parameters = [parameter for parameter, _ in owners.values()]
    axes: list[Axis] = []
    for key, (parameter, owning) in owners.items():
        for axis in axes:
            if axis.parameter == parameter and any(map(axis.applies, owning)):
                raise InputError(f"the grid sweeps {parameter} twice, as {axis.key} and as {key}.")
        kind = owning[0].kind
        labels = frozenset(plugin.label for plugin in owning)
        column = _column_name(parameter, kind, labels, is_shared=parameters.count(parameter) > 1)
        axes.append(Axis(key, parameter, column, kind, labels, swept_values(key, grid[key])))

    scenario_cells = 0
    estimator_settings = []
    for plugin in plugins:
        if plugin.kind == "scenario":
            scenario_cells += count_settings(plugin, axes)
        elif plugin.kind == "estimator":
            estimator_settings.append(count_settings(plugin, axes))
    check_size(scenario_cells * max(estimator_settings))
    return axes


def _column_name(parameter: str, kind: str, labels: frozenset[str], *, is_shared: bool) -> str:
    """Return the name of a swept parameter's column, with a prefix if it would clash."""
    # If several axes share a parameter's name, the scenario's axis keeps it.
    clashes = parameter in _RESULT_COLUMNS or (is_shared and kind == "estimator")
    if not clashes:
        return parameter
    if kind == "estimator" and len(labels) == 1:
        (label,) = labels
        return f"{label}.{parameter}"
    return f"{kind}.{parameter}"


def count_settings(plugin: Plugin, axes: Sequence[Axis]) -> int:
    """Return the number of combinations of a plug-in's swept parameters."""
    return math.prod(len(axis.values) for axis in axes if axis.applies(plugin))


def owners_of(key: object, plugins: Sequence[Plugin]) -> tuple[str, list[Plugin]]:
    """Return the parameter that a key of the grid names, and the plug-ins that have it."""
    prefix, _, parameter = str(key).rpartition(".")
    if prefix == "scenario":
        candidates = [plugin for plugin in plugins if plugin.kind == "scenario"]
    elif prefix:
        by_label = {plugin.label: plugin for plugin in plugins if plugin.kind == "estimator"}
        label = prefix if prefix in by_label else prefix.removeprefix("estimators.")
        if label not in by_label:
            raise unknown(f"estimator in {key}:", label, by_label)
        candidates = [by_label[label]]
    else:
        candidates = list(plugins)
    owning = [plugin for plugin in candidates if parameter in plugin.keys]
    if not owning:  # a plug-in with **kwargs gets only the parameters that no other one names
        owning = [plugin for plugin in candidates if plugin.takes_any]
    if not owning:
        choices: set[str] = set()
        for plugin in candidates:
            choices.update(plugin.keys)
        what = f"parameter in {key}:" if prefix else "parameter"
        raise unknown(what, parameter, choices)
    if len({plugin.kind for plugin in owning}) > 1:
        raise InputError(
            f"both a scenario and an estimator have a parameter {parameter!r}. "
            f"Write scenario.{parameter} or estimators.{owning[-1].label}.{parameter}."
        )
    return parameter, owning


def settings(plugin: Plugin, axes: Sequence[Axis]) -> Iterator[tuple[Plugin, dict[str, Any]]]:
    """Yield the plug-in at each combination of its axes, with its swept values by column."""
    own_axes = [axis for axis in axes if axis.applies(plugin)]
    levels = []
    for axis in own_axes:
        levels.append(zip(axis.values, _displayed_values(axis, plugin), strict=True))
    for combination in itertools.product(*levels):
        values = {}
        swept = {}
        for axis, (value, displayed) in zip(own_axes, combination, strict=True):
            values[axis.parameter] = value
            swept[axis.column] = displayed
        yield plugin.with_values(values), swept


def _displayed_values(axis: Axis, plugin: Plugin) -> list[Any]:
    """Return an axis's values as they appear in the results, where they must be distinct."""
    name = axis.parameter
    values = [plugin.with_values({name: value}).given[name] for value in axis.values]
    parameter = plugin.parameters.get(name, Parameter(name))
    displayed = []
    for value in values:
        # 1e4 is shown as 10000, unless the parameter is known to be a float.
        if isinstance(value, float) and not parameter.may_need_int(value):
            displayed.append(value)
        else:
            displayed.append(plain(value))
    # Different objects, such as two lambdas, can have the same name, so they are numbered.
    if not is_data(values) and len(set(map(json.dumps, displayed))) < len(displayed):
        return [f"{name_of(value)} {number}" for number, value in enumerate(values, 1)]
    seen = set()
    for value in displayed:
        text = json.dumps(value)
        if text in seen:
            raise InputError(f"the grid has {text} twice among the values of {axis.key}.")
        seen.add(text)
    return displayed


def swept_values(key: str, values: Any) -> Sequence[Any]:
    """Return the values of an entry of the grid, as a list."""
    if isinstance(values, str | Mapping) or not np.iterable(values):
        return [values]
    if isinstance(values, range):  # len() overflows for a very long range
        check_size((values.stop - values.start) // values.step)
    listed = list(itertools.islice(values, CELL_LIMIT))  # an iterator can be infinite
    require(listed, f"the values of {key} in the grid", listed, "at least one")
    return listed
