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
from simstudy.core.lazy import from_above
from simstudy.store.assembly import Layout
from simstudy.store.folder import REPLICATES, REPORT, SUMMARY, claim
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
    """The results of a study. `run` and `load` return one, so there is no need to construct it.

    In a terminal or a notebook, it shows its findings and the first rows of its summary.

    Parameters
    ----------
    path : pathlib.Path
        The results folder.
    manifest : Manifest
        The content of the folder's manifest.json.
    summary : pyarrow.Table
        The performance measures.

    Attributes
    ----------
    summary : pandas.DataFrame
        One row per cell, estimator, estimand and measure, with its ``value`` and its Monte
        Carlo standard error, ``mcse``.
    replicates : pandas.DataFrame
        One row per cell, estimator, estimand and replicate. It is read on first use.
    complete : bool
        False if the run has not finished. The tables then contain the replicates done so far.
    path : pathlib.Path or None
        The results folder, or None if the run had no ``output``.

    Examples
    --------
    >>> from simstudy import Study, run
    >>> study = Study(["baker/linear"], ["baker_approx"], replicates=10)
    >>> results = run(study, n_jobs=1, progress=False)
    >>> results.complete
    True
    >>> len(results.replicates.query("estimand == 'slope'"))
    10
    >>> results.summary.query("estimand == 'slope' and measure == 'bias'")["n_ok"].item()
    10
    """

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

    def table(self, /, **options: Any) -> str:
        """Return the summary as a table, as ``simstudy table`` does.

        Other Parameters
        ----------------
        format : {"markdown", "latex", "csv"}, optional
            The default is Markdown, unless ``output`` ends in ``.tex`` or ``.csv``.
            LaTeX needs the package booktabs. CSV keeps the measures' names and every digit,
            whatever ``labels``, ``percent``, ``caption`` and ``marks`` say.
        measures : str or list of str, optional
            The measures and counts to show, or ``"all"``.
        rows, columns : str or list of str, optional
            ``"scenario"``, swept parameters, ``"estimator"``, ``"estimand"`` or ``"measure"``. Any
            others are placed automatically.
        digits : int, optional
            Decimal places. By default, as many as each measure's Monte Carlo error supports.
        labels : mapping of str to str, optional
            Your words for measures, parameters, scenarios, estimators and estimands, by name.
        percent : bool, default False
            Whether to show proportions and their differences as percentages.
        caption : str, optional
            The title, as plain text.
        label : str, optional
            The key by which a LaTeX document refers to the table.
        marks : bool, default True
            Whether to mark the results that stand out.
        output : path-like, optional
            A file to write the table to as well.
        where : mapping, optional
            Filters, for a parameter that has the name of an option.
        **options
            Any other keyword is a filter, such as ``estimand="slope"`` or ``n=[50, 100]``.

        Returns
        -------
        str
            As the last line of a notebook's cell, it shows as a table.

        Examples
        --------
        >>> from simstudy import Study, run
        >>> study = Study(["baker/linear"], ["baker_approx"], replicates=20)
        >>> results = run(study, n_jobs=1, progress=False)
        >>> text = results.table(estimand="slope", measures="coverage", percent=True)
        >>> print(text.splitlines()[2])
        | Coverage (%) |
        """
        text: str = from_above("report.pages.tabulate", "table_text")(self, **options)
        return text

    def report(self, path: str | os.PathLike[str] | None = None) -> Path:
        """Write the findings, design, tables and plots as one self-contained HTML file.

        This is the report of ``simstudy report``. An unfinished run is labelled as partial.

        Parameters
        ----------
        path : str or path-like, optional
            A file that ends in ``.html`` or ``.htm``. It is replaced if it exists. The default is
            ``report.html`` in the results folder.

        Returns
        -------
        pathlib.Path
            The file that was written.

        Raises
        ------
        InputError
            If ``path`` is not such a file, or is omitted for results that have no folder.

        Examples
        --------
        >>> import tempfile
        >>> from simstudy import Study, run
        >>> def normal(rng):
        ...     return rng.standard_normal(10)
        >>> def mean(y):
        ...     return {"mean": y.mean()}
        >>> results = run(Study([normal], [mean], replicates=20), n_jobs=1, progress=False)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     results.report(f"{folder}/mean.html").name
        'mean.html'
        """
        if path is None:
            if self.path is None:
                raise InputError('these results have no folder, so give a path: report("a.html").')
            path = self._folder / REPORT
        written: Path = from_above("report.pages.html", "write_report")(self, path)
        return written

    def __repr__(self) -> str:
        try:
            return str(from_above("report.pages.notebook", "results_text")(self))
        except Exception:
            # `summary` is the user's to edit, and a debugger or a traceback must still show this.
            state = "complete" if self.complete else "partial"
            return f"<Results of {self._manifest.study['name']!r}, {state}: .summary, .replicates>"

    def _repr_html_(self) -> str | None:
        try:
            return str(from_above("report.pages.notebook", "results_html")(self))
        except Exception:
            return None  # Jupyter then shows the text


def load(path: str | os.PathLike[str]) -> Results:
    """Load the results in a folder. This never runs code from the folder.

    Parameters
    ----------
    path : str or path-like
        The ``output`` folder of a run, or of ``simstudy summarize FILE``.

    Returns
    -------
    Results
        The ``summary`` and the ``replicates``, as DataFrames. For an unfinished run they cover
        the replicates done so far, and a warning is issued.

    Raises
    ------
    InputError
        If the folder contains no results, or they are damaged or in a newer format.

    Examples
    --------
    >>> import tempfile
    >>> from simstudy import Study, load, run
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
    """Recompute the summary from the replicates, and store it if the folder can be locked.

    The study's custom measures are code, which is not run here. Their stored rows are kept.
    """
    if is_imported(folder):
        if custom:
            raise InputError(f"{folder} came from a file. For new measures, summarize that file.")
        return load(folder)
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
            return Results(folder, manifest, summary)
        layout = Layout(manifest, ())
        summary = summarize(cells_of_file(folder, manifest, layout), layout.labels, scoring)
        summary = _with_stored_measures(summary, folder, scoring)
        if may_write:
            write_table(summary, folder / SUMMARY)
        return Results(folder, manifest, summary)


def scoring_of(
    manifest: Manifest, custom: Mapping[str, Callable[..., Any]] | None = None
) -> Scoring:
    """Return the settings for computing the measures of a stored study."""
    reference = manifest.study["reference"]
    return Scoring(
        manifest.inference, reference, custom or {}, manifest.alpha, manifest.own_measures
    )


def manifest_of(results: Results) -> Manifest:
    """Return the manifest of a run."""
    return results._manifest


def replicates_where(
    results: Results, labels: Mapping[str, Any], columns: list[str] | None = None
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
