"""Columns that store a code and show a label, as Stata, SPSS, SAS and R's haven have them.

The cells of such a column are its labels, which is what the same data have when saved as CSV.
The codes are used only where a number is needed and the labels are words.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.dataset import Array
from simstudy.readers.table import Column, SourceTable, ValueLabels, first_few, tidy

_MAX_LABELS_LISTED = 6


def labelled_column(name: str, codes: pa.Array, label_set: Mapping[Any, str]) -> Column:
    """Return a column of labels. A value that has no label stands for itself."""
    coded = codes.dictionary_encode()
    texts = coded.dictionary.cast(pa.string()).to_pylist()
    in_use = {}
    for position, code in enumerate(coded.dictionary.to_pylist()):
        label = tidy(label_set.get(code, ""))
        if label:
            texts[position] = in_use[code] = label
    if not in_use:
        return Column(name, codes)
    cells = pa.array(texts, pa.string()).take(coded.indices).fill_null("")
    # R's factors and Stata's `encode` number the categories from 1.
    are_positions = set(label_set) == set(range(1, len(label_set) + 1))
    return Column(name, cells, ValueLabels(codes, dict(sorted(in_use.items())), are_positions))


def codes_for_numbers(table: SourceTable, column: Column, missing: Array) -> Column:
    """Return the codes of a column whose labels are words, or ask if they may mean nothing."""
    assert column.labels is not None
    labels = column.labels
    codes = Column(column.name, pc.if_else(missing, None, labels.codes))
    present = set(codes.cells.drop_null().unique().to_pylist()) - {""}
    if present <= {0, 1}:
        return codes

    words = [label.casefold() for label in labels.in_use.values()]
    # Software numbers categories alphabetically, and of two either can be the event.
    are_arbitrary = labels.are_positions and (len(words) <= 2 or words == sorted(words))
    # A label on only some values tends to mark those that are no measurement, as in 99 = refused.
    is_partly_labelled = not present <= labels.in_use.keys()
    if are_arbitrary or is_partly_labelled or codes.is_text:
        is_label = np.isin(column.cells.to_pylist(), list(labels.in_use.values()))
        reason = (
            f"is a value label, and a number is needed ({describe_labels(labels)}). If the codes "
            f"are the numbers to use, set {codes_option(column)}. If not, recode the column."
        )
        raise table.refusal(column, int((is_label & ~missing).argmax()), reason)
    warnings.warn(
        f"{table.name}, column {column.name!r} has words as labels, so its codes were used as "
        f"numbers ({describe_labels(labels)}). To confirm this, set {codes_option(column)}.",
        stacklevel=1,
    )
    return codes


def refuse_partly_labelled(table: SourceTable, column: Column, missing: Array) -> None:
    """Refuse as a factor a column of numbers in which only some have a label, as 99 = refused."""
    labels = column.labels
    if labels is None or labels.codes.type == pa.string():
        return
    is_label = np.isin(labels.codes.to_numpy(zero_copy_only=False), list(labels.in_use))
    if is_label[~missing].all():
        return
    reason = (
        f"is a value label, and other values have none ({describe_labels(labels)}). If it marks a "
        "missing value, recode it as missing. If the codes are the numbers to use, set "
        f"{codes_option(column)}, and for a factor put the column in C() as well."
    )
    table.refuse_any(column, is_label & ~missing, reason)


def describe_labels(labels: ValueLabels) -> str:
    """Return the first few codes with their labels, as in "1 = 'Drug', 2 = 'Placebo'"."""
    pairs = [f"{code_text(code)} = {label!r}" for code, label in labels.in_use.items()]
    return first_few(pairs, _MAX_LABELS_LISTED)


def code_text(code: object) -> str:
    """Return a code as its software shows it. SPSS and SAS store every number as a float."""
    if isinstance(code, float):
        return f"{code:.15g}"
    return str(code)


def codes_option(column: Column) -> str:
    """Return the option with which a user asks for a column's codes in place of its labels."""
    return f"codes=[{column.name}]"
