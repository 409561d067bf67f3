"""Format a summary for the terminal: its findings, then one table or one per estimand."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING

from simstudy.aggregate import MEASURES, measure_names
from simstudy.aggregate.mcse import is_on_proportion_scale
from simstudy.aggregate.names import NEEDS, measure_error, not_computed
from simstudy.core.width import output_width, paragraph
from simstudy.report.digits import in_column, label, shared_decimals
from simstudy.report.findings import STANDS_OUT, Findings, find
from simstudy.report.marks import PAIRED, SUBSET, Subset, paired_subset, subset_note
from simstudy.report.rejection import MARK, MARK_NOTE, Rejections
from simstudy.report.tables import terminal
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
#: Follows a measure for which some usable replicates lack a value.
FEWER = "*"
_NOTHING_YET = "No replicate has finished."

_MAX_ROWS = 200
# Tables with up to this many rows each are joined, however many there are.
_SHORT_TABLE = 20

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
            raise measure_error("measure in show:", name, valid)
    if "all" in names:
        return measures
    return names or default_measures(measures)


def fits_one_table(n_estimands: int, n_rows: int) -> bool:
    """Return whether the estimands read better as rows of one table than in a table each."""
    if n_estimands <= 2:
        return n_estimands == n_rows == 2
    return n_rows <= max(_MAX_ROWS, _SHORT_TABLE * n_estimands)


def summary_text(summary: pd.DataFrame, show: object, manifest: Manifest) -> str:
    """Format the findings, and then the measures selected by ``show`` with their MCSEs."""
    if summary.empty:
        return _NOTHING_YET
    blocks, hidden = _findings_and_tables(summary, show, manifest)
    footer = MCSE_NOTE
    if hidden:
        footer += f" Also computed (show=all prints them): {', '.join(hidden)}."
    notes = [footer, *manifest.size_notes]
    computed = set(summary["measure"])
    asked = show if isinstance(show, list | tuple) else [show]
    for name in map(str, asked):
        if name in NEEDS and name not in computed:
            notes.append(not_computed(name))
    return "\n\n".join([*blocks, *map(paragraph, notes)])


def brief_text(summary: pd.DataFrame, manifest: Manifest, max_rows: int) -> str:
    """Format the findings of all cells, and the default measures of the first ``max_rows``."""
    if summary.empty:
        return _NOTHING_YET
    blocks, _ = _findings_and_tables(summary, None, manifest, max_rows)
    return "\n\n".join([*blocks, paragraph(MCSE_NOTE)])


def _findings_and_tables(
    summary: pd.DataFrame, show: object, manifest: Manifest, max_rows: int | None = None
) -> tuple[list[str], list[str]]:
    """Return the blocks of text, and the measures that were computed but are not shown."""
    computed = list(summary["measure"].unique())
    built_in = measure_names(manifest.alpha)
    custom = [name for name in computed if name not in built_in]
    measures = chosen_measures(show, custom, manifest.alpha)
    hidden = [name for name in computed if name not in measures]
    rejections = Rejections(manifest)
    own = manifest.own_measures
    findings = find(summary, manifest)
    summary = summary.assign(_marked=findings.marked)

    row_numbers = summary.groupby(_label_names(summary), sort=False, dropna=False).ngroup()
    n_rows = row_numbers.max() + 1
    notes = []
    if max_rows is not None and n_rows > max_rows:
        notes.append(f"Showing the first {max_rows} of {n_rows:,} rows.")
        summary = summary[row_numbers < max_rows]
        n_rows = max_rows

    parts = [part for _, part in summary.groupby("estimand", sort=False, dropna=False)]
    if fits_one_table(len(parts), n_rows):
        # The estimators of one estimand are what a reader compares, so they stay together.
        order = summary.groupby("estimand", sort=False, dropna=False).ngroup()
        by_estimand = summary.iloc[order.to_numpy().argsort(kind="stable")]
        tables = [_table_text(by_estimand, measures, rejections, own, n_rows)]
    else:
        tables = [_table_text(part, measures, rejections, own, _MAX_ROWS) for part in parts]
    return [_findings_text(findings), *tables, *notes], hidden


def _findings_text(findings: Findings) -> str:
    lines = ["Findings"]
    for topic, sentences in findings.topics.items():
        for sentence in sentences:
            lines.append(paragraph(f"{topic}: {sentence}", "- ", "  "))
    return "\n".join([*lines, paragraph(findings.note)])


def _label_names(summary: pd.DataFrame) -> list[str]:
    columns = list(summary.columns)
    return columns[: columns.index("measure")]


def _table_text(
    part: pd.DataFrame,
    measures: list[str],
    rejections: Rejections,
    own_measures: Collection[str],
    max_rows: int,
) -> str:
    """Format a table of one estimand or of several, with a row for each group."""
    keys = _label_names(part)
    row_numbers = part.groupby(keys, sort=False, dropna=False).ngroup()
    shown = part[row_numbers < max_rows].assign(_row=row_numbers)
    groups = shown.drop_duplicates("_row")
    subsets = _paired_subsets(shown, measures, own_measures)
    values = _measure_columns(shown, groups[keys], measures, rejections, subsets)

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

    labels, legend = _fit_labels(labels, values | counts)
    notes = []
    if _has_mark(values, STANDS_OUT):
        notes.append(f"{STANDS_OUT} Stands out: see the findings above.")
    if _has_mark(values, MARK):
        notes.append(MARK_NOTE)
    if _has_mark(values, FEWER):
        notes.append("* Based on fewer replicates, as some lack a value such as an SE: see n_used.")
    if subsets:
        notes.append(f"{SUBSET} {subset_note(subsets.values())}")
    if len(shown) < len(part):
        total = row_numbers.max() + 1
        notes.append(f"Showing the first {_MAX_ROWS} of {total:,} rows. See summary.parquet.")
    table = terminal.table(labels, values | counts, skip_blank=True)
    lines = [paragraph(heading), table, *legend, *map(paragraph, notes)]
    return "\n".join(filter(None, lines))


def _has_mark(columns: Columns, mark: str) -> bool:
    return any(mark in cell for cell in itertools.chain.from_iterable(columns.values()))


def _paired_subsets(
    summary: pd.DataFrame, measures: list[str], own_measures: Collection[str]
) -> dict[tuple[int, str], Subset]:
    """Return the comparisons that rest on only some of the data sets, by row and measure."""
    paired = summary[summary["measure"].isin(PAIRED) & summary["value"].notna()]
    fields = paired[["_row", "measure", "n_used", "n_ok", "n_failed"]]
    n_used: dict[int, dict[str, int]] = defaultdict(dict)
    sizes = {}
    for row, name, n, n_ok, n_failed in fields.itertuples(index=False, name=None):
        n_used[row][name] = n
        sizes[row] = n_ok + n_failed
    subsets = {}
    for row, name in itertools.product(sizes, measures):
        subset = paired_subset(name, n_used[row], sizes[row], own_measures)
        if subset:
            subsets[row, name] = subset
    return subsets


def _measure_columns(
    summary: pd.DataFrame,
    groups: pd.DataFrame,
    measures: list[str],
    rejections: Rejections,
    subsets: Collection[tuple[int, str]],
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
        numbers = zip(found["value"], found["mcse"], strict=True)
        decimals = shared_decimals(numbers, is_on_proportion_scale(name))
        texts = {}
        marks = dict.fromkeys(found["_row"], "")
        fields = found[["_row", "value", "mcse", "n_used", "n_ok", "_marked"]]
        for row, value, mcse, n_used, n_ok, is_marked in fields.itertuples(index=False, name=None):
            texts[row] = in_column(value, mcse, decimals)
            if at_null[row] and heading == name:
                marks[row] += MARK
            if (row, name) in subsets:
                marks[row] += SUBSET
            elif 0 < n_used < n_ok:
                marks[row] += FEWER
            if is_marked:
                marks[row] += STANDS_OUT
        marks_width = max(map(len, marks.values()))  # padding keeps the numbers aligned
        cells = [""] * len(labels)
        for row, text in texts.items():
            cells[row] = text + marks[row].ljust(marks_width)
        columns[heading] = cells
    return columns


def _fit_labels(labels: Columns, values: Columns) -> tuple[Columns, list[str]]:
    """Return the label columns and a legend.

    Labels that leave no room on the line for a column of values become row numbers.
    """
    width = max(map(_column_width, values.items()), default=0)
    for column in labels.items():
        width += _column_width(column) + 2
    if not labels or width <= output_width():
        return labels, []

    numbers = []
    legend = []
    for number, row in enumerate(zip(*labels.values(), strict=True), 1):
        pairs = [f"{name}={value}" for name, value in zip(labels, row, strict=True) if value]
        numbers.append(str(number))
        legend.append(paragraph(", ".join(pairs), f"{number}: ", "    "))
    return {"row": numbers}, legend


def _column_width(column: tuple[str, list[str]]) -> int:
    heading, cells = column
    return max(map(len, [heading, *cells]))
