"""How `Results` shows itself in a terminal and in a notebook. Neither reads a file."""

from __future__ import annotations

from simstudy.core.display.width import paragraph
from simstudy.report.findings import Findings, findings_of
from simstudy.report.groups import PARTIAL, Selection, select_all
from simstudy.report.pages.summary import brief_text
from simstudy.report.tables.arrange import Arrangement, summary_tables
from simstudy.store.results import StoredResults, manifest_of

_MAX_ROWS = 30
_NEXT_STEPS = "For more, use .summary, .replicates, .table() or .report(path)."


def results_text(results: StoredResults) -> str:
    """Return the findings and the first rows of the summary, as plain text."""
    findings, shown, omitted = _first_rows(results)
    heading = [_heading(results)]
    if not results.complete:
        heading.append(PARTIAL)
    notes = [f"Note on {caveat}" for caveat in shown.manifest.caveats]
    lines = [*map(paragraph, heading), ""]
    lines.append(brief_text(findings, shown, omitted))
    lines += map(paragraph, [*notes, _NEXT_STEPS])
    return "\n".join(lines)


def results_html(results: StoredResults) -> str:
    """Return the findings and the first rows of the summary, as a fragment of HTML."""
    from simstudy.core.display.html import render  # a terminal has no need of Jinja

    findings, shown, omitted = _first_rows(results)
    tables = summary_tables(shown, Arrangement(), findings.marked)
    return render(
        "simstudy.report.pages",
        "notebook_results.html",
        heading=_heading(results),
        selection=shown,
        findings=findings,
        tables=tables,
        note=" ".join([*omitted, _NEXT_STEPS]),
    )


def _first_rows(results: StoredResults) -> tuple[Findings, Selection, list[str]]:
    """Return the findings of all groups, the first groups, and a note if there are more."""
    whole = select_all(results)
    omitted = []
    if len(whole.groups) > _MAX_ROWS:
        omitted.append(f"Showing the first {_MAX_ROWS} of {len(whole.groups):,} rows.")
    return findings_of(whole), whole.subset(whole.groups[:_MAX_ROWS]), omitted


def _heading(results: StoredResults) -> str:
    manifest = manifest_of(results)
    n_cells = len(manifest.cells)
    text = (
        f"Results of {manifest.study['name']!r}: {n_cells:,} {'cell' if n_cells == 1 else 'cells'}"
    )
    if results.path is not None:
        text += f", in {results.path}"
    return text
