"""Format a summary for the terminal, with one table per estimand."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from simstudy.aggregate import MEASURES
from simstudy.core.errors import unknown
from simstudy.report import terminal
from simstudy.report.digits import label, with_mcse

if TYPE_CHECKING:
    import pandas as pd

#: The built-in measures that are shown by default. User-defined measures are shown too.
DEFAULT_MEASURES = (
    "mean",
    "bias",
    "empirical_se",
    "model_se",
    "relative_precision",
    "coverage",
    "power",
    "power_empirical_se",
    "sensitivity_min",
    "sensitivity_max",
    "sensitivity_coverage",
    "msiw",
)
MCSE_NOTE = "Monte Carlo standard errors are in parentheses."

_MAX_ROWS = 200
# Wider labels would leave no room on the line for a measure.
_MAX_LABEL_WIDTH = 70

Columns = dict[str, list[str]]


def chosen_measures(show: object, custom: Sequence[str]) -> list[str]:
    """Return the measures selected by ``show``, which is None, "all", a name or a list of names."""
    if show is None:
        names = []
    elif isinstance(show, list):
        names = list(map(str, show))
    else:
        names = [str(show)]
    valid = [*MEASURES, *custom, "all"]
    for name in names:
        if name not in valid:
            raise unknown("measure in show:", name, valid)
    if "all" in names:
        return [*MEASURES, *custom]
    return names or [*DEFAULT_MEASURES, *custom]


def summary_text(summary: pd.DataFrame, show: object = None) -> str:
    """Format the measures selected by ``show``, each with its MCSE in parentheses."""
    if summary.empty:
        return "No replicate has finished."
    computed = list(summary["measure"].unique())
    custom = [name for name in computed if name not in MEASURES]
    measures = chosen_measures(show, custom)
    columns = list(summary.columns)
    keys = columns[: columns.index("measure")]
    keys.remove("estimand")

    blocks = []
    for estimand, part in summary.groupby("estimand", sort=False, dropna=False):
        blocks.append(_estimand_text(str(estimand), part, keys, measures))
    footer = MCSE_NOTE
    hidden = [name for name in computed if name not in measures]
    if hidden:
        footer += f" Also computed (show=all prints them): {', '.join(hidden)}."
    return "\n\n".join([*blocks, terminal.paragraph(footer)])


def _estimand_text(estimand: str, part: pd.DataFrame, keys: list[str], measures: list[str]) -> str:
    """Format one estimand's table, which has a row for each combination of ``keys``."""
    row_numbers = part.groupby(keys, sort=False, dropna=False).ngroup()
    shown = part[row_numbers < _MAX_ROWS].assign(_row=row_numbers)
    groups = shown.drop_duplicates("_row")
    values = _measure_columns(shown, len(groups), measures)

    # A label or count that is the same in every row moves to the heading.
    constants = []
    labels = {}
    counts = {}
    for key in keys:
        cells = list(map(label, groups[key].tolist()))
        if len(set(cells)) > 1:
            labels[key] = cells
        elif cells[0]:
            constants.append(f"{key} {cells[0]}")
    for name in ("n_ok", "n_warned", "n_failed"):
        cells = list(map(str, groups[name]))
        if len(set(cells)) > 1:
            counts[name] = cells
        elif groups[name].any():
            constants.append(f"{name} {cells[0]}")
    heading = estimand or "no estimand"
    if constants:
        heading += f"  ({', '.join(constants)})"

    labels, notes = _fit_labels(labels)
    if has_asterisk(values.values()):
        notes.append("* Based on fewer replicates, as some lack a value such as an SE: see n_used.")
    if len(shown) < len(part):
        total = row_numbers.max() + 1
        notes.append(f"Showing the first {_MAX_ROWS} of {total:,} rows. See summary.parquet.")
    lines = [terminal.paragraph(heading), terminal.table(labels, values | counts), *notes]
    return "\n".join(filter(None, lines))


def has_asterisk(columns: Iterable[Sequence[str]]) -> bool:
    """Return whether any cell is marked as based on fewer than all usable replicates."""
    return any(cell.endswith("*") for cell in itertools.chain.from_iterable(columns))


def _measure_columns(summary: pd.DataFrame, n_rows: int, measures: list[str]) -> Columns:
    """Return a column of text for each of these measures that has any value."""
    columns = {name: [""] * n_rows for name in measures}
    fields = summary[["_row", "measure", "value", "mcse", "n_used", "n_ok"]]
    for row, name, value, mcse, n_used, n_ok in fields.itertuples(index=False, name=None):
        if name in columns:
            text = with_mcse(value, mcse)
            if 0 < n_used < n_ok:
                text += "*"
            columns[name][row] = text
    return {name: cells for name, cells in columns.items() if any(cells)}


def _fit_labels(labels: Columns) -> tuple[Columns, list[str]]:
    """Return the label columns and a legend. Labels that are too wide become row numbers."""
    width = 0
    for name, cells in labels.items():
        width += max(map(len, [name, *cells])) + 2
    if width <= _MAX_LABEL_WIDTH:
        return labels, []

    numbers = []
    legend = []
    for number, row in enumerate(zip(*labels.values(), strict=True), 1):
        pairs = [f"{name}={value}" for name, value in zip(labels, row, strict=True) if value]
        numbers.append(str(number))
        legend.append(terminal.paragraph(", ".join(pairs), f"{number}: ", "    "))
    return {"row": numbers}, legend
