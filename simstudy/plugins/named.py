"""`Named` values in study files: read them, and load the objects that they refer to."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simstudy.core.errors import InputError, require
from simstudy.core.named import Named, NamedInFile
from simstudy.core.study import Study
from simstudy.plugins.loading.find import Loaded, find, split_file
from simstudy.plugins.parameters import TUPLE

#: A study file writes ``{_named_: LABEL, value: DATA}`` or ``{_named_: LABEL, use: FILE.py:NAME}``.
NAMED = "_named_"
# Deep enough for a Named in a row of a Study's conditions, or in a list in its grid.
_SEARCH_DEPTH = 3


def decoded(value: Any) -> Any:
    """Return the content of a study file with the tuples and the `Named` values that it marks."""
    if isinstance(value, list):
        return [decoded(item) for item in value]
    if not isinstance(value, dict):
        return value
    if list(value) == [TUPLE] and isinstance(value[TUPLE], list):
        return tuple(decoded(value[TUPLE]))
    if NAMED not in value:
        return {key: decoded(item) for key, item in value.items()}
    if not isinstance(value[NAMED], str):
        raise InputError(
            f"the label after {NAMED} must be text, got {value[NAMED]!r}. Put quotes around a "
            f'label such as null, true or 1, as in {NAMED}: "null".'
        )
    if value.keys() == {NAMED, "value"}:
        return Named(value[NAMED], decoded(value["value"]))
    is_valid = value.keys() == {NAMED, "use"} and isinstance(value["use"], str)
    valid = f"{{{NAMED}: LABEL, value: VALUE}} or {{{NAMED}: LABEL, use: FILE.py:NAME}}"
    require(is_valid, "a value with a label", value, valid)
    return NamedInFile(value[NAMED], None, value["use"])


def located(source: str, base: Path) -> str:
    """Look for the file of ``file.py:name`` in ``base`` first, then in the working folder."""
    file_and_name = split_file(source)
    if not file_and_name:
        return source
    path, name = file_and_name
    path = path.replace("\\", "/")  # the study may have been written on Windows
    if (base / path).exists() or not Path(path).expanduser().exists():
        return f"{base / path}:{name}"
    return source


def locate_objects(content: Any, base: Path) -> None:
    """Apply `located`, in place, to each object that the content of a file in ``base`` names."""
    if isinstance(content, dict):
        if NAMED in content and isinstance(content.get("use"), str):
            content["use"] = located(content["use"], base)
        content = list(content.values())
    if isinstance(content, list):
        for item in content:
            locate_objects(item, base)


def with_object(value: Any, loaded: Loaded) -> Any:
    """Return a `NamedInFile` with its object loaded, and any other value as it is."""
    if not isinstance(value, NamedInFile):
        return value
    try:
        is_path = split_file(value.source) or "." in value.source
        require(is_path, "use", value.source, "FILE.py:NAME or a dotted path")
        found, _ = find("scenario", value.source, loaded)
    except InputError as error:
        raise InputError(f"the value labelled {value.label!r}: {error}") from None
    inside = named_in(found)
    if not inside:
        return dataclasses.replace(value, value=found)
    for named in inside:
        if named.label == value.label:
            return dataclasses.replace(value, value=named.value)
    raise InputError(f"{value.source} has no Named with the label {value.label!r}.")


def named_in(variable: object) -> list[Named]:
    """Return the `Named` values in a variable: one itself, or a list, dict or `Study` of them."""
    return list(_search(variable, _SEARCH_DEPTH))


def _search(value: object, depth: int) -> Iterator[Named]:
    if isinstance(value, Named):
        yield value
    if isinstance(value, Study):
        value = vars(value)
    if isinstance(value, dict):
        value = list(value.values())
    if depth and isinstance(value, list | tuple):
        for item in value:
            yield from _search(item, depth - 1)
