"""Run estimators on a user's data."""

from __future__ import annotations

import functools
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from simstudy.analysis import advice
from simstudy.analysis.fit import Fit
from simstudy.core.dataset import Dataset
from simstudy.core.declarations import columns_read, declaration_of, load
from simstudy.core.errors import require, unknown, whole_number
from simstudy.core.frames import wants_frame
from simstudy.core.inference import Inference
from simstudy.core.outcomes import NUMBERS, TEXTS
from simstudy.core.streams import Streams
from simstudy.core.study import Specs, check_size, labelled
from simstudy.plugins import catalog
from simstudy.plugins.loading.find import Loaded
from simstudy.plugins.method import make_method, with_level, with_needed_ints
from simstudy.plugins.plugin import Plugin, resolve
from simstudy.readers.files import Format
from simstudy.readers.patients.dataset import frame_of, read_dataset
from simstudy.readers.patients.roles import Roles
from simstudy.runner.planning.grid import count_settings, make_axes, settings

if TYPE_CHECKING:
    import pandas as pd


class Analysis:
    """The result of `analyze`. Print it to see the estimates and the conclusions.

    Attributes
    ----------
    estimates : pandas.DataFrame
        One row per estimator and estimand: ``estimate``, ``se``, ``lower``, ``upper``,
        ``reject``, ``sensitivity``, any diagnostics, ``status`` and ``message``.
    conclusions : dict of str to list of str
        For each estimator, the conclusions of its tests and criteria, and its caveat.
    data : Dataset
        The data as the estimators received them.
    """

    def __init__(self, account: str, data: Dataset, findings: Sequence[Finding]) -> None:
        self.data = data
        self.conclusions = {finding.fit.title: finding.sentences for finding in findings}
        self._account = account
        self._findings = findings

    @cached_property
    def estimates(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(rows_of(self)).astype({"reject": "boolean"})

    def __repr__(self) -> str:
        table = self.estimates.dropna(axis="columns", how="all").to_string(index=False, na_rep="")
        lines = [self._account, table]
        for title, sentences in self.conclusions.items():
            for sentence in sentences:
                lines.append(f"{title}: {sentence}")
        return "\n".join(lines)


@dataclass(frozen=True)
class Finding:
    """A fit, with the sentences that state its conclusions and its caveat."""

    fit: Fit
    sentences: list[str]


def analyze(
    data: pd.DataFrame | str | os.PathLike[str],
    estimators: Specs,
    *,
    columns: Mapping[str, str | Sequence[str] | None] | None = None,
    treated: str | float | bool | None = None,
    complete: Sequence[str] = (),
    bootstrap: int | None = None,
    grid: Mapping[str, Any] | None = None,
    seed: int = 1,
    level: float = 0.95,
    null_value: float | Mapping[str, float] | None = None,
    alternative: str | None = None,
    margin: float = 0.0,
    criteria: Mapping[str, str | bool | None] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    codes: Sequence[str] = (),
) -> Analysis:
    """Run estimators on one data set. Missing values are reported as warnings.

    Parameters
    ----------
    data : DataFrame, path or name
        The data, or a CSV, TSV, Parquet, .xlsx, R, Stata, SPSS or SAS file, or the name of a
        shipped data set such as "baker/table1".
    estimators : mapping or list
        Estimators by label. Each is a callable, a built-in name, ``"file.py:function"``, or a
        dict of parameters with one of those under ``"use"`` (by default, the label). In a list,
        the names serve as labels. An estimator can also be in R, as ``"file.R:function"``.
    columns : mapping, optional
        Maps simstudy's column names to those in the data, as in ``{"z": "Treat"}``. ``x`` takes
        a list of covariates. None ignores a column. A meta-analysis takes the variance ``w`` of
        ``y``, or its standard error ``se``.
    treated : str, number or bool, optional
        The value that marks the treated arm. Not needed for 0/1, -1/1 or false/true.
    complete : list of str, optional
        Drop the rows in which these columns are missing, as is done for ``z`` and ``y``.
    bootstrap : int, optional
        The number of bootstrap resamples, for each estimator that does not set its own.
    grid : mapping of str to list, optional
        Parameters of the estimators to sweep, in every combination.
    seed : int, default 1
        Determines the random numbers of the estimators and of the bootstrap.
    level : float, default 0.95
        The confidence level of Wald and bootstrap intervals, and of estimators whose parameter
        ``level`` defaults to 0.95. Tests have size ``1 - level``.
    null_value : float or mapping of str to float, optional
        The null value of the default and built-in tests, for all estimands or for each. The
        default is 0. A built-in ratio has 1, and U has 1/2, unless the mapping names it.
    alternative : {"two-sided", "less", "greater"}, optional
        The alternative hypothesis, two-sided by default.
    margin : float, default 0
        The largest risk difference that counts as no effect, for causal necessity and sufficiency.
    criteria : mapping, optional
        Your judgement of Baker's criteria ``similar_mechanism``, ``similar_secondary_treatment``
        and ``no_late_harm``: each "yes", "no" or "unknown".
    sheet : str, optional
        The sheet to read from a workbook, or the data frame to read from an R file.
    encoding : str, optional
        The encoding of a text file, such as "cp1252".
    decimal : {"point", "comma"}, optional
        The decimal separator in the data.
    codes : list of str, optional
        The columns with value labels that are to be read by their codes, not by their labels.

    Returns
    -------
    Analysis
        Its ``estimates`` is a DataFrame with one row per estimator and estimand, its
        ``conclusions`` has a list of sentences per estimator, and its ``data`` is the `Dataset`
        that was analysed. Printing it shows the estimates and the conclusions.

    Raises
    ------
    InputError
        If an argument is invalid, the data cannot be read, or they lack a column that is needed.

    Examples
    --------
    >>> from simstudy import analyze
    >>> analysis = analyze("baker/table1", ["baker_approx"])
    >>> estimates = analysis.estimates.set_index("estimand")["estimate"]
    >>> estimates["separation_score"].round(2).item()
    0.84
    >>> analysis.conclusions["baker_approx"][1].split(".")[0]
    'Criterion 2: not met'
    """
    inference = Inference(level, null_value, alternative)
    streams = Streams().named(whole_number("seed", seed, 0), "analyze")
    options = _validate_options(criteria=criteria or {}, margin=margin)
    variants = _variants(estimators, bootstrap, grid or {}, inference)
    for plugin, _ in variants:
        make_method(plugin, inference)  # report an invalid parameter before reading the file
    if isinstance(complete, str):
        complete = [complete]
    roles = Roles(
        [declaration_of(plugin.target).columns for plugin, _ in variants],
        [columns_read(plugin.target, plugin.values) for plugin, _ in variants],
    )
    file_format = Format(sheet, encoding, decimal, codes)
    reading = read_dataset(data, columns, treated, complete, file_format, roles)
    # A user's estimator may read any column, so only for built-ins is an unknown name an error.
    if all(plugin.is_built_in for plugin, _ in variants):
        known = [*roles.names, *roles.standard_errors, *roles.in_formulas]
        if "x1" in known:
            known.append("x")  # as a list of covariates
        for name in (columns or {}).keys() - set(known):
            raise unknown("name in columns:", name, known)
        if not roles.only_formulas:
            advice.warn_of_censoring(reading)
    else:
        advice.warn_of_value_labels(reading)
    findings = []
    for given, swept in variants:
        table = frame_of(reading, data) if wants_frame(given.build()) else reading.data
        plugin = with_needed_ints(given, inference, functools.partial(_same, table), streams)
        method = make_method(plugin, inference)
        outcomes = method.apply([table], streams)
        fit = Fit(plugin, swept, method, streams, outcomes, reading.data, options)
        advice.raise_input_error(fit, reading)
        findings.append(Finding(fit, _sentences(fit)))
    analysis = Analysis(reading.account, reading.data, findings)
    estimands = {row["estimand"] for row in rows_of(analysis)} - {None}
    advice.warn_of_trends(reading, estimands)
    for line in inference.unmatched(sorted(estimands)):
        warnings.warn(line, stacklevel=2)
    return analysis


def _same(table: Any, replicate: int) -> Any:
    return table


def account_of(analysis: Analysis) -> str:
    """Return a description of how the data were read."""
    return analysis._account


def findings_of(analysis: Analysis) -> Sequence[Finding]:
    """Return each fit with its sentences."""
    return analysis._findings


def rows_of(analysis: Analysis) -> list[dict[str, Any]]:
    """Return the rows of the estimates, all with the same keys."""
    rows: list[dict[str, Any]] = []
    swept_names: list[str] = []
    for finding in analysis._findings:
        rows += finding.fit.rows()
        swept_names.extend(finding.fit.swept)
    # A name that is repeated keeps its first position. The status and the message come last.
    names = ["estimator", *swept_names, "estimand", *NUMBERS]
    for row in rows:
        names += [name for name in row if name not in TEXTS]
    names += TEXTS
    return [dict.fromkeys(names) | row for row in rows]


def _validate_options(**options: object) -> dict[str, Any]:
    """Validate the options of the conclusions, so that an invalid one is reported early."""
    validators = catalog.conventions()["options"]
    return {name: load(validators[name])(value) for name, value in options.items()}


def _variants(
    estimators: Specs, bootstrap: int | None, grid: Mapping[str, Any], inference: Inference
) -> list[tuple[Plugin, dict[str, Any]]]:
    """Return each estimator at each setting of the grid, with its swept values."""
    loaded: Loaded = {}
    plugins = []
    for label, spec in labelled("estimators", estimators).items():
        plugins.append(resolve("estimator", label, spec, loaded))
    require(plugins, "estimators", [], "at least one name, as in estimators=[rank_test]")
    require(isinstance(grid, Mapping), "grid", grid, "a list for each parameter")
    if bootstrap is not None:
        # An estimator's own setting of bootstrap comes second, and so takes precedence.
        plugins = [each.with_values({"bootstrap": bootstrap, **each.given}) for each in plugins]
    axes = make_axes(grid, plugins)
    check_size(max(count_settings(plugin, axes) for plugin in plugins))
    variants = []
    for plugin in plugins:
        for variant, swept in settings(plugin, axes):
            variants.append((with_level(variant, inference), swept))
    return variants


def _sentences(fit: Fit) -> list[str]:
    sentences = []
    if fit.has_estimates:
        sentences += _conclusions(fit)
    if fit.plugin.caveat:
        sentences.append(f"Note: {fit.plugin.caveat}")
    return sentences


def _conclusions(fit: Fit) -> list[str]:
    """Return the conclusions that the estimator declares, or else the conventional ones."""
    hooks = catalog.conventions()["conclusions"]
    if fit.declaration.conclusions is not None:
        hooks = [fit.declaration.conclusions]
    sentences: list[str] = []
    for hook in hooks:
        found = fit.call("conclusions", hook)
        is_valid = isinstance(found, list | tuple) and all(isinstance(each, str) for each in found)
        require(is_valid, f"the conclusions of {fit.plugin.title}", found, "a list of sentences")
        sentences += found
    return sentences
