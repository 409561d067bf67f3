"""List everything that is available by name, with parameters and their defaults.

usage: simstudy list [KIND|NAME ...]

KIND is studies, scenarios, estimators, measures, papers or data.
"""

from __future__ import annotations

import itertools
import json
from collections.abc import Iterator

from simstudy.aggregate import measure_names
from simstudy.core.display.width import paragraph, say
from simstudy.core.errors import InputError, unknown
from simstudy.plugins import catalog
from simstudy.plugins.parameters import REQUIRED, plain
from simstudy.plugins.plugin import BOOTSTRAP_KEYS, Plugin, resolve

_KINDS = {
    "studies": "study",
    "scenarios": "scenario",
    "estimators": "estimator",
    "measures": "measure",
    "papers": "paper",
    "data": "data",
}
_PLUGINS: tuple[catalog.Kind, ...] = ("scenario", "estimator", "measure")
_FOOTERS = {
    "estimator": f"Each also takes {', '.join(BOOTSTRAP_KEYS)}.",
    "measure": f"Built in: {', '.join(measure_names())}, power_at_ALPHA.",
}


def main(arguments: list[str]) -> int:
    names = {kind: list(catalog.shipped(kind)) for kind in _KINDS.values()}
    for plugin_kind in _PLUGINS:  # other packages can install more of these
        names[plugin_kind] = catalog.names(plugin_kind)
    known = [*_KINDS, *itertools.chain.from_iterable(names.values())]
    for word in arguments:
        if word not in known:
            raise unknown("name", word, known)

    sections = []
    for heading, kind in _KINDS.items():
        show_all = not arguments or heading in arguments
        lines: list[str] = []
        for name in names[kind]:
            if show_all or name in arguments:
                lines += _entry(kind, name)
        if show_all and kind in _FOOTERS:
            lines.append(paragraph(_FOOTERS[kind], "  ", "  "))
        if lines:
            sections.append("\n".join([heading.capitalize(), *lines]))
    print("\n\n".join(sections))
    return 0


def _entry(kind: str, name: str) -> Iterator[str]:
    path = catalog.built_in_file(kind, name)
    texts = []
    if path and kind != "data":
        content = catalog.read_shipped(path)
        texts.append(content.get("title") or content.get("description"))
        texts.append(content.get("caveat"))
    if kind in _PLUGINS:
        texts += _describe_plugin(kind, name, is_shipped=path is not None)
    yield f"  {name}"
    for text in texts:
        if text:
            yield paragraph(text.strip(), "      ", "      ")


def _describe_plugin(kind: catalog.Kind, name: str, *, is_shipped: bool) -> list[str]:
    try:
        plugin = resolve(kind, name, None)
    except InputError as error:  # one broken package must not hide the rest
        say(f"Warning: {error}")
        return []
    if is_shipped:
        return [_parameters(plugin)]
    summary = (plugin.target.__doc__ or "").strip().partition("\n")[0]
    entry_point = catalog.installed(kind)[name].value
    return [f"{summary} (installed: {entry_point})", _parameters(plugin)]


def _parameters(plugin: Plugin) -> str:
    words = []
    for name, parameter in plugin.parameters.items():
        value = plugin.values.get(name, REQUIRED)
        if value is REQUIRED:
            text = "(required)"
        else:
            text = json.dumps(plain(value), separators=(",", ":")).replace('"', "")
        if parameter.choices:
            text += f" ({'|'.join(map(str, parameter.choices))})"
        words.append(f"{name}={text}")
    return "  ".join(words)
