"""Decide whether a word such as no is a logical value or text, such as Norway's NO.

That depends on the parameter that gets it. In YAML, the parameter is not known while the file is
parsed. So yes, no, on and off are first read as text with a mark in front, which survives Hydra's
composition, and are settled later. Text from elsewhere, such as "F" in a table of conditions,
matters if the parameter is a bool, because Python takes any such text as true.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from simstudy.core.conditions import Row
from simstudy.core.errors import InputError
from simstudy.plugins.named import NAMED
from simstudy.plugins.parameters import TUPLE, Parameter
from simstudy.plugins.plugin import Plugin

#: Returns the parameter that a key of the conditions names, and the plug-ins that have it.
Owners = Callable[[str], tuple[str, list[Plugin]]]

MARK = "_yaml_word_:"
WORDS = {"yes": True, "on": True, "no": False, "off": False}

_TRUE = ("true", "t", "yes", "y", "on", "1")
_FALSE = ("false", "f", "no", "n", "off", "0")


def has_words(value: Any) -> bool:
    """Return whether there is a marked word in a value, at any depth."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return any(map(has_words, value))
    return isinstance(value, str) and value.startswith(MARK)


def settled(value: Any, parameters: Sequence[Parameter] = (), swept: Iterable[Any] = ()) -> Any:
    """Return a value with text or a bool in place of each marked word.

    ``parameters`` are those that get the value, and ``swept`` are all the values that they get.
    """
    if not has_words(value):
        return value
    if isinstance(value, str):
        word = value.removeprefix(MARK)
        return word if _means_text(parameters, swept) else WORDS[word.lower()]
    if isinstance(value, list):
        return _settled_list(value, parameters)
    entries = {}
    for key, item in value.items():
        if key == NAMED and isinstance(item, str):
            entries[key] = item.removeprefix(MARK)
        elif key == TUPLE or NAMED in value:  # these only wrap the parameter's value
            entries[key] = settled(item, parameters)
        else:
            entries[key] = settled(item)
    return entries


def settle_rows(
    rows: Iterable[Any], parameters_of: Callable[[str], Sequence[Parameter]] | None = None
) -> None:
    """Settle the words in rows of conditions, in place. A key's values are swept together."""
    mappings = [row for row in rows if isinstance(row, dict)]
    keys: set[str] = set()
    for row in mappings:
        keys.update(key for key in row if has_words(row[key]))
    for key in keys:
        parameters = parameters_of(key) if parameters_of else ()
        filled = [row for row in mappings if key in row]
        texts = {row[key] for row in filled if isinstance(row[key], str)}
        for row in filled:
            row[key] = settled(row[key], parameters, texts)


def _means_text(parameters: Sequence[Parameter], swept: Iterable[Any]) -> bool:
    # With bool | str, the text "no" would count as true.
    if any(bool in parameter.types for parameter in parameters):
        return False
    if any(map(_is_text, swept)):
        return True
    return bool(parameters) and all(parameter.takes_text for parameter in parameters)


def _settled_list(items: list[Any], parameters: Sequence[Parameter]) -> list[Any]:
    """Settle a list that is one value. Its items can differ in type, so only the default tells."""
    if parameters and all(parameter.takes_texts for parameter in parameters):
        return [settled(item, swept=["text"]) for item in items]
    words = [item for item in items if isinstance(item, str) and has_words(item)]
    if words and any(map(_is_text, items)):
        word = words[0].removeprefix(MARK)
        warnings.warn(
            f"{word} in a list with text was read as {str(WORDS[word.lower()]).lower()}. If it is "
            f"text, write '{word}' in quotes. If not, write true or false.",
            stacklevel=1,
        )
    return [settled(item) for item in items]


def _is_text(value: Any) -> bool:
    """Return whether a value is text, and not an undecided word or an interpolation."""
    return isinstance(value, str) and not value.startswith((MARK, "${"))


def with_bools(rows: Sequence[Row], owners_of: Owners) -> list[Row]:
    """Return the rows of the conditions, with True or False in place of text for each bool."""
    takes_bool: dict[str, bool] = {}
    converted = [dict(row) for row in rows]
    for number, row in enumerate(converted, 1):
        for key, value in row.items():
            if not isinstance(value, str):
                continue
            if key not in takes_bool:
                name, owning = owners_of(key)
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
