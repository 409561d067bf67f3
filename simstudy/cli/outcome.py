"""Print a run's results, and decide its exit code."""

from __future__ import annotations

from simstudy.core.width import paragraph, printable, say
from simstudy.report.pages.summary import summary_text
from simstudy.store.manifest import Manifest
from simstudy.store.results import StoredResults, manifest_of

_PARTIAL = "PARTIAL RESULTS: the run has not finished. n_ok counts the replicates so far."


def print_results(results: StoredResults, show: object) -> None:
    """Print the findings and the summary, after a warning if the run has not finished."""
    manifest = manifest_of(results)
    if not results.complete:
        print(paragraph(_PARTIAL), end="\n\n")
    print(summary_text(results.summary, show, manifest))
    print_caveats(manifest)


def print_caveats(manifest: Manifest) -> None:
    """Print what a reader of the summary needs to know about it."""
    for caveat in manifest.caveats:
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
