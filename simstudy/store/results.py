"""Open a results folder. Reading never runs code: it is JSON, Arrow and Parquet."""

from __future__ import annotations

import contextlib
import os
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from simstudy.aggregate import MEASURES
from simstudy.aggregate.summary import Scoring, summarize
from simstudy.core.errors import InputError
from simstudy.store.assembly import Layout
from simstudy.store.folder import REPLICATES, SUMMARY, claim
from simstudy.store.imported import is_imported, read_scored
from simstudy.store.manifest import Manifest, read_manifest
from simstudy.store.tables import (
    as_plain_table,
    cells_of_file,
    cells_of_work,
    read_table,
    write_table,
    write_tables,
)

if TYPE_CHECKING:
    import pandas as pd


class Results:
    """The results of a study, as `run` and `load` return them.

    Attributes
    ----------
    summary : pandas.DataFrame
        A row for each cell, estimator, estimand and measure.
    replicates : pandas.DataFrame
        A row for each cell, estimator, estimand and replicate. It is read on first use.
    complete : bool
        False if the run has not finished, and the tables hold what is done so far.
    path : pathlib.Path or None
        The folder, or None if the run kept none.
    """

    def __init__(self, path: Path, manifest: Manifest, summary: pa.Table) -> None:
        self.path: Path | None = path
        self.complete = manifest.status == "complete"
        self.summary: pd.DataFrame = summary.to_pandas()
        self._folder, self._manifest = path.absolute(), manifest

    @cached_property
    def replicates(self) -> pd.DataFrame:
        frame: pd.DataFrame = self._read_replicates().to_pandas()
        return frame

    def _read_replicates(
        self, filters: pc.Expression | None = None, columns: list[str] | None = None
    ) -> pa.Table:
        folder, manifest = self._folder, self._manifest
        if self.complete and (is_imported(folder) or _is_current(folder, manifest)):
            return read_table(folder / REPLICATES, filters=filters, columns=columns)
        # The run is unfinished, or a later one has replaced its file. Its chunks are still there.
        layout = Layout.of_work(folder, manifest)
        table = as_plain_table(
            (g for c in cells_of_work(folder, manifest, layout) for g in c), layout
        )
        if self.complete and len(table) != manifest.rows:
            raise InputError(f"a later run has replaced the replicates in {folder}.")
        return _part(table, filters, columns)

    def __repr__(self) -> str:
        state = "complete" if self.complete else "partial"
        return f"<Results of {self._manifest.study['name']!r}, {state}: .summary, .replicates>"


def load(path: str | os.PathLike[str]) -> Results:
    """Open the results in a folder. An unfinished run gives what is done, with a warning.

    Parameters
    ----------
    path : path-like
        The ``output`` of a run, or of ``simstudy summarize FILE``.

    Examples
    --------
    >>> import tempfile
    >>> from simstudy import Study, run
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study = Study(["baker/linear"], ["baker_approx"], replicates=10)
    ...     _ = run(study, output=folder, n_jobs=1, progress=False)
    ...     int(load(folder).replicates["replicate"].max())
    9
    """
    folder = Path(path).expanduser()
    if is_imported(folder):
        return Results(folder, *read_scored(folder))
    manifest = read_manifest(folder)
    if manifest.status == "complete":
        return Results(folder, manifest, read_table(folder / SUMMARY))
    warnings.warn(f"the results in {folder} are partial: the run has not finished", stacklevel=2)
    return Results(folder, manifest, _summary_of_work(folder, manifest, scoring_of(manifest)))


def resummarize(folder: Path, custom: Mapping[str, Callable[..., Any]]) -> Results:
    """Compute the summary again from the replicates, and store it if the folder is free.

    A study's own measures are code, which is not run here. Their stored rows are kept.
    """
    if is_imported(folder):
        if custom:
            raise InputError(f"{folder} came from a file. For new measures, summarize that file.")
        return load(folder)
    read_manifest(folder)  # refuses what is not a study's folder, before it is claimed
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(claim(folder, "study"))
            may_write = True
        except InputError:  # a run is going on, or the folder is read-only
            may_write = False
        manifest = read_manifest(folder)
        scoring = scoring_of(manifest, custom)
        if manifest.status != "complete":
            summarise = write_tables if may_write else _summary_of_work
            return Results(folder, manifest, summarise(folder, manifest, scoring))
        layout = Layout(manifest, ())
        summary = summarize(cells_of_file(folder, manifest, layout), layout.labels, scoring)
        summary = _with_stored_measures(summary, folder, custom)
        if may_write:
            write_table(summary, folder / SUMMARY)
        return Results(folder, manifest, summary)


def scoring_of(
    manifest: Manifest, custom: Mapping[str, Callable[..., Any]] | None = None
) -> Scoring:
    """Return how a stored study is scored."""
    return Scoring(manifest.inference, manifest.study["reference"], custom or {})


def manifest_of(results: Results) -> Manifest:
    """Return the design and the history of a run."""
    return results._manifest


def replicates_where(
    results: Results, labels: Mapping[str, Any], columns: list[str] | None = None
) -> pa.Table:
    """Return the replicates that have these labels, without loading all the others."""
    filters = having(labels)
    if "replicates" in vars(results):
        return _part(
            pa.Table.from_pandas(results.replicates, preserve_index=False), filters, columns
        )
    return results._read_replicates(filters, columns)


def having(labels: Mapping[str, Any]) -> pc.Expression:
    """Return the filter for the rows that have these labels."""
    filters = pc.scalar(True)
    for name, value in labels.items():
        filters &= pc.field(name).is_null() if value is None else pc.field(name) == value
    return filters


def _part(table: pa.Table, filters: pc.Expression | None, columns: list[str] | None) -> pa.Table:
    table = table if filters is None else table.filter(filters)
    return table if columns is None else table.select(columns)


def _is_current(folder: Path, manifest: Manifest) -> bool:
    now = read_manifest(folder)
    return (now.status, now.cells, now.study) == (manifest.status, manifest.cells, manifest.study)


def _summary_of_work(folder: Path, manifest: Manifest, scoring: Scoring) -> pa.Table:
    layout = Layout.of_work(folder, manifest)
    return summarize(cells_of_work(folder, manifest, layout), layout.labels, scoring)


def _with_stored_measures(summary: pa.Table, folder: Path, fresh: Mapping[str, Any]) -> pa.Table:
    try:
        stored = read_table(
            folder / SUMMARY, filters=~pc.field("measure").isin([*MEASURES, *fresh])
        )
    except InputError:  # missing or damaged, which is a reason to summarize
        return summary
    return pa.concat_tables([summary, stored.cast(summary.schema)])
