"""How `Results` shows itself in a terminal and in a notebook. Neither reads a file."""

from __future__ import annotations

from simstudy.core.width import paragraph
from simstudy.report.findings import findings_of
from simstudy.report.groups import PARTIAL, select_all
from simstudy.report.pages.summary import brief_text
from simstudy.report.tables.arrange import Arrangement, summary_tables
from simstudy.store.results import StoredResults, manifest_of

_MAX_ROWS = 30
_NEXT_STEPS = "For more, use .summary, .replicates, .table() or .report(path)."


def results_text(results: StoredResults) -> str:
    """Return the findings and the first rows of the summary, as plain text."""
    manifest = manifest_of(results)
    heading = [_heading(results)]
    if not results.complete:
        heading.append(PARTIAL)
    notes = [f"Note on {caveat}" for caveat in manifest.caveats]
    lines = [*map(paragraph, heading), ""]
    lines.append(brief_text(results.summary, manifest, _MAX_ROWS))
    lines += map(paragraph, [*notes, _NEXT_STEPS])
    return "\n".join(lines)


def results_html(results: StoredResults) -> str:
    """Return the findings and the first rows of the summary, as a fragment of HTML."""
    from simstudy.core.display.html import render  # a terminal has no need of Jinja

    selection = select_all(results)
    notes = [_NEXT_STEPS]
    if len(selection.groups) > _MAX_ROWS:
        notes.insert(0, f"Showing the first {_MAX_ROWS} of {len(selection.groups):,} rows.")
    findings = findings_of(results)
    shown = selection.subset(selection.groups[:_MAX_ROWS])
    tables = summary_tables(shown, Arrangement(), findings.marked)
    return render(
        "simstudy.report.pages",
        "notebook_results.html",
        heading=_heading(results),
        selection=selection,
        findings=findings,
        tables=tables,
        note=" ".join(notes),
    )


def _heading(results: StoredResults) -> str:
    manifest = manifest_of(results)
    n_cells = len(manifest.cells)
    text = (
        f"Results of {manifest.study['name']!r}: {n_cells:,} {'cell' if n_cells == 1 else 'cells'}"
    )
    if results.path is not None:
        text += f", in {results.path}"
    return text
