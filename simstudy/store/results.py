"""Open a results folder. Reading never runs code: it is JSON, Arrow and Parquet."""

from __future__ import annotations

import contextlib
import itertools
import os
import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from simstudy.aggregate import measure_names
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


class StoredResults:
    """The summary and the replicates of a study. Users get the subclass `simstudy.Results`."""

    def __init__(self, path: Path, manifest: Manifest, summary: pa.Table) -> None:
        self.path: Path | None = path
        self.complete = manifest.status == "complete"
        self.summary: pd.DataFrame = summary.to_pandas()
        self._folder = path.absolute()  # the working folder may change before replicates are read
        self._manifest = manifest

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
        # The run is unfinished, or a later run has replaced its file, so read the chunks.
        layout = Layout.of_work(folder, manifest)
        cells = cells_of_work(folder, manifest, layout)
        table = as_plain_table(itertools.chain.from_iterable(cells), layout)
        if self.complete and len(table) != manifest.rows:
            raise InputError(f"a later run has replaced the replicates in {folder}.")
        return _filter_and_select(table, filters, columns)


def read_results(path: str | os.PathLike[str]) -> StoredResults:
    """Read the results in a folder, with a warning if they are partial."""
    folder = Path(path).expanduser()
    if is_imported(folder):
        return StoredResults(folder, *read_scored(folder))
    manifest = read_manifest(folder)
    if manifest.status == "complete":
        return StoredResults(folder, manifest, read_table(folder / SUMMARY))
    warnings.warn(f"the results in {folder} are partial: the run has not finished", stacklevel=3)
    return StoredResults(folder, manifest, _summary_of_work(folder, manifest, scoring_of(manifest)))


def resummarize(folder: Path, custom: Mapping[str, Callable[..., Any]]) -> StoredResults:
    """Recompute the summary from the replicates, and store it if the folder can be locked.

    The study's custom measures are code, which is not run here. Their stored rows are kept.
    """
    if is_imported(folder):
        if custom:
            raise InputError(f"{folder} came from a file. For new measures, summarize that file.")
        return read_results(folder)
    read_manifest(folder)  # check that this is a study's folder before locking it
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(claim(folder, "study"))
            may_write = True
        except InputError:  # a run is in progress, or the folder is read-only
            may_write = False
        manifest = read_manifest(folder)
        scoring = scoring_of(manifest, custom)
        if manifest.status != "complete":
            if may_write:
                summary = write_tables(folder, manifest, scoring)
            else:
                summary = _summary_of_work(folder, manifest, scoring)
            return StoredResults(folder, manifest, summary)
        layout = Layout(manifest, ())
        summary = summarize(cells_of_file(folder, manifest, layout), layout.labels, scoring)
        summary = _with_stored_measures(summary, folder, scoring)
        if may_write:
            write_table(summary, folder / SUMMARY)
        return StoredResults(folder, manifest, summary)


def scoring_of(
    manifest: Manifest, custom: Mapping[str, Callable[..., Any]] | None = None
) -> Scoring:
    """Return the settings for computing the measures of a stored study."""
    reference = manifest.study["reference"]
    return Scoring(
        manifest.inference, reference, custom or {}, manifest.alpha, manifest.own_measures
    )


def manifest_of(results: StoredResults) -> Manifest:
    """Return the manifest of a run."""
    return results._manifest


def replicates_where(
    results: StoredResults, labels: Mapping[str, Any], columns: list[str] | None = None
) -> pa.Table:
    """Return the replicates that have these labels, without loading all the others."""
    filters = having(labels)
    if "replicates" in vars(results):  # already loaded, and the folder may no longer exist
        table = pa.Table.from_pandas(results.replicates, preserve_index=False)
        return _filter_and_select(table, filters, columns)
    return results._read_replicates(filters, columns)


def having(labels: Mapping[str, Any]) -> pc.Expression:
    """Return the filter for the rows that have these labels."""
    filters = pc.scalar(True)
    for name, value in labels.items():
        if value is None:
            filters &= pc.field(name).is_null()
        else:
            filters &= pc.field(name) == value
    return filters


def _filter_and_select(
    table: pa.Table, filters: pc.Expression | None, columns: list[str] | None
) -> pa.Table:
    if filters is not None:
        table = table.filter(filters)
    if columns is not None:
        table = table.select(columns)
    return table


def _is_current(folder: Path, manifest: Manifest) -> bool:
    now = read_manifest(folder)
    return (now.status, now.cells, now.study) == (manifest.status, manifest.cells, manifest.study)


def _summary_of_work(folder: Path, manifest: Manifest, scoring: Scoring) -> pa.Table:
    layout = Layout.of_work(folder, manifest)
    return summarize(cells_of_work(folder, manifest, layout), layout.labels, scoring)


def _with_stored_measures(summary: pa.Table, folder: Path, scoring: Scoring) -> pa.Table:
    """Append the stored rows of the measures that were not recomputed."""
    built_in = [name for name in measure_names(scoring.alpha) if name not in scoring.own_names]
    is_recomputed = pc.field("measure").isin([*built_in, *scoring.custom])
    try:
        stored = read_table(folder / SUMMARY, filters=~is_recomputed)
    except InputError:  # the user may be summarizing to replace a missing or damaged file
        return summary
    return pa.concat_tables([summary, stored.cast(summary.schema)])
