"""Match each swept parameter to its plug-ins, and list their combinations of values."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.conditions import CELL_LIMIT, Row
from simstudy.core.errors import InputError, require, unknown
from simstudy.core.named import Named, NamedInFile
from simstudy.core.outcomes import RESERVED
from simstudy.core.study import check_size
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
    #: Whether it is a key of the conditions, whose rows say which values go together.
    in_conditions: bool = False

    def applies(self, plugin: Plugin) -> bool:
        """Return whether the plug-in is swept along this axis."""
        return plugin.kind == self.kind and plugin.label in self.labels


def make_axes(
    grid: Mapping[str, Any], plugins: Sequence[Plugin], rows: Sequence[Row] = ()
) -> list[Axis]:
    """Return the axes of the conditions and the grid, and check the size before making any cell."""
    columns = distinct_values(rows)
    keys = [*columns, *grid]
    owners = {key: owners_of(key, plugins) for key in keys}
    parameters = [parameter for parameter, _ in owners.values()]
    axes: list[Axis] = []
    for position, key in enumerate(keys):
        parameter, owning = owners[key]
        in_conditions = position < len(columns)
        for axis in axes:
            if axis.parameter == parameter and any(map(axis.applies, owning)):
                raise _swept_twice(axis, key, in_conditions=in_conditions)
        kind = owning[0].kind
        labels = frozenset(plugin.label for plugin in owning)
        column = _column_name(parameter, kind, labels, is_shared=parameters.count(parameter) > 1)
        values = columns[key] if in_conditions else swept_values(key, grid[key])
        axes.append(Axis(key, parameter, column, kind, labels, values, in_conditions))

    scenario_cells = 0
    estimator_settings = []
    for plugin in plugins:
        if plugin.kind == "scenario":
            scenario_cells += count_settings(plugin, axes)
        elif plugin.kind == "estimator":
            estimator_settings.append(count_settings(plugin, axes))
    check_size(scenario_cells * max(estimator_settings) * max(len(rows), 1))
    return axes


def _swept_twice(first: Axis, key: str, *, in_conditions: bool) -> InputError:
    name = first.parameter
    if in_conditions:
        return InputError(f"conditions has {name} twice, as {first.key} and as {key}.")
    if first.in_conditions:
        return InputError(f"{name} is in both conditions and grid. Keep it in one of them.")
    return InputError(f"the grid sweeps {name} twice, as {first.key} and as {key}.")


def distinct_values(rows: Sequence[Row]) -> dict[str, list[Any]]:
    """Return the distinct values of each key of the conditions, in order of first appearance."""
    found: dict[str, dict[object, Any]] = {}
    for row in rows:
        for key, value in row.items():
            found.setdefault(key, {}).setdefault(value_key(value), value)
    return {key: list(values.values()) for key, values in found.items()}


def value_key(value: Any) -> object:
    """Return a hashable key that is equal for equal data, and for the very same object."""
    if isinstance(value, NamedInFile):
        return value.label, value.source
    if isinstance(value, Named):
        return value.label, value_key(value.value)
    if is_data(value) or isinstance(value, np.ndarray | np.generic | range):
        return json.dumps(plain(value))
    return id(value)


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
    """Return the number of combinations of a plug-in's parameters in the grid."""
    own_axes = [axis for axis in axes if axis.applies(plugin) and not axis.in_conditions]
    return math.prod(len(axis.values) for axis in own_axes)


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
        levels.append(zip(axis.values, displayed_values(axis, plugin), strict=True))
    for combination in itertools.product(*levels):
        values = {}
        swept = {}
        for axis, (value, displayed) in zip(own_axes, combination, strict=True):
            values[axis.parameter] = value
            swept[axis.column] = displayed
        yield plugin.with_values(values), swept


def displayed_values(axis: Axis, plugin: Plugin) -> list[Any]:
    """Return an axis's values as they appear in the results, where they must be distinct."""
    name = axis.parameter
    parameter = plugin.parameters.get(name, Parameter(name))
    displayed = []
    seen = set()
    for given, label in zip(axis.values, value_labels(axis.values), strict=True):
        value = plugin.with_values({name: given}).given[name]
        # 1e4 is shown as 10000, unless the parameter is known to be a float.
        is_float = isinstance(value, float) and not parameter.may_need_int(value)
        shown = value if is_float and not isinstance(label, str) else label
        text = json.dumps(shown)
        if text in seen and axis.in_conditions:
            raise InputError(
                f"conditions has different values of {axis.key} with the label {text}. If they "
                "are meant to be the same, create the Named once and use it in each row."
            )
        if text in seen:
            raise InputError(f"the grid has {text} twice among the values of {axis.key}.")
        seen.add(text)
        displayed.append(shown)
    return displayed


def value_labels(values: Sequence[Any]) -> list[Any]:
    """Return the values of an axis as JSON data, with a label for each object."""
    labels = [plain(value) for value in values]
    unnamed = [index for index, value in enumerate(values) if not isinstance(value, Named)]
    texts = {json.dumps(labels[index]) for index in unnamed}
    # Different objects, such as two lambdas, can have the same name, so they are numbered.
    if len(texts) < len(unnamed) and not is_data([values[index] for index in unnamed]):
        for index in unnamed:
            labels[index] = f"{name_of(values[index])} {index + 1}"
    return labels


def swept_values(key: str, values: Any) -> Sequence[Any]:
    """Return the values of an entry of the grid, as a list."""
    if isinstance(values, str | Mapping) or not np.iterable(values):
        return [values]
    if isinstance(values, range):  # len() overflows for a very long range
        check_size((values.stop - values.start) // values.step)
    listed = list(itertools.islice(values, CELL_LIMIT))  # an iterator can be infinite
    require(listed, f"the values of {key} in the grid", listed, "at least one")
    return listed
