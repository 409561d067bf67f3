"""Separate the options of `table` and `plot` (format=csv) from their filters (estimand=slope)."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Sequence
from typing import Any

from simstudy.config.overrides import Override, split
from simstudy.core.errors import InputError, unknown
from simstudy.report.digits import label
from simstudy.report.groups import Selection

# Hydra would read a comma in these as a sweep, and refuse an apostrophe or a Greek letter.
_TEXT_ARGUMENT = re.compile(r"(caption|label|labels|labels\.[^=]+)=")
_UNQUOTED_MAPPING = re.compile(r"""\{([^'"{}]*)\}""")


def split_texts(arguments: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the arguments that Hydra can parse, and those that give a caption or labels."""
    others, texts = [], []
    for argument in arguments:
        if _TEXT_ARGUMENT.match(argument) and not os.path.exists(argument):
            texts.append(argument)
        else:
            others.append(argument)
    return others, texts


def text_overrides(texts: Sequence[str], names: Collection[str]) -> list[Override]:
    """Read the arguments from `split_texts` literally, with all labels as one mapping.

    An argument whose key is among ``names``, the labels of the results, is parsed as a filter.
    """
    overrides = []
    labels = {}
    for argument in texts:
        key, _, text = argument.partition("=")
        if key in names:
            overrides += split([argument])[1]
        elif key == "labels":
            labels.update(_label_mapping(text))
        elif key.startswith("labels."):
            labels[key.removeprefix("labels.")] = _unquoted(text)
        else:
            overrides.append(Override(key, _unquoted(text)))
    if labels:
        overrides.append(Override("labels", labels))
    return overrides


def _label_mapping(text: str) -> dict[str, Any]:
    """Read ``{NAME:WORDS,...}``, in which words with a comma need quotes."""
    unquoted = _UNQUOTED_MAPPING.fullmatch(text)
    if unquoted:
        items = [item.partition(":") for item in unquoted[1].split(",") if item.strip()]
        if all(colon for _, colon, _ in items):
            return {name.strip(): words.strip() for name, _, words in items}
    elif text.startswith("{"):
        (override,) = split([f"labels={text}"])[1]
        if isinstance(override.value, dict):
            return override.value
    raise InputError(f"labels is set as labels.NAME=WORDS or {{NAME:WORDS}}, got labels={text}.")


def _unquoted(text: str) -> str:
    """Remove the quotes that Hydra's syntax would have needed around the whole text."""
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    if is_quoted and text[0] not in text[1:-1]:
        return text[1:-1]
    return text


def where_of(
    filters: Sequence[Override], options: Collection[str], whole: Selection
) -> dict[str, list[Any]]:
    """Return the values to keep for each label. Write where.NAME if NAME is also an option."""
    where = {}
    for override in filters:
        name = override.key.removeprefix("where.")
        if name not in whole.names:
            raise unknown("key", override.key, {*options, *whole.names})
        where[name] = override.many(map(label, whole.levels(name)))
    return where
