"""Place panels in a grid by their labels, so that each row and each column has one meaning."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from simstudy.report.groups import Key, is_numeric
from simstudy.report.render.layout import columns_for

#: The (row, column) of each panel, by the values of its labels.
Places = dict[Key, tuple[int, int]]

# More columns than this do not fit across a page.
_MAX_COLUMNS = 5


def arrange(
    names: Sequence[str],
    keys: Sequence[Key],
    limit: int,
    down: Collection[str] = (),
    priority: Sequence[Key] | None = None,
    max_columns: int = _MAX_COLUMNS,
) -> Places:
    """Place one panel per key, which has a value for each of the labels ``names``.

    One or two labels define the columns, and the others the rows. The labels in ``down`` define
    rows if the page allows. If there are more than ``limit`` panels, whole rows are kept, in the
    order in which they first occur in ``priority``, which by default is the order of the grid.

    Examples
    --------
    >>> arrange(["n", "sd"], [(10, 2), (50, 1), (50, 2)], limit=9)
    {(10, 2): (0, 1), (50, 1): (1, 0), (50, 2): (1, 1)}
    """
    ranks = level_ranks(keys)
    varying = [i for i in range(len(names)) if len({key[i] for key in keys}) > 1]
    across = _column_labels(keys, varying, [i for i in varying if names[i] in down], max_columns)
    others = [i for i in varying if i not in across]

    rows: dict[Key, list[Key]] = {}
    for key in priority or sorted(keys, key=ranks.__getitem__):
        rows.setdefault(_part(key, others), []).append(key)
    first, *later = rows.values()
    kept = set(first[:limit])
    for row in later:
        if len(kept) + len(row) > limit:
            break
        kept.update(row)

    if not across:
        listed = sorted(kept, key=ranks.__getitem__)
        n_columns = len(listed)
        if n_columns > max_columns:
            n_columns = columns_for(len(listed), min(max_columns, 4))
        return {key: divmod(listed.index(key), n_columns) for key in keys if key in kept}

    row_order = _in_order(keys, kept, others, across)
    column_order = _in_order(keys, kept, across, others)
    places = {}
    for key in keys:
        if key in kept:
            row_number = row_order.index(_part(key, others))
            places[key] = (row_number, column_order.index(_part(key, across)))
    return places


def shape_of(places: Places) -> tuple[int, int]:
    """Return the numbers of rows and columns."""
    rows, columns = zip(*places.values(), strict=True)
    return max(rows) + 1, max(columns) + 1


def sort_levels(levels: list[Any]) -> list[Any]:
    """Sort numbers in increasing order, with None first. Other values keep the study's order."""
    if not is_numeric(levels):
        return levels
    return sorted(levels, key=lambda level: (level is not None, level))


def level_ranks(keys: Sequence[Key]) -> dict[Key, tuple[int, ...]]:
    """Return, for each key, the position of each of its values among that label's levels."""
    positions = []
    for values in zip(*keys, strict=True):
        levels = sort_levels(list(dict.fromkeys(values)))
        positions.append({level: i for i, level in enumerate(levels)})
    ranks = {}
    for key in keys:
        ranks[key] = tuple(found[value] for found, value in zip(positions, key, strict=True))
    return ranks


def _column_labels(
    keys: Sequence[Key], varying: list[int], down: list[int], max_columns: int
) -> Key:
    """Return the indices of the labels that define the columns, or none for a plain list."""
    costs = {}
    for count in range(1, min(3, len(varying))):
        # In a tie the first candidate wins, which has the last label, as in a two-way table.
        for reverse in itertools.combinations(reversed(varying), count):
            across = reverse[::-1]
            others = [i for i in varying if i not in across]
            n_columns = len({_part(key, across) for key in keys})
            n_rows = len({_part(key, others) for key in keys})
            # Labels that change together, as in a list of conditions, would leave half or more
            # of a grid empty.
            if n_rows * n_columns >= 2 * len(keys):
                continue
            too_wide = max(n_columns - max_columns, 0)
            costs[across] = (too_wide, len(set(across).intersection(down)), n_rows)
    return min(costs, key=costs.__getitem__, default=())


def _in_order(
    keys: Sequence[Key], kept: Collection[Key], own: Sequence[int], crossed: Sequence[int]
) -> list[Key]:
    """Return the values of the labels ``own`` in each row, or each column, of the kept panels."""
    # A missing combination would upset the study's order, so read it where fewest are missing.
    counts = Counter(_part(key, crossed) for key in keys)
    fullest_first = sorted(keys, key=lambda key: -counts[_part(key, crossed)])
    ranks = level_ranks([_part(key, own) for key in fullest_first])
    return sorted({_part(key, own) for key in kept}, key=ranks.__getitem__)


def _part(key: Key, indices: Sequence[int]) -> Key:
    return tuple(key[i] for i in indices)
