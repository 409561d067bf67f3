"""Format the analysis of one data set for the terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from simstudy.core.display.width import paragraph
from simstudy.core.outcomes import NUMBERS, TEXTS, readable
from simstudy.report.digits import is_absent
from simstudy.report.tables import terminal

if TYPE_CHECKING:
    from simstudy.analysis.analyze import Finding

Row = dict[str, Any]

_SENSITIVITY_RANGE = ("sensitivity_min", "sensitivity_max")


def analysis_text(account: str, findings: Sequence[Finding]) -> str:
    """Return how the data were read, and each estimator's table and conclusions."""
    sections = [paragraph(account)]
    for finding in findings:
        sections.append(_section(finding))
    return "\n\n".join(sections)


def _section(finding: Finding) -> str:
    """Return one estimator's heading, table, warnings and conclusions."""
    fit = finding.fit
    rows = list(fit.rows())
    heading = fit.title
    if fit.method.bootstrap is not None:
        heading += f", with {fit.method.bootstrap.resamples:,} bootstrap resamples"
    lines = [paragraph(heading)]

    columns = _numeric_columns(rows, skipped=["estimator", "estimand", *fit.swept, *TEXTS])
    if columns:
        estimands = list(map(readable, fit.outcomes.estimands))
        lines.append(terminal.table({"estimand": estimands}, columns))
    for sentence in [*_messages(rows), *finding.sentences]:
        lines.append(paragraph(sentence, rest="  "))
    return "\n".join(lines)


def _numeric_columns(rows: list[Row], skipped: Sequence[str]) -> dict[str, list[str]]:
    """Return the formatted columns that have a value: the standard ones, then diagnostics."""
    formatted = [_format_row(row, skipped) for row in rows]
    names = [*NUMBERS, *_SENSITIVITY_RANGE]
    for cells in formatted:
        names.extend(cells)
    columns = {}
    for name in dict.fromkeys(names):
        column = [cells.get(name, "") for cells in formatted]
        if any(column):
            columns[name] = column
    return columns


def _format_row(row: Row, skipped: Sequence[str]) -> dict[str, str]:
    values = {name: value for name, value in row.items() if name not in skipped}
    # There can be many sensitivity settings, so only their range is shown.
    sensitivity = values.pop("sensitivity")
    if sensitivity:
        values["sensitivity_min"] = min(sensitivity)
        values["sensitivity_max"] = max(sensitivity)
    if not values.get("bootstrap_failed"):  # shown only if a resample failed
        values.pop("bootstrap_failed", None)
    cells = {}
    for name, value in values.items():
        if not is_absent(value):
            cells[name] = _format_value(value)
    return cells


def _format_value(value: float | bool) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if 1e3 <= abs(value) < 1e9:
        return f"{value:.0f}"  # four significant digits would print 12345 as 1.234e+04
    return f"{value:z.4g}"  # z prints a negative zero as 0


def _messages(rows: list[Row]) -> list[str]:
    """Return each warning and failure once, with the estimands that it applies to."""
    affected: dict[tuple[str, str], list[str]] = {}
    for row in rows:
        if row["message"]:
            kind = "Warning" if row["status"] == "ok" else "No estimate"
            message = row["message"].rstrip(".")
            affected.setdefault((kind, message), []).append(row["estimand"])
    lines = []
    for (kind, message), estimands in affected.items():
        if len(estimands) == len(rows):
            lines.append(f"{kind}: {message}.")
        else:
            lines.append(f"{kind} for {', '.join(estimands)}: {message}.")
    return lines
