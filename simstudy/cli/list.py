"""Show what can be used by name, with parameters and their defaults.

usage: simstudy list [studies|scenarios|estimators|measures|papers|data|NAME ...]
"""

from __future__ import annotations

import json
import sys
from collections.abc import Iterator

from simstudy.aggregate import MEASURES
from simstudy.core.errors import InputError, unknown
from simstudy.plugins import catalog
from simstudy.plugins.parameters import REQUIRED, plain
from simstudy.plugins.plugin import Plugin, resolve
from simstudy.report.terminal import paragraph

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
    "estimator": "Each also takes bootstrap, bootstrap_interval and bootstrap_max_failed.",
    "measure": f"Built in: {', '.join(MEASURES)}.",
}


def main(arguments: list[str]) -> int:
    names = {kind: list(catalog.shipped(kind)) for kind in _KINDS.values()}
    names |= {kind: catalog.names(kind) for kind in _PLUGINS}
    known = [*_KINDS, *(name for each in names.values() for name in each)]
    for word in arguments:
        if word not in known:
            raise unknown("name", word, known)
    sections = []
    for heading, kind in _KINDS.items():
        is_whole = not arguments or heading in arguments
        lines = [
            line for n in names[kind] if is_whole or n in arguments for line in _entry(kind, n)
        ]
        lines += [paragraph(_FOOTERS[kind], "  ", "  ")] if is_whole and kind in _FOOTERS else []
        sections += ["\n".join([heading.capitalize(), *lines])] if lines else []
    print("\n\n".join(sections))
    return 0


def _entry(kind: str, name: str) -> Iterator[str]:
    path = catalog.shipped(kind).get(name)
    content = catalog.read_shipped(path) if path and kind != "data" else {}
    texts = [content.get("description") or content.get("title"), content.get("caveat")]
    for plugin_kind in (each for each in _PLUGINS if each == kind):
        try:
            plugin = resolve(plugin_kind, name, None)
        except InputError as error:  # one broken package must not hide the rest
            print(f"Warning: {error}", file=sys.stderr)
            continue
        if path is None:
            summary = (plugin.target.__doc__ or "").strip().partition("\n")[0]
            texts.append(f"{summary} (installed: {catalog.installed(plugin_kind)[name].value})")
        texts.append(_parameters(plugin))
    yield f"  {name}"
    yield from (paragraph(text.strip(), "      ", "      ") for text in texts if text)


def _parameters(plugin: Plugin) -> str:
    words = []
    for name, parameter in plugin.parameters.items():
        value = plugin.values.get(name, REQUIRED)
        text = json.dumps(plain(value), separators=(",", ":")).replace('"', "")
        choices = f" ({'|'.join(map(str, parameter.choices))})" if parameter.choices else ""
        words.append(f"{name}={'(required)' if value is REQUIRED else text}{choices}")
    return "  ".join(words)
