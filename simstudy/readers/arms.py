"""Read the treatment column. The treated arm comes from a standard coding or from the user."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError
from simstudy.readers import cells
from simstudy.readers.table import Column, SourceTable, fold

# 1/2 is not among them, because either number can be the treated arm.
_STANDARD_CODINGS = ({0, 1}, {-1, 1})
_MAX_ARMS_LISTED = 6


@dataclass(frozen=True)
class _Arm:
    """One distinct value of the treatment column."""

    code: float | str
    label: str
    first_row: int
    size: int


def read_arms(table: SourceTable, column: Column, treated: object) -> tuple[Array, str]:
    """Return 1 for treated, 0 for control and NaN for missing, and the treated arm's label."""
    labels = cells.labels(column)
    missing = cells.is_missing(column)
    spellings = {fold(label) for label in set(labels[~missing])}
    if spellings <= {"true", "false"} or cells.is_numeric(column):
        codes = cells.numbers(table, column)
    else:
        codes = labels

    # Largest first, so that a typing error is the value reported as a third arm.
    sizes = Counter(codes[~missing].tolist())
    arms = []
    for code, size in sizes.most_common(_MAX_ARMS_LISTED):
        first_row = int(np.argmax(codes == code))
        arms.append(_Arm(code, labels[first_row], first_row, size))
    listing = ", ".join(f"{arm.label!r} ({arm.size})" for arm in arms)
    if len(sizes) > len(arms):
        listing += ", ..."

    place = f"{table.name}, column {column.name!r}"
    if len(arms) > 2:
        reason = f"makes a third arm, and there must be two. Rows by value: {listing}."
        raise table.refusal(column, arms[2].first_row, reason)
    if len(arms) < 2:
        raise InputError(f"{place} must have two arms. Rows by value: {listing or 'none'}.")
    if treated is None and set(sizes) not in _STANDARD_CODINGS:
        raise InputError(f"{place} has the arms {listing}. Name the treated one: treated=LABEL.")

    matches = _matching_arms(arms, treated)
    if len(matches) != 1:
        raise InputError(f"treated must be one arm of {place}, got {treated!r}. It has {listing}.")
    treated_arm = matches[0]
    return np.where(missing, np.nan, codes == treated_arm.code), treated_arm.label


def _matching_arms(arms: list[_Arm], treated: object) -> list[_Arm]:
    """Return the arms that ``treated`` names, by code or else by label."""
    if treated is None:
        treated = 1
    # An exact match comes first, so that arms "a" and "A" can be told apart.
    exact = [arm for arm in arms if arm.code == treated or arm.code == str(treated)]
    if exact:
        return exact
    return [arm for arm in arms if fold(arm.label) == fold(str(treated))]
