"""Text such as "F" or "no" for a parameter that is a bool. Python takes any such text as true."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence

from simstudy.core.conditions import Row
from simstudy.core.errors import InputError
from simstudy.plugins.plugin import Plugin
from simstudy.runner.grid import owners_of

_TRUE = ("true", "t", "yes", "y", "on", "1")
_FALSE = ("false", "f", "no", "n", "off", "0")


def with_bools(rows: Sequence[Row], plugins: Sequence[Plugin]) -> list[Row]:
    """Return the rows of the conditions, with True or False in place of text for each bool."""
    takes_bool: dict[str, bool] = {}
    converted = [dict(row) for row in rows]
    for number, row in enumerate(converted, 1):
        for key, value in row.items():
            if not isinstance(value, str):
                continue
            if key not in takes_bool:
                name, owning = owners_of(key, plugins)
                takes_bool[key] = all(_is_bool(plugin, name) for plugin in owning)
            if not takes_bool[key]:
                continue
            word = value.strip().lower()
            if word not in _TRUE + _FALSE:
                raise InputError(
                    f"{key} in row {number} of conditions must be true or false, got {value!r}. "
                    "If the parameter also takes text, annotate it as bool | str."
                )
            row[key] = word in _TRUE
    return converted


def warn_of_false_as_text(plugins: Iterable[Plugin]) -> None:
    """Warn of text that means false. Outside the conditions, a plug-in gets text as it is."""
    found = set()
    for plugin in plugins:
        for name, value in plugin.given.items():
            if isinstance(value, str) and value.lower() in _FALSE and _is_bool(plugin, name):
                found.add((plugin.title, name, value))
    for title, name, value in sorted(found):
        warnings.warn(
            f"{title} gets {name} as the text {value!r}, which Python takes as true. Write false "
            "(False in Python).",
            stacklevel=1,
        )


def _is_bool(plugin: Plugin, name: str) -> bool:
    """Say whether the annotation, or else the default, makes a parameter a bool."""
    parameter = plugin.parameters.get(name)
    if parameter is None:
        return False
    if parameter.types:
        return [kind for kind in parameter.types if kind is not type(None)] == [bool]
    return isinstance(parameter.default, bool)
