"""The analysis of one data set, as a person reads it in a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from simstudy.core.outcomes import NUMBERS, TEXTS
from simstudy.report import terminal
from simstudy.report.digits import is_absent

if TYPE_CHECKING:
    from simstudy.analysis.analyze import Finding

Row = dict[str, Any]

_ENDS = ("sensitivity_min", "sensitivity_max")


def analysis_text(account: str, findings: Sequence[Finding]) -> str:
    """Return how the data were read, and each estimator's table and conclusions."""
    return "\n\n".join([terminal.paragraph(account), *map(_block, findings)])


def _block(finding: Finding) -> str:
    fit, rows = finding.fit, list(finding.fit.rows())
    heading = fit.title
    if fit.method.bootstrap is not None:
        heading += f", with {fit.method.bootstrap.resamples:,} bootstrap resamples"
    shown = [_cells(row, ["estimator", "estimand", *fit.swept, *TEXTS]) for row in rows]
    names = dict.fromkeys([*NUMBERS, *_ENDS, *(name for cells in shown for name in cells)])
    values = {name: [cells.get(name, "") for cells in shown] for name in names}
    values = {name: column for name, column in values.items() if any(column)}
    table = [terminal.table({"estimand": [r["estimand"] for r in rows]}, values)] if values else []
    lines = [terminal.paragraph(line, rest="  ") for line in (*_flags(rows), *finding.sentences)]
    return "\n".join([terminal.paragraph(heading), *table, *lines])


def _cells(row: Row, skipped: Sequence[str]) -> dict[str, str]:
    values = {name: value for name, value in row.items() if name not in skipped}
    if settings := values.pop("sensitivity"):
        values |= dict(zip(_ENDS, (min(settings), max(settings)), strict=True))
    if not values.get("bootstrap_failed"):
        values.pop("bootstrap_failed", None)
    return {name: _text(value) for name, value in values.items() if not is_absent(value)}


def _text(value: float | bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:z.4g}"


def _flags(rows: list[Row]) -> list[str]:
    """Return each warning and failure once, with the estimands that it is about."""
    about: dict[tuple[str, str], list[str]] = {}
    for row in (row for row in rows if row["message"]):
        kind = "Warning" if row["status"] == "ok" else "No estimate"
        about.setdefault((kind, row["message"].rstrip(".")), []).append(row["estimand"])
    return [
        f"{kind}{'' if len(names) == len(rows) else ' for ' + ', '.join(names)}: {message}."
        for (kind, message), names in about.items()
    ]
