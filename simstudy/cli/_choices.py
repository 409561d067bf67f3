"""What `table` and `plot` share: options beside labels, as in format=csv estimand=slope."""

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
    return take_options([each for each in overrides if each.key in defaults], defaults, lists)


def where_of(
    overrides: Sequence[Override], options: Collection[str], whole: Selection
) -> dict[str, list[Any]]:
    """Return the values chosen for labels. One that is named like an option is where.NAME."""
    where = {}
    for each in (each for each in overrides if each.key not in options):
        name = each.key.removeprefix("where.")
        if name not in whole.names:
            raise unknown("key", each.key, [*options, *whole.names])
        where[name] = each.many(map(label, whole.levels(name)))
    return where
