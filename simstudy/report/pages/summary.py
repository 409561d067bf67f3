"""Format a summary for the terminal: its findings, then one table or one per estimand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from simstudy.aggregate import NEEDS, measure_error, measure_names, not_computed
from simstudy.core.display.width import output_width, paragraph
from simstudy.report.digits import label
from simstudy.report.findings import Findings, findings_of
from simstudy.report.groups import COUNTS, Marked, Selection, as_list
from simstudy.report.labels import Words
from simstudy.report.marks import FEWER, MCSE_NOTE, STANDS_OUT, SUBSET, TYPE_ONE_ERROR
from simstudy.report.tables import terminal
from simstudy.report.tables.arrange import MAX_ROWS, default_measures, fits_one_table
from simstudy.report.tables.cells import NOTES, CellFormat, TableEntry, entries_of

_NOTHING_YET = "No replicate has finished."
# Unlike a table in a document, this one is read below the findings, with the summary at hand.
_NOTES = {
    STANDS_OUT: "Stands out: see the findings above.",
    TYPE_ONE_ERROR: NOTES[TYPE_ONE_ERROR],
    FEWER: "Based on fewer replicates, as some lack a value such as an SE: see n_used.",
    SUBSET: NOTES[SUBSET],
}

Columns = dict[str, list[str]]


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
    built_in = [name for name in measure_names(alpha) if name not in custom]
    measures = [*built_in, *custom]
    valid = [*measures, "all"]
    for name in names:
        if name not in valid:
            raise measure_error("measure in show:", name, valid)
    if "all" in names:
        return measures
    return names or default_measures(measures)


def summary_text(selection: Selection, show: object) -> str:
    """Format the findings, and then the measures selected by ``show`` with their MCSEs."""
    if not selection.groups:
        return _NOTHING_YET
    measures = _shown_measures(selection, show)
    with_value = selection.measures
    computed = [name for name in _stored_measures(selection) if name in with_value]
    footer = MCSE_NOTE
    if hidden := [name for name in computed if name not in measures]:
        footer += f" Also computed (show=all prints them): {', '.join(hidden)}."
    notes = [footer, *selection.manifest.size_notes]
    for name in map(str, as_list(show)):
        if name in NEEDS and name not in computed:
            notes.append(not_computed(name))
    blocks = _findings_and_tables(findings_of(selection), selection, measures)
    return "\n\n".join([*blocks, *map(paragraph, notes)])


def brief_text(findings: Findings, shown: Selection, notes: Sequence[str]) -> str:
    """Format the findings, and the default measures of the groups that are ``shown``."""
    if not shown.groups:
        return _NOTHING_YET
    blocks = _findings_and_tables(findings, shown, _shown_measures(shown, None))
    return "\n\n".join([*blocks, *notes, paragraph(MCSE_NOTE)])


def _stored_measures(selection: Selection) -> list[str]:
    """Return the measures in the summary's order, with any that has no value, as it failed."""
    return list(selection.results.summary["measure"].unique())


def _shown_measures(selection: Selection, show: object) -> list[str]:
    alpha = selection.manifest.alpha
    custom = [name for name in _stored_measures(selection) if name not in measure_names(alpha)]
    return chosen_measures(show, custom, alpha)


def _findings_and_tables(findings: Findings, shown: Selection, measures: list[str]) -> list[str]:
    lines = ["Findings"]
    for topic, sentences in findings.topics.items():
        for sentence in sentences:
            lines.append(paragraph(f"{topic}: {sentence}", "- ", "  "))
    blocks = ["\n".join([*lines, paragraph(findings.note)])]

    parts = shown.split(["estimand"]).values()
    if fits_one_table(len(parts), len(shown.groups)):
        # The estimators of one estimand are what a reader compares, so they stay together.
        groups = []
        for part in parts:
            groups += part.groups
        return [*blocks, _table_text(replace(shown, groups=groups), measures, findings.marked)]

    for part in parts:
        text = _table_text(replace(part, groups=part.groups[:MAX_ROWS]), measures, findings.marked)
        if len(part.groups) > MAX_ROWS:
            note = f"Showing the first {MAX_ROWS} of {len(part.groups):,} rows."
            text += "\n" + paragraph(f"{note} See summary.parquet.")
        blocks.append(text)
    return blocks


def _table_text(part: Selection, measures: list[str], marked: Marked) -> str:
    """Format a table of one estimand or of several, with a row for each group."""
    entries = entries_of(part, measures)
    form = CellFormat(entries, Words(own_measures=part.manifest.own_measures), marked)
    values = _measure_columns(part, measures, entries, form)

    # A label or count that is the same in every row moves to the heading.
    constants = []
    labels = {}
    estimands = [label(group.labels["estimand"]) or "no estimand" for group in part.groups]
    heading = estimands[0]
    if len(set(estimands)) > 1:
        labels["estimand"] = estimands
        heading = f"{len(set(estimands))} estimands"
    for name in part.names[:-1]:  # the last is the estimand
        cells = [label(group.labels[name]) for group in part.groups]
        if len(set(cells)) > 1:
            labels[name] = cells
        elif cells[0]:
            constants.append(f"{name} {cells[0]}")
    for name in COUNTS:
        counts = [group.counts[name] for group in part.groups]
        if len(set(counts)) > 1:
            values[name] = list(map(str, counts))
        elif counts[0]:
            constants.append(f"{name} {counts[0]}")
    if constants:
        heading += f"  ({', '.join(constants)})"

    labels, legend = _fit_labels(labels, values)
    table = terminal.table(labels, values, skip_blank=True)
    lines = [paragraph(heading), table, *legend, *map(paragraph, form.notes(_NOTES))]
    return "\n".join(filter(None, lines))


def _measure_columns(
    part: Selection, measures: list[str], entries: list[TableEntry], form: CellFormat
) -> Columns:
    """Return a column of text for each of these measures that has any value."""
    columns = {}
    for name in measures:
        column = {entry.group: entry for entry in entries if entry.measure == name}
        if not column:
            continue
        heading = part.rejections.names[name] if name in form.type_one_errors else name
        width = max(len(form.marks(entry)) for entry in column.values())  # keeps the digits aligned
        columns[heading] = [form.text(column.get(group), width) for group in part.groups]
    return columns


def _fit_labels(labels: Columns, values: Columns) -> tuple[Columns, list[str]]:
    """Return the label columns and a legend.

    Labels that leave no room on the line for a column of values become row numbers.
    """
    width = max((terminal.longest(*column) for column in values.items()), default=0)
    for column in labels.items():
        width += terminal.longest(*column) + 2
    if not labels or width <= output_width():
        return labels, []

    numbers = []
    legend = []
    for number, row in enumerate(zip(*labels.values(), strict=True), 1):
        pairs = [f"{name}={value}" for name, value in zip(labels, row, strict=True) if value]
        numbers.append(str(number))
        legend.append(paragraph(", ".join(pairs), f"{number}: ", "    "))
    return {"row": numbers}, legend
