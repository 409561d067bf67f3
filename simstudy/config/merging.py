"""Merge the rows of conditions that are the same once an override has taken a key out of them."""

from __future__ import annotations

import json

from simstudy.config.editing import KINDS
from simstudy.config.files import Config
from simstudy.core.conditions import Row
from simstudy.plugins.loading import Loaded
from simstudy.plugins.named import decoded
from simstudy.plugins.parameters import plain
from simstudy.plugins.plugin import Plugin, resolve
from simstudy.readers.logical import with_bools
from simstudy.runner.grid import owners_of


def distinct_rows(config: Config) -> list[Row]:
    """Return the first of each set of rows that give all plug-ins the same values.

    A row that lacks a key counts as having each plug-in's own value, so the config must be final.
    """
    rows = config["conditions"]
    plugins = _plugins(config)
    owners = {}
    for row in rows:
        for key in row:
            if key not in owners:
                owners[key] = owners_of(key, plugins)

    distinct: dict[str, Row] = {}
    for row, given in zip(rows, with_bools(decoded(rows), owners.__getitem__), strict=True):
        values = []
        for key, (name, owning) in owners.items():
            for plugin in owning:
                own = plugin.named.get(name, plugin.values.get(name))
                values.append(plain(given.get(key, own)))
        distinct.setdefault(json.dumps(values, sort_keys=True), row)
    return list(distinct.values())


def _plugins(config: Config) -> list[Plugin]:
    loaded: Loaded = {}
    plugins = []
    for key in ("scenarios", "estimators"):
        for label, spec in decoded(config[key]).items():
            if key == "estimators":
                spec.pop("scenarios", None)  # it limits the estimator, and is not a parameter
            plugins.append(resolve(KINDS[key], label, spec, loaded))
    return plugins
