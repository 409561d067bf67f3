"""Which plug-ins each swept parameter belongs to, and the settings that it gives them."""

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

_TAKEN = RESERVED | {"measure", "value", "mcse", "n_ok", "n_warned", "n_failed", "n_used"}


@dataclass(frozen=True)
class Axis:
    """A swept parameter: its column in the results, and the plug-ins that it is set on."""

    key: str
    parameter: str
    column: str
    kind: str
    labels: frozenset[str]
    values: Sequence[Any]

    def applies(self, plugin: Plugin) -> bool:
        """Say whether the plug-in is swept along this axis."""
        return plugin.kind == self.kind and plugin.label in self.labels


def make_axes(grid: Mapping[str, Any], plugins: Sequence[Plugin]) -> list[Axis]:
    """Return the axes of a grid, after counting its cells and before making any."""
    owners = {key: owners_of(key, plugins) for key in grid}
    axes: list[Axis] = []
    for key, (parameter, owning) in owners.items():
        kind, labels = owning[0].kind, frozenset(plugin.label for plugin in owning)
        is_shared = sum(other == parameter for other, _ in owners.values()) > 1
        column = parameter
        if parameter in _TAKEN or (is_shared and kind == "estimator"):
            column = f"{min(labels) if kind == 'estimator' and len(labels) == 1 else kind}.{column}"
        for axis in axes:
            if axis.parameter == parameter and any(map(axis.applies, owning)):
                raise InputError(f"the grid sweeps {parameter} twice, as {axis.key} and as {key}.")
        axes.append(Axis(key, parameter, column, kind, labels, swept_values(key, grid[key])))
    sizes = {p.title: math.prod(len(a.values) for a in axes if a.applies(p)) for p in plugins}
    scenario_cells = sum(sizes[p.title] for p in plugins if p.kind == "scenario")
    check_size(scenario_cells * max(sizes[p.title] for p in plugins if p.kind == "estimator"))
    return axes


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
    owning = [p for p in candidates if parameter in p.keys] or [
        p for p in candidates if p.takes_any
    ]
    if not owning:
        choices = {name for plugin in candidates for name in plugin.keys}
        raise unknown(f"parameter in {key}:" if prefix else "parameter", parameter, choices)
    if len({plugin.kind for plugin in owning}) > 1:
        raise InputError(
            f"both a scenario and an estimator have a parameter {parameter!r}. "
            f"Write scenario.{parameter} or estimators.{owning[-1].label}.{parameter}."
        )
    return parameter, owning


def settings(plugin: Plugin, axes: Sequence[Axis]) -> Iterator[tuple[Plugin, dict[str, Any]]]:
    """Yield the plug-in at each combination of its axes, with its swept values by column."""
    own = [axis for axis in axes if axis.applies(plugin)]
    shown = [_shown(axis, plugin) for axis in own]
    for positions in itertools.product(*(range(len(axis.values)) for axis in own)):
        values = {axis.parameter: axis.values[i] for axis, i in zip(own, positions, strict=True)}
        swept = {axis.column: s[i] for axis, s, i in zip(own, shown, positions, strict=True)}
        yield plugin.with_values(values), swept


def _shown(axis: Axis, plugin: Plugin) -> list[Any]:
    """Return an axis's values as the results show them, which must tell them apart."""
    values = [plugin.with_values({axis.parameter: v}).given[axis.parameter] for v in axis.values]
    parameter = plugin.parameters.get(axis.parameter, Parameter(axis.parameter))
    shown = []
    for value in values:
        # 1e4 is shown as 10000, unless the parameter is known to be a float.
        stays_float = isinstance(value, float) and not parameter.may_need_int(value)
        shown.append(value if stays_float else plain(value))
    if not is_data(values) and len(set(map(json.dumps, shown))) < len(shown):
        return [f"{name_of(value)} {number}" for number, value in enumerate(values, 1)]
    seen = set()
    for value in shown:
        if (text := json.dumps(value)) in seen:
            raise InputError(f"the grid has {text} twice among the values of {axis.key}.")
        seen.add(text)
    return shown


def swept_values(key: str, values: Any) -> Sequence[Any]:
    """Return the values that an entry of the grid lists."""
    if isinstance(values, str | Mapping) or not np.iterable(values):
        return [values]
    if isinstance(values, range):  # too long a range has no len()
        check_size((values.stop - values.start) // values.step)
    listed = list(itertools.islice(values, CELL_LIMIT))
    require(listed, f"the values of {key} in the grid", listed, "at least one")
    return listed
