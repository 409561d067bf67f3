"""A reproduction as tables for documents: a line of the paper's numbers, then a line of ours."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from simstudy.report.comparison_text import (
    MARKS,
    Row,
    as_grid,
    notes,
    ours_text,
    place,
    row_keys,
)
from simstudy.report.digits import with_mcse
from simstudy.report.markdown import escaped, markdown_table
from simstudy.report.table import Table
from simstudy.store.reproduction import VERDICTS, About, Reproduction, count_verdicts

LEGEND = (
    "In brackets: our Monte Carlo standard error. A number of ours without a mark matches the "
    "paper's, within its rounding and the Monte Carlo error of both. Marks: ~ known difference, "
    "? not comparable, X differs."
)


def comparison_markdown(reproduction: Reproduction) -> str:
    """Return the whole comparison as a page, with nothing in it but what the seed decides."""
    parts = [
        "# The papers' numbers beside ours",
        "`simstudy table` wrote this page from the output of `simstudy reproduce`.",
        markdown_table(totals(reproduction)),
        escaped(LEGEND),
    ]
    for paper in reproduction.papers:
        parts += [f"## {escaped(paper.title)}", escaped(paper.citation), escaped(paper.description)]
        for name, description in paper.tables.items():
            table = side_by_side(reproduction.table(paper.name, name))
            parts += [f"### {escaped(name)}", escaped(description), markdown_table(table)]
    return "\n\n".join(filter(None, parts)) + "\n"


def captioned(reproduction: Reproduction) -> list[Table]:
    """Return every table with all that it needs to stand alone."""
    return [table for paper in reproduction.papers for table in _captioned(paper, reproduction)]


def totals(reproduction: Reproduction) -> Table:
    """Return the count of each verdict in each paper."""
    papers = {
        paper.name: [row for row in reproduction.rows if row["paper"] == paper.name]
        for paper in reproduction.papers
    }
    parts = [*papers.items(), *[("all", reproduction.rows)] * (len(papers) > 1)]
    values: dict[tuple[str, ...], list[str]] = {("compared",): [str(len(r)) for _, r in parts]}
    for verdict in VERDICTS:
        values[(_words(verdict),)] = [str(count_verdicts(rows)[verdict]) for _, rows in parts]
    return Table("", {"paper": [name for name, _ in parts]}, values, _changes(reproduction))


def side_by_side(rows: Sequence[Row]) -> Table:
    """Return one of a paper's tables, in its own rows and columns where they make a grid."""
    titles, columns = as_grid(rows) or (list(map(place, rows)), {"value": list(rows)})
    keys = {
        name: [text for cell in cells for text in (cell, "")]
        for name, cells in row_keys(titles).items()
        if any(cells)
    }
    keys[" "] = ["paper", "ours"] * len(titles)
    values: dict[tuple[str, ...], list[str]] = {
        (column,): [text for row in own for text in _pair(row)] for column, own in columns.items()
    }
    verdicts = {
        (2 * i + 1, j): row["verdict"]
        for j, own in enumerate(columns.values(), len(keys))
        for i, row in enumerate(own)
        if row
    }
    said = [f"X {text}" if mark == "X" else text for mark, text in notes(rows)]
    return Table("", keys, values, said, verdicts)


def every_verdict(rows: Sequence[Row]) -> Table:
    """Return a line for each number, with its tolerance, its verdict and the reason."""
    values: dict[tuple[str, ...], list[str]] = {
        ("paper",): [row["printed"] for row in rows],
        ("ours",): list(map(_ours, rows)),
        ("tolerance",): ["" if r["tolerance"] is None else f"{r['tolerance']:.2g}" for r in rows],
        ("verdict",): [_words(row["verdict"]) for row in rows],
        ("reason",): list(map(_reason, rows)),
    }
    verdicts = {(i, 4): row["verdict"] for i, row in enumerate(rows)}
    return Table("", {"number": list(map(place, rows))}, values, [], verdicts)


def _captioned(paper: About, reproduction: Reproduction) -> Iterator[Table]:
    for name, description in paper.tables.items():
        table = side_by_side(reproduction.table(paper.name, name))
        said = [*_changes(reproduction), *table.notes, LEGEND]
        yield replace(table, title=f"{paper.title}: {name}. {description}", notes=said)


def _changes(reproduction: Reproduction) -> list[str]:
    changes = " ".join(reproduction.overrides)
    return [f"The studies were changed by: {changes}."] if changes else []


def _words(verdict: str) -> str:
    return verdict.replace("_", " ")


def _pair(row: Row | None) -> tuple[str, str]:
    if row is None:
        return "", ""
    return row["printed"], _ours(row) + f" {MARKS[row['verdict']]}" * (row["verdict"] != "matches")


def _ours(row: Row) -> str:
    return with_mcse(row["ours"], row["mcse"]) if row["mcse"] else ours_text(row)


def _reason(row: Row) -> str:
    if row["verdict"] not in ("matches", "differs") or row["ours"] is None:
        return str(row["note"])
    holds = row["verdict"] == "matches"
    if row["tolerance"] is None:
        return f"The statement {'holds' if holds else 'is not borne out'}. {row['note']}".strip()
    return f"{'Within' if holds else 'Outside'} the tolerance. {row['note']}".strip()
