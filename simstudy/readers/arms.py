"""Which patients were treated. That is read from a usual coding or stated, and never guessed."""

from __future__ import annotations

from collections import Counter

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError
from simstudy.readers import cells
from simstudy.readers.table import Column, SourceTable, fold

_USUAL = ({0, 1}, {-1, 1})


def read_arms(table: SourceTable, column: Column, treated: object) -> tuple[Array, str]:
    """Return 1 for treated, 0 for control and NaN for missing, and the treated arm's label."""
    shown, missing = cells.labels(column), cells.is_missing(column)
    is_logical = {fold(text) for text in set(shown[~missing])} <= {"true", "false"}
    is_coded = is_logical or cells.is_numeric(column)
    codes = cells.numbers(table, column) if is_coded else shown
    sizes = Counter(codes[~missing].tolist())
    first = {code: int(np.argmax(codes == code)) for code, _ in sizes.most_common(6)}
    arms = ", ".join(f"{shown[row]!r} ({sizes[code]})" for code, row in first.items())
    arms += ", ..." * (len(sizes) > len(first))
    if len(sizes) > 2:
        reason = f"makes a third arm, and there must be two. Rows by value: {arms}."
        raise table.refusal(column, list(first.values())[2], reason)
    place = f"{table.name}, column {column.name!r}"
    if len(sizes) < 2:
        raise InputError(f"{place} must have two arms. Rows by value: {arms or 'none'}.")
    if treated is None and set(sizes) not in _USUAL:
        raise InputError(f"{place} has the arms {arms}. Name the treated one: treated=LABEL.")
    wanted = 1 if treated is None else treated
    chosen = [code for code in sizes if code == wanted or code == str(wanted)]
    chosen = chosen or [c for c, row in first.items() if fold(shown[row]) == fold(str(wanted))]
    if len(chosen) != 1:
        raise InputError(f"treated must be one arm of {place}, got {treated!r}. It has {arms}.")
    return np.where(missing, np.nan, codes == chosen[0]), shown[first[chosen[0]]]
