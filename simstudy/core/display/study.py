"""How a `Study` shows itself in a terminal and in a notebook.

It shows what was given. Counting the cells would mean loading the plug-ins, which runs their code.
"""

from __future__ import annotations

import dataclasses
import functools
import os
import reprlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from simstudy.core.display.width import paragraph
from simstudy.core.named import Named

if TYPE_CHECKING:
    from simstudy.core.study import Study

_ALWAYS_SHOWN = ("replicates", "seed", "level")
_PLUGINS = ("scenarios", "estimators", "measures")
_MAX_ITEMS = 12
_MAX_DEPTH = 4


def study_text(study: Study) -> str:
    """Return the design as plain text, with one setting per line."""
    settings = _settings(study)
    indent = max(map(len, settings)) + 4
    lines = [paragraph(f"Study {study.name!r}")]
    if study.description:
        lines.append(paragraph(study.description))
    for name, values in settings.items():
        prefix = f"  {name}"
        for value in values:
            lines.append(paragraph(value, prefix.ljust(indent), " " * (indent + 2)))
            prefix = ""
    return "\n".join(lines)


def study_html(study: Study) -> str:
    """Return the design as a fragment of HTML."""
    from simstudy.core.display.html import render  # a terminal has no need of Jinja

    settings = _settings(study)
    return render("simstudy.core.display", "notebook_study.html", study=study, settings=settings)


def _settings(study: Study) -> dict[str, list[str]]:
    """Return lines of text for the main settings, and for any other that is not at its default."""
    settings = {}
    for field in dataclasses.fields(study):
        name, value = field.name, getattr(study, field.name)
        is_empty = isinstance(value, Mapping | list | tuple) and not value
        is_default = type(value) is type(field.default) and value == field.default
        if name in ("name", "description") or is_empty:
            continue
        if is_default and name not in _ALWAYS_SHOWN:
            continue
        if name in _PLUGINS:
            lines = [_plugin(label, spec) for label, spec in value.items()]
        elif name == "grid":
            lines = [f"{key} = {_text(values)}" for key, values in value.items()]
        elif name in ("conditions", "exclude") and isinstance(value, list | tuple):
            lines = [_pairs(row) or "the defaults" for row in value]
        elif name == "replicates":
            lines = [f"{value:,} per cell"]
        else:
            lines = [_text(value)]
        settings[name] = _shortened(lines)
    return settings


def _plugin(label: str, spec: Any) -> str:
    """Describe a plug-in by its label, with its source and parameters where they add something."""
    parameters = {}
    if isinstance(spec, Mapping):
        parameters = dict(spec)
        spec = parameters.pop("use", None)
    if isinstance(spec, functools.partial):
        parameters = spec.keywords | parameters
        spec = spec.func
    source = label if spec is None else _text(spec)
    text = label if source == label else f"{label}: {source}"
    if parameters:
        text += f" ({_pairs(parameters)})"
    return text


def _pairs(values: Mapping[Any, Any], depth: int = 0) -> str:
    return ", ".join(_shortened([f"{key}={_text(item, depth)}" for key, item in values.items()]))


def _text(value: Any, depth: int = 0) -> str:
    """Format any value in a few words, however large it is."""
    if isinstance(value, Named):
        return value.label
    if isinstance(value, np.generic) or (
        isinstance(value, np.ndarray) and value.size <= _MAX_ITEMS
    ):
        value = value.tolist()
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, str | os.PathLike):
        return str(value)
    if isinstance(value, Mapping) and depth < _MAX_DEPTH:
        return f"{{{_pairs(value, depth + 1)}}}"
    if isinstance(value, list | tuple) and depth < _MAX_DEPTH:
        items = [_text(item, depth + 1) for item in value[:_MAX_ITEMS]]
        return f"[{', '.join(_shortened(items, len(value)))}]"
    # Looked up on the class first, so that an object's own __getattr__ does not run.
    if hasattr(type(value), "shape"):
        return f"{type(value).__name__} of shape {value.shape}"
    if callable(value):
        return str(getattr(value, "__name__", type(value).__name__))
    return reprlib.repr(value)  # short, and safe if the object's own repr fails


def _shortened(items: list[str], total: int | None = None) -> list[str]:
    """Keep the first items of ``total``, and count the others."""
    hidden = (total or len(items)) - _MAX_ITEMS
    if hidden <= 0:
        return items
    return [*items[:_MAX_ITEMS], f"and {hidden:,} more"]
