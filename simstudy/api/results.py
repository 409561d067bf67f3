"""The results that users get: those of the store, with their tables, report and display.

Each method imports its part of `report` when called, so that `run` and `load` start quickly.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from simstudy.core.errors import InputError
from simstudy.store.folder import REPORT
from simstudy.store.results import StoredResults, read_results


class Results(StoredResults):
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
        from simstudy.report.pages.tabulate import table_text

        return table_text(self, **options)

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
        from simstudy.report.pages.html import write_report

        if path is None:
            if self.path is None:
                raise InputError('these results have no folder, so give a path: report("a.html").')
            path = self._folder / REPORT
        return write_report(self, path)

    def __repr__(self) -> str:
        try:
            from simstudy.report.pages.notebook import results_text

            return results_text(self)
        except Exception:
            # `summary` is the user's to edit, and a debugger or a traceback must still show this.
            state = "complete" if self.complete else "partial"
            return f"<Results of {self._manifest.study['name']!r}, {state}: .summary, .replicates>"

    def _repr_html_(self) -> str | None:
        try:
            from simstudy.report.pages.notebook import results_html

            return results_html(self)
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
    return as_results(read_results(path))


def as_results(stored: StoredResults) -> Results:
    """Return the same results as a `Results`, with the replicates if they have been read."""
    results = Results.__new__(Results)
    vars(results).update(vars(stored))
    return results
