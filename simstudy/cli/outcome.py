"""Print a run's results, and decide its exit code."""

from __future__ import annotations

from simstudy.core.display.width import paragraph, printable, say
from simstudy.report.groups import Where, filtered, select_all
from simstudy.report.pages.summary import summary_text
from simstudy.store.results import StoredResults, manifest_of

_PARTIAL = "PARTIAL RESULTS: the run has not finished. n_ok counts the replicates so far."


def print_results(results: StoredResults, show: object, where: Where = None) -> None:
    """Print the findings and the summary, after a warning if the run has not finished."""
    selection = select_all(results)
    if where:
        selection = filtered(selection, where)
    if not results.complete:
        print(paragraph(_PARTIAL), end="\n\n")
    print(summary_text(selection, show))
    for caveat in selection.manifest.caveats:
        print(paragraph(caveat, "Note on "))


def exit_code(results: StoredResults) -> int:
    """Print an error and return 1 if an estimator failed on every replicate of a cell, else 0."""
    summary = results.summary
    keys = ["scenario", *manifest_of(results).swept, "estimator"]
    most_usable = summary.groupby(keys, dropna=False, sort=False)["n_ok"].transform("max")
    failed = summary.loc[most_usable == 0, keys].drop_duplicates()
    for estimator, cells in failed.groupby("estimator", sort=False):
        message = f"Error: {estimator} failed on every replicate of {len(cells)} cell(s)."
        say(printable(message))
    return int(len(failed) > 0)
