"""A reproduction as a person reads it in a terminal: each paper's table, with ours beside it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from simstudy.report import terminal
from simstudy.report.digits import with_mcse
from simstudy.store.reproduction import About, Reproduction, count_verdicts

Row = Mapping[str, Any]

MARKS = {"matches": "=", "known_difference": "~", "not_comparable": "?", "differs": "X"}
_LEGEND = (
    "Each cell: printed, verdict, ours. = matches, ~ known difference, ? not comparable, X differs."
)
_PLACES_NAMED = 4


def comparison_text(reproduction: Reproduction) -> str:
    """Return every table, the notes under each, and a closing count."""
    parts = [part for paper in reproduction.papers for part in _paper(paper, reproduction)]
    closing = [_LEGEND]
    if reproduction.overrides:
        closing.append(f"The studies were changed by: {' '.join(reproduction.overrides)}.")
    for paper in reproduction.papers if len(reproduction.papers) > 1 else []:
        own = [row for row in reproduction.rows if row["paper"] == paper.name]
        closing.append(f"{paper.name}: {count_text(own)}")
    closing.append(count_text(reproduction.rows))
    return "\n\n".join([*parts, "\n".join(map(terminal.paragraph, closing))])


def count_text(rows: Sequence[Row]) -> str:
    """Return the count of each verdict as a sentence."""
    n = count_verdicts(rows)
    return (
        f"{len(rows)} compared: {n['matches']} match, {n['known_difference']} known difference(s), "
        f"{n['not_comparable']} not comparable, {n['differs']} differ."
    )


def ours_text(row: Row) -> str:
    """Return our number with one digit more than the paper prints, and at least to its MCSE."""
    ours, mcse = row["ours"], row["mcse"] or 0
    if ours is None:
        return "none"
    if row["published"] is None or not abs(ours) < 1e6:
        return f"{ours:.3g}"
    digits = re.search(r"\.(\d+)", row["printed"])
    needed = -math.floor(math.log10(mcse)) if 1e-9 < mcse < math.inf else None
    if "e" in row["printed"].lower() or not digits:  # these say little of the precision
        return f"{ours:z.{max(needed + 1, 0)}f}" if needed is not None else f"{ours:z.4g}"
    return f"{ours:z.{max(len(digits[1]) + 1, needed or 0)}f}"


def row_keys(titles: Sequence[str]) -> dict[str, list[str]]:
    """Return titles such as "n=50, sd=2" as columns, or as one column if they are not all so."""
    parts = [dict(re.findall(r"(?:^|, )([^=,]+)=(.*?)(?=, [^=,]+=|$)", title)) for title in titles]
    if parts[0] and all(part.keys() == parts[0].keys() for part in parts):
        return {key: [part[key] for part in parts] for key in parts[0]}
    return {"": list(titles)}


def _paper(paper: About, reproduction: Reproduction) -> Iterator[str]:
    title = terminal.paragraph(paper.title)
    yield f"{title}\n{'=' * min(len(title), terminal.WIDTH)}"
    if paper.description:
        yield terminal.paragraph(paper.description)
    for name, description in paper.tables.items():
        rows = reproduction.table(paper.name, name)
        heading = terminal.paragraph(f"{name}. {description}" if description else name)
        said = (terminal.paragraph(text, f"{mark} ", "  ") for mark, text in notes(rows))
        yield "\n".join([heading, "", _grid(rows) or _list(rows), *said])


def as_grid(rows: Sequence[Row]) -> tuple[list[str], dict[str, list[Row | None]]] | None:
    """Return the paper's own rows, and its columns, if the numbers fill most of that grid."""
    cells = {(row["row"], row["column"]): row for row in rows}
    titles, columns = (list(dict.fromkeys(key[i] for key in cells)) for i in (0, 1))
    if len(cells) < len(rows) or 2 * len(cells) <= len(titles) * len(columns):
        return None
    return titles, {column: [cells.get((t, column)) for t in titles] for column in columns}


def _grid(rows: Sequence[Row]) -> str | None:
    if (grid := as_grid(rows)) is None or any(row["published"] is None for row in rows):
        return None
    titles, columns = grid
    values = {}
    for column, own in columns.items():
        width = max(len(ours_text(row)) for row in own if row)
        values[column] = [
            f"{row['printed']} {MARKS[row['verdict']]} {ours_text(row):>{width}}" if row else ""
            for row in own
        ]
    return terminal.table(row_keys(titles), values)


def _list(rows: Sequence[Row]) -> str:
    lines = []
    for row in rows:
        printed = row["printed"] if row["published"] is not None else f'"{row["printed"]}"'
        ours = with_mcse(row["ours"], row["mcse"] or None) or "none"
        text = f"{place(row)}: {printed} {MARKS[row['verdict']]} {ours}"
        lines.append(terminal.paragraph(text, "  ", "      "))
    return "\n".join(lines)


def place(row: Row) -> str:
    """Return where a number stands in its table."""
    return ", ".join(filter(None, [row["row"], row["column"]]))


def notes(rows: Sequence[Row]) -> Iterator[tuple[str, str]]:
    """Yield each difference with its tolerance, then each note once, with the cells it is on."""
    for row in (row for row in rows if row["verdict"] == "differs"):
        ours = with_mcse(row["ours"], row["mcse"] or None) or "none"
        limit = "" if row["tolerance"] is None else f", tolerance {row['tolerance']:.2g}"
        yield "X", f"differs at {place(row)}: printed {row['printed']}, ours {ours}{limit}."
    for note in dict.fromkeys(row["note"] for row in rows if row["note"]):
        own = [row for row in rows if row["note"] == note]
        columns = ", ".join(dict.fromkeys(row["column"] for row in own))
        many = "All cells" if len(own) == len(rows) else f"{len(own)} cells of {columns}"
        where = many if len(own) > _PLACES_NAMED else "; ".join(map(place, own))
        yield "*", f"{where}: {note}"
