"""Read the treatment column. The treated arm comes from a standard coding or from the user."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.errors import InputError
from simstudy.readers import cells
from simstudy.readers.table import Column, SourceTable, fold
from simstudy.readers.value_labels import code_text, codes_option, describe_labels

# 1/2 is not among them, because either number can be the treated arm.
_STANDARD_CODINGS = ({0, 1}, {-1, 1})
_CONTROL = re.compile(r"(no|none)$|untreated|placebo|control|sham|usual|standard", re.IGNORECASE)
_MAX_ARMS_LISTED = 6


@dataclass(frozen=True)
class _Arm:
    """One distinct value of the treatment column. ``code`` is what a value label stands for."""

    value: float | str
    label: str
    code: float | str | None
    first_row: int
    size: int


def read_arms(table: SourceTable, column: Column, treated: object) -> tuple[Array, str]:
    """Return 1 for treated, 0 for control and NaN for missing, and the treated arm's label."""
    labels = cells.labels(column)
    missing = cells.is_missing(column)
    spellings = {fold(label) for label in set(labels[~missing])}
    are_numbers = cells.is_numeric(column) and not cells.are_numerals_names(table, column)
    if spellings <= {"true", "false"} or are_numbers:
        values = cells.numbers(table, column)
    else:
        values = labels
        if len(spellings) == 1:  # beside one other name, "null" is the second arm
            missing = cells.lacks_label(column)

    # Largest first, so that a typing error is the value reported as a third arm.
    sizes = Counter(values[~missing].tolist())
    arms = []
    for value, size in sizes.most_common(_MAX_ARMS_LISTED):
        first_row = int(np.argmax(values == value))
        code = None
        if column.labels is not None:
            code = column.labels.codes[first_row].as_py()
        arms.append(_Arm(value, labels[first_row], code, first_row, size))
    listing = ", ".join(f"{arm.label!r} ({arm.size})" for arm in arms)
    if len(sizes) > len(arms):
        listing += ", ..."

    place = f"{table.name}, column {column.name!r}"
    if len(arms) > 2:
        reason = f"makes a third arm, and there must be two. Rows by value: {listing}."
        raise table.refusal(column, arms[2].first_row, reason)
    if len(arms) < 2:
        raise InputError(f"{place} must have two arms. Rows by value: {listing or 'none'}.")
    if treated is None:
        matches = _standard_treated_arm(arms)
        if not matches:
            raise InputError(
                f"{place} has the arms {listing}. Name the treated one: treated=LABEL."
            )
    else:
        matches = _named_arms(place, column, arms, treated)
    if len(matches) != 1:
        raise InputError(f"treated must be one arm of {place}, got {treated!r}. It has {listing}.")
    treated_arm = matches[0]
    return np.where(missing, np.nan, values == treated_arm.value), treated_arm.label


def has_null_arm(column: Column) -> bool:
    """Return whether "null" is the name of one of two arms, and not a missing value."""
    names = {fold(label) for label in set(cells.labels(column)) if label}
    return "null" in names and len(names) == 2 and not cells.is_numeric(column)


def _standard_treated_arm(arms: list[_Arm]) -> list[_Arm]:
    """Return the arm that a standard coding marks as treated, or [] if there is none."""
    if {arm.value for arm in arms} in _STANDARD_CODINGS:
        return [arm for arm in arms if arm.value == 1]
    have_words = all(isinstance(arm.value, str) for arm in arms)
    if not have_words or {arm.code for arm in arms} not in _STANDARD_CODINGS:
        return []
    # With 1 = Placebo, the code and the label contradict each other.
    return [arm for arm in arms if arm.code == 1 and not _CONTROL.match(arm.label)]


def _named_arms(place: str, column: Column, arms: list[_Arm], treated: object) -> list[_Arm]:
    """Return the arms that ``treated`` names, by value or label, or else by code."""
    # An exact match comes first, so that arms "a" and "A" can be told apart.
    matches = [arm for arm in arms if arm.value in (treated, str(treated))]
    if not matches:
        matches = [arm for arm in arms if fold(arm.label) == fold(str(treated))]
    number = _as_number(treated)
    if not matches:
        matches = [arm for arm in arms if arm.value == number]
    if column.labels is None:
        return matches

    by_code = [arm for arm in arms if arm.code == number or code_text(arm.code) == str(treated)]
    # The codes of a factor such as factor(c(0, 1)) were never seen by its author.
    is_factor = column.labels.are_positions and not isinstance(arms[0].value, str)
    if matches and by_code and matches != by_code and not is_factor:
        raise InputError(
            f"treated={treated} is the label of one arm of {place} and the code of the other "
            f"({describe_labels(column.labels)}). Name the arm by its code: "
            f"{codes_option(column)} treated=CODE."
        )
    return matches or by_code


def _as_number(treated: Any) -> float:
    """Return the number that text such as "1.50" stands for, or NaN if there is none."""
    try:
        return float(treated)
    except (TypeError, ValueError):
        return np.nan
