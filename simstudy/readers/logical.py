"""Decide whether yes, no, on and off in YAML are logical values or text, such as Norway's NO.

That depends on the parameter, which is not known while a file is parsed. So such a word is first
read as text with a mark in front, which survives Hydra's composition, and is settled later.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from simstudy.plugins.named import NAMED
from simstudy.plugins.parameters import TUPLE, Parameter

MARK = "_yaml_word_:"
WORDS = {"yes": True, "on": True, "no": False, "off": False}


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
