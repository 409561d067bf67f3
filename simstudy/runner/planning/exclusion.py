"""Leave out the cells and the units that match a mapping of ``exclude``."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from simstudy.core.conditions import Row
from simstudy.core.errors import InputError, is_number, unknown
from simstudy.core.named import Named
from simstudy.plugins.parameters import is_data, plain
from simstudy.plugins.plugin import Plugin
from simstudy.runner.planning.cells import Setting
from simstudy.runner.planning.grid import Axis, owners_of


@dataclass(frozen=True)
class _Requirement:
    """One key of a mapping. ``parameter`` is None if the key only selects a label."""

    kind: str
    labels: frozenset[str]
    parameter: str | None = None
    wanted: Any = None

    def holds(self, plugin: Plugin) -> bool:
        if plugin.label not in self.labels:
            return False
        if self.parameter is None:
            return True
        named = plugin.named.get(self.parameter)
        if named is not None and isinstance(self.wanted, Named | str):
            return bool(named.label == plain(self.wanted))
        return _is_same(plugin.values.get(self.parameter), self.wanted)


class Exclusions:
    """The mappings of ``exclude``, checked against the plug-ins of a study."""

    def __init__(
        self, mappings: Sequence[Row], plugins: Sequence[Plugin], axes: Sequence[Axis]
    ) -> None:
        self._mappings = mappings
        self._rules = []
        for mapping in mappings:
            try:
                rule = [_requirement(key, value, plugins, axes) for key, value in mapping.items()]
            except InputError as error:
                raise InputError(f"exclude: {error}") from None
            self._rules.append(rule)
        self._used: set[int] = set()

    def kept(self, scenario: Setting, estimators: list[Setting]) -> list[Setting]:
        """Return the estimators that remain in a cell. If there are none, it is left out."""
        excluded = set()
        for number, rule in enumerate(self._rules):
            if not _matches(rule, scenario.plugin):
                continue
            for estimator in estimators:
                if _matches(rule, estimator.plugin):
                    excluded.add(estimator)
                    self._used.add(number)
        return [estimator for estimator in estimators if estimator not in excluded]

    def warn_of_unused(self) -> None:
        """Warn of each mapping that has matched nothing."""
        # It is no error, because a run of part of a design rightly has such mappings.
        for number, mapping in enumerate(self._mappings):
            if number not in self._used:
                values = ", ".join(f"{key}={plain(value)!r}" for key, value in mapping.items())
                warnings.warn(f"exclude: nothing has {values}, so it has no effect.", stacklevel=1)


def _requirement(
    key: str, wanted: Any, plugins: Sequence[Plugin], axes: Sequence[Axis]
) -> _Requirement:
    if key in ("scenario", "estimator"):
        labels = [plugin.label for plugin in plugins if plugin.kind == key]
        if wanted not in labels:
            raise unknown(key, wanted, labels)
        return _Requirement(key, frozenset([wanted]))
    for axis in axes:
        if key in (axis.key, axis.column):
            return _Requirement(axis.kind, axis.labels, axis.parameter, wanted)
    parameter, owning = owners_of(key, plugins)
    return _Requirement(owning[0].kind, frozenset(p.label for p in owning), parameter, wanted)


def _matches(rule: Sequence[_Requirement], plugin: Plugin) -> bool:
    """Say whether a plug-in meets those requirements of a mapping that concern its kind."""
    return all(each.holds(plugin) for each in rule if each.kind == plugin.kind)


def _is_same(value: Any, wanted: Any) -> bool:
    if value is wanted:
        return True
    if isinstance(value, float) and is_number(wanted):
        # np.arange(0, 1, 0.1) has 0.30000000000000004, which tables show as 0.3.
        return math.isclose(value, wanted, rel_tol=1e-12)
    is_array = hasattr(value, "tolist")
    return (is_array or is_data(value)) and bool(plain(value) == plain(wanted))
