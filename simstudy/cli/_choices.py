"""Separate the options of `table` and `plot` (format=csv) from their filters (estimand=slope)."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from simstudy.config.overrides import Override, take_options
from simstudy.core.errors import unknown
from simstudy.report.digits import label
from simstudy.report.selection import Selection


def options_of(
    overrides: Sequence[Override], defaults: Mapping[str, Any], lists: Collection[str]
) -> dict[str, Any]:
    """Return the command's own options."""
    options = [override for override in overrides if override.key in defaults]
    return take_options(options, defaults, lists)


def where_of(
    overrides: Sequence[Override], options: Collection[str], whole: Selection
) -> dict[str, list[Any]]:
    """Return the values to keep for each label. Write where.NAME if NAME is also an option."""
    where = {}
    for override in overrides:
        if override.key in options:
            continue
        name = override.key.removeprefix("where.")
        if name not in whole.names:
            raise unknown("key", override.key, [*options, *whole.names])
        where[name] = override.many(map(label, whole.levels(name)))
    return where
