"""The steps of composing a study that need its plug-ins' parameters.

Those decide what each yes, no, on and off means, and which rows of conditions are the same.
"""

from __future__ import annotations

import functools
import json
from typing import Any

from simstudy.config.editing import KINDS, plugins_of
from simstudy.config.files import Config
from simstudy.core.conditions import Row
from simstudy.core.errors import InputError
from simstudy.plugins.named import decoded
from simstudy.plugins.parameters import Parameter, plain
from simstudy.plugins.plugin import Plugin
from simstudy.readers.logical import has_words, settle_rows, settled, with_bools
from simstudy.runner.planning.grid import owners_of


def with_settled_words(config: Config) -> Config:
    """Return a normalised config in which each marked word is text or a bool."""
    if not has_words(config):  # most studies have none, and need not load their code here
        return config
    # A plug-in that cannot be loaded is reported later.
    plugins = list(plugins_of({key: config[key] for key in KINDS}, skip_invalid=True))
    for key, kind in KINDS.items():
        for label, spec in config[key].items():
            own = [each for each in plugins if (each.kind, each.label) == (kind, label)]
            for name, value in spec.items():
                spec[name] = settled(value, _parameters(own, name))

    sweepable = [plugin for plugin in plugins if plugin.kind != "measure"]
    parameters_of = functools.partial(_parameters, sweepable)
    for row in _mappings(config["exclude"]):
        for key, value in row.items():
            row[key] = settled(value, parameters_of(key), _swept_values(config, key))
    settle_rows(_mappings(config["conditions"]), parameters_of)
    for grid in _mappings(config["grid"]):
        for key, values in grid.items():
            if isinstance(values, list):
                grid[key] = [settled(value, parameters_of(key), values) for value in values]
            else:
                grid[key] = settled(values, parameters_of(key))
    return {key: settled(value) for key, value in config.items()}


def _parameters(plugins: list[Plugin], key: str) -> list[Parameter]:
    """Return the parameters that a key names. An unknown key is reported later."""
    try:
        name, owning = owners_of(key, plugins)
    except InputError:
        return []
    return [plugin.parameters.get(name, Parameter(name)) for plugin in owning]


def _swept_values(config: Config, key: str) -> list[Any]:
    """Return a parameter's values in the grid and the conditions, under any of its spellings."""
    name = str(key).rpartition(".")[2]
    values = []
    for mapping in [*_mappings(config["grid"]), *_mappings(config["conditions"])]:
        for other, given in mapping.items():
            if str(other).rpartition(".")[2] == name:
                values += given if isinstance(given, list) else [given]
    return values


def _mappings(value: Any) -> list[Config]:
    """Return the mappings in a list, or a single mapping as a list."""
    items = value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]


def distinct_rows(config: Config) -> list[Row]:
    """Return the first of each set of rows that give all plug-ins the same values.

    A row that lacks a key counts as having each plug-in's own value, so the config must be final.
    """
    rows = config["conditions"]
    specs = {key: config[key] for key in ("scenarios", "estimators")}
    plugins = list(plugins_of(specs, with_values=True))
    owners = {}
    for row in rows:
        for key in row:
            if key not in owners:
                owners[key] = owners_of(key, plugins)

    distinct: dict[str, Row] = {}
    for row, given in zip(rows, with_bools(decoded(rows), lambda key: owners[key]), strict=True):
        values = []
        for key, (name, owning) in owners.items():
            for plugin in owning:
                own = plugin.named.get(name, plugin.values.get(name))
                values.append(plain(given.get(key, own)))
        distinct.setdefault(json.dumps(values, sort_keys=True), row)
    return list(distinct.values())
