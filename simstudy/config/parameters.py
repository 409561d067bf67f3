"""Settle each yes, no, on and off of a study file, by the parameter that gets it."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

from simstudy.config.editing import KINDS
from simstudy.config.files import Config
from simstudy.core.errors import InputError
from simstudy.plugins.loading import Loaded
from simstudy.plugins.parameters import Parameter
from simstudy.plugins.plugin import Plugin, resolve
from simstudy.readers.logical import has_words, settle_rows, settled
from simstudy.runner.grid import owners_of


def with_settled_words(config: Config) -> Config:
    """Return a normalised config in which each marked word is text or a bool."""
    if not has_words(config):  # most studies have none, and need not load their code here
        return config
    plugins = _plugins(config)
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


def _plugins(config: Config) -> list[Plugin]:
    """Return the plug-ins without their values. One that cannot be loaded is reported later."""
    loaded: Loaded = {}
    plugins = []
    for key, kind in KINDS.items():
        for label, spec in config[key].items():
            with contextlib.suppress(InputError):
                plugins.append(resolve(kind, label, spec["use"], loaded))
    return plugins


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
