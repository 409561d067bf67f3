"""Format a summary for the terminal, as one table or as one per estimand."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from simstudy.aggregate import MEASURES, measure_names
from simstudy.core.errors import unknown
from simstudy.report import terminal
from simstudy.report.digits import label, with_mcse
from simstudy.report.rejection import MARK, MARK_NOTE, Rejections
from simstudy.store.manifest import Manifest

if TYPE_CHECKING:
    import pandas as pd

# Those of MEASURES that are shown by default. Measures that a study asks for are shown too.
_DEFAULT_MEASURES = (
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
# Tables with up to this many rows each are joined, however many there are.
_SHORT_TABLE = 20
# Wider labels would leave no room on the line for a measure.
_MAX_LABEL_WIDTH = 70

Columns = dict[str, list[str]]


def _measures_in_order(alpha: Sequence[float] | None, custom: Sequence[str]) -> list[str]:
    """Return all measures of a study, with the user-defined ones last."""
    return [*(name for name in measure_names(alpha) if name not in custom), *custom]


def default_measures(names: Iterable[str]) -> list[str]:
    """Return those of these measures that are shown by default."""
    return [name for name in names if name in _DEFAULT_MEASURES or name not in MEASURES]


def chosen_measures(
    show: object, custom: Sequence[str], alpha: Sequence[float] | None = None
) -> list[str]:
    """Return the measures selected by ``show``, which is None, "all", a name or a list of names."""
    if show is None:
        names = []
    elif isinstance(show, list):
        names = list(map(str, show))
    else:
        names = [str(show)]
    measures = _measures_in_order(alpha, custom)
    valid = [*measures, "all"]
    for name in names:
        if name not in valid:
            raise unknown("measure in show:", name, valid)
    if "all" in names:
        return measures
    return names or default_measures(measures)


def fits_one_table(n_estimands: int, n_rows: int) -> bool:
    """Return whether the estimands read better as rows of one table than in a table each."""
    if n_estimands <= 2:
        return n_estimands == n_rows == 2
    return n_rows <= max(_MAX_ROWS, _SHORT_TABLE * n_estimands)


def summary_text(summary: pd.DataFrame, show: object, manifest: Manifest) -> str:
    """Format the measures selected by ``show``, each with its MCSE in parentheses."""
    if summary.empty:
        return "No replicate has finished."
    computed = list(summary["measure"].unique())
    built_in = measure_names(manifest.alpha)
    custom = [name for name in computed if name not in built_in]
    measures = chosen_measures(show, custom, manifest.alpha)
    rejections = Rejections(manifest)

    parts = [part for _, part in summary.groupby("estimand", sort=False, dropna=False)]
    n_rows = len(summary.drop_duplicates(_label_names(summary)))
    if fits_one_table(len(parts), n_rows):
        # The estimators of one estimand are what a reader compares, so they stay together.
        order = summary.groupby("estimand", sort=False, dropna=False).ngroup()
        by_estimand = summary.iloc[order.to_numpy().argsort(kind="stable")]
        blocks = [_table_text(by_estimand, measures, rejections, n_rows)]
    else:
        blocks = [_table_text(part, measures, rejections, _MAX_ROWS) for part in parts]

    footer = MCSE_NOTE
    hidden = [name for name in computed if name not in measures]
    if hidden:
        footer += f" Also computed (show=all prints them): {', '.join(hidden)}."
    return "\n\n".join([*blocks, *map(terminal.paragraph, [footer, *manifest.size_notes])])


def _label_names(summary: pd.DataFrame) -> list[str]:
    columns = list(summary.columns)
    return columns[: columns.index("measure")]


def _table_text(
    part: pd.DataFrame, measures: list[str], rejections: Rejections, max_rows: int
) -> str:
    """Format a table of one estimand or of several, with a row for each group."""
    keys = _label_names(part)
    row_numbers = part.groupby(keys, sort=False, dropna=False).ngroup()
    shown = part[row_numbers < max_rows].assign(_row=row_numbers)
    groups = shown.drop_duplicates("_row")
    values = _measure_columns(shown, groups[keys], measures, rejections)

    # A label or count that is the same in every row moves to the heading.
    constants = []
    labels = {}
    counts = {}
    estimands = [label(name) or "no estimand" for name in groups["estimand"]]
    heading = estimands[0]
    if len(set(estimands)) > 1:
        labels["estimand"] = estimands
        heading = f"{len(set(estimands))} estimands"
    keys.remove("estimand")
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
    if constants:
        heading += f"  ({', '.join(constants)})"

    labels, notes = _fit_labels(labels)
    if has_mark(values.values()):
        notes.append(MARK_NOTE)
    if has_asterisk(values.values()):
        notes.append("* Based on fewer replicates, as some lack a value such as an SE: see n_used.")
    if len(shown) < len(part):
        total = row_numbers.max() + 1
        notes.append(f"Showing the first {_MAX_ROWS} of {total:,} rows. See summary.parquet.")
    table = terminal.table(labels, values | counts, skip_blank=True)
    lines = [terminal.paragraph(heading), table, *notes]
    return "\n".join(filter(None, lines))


def has_asterisk(columns: Iterable[Sequence[str]]) -> bool:
    """Return whether any cell is marked as based on fewer than all usable replicates."""
    return any(cell.endswith("*") for cell in itertools.chain.from_iterable(columns))


def has_mark(columns: Iterable[Sequence[str]]) -> bool:
    """Return whether any cell is marked as a type I error."""
    return any(MARK in cell for cell in itertools.chain.from_iterable(columns))


def _measure_columns(
    summary: pd.DataFrame, groups: pd.DataFrame, measures: list[str], rejections: Rejections
) -> Columns:
    """Return a column of text for each of these measures that has any value."""
    labels = list(groups.itertuples(index=False, name=None))
    columns = {}
    for name in measures:
        found = summary[(summary["measure"] == name) & summary["value"].notna()]
        if found.empty:
            continue
        at_null = {row: rejections.is_type_one_error(name, labels[row]) for row in found["_row"]}
        heading = rejections.heading(name, at_null.values())
        cells = [""] * len(labels)
        fields = found[["_row", "value", "mcse", "n_used", "n_ok"]]
        for row, value, mcse, n_used, n_ok in fields.itertuples(index=False, name=None):
            cells[row] = with_mcse(value, mcse)
            if at_null[row] and heading == name:
                cells[row] += MARK
            if 0 < n_used < n_ok:
                cells[row] += "*"
        columns[heading] = cells
    return columns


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
