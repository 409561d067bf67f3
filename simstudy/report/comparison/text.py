"""Format a reproduction for the terminal: each published table, with our results alongside."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simstudy.core.display.width import paragraph
from simstudy.report.digits import with_mcse
from simstudy.report.tables import terminal
from simstudy.store.reproduction import (
    About,
    Reproduction,
    count_evidence,
    count_leans,
    count_verdicts,
)

Row = Mapping[str, Any]

MARKS = {"matches": "=", "known_difference": "~", "not_comparable": "?", "differs": "X"}
_VERDICT_HEADINGS = {
    "matches": "Match",
    "known_difference": "Known difference",
    "not_comparable": "Not comparable",
    "differs": "Differ",
}
_LEGEND = (
    "Cells: published, verdict, ours. = matches, ~ known difference, ? not comparable, X differs."
)
EVIDENCE_LEGEND = (
    "A match is calibrated if the design was fitted to it, repeated if it follows from another "
    "number, weak if its tolerance is too wide to show much, and otherwise sharp. A column leans "
    "if its numbers match but lie on one side of the paper's by more than chance allows."
)
# A note that applies to more cells than this gives their number instead of listing them.
_MAX_CELLS_LISTED = 4
# One "name=value" in a row title such as "n=50, sd=2". The value may itself contain commas.
_KEY_AND_VALUE = re.compile(r"(?:^|, )([^=,]+)=(.*?)(?=, [^=,]+=|$)")


def comparison_text(reproduction: Reproduction) -> str:
    """Format every table with its notes, followed by the count of each verdict."""
    blocks: list[str] = []
    for paper in reproduction.papers:
        blocks.extend(_paper_blocks(paper, reproduction))
    legend = [_LEGEND]
    if reproduction.has_evidence:
        legend.append(EVIDENCE_LEGEND)
    blocks.append("\n".join(map(paragraph, legend)))
    if len(reproduction.papers) > 1:
        blocks.append(_counts_by_paper(reproduction))

    closing = override_notes(reproduction)
    closing += _expected_warnings_notes(reproduction)
    closing += evidence_notes(reproduction.rows, "All matches")
    closing.append(_count_text(reproduction.rows))
    blocks.append("\n".join(map(paragraph, closing)))
    return "\n\n".join(blocks)


def _counts_by_paper(reproduction: Reproduction) -> str:
    """Tabulate each paper's verdicts, and then its matches by evidence and lean."""
    names = {"Paper": [paper.name for paper in reproduction.papers]}
    verdicts: dict[str, list[str]] = {"Compared": []}
    evidence: dict[str, list[str]] = {}
    for paper in reproduction.papers:
        rows = rows_of(paper, reproduction)
        verdicts["Compared"].append(str(len(rows)))
        for verdict, n in count_verdicts(rows).items():
            verdicts.setdefault(_VERDICT_HEADINGS[verdict], []).append(str(n))
        if reproduction.has_evidence:
            counts = count_evidence(rows) | {"in a leaning column": count_leans(rows)[0]}
            for kind, n in counts.items():
                evidence.setdefault(kind.capitalize(), []).append(str(n))
    tables = [terminal.table(names, verdicts)]
    if evidence:
        tables.append(terminal.table({"Matches": names["Paper"]}, evidence))
    return "\n\n".join(tables)


def _expected_warnings_notes(reproduction: Reproduction) -> list[str]:
    if not reproduction.expected_warnings:
        return []
    return ["The report lists the warnings that the designs imply, with their reasons."]


def evidence_notes(rows: Sequence[Row], title: str = "Matches") -> list[str]:
    """Return a line that splits the matches by evidence and lean, or else an empty list."""
    matches = [row for row in rows if row["verdict"] == "matches" and "evidence" in row]
    if not matches:
        return []
    kinds = ", ".join(f"{n} {kind}" for kind, n in count_evidence(matches).items())
    n_cells, n_columns = count_leans(matches)
    if n_columns == 0:
        leans = "no column leans"
    elif n_columns == 1:
        leans = f"{n_cells} in 1 column that leans"
    else:
        leans = f"{n_cells} in {n_columns} columns that lean"
    return [f"{title}: {kinds}; {leans}."]


def rows_of(paper: About, reproduction: Reproduction) -> list[Row]:
    """Return the comparisons of one paper."""
    return [row for row in reproduction.rows if row["paper"] == paper.name]


def override_notes(reproduction: Reproduction) -> list[str]:
    """Return a note if the user changed the studies' settings, or else an empty list."""
    if not reproduction.overrides:
        return []
    return [f"The studies were changed by: {' '.join(reproduction.overrides)}."]


def ours_text(row: Row) -> str:
    """Format our result with one more decimal than the paper's, or more if the MCSE is smaller."""
    ours = row["ours"]
    if ours is None:
        return "none"
    if row["published"] is None or not abs(ours) < 1e6:
        return f"{ours:.3g}"

    mcse = row["mcse"] or 0
    mcse_decimals = None  # the position of the MCSE's first significant digit
    if 1e-9 < mcse < math.inf:
        mcse_decimals = -math.floor(math.log10(mcse))

    printed = re.split(r"[(\[]", row["printed"])[0]  # without the paper's MCSE
    fraction = re.search(r"[.·](\d+)", printed)
    if fraction and not re.search("[eEx×]", printed):
        decimals = max(len(fraction[1]) + 1, mcse_decimals or 0)
        return f"{ours:z.{decimals}f}"
    # An integer or scientific notation is a poor guide to the precision, so use the MCSE alone.
    if mcse_decimals is None:
        return f"{ours:z.4g}"
    return f"{ours:z.{max(mcse_decimals + 1, 0)}f}"


def row_keys(titles: Sequence[str]) -> dict[str, list[str]]:
    """Split row titles such as "n=50, sd=2" into columns, if they all have the same names."""
    parsed = [dict(_KEY_AND_VALUE.findall(title)) for title in titles]
    names = parsed[0].keys()
    if not names or any(values.keys() != names for values in parsed):
        return {"": list(titles)}
    columns = {}
    for name in names:
        columns[name] = [values[name] for values in parsed]
    return columns


def as_grid(rows: Sequence[Row]) -> tuple[list[str], dict[str, list[Row | None]]] | None:
    """Arrange comparisons as in the paper, and return the row titles and the columns.

    Return None if two numbers share a position, or if at least half of the grid would be empty.
    """
    cells = {(row["row"], row["column"]): row for row in rows}
    titles = list(dict.fromkeys(row["row"] for row in rows))
    names = list(dict.fromkeys(row["column"] for row in rows))
    if len(cells) < len(rows) or 2 * len(cells) <= len(titles) * len(names):
        return None
    columns = {}
    for name in names:
        columns[name] = [cells.get((title, name)) for title in titles]
    return titles, columns


def location(row: Row) -> str:
    """Return the row and column of a number in its published table."""
    return ", ".join(filter(None, [row["row"], row["column"]]))


def notes(rows: Sequence[Row]) -> Iterator[tuple[str, str]]:
    """Yield (mark, text) for each number that differs, and then for each distinct note."""
    rows_by_note: dict[str, list[Row]] = {}
    for row in rows:
        if row["note"]:
            rows_by_note.setdefault(row["note"], []).append(row)
        if row["verdict"] == "differs":
            text = f"differs at {location(row)}: published {row['printed']}, ours {_with_mcse(row)}"
            if row["tolerance"] is not None:
                text += f", tolerance {row['tolerance']:.2g}"
            yield "X", f"{text}."

    for note, noted in rows_by_note.items():
        if len(noted) <= _MAX_CELLS_LISTED:
            where = "; ".join(map(location, noted))
        elif len(noted) == len(rows):
            where = "All cells"
        else:
            columns = dict.fromkeys(row["column"] for row in noted)
            where = f"{len(noted)} cells of {', '.join(columns)}"
        yield "*", f"{where}: {note}"


def _count_text(rows: Sequence[Row]) -> str:
    n = count_verdicts(rows)
    return (
        f"{len(rows)} compared: {n['matches']} match, {n['known_difference']} known difference(s), "
        f"{n['not_comparable']} not comparable, {n['differs']} differ."
    )


def _paper_blocks(paper: About, reproduction: Reproduction) -> Iterator[str]:
    title = paragraph(paper.title)
    underline = "=" * max(map(len, title.split("\n")))
    yield f"{title}\n{underline}"
    if paper.description:
        yield paragraph(paper.description)
    for name, description in paper.tables.items():
        rows = reproduction.table(paper.name, name)
        heading = f"{name}. {description}" if description else name
        lines = [paragraph(heading), "", _grid_text(rows) or _list_text(rows)]
        for mark, text in notes(rows):
            lines.append(paragraph(text, f"{mark} ", "  "))
        lines += map(paragraph, evidence_notes(rows))
        yield "\n".join(lines)


def _grid_text(rows: Sequence[Row]) -> str | None:
    """Format comparisons as a grid. Return None if they form none, or if an entry is text."""
    grid = as_grid(rows)
    if grid is None or any(row["published"] is None for row in rows):
        return None
    titles, columns = grid
    values = {}
    for name, column in columns.items():
        # Our results are padded to one width, so that the verdict marks line up.
        width = max(len(ours_text(row)) for row in column if row)
        cells = []
        for row in column:
            if row:
                cells.append(f"{row['printed']} {MARKS[row['verdict']]} {ours_text(row):>{width}}")
            else:
                cells.append("")
        values[name] = cells
    return terminal.table(row_keys(titles), values)


def _list_text(rows: Sequence[Row]) -> str:
    """Format comparisons one per line."""
    lines = []
    for row in rows:
        printed = row["printed"]
        if row["published"] is None:  # the paper gives words, not a number
            printed = f'"{printed}"'
        text = f"{location(row)}: {printed} {MARKS[row['verdict']]} {_with_mcse(row)}"
        lines.append(paragraph(text, "  ", "      "))
    return "\n".join(lines)


def _with_mcse(row: Row) -> str:
    # A deterministic result has an MCSE of 0, which is not shown.
    return with_mcse(row["ours"], row["mcse"] or None) or "none"
