"""Run estimators on a user's data."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from simstudy.analysis.fit import Fit
from simstudy.core.dataset import Dataset
from simstudy.core.declarations import declaration_of, load
from simstudy.core.errors import InputError, MissingColumnError, require, unknown, whole_number
from simstudy.core.inference import Inference
from simstudy.core.outcomes import NUMBERS, TEXTS
from simstudy.core.streams import Streams
from simstudy.core.study import Specs, check_size, labelled
from simstudy.plugins import catalog
from simstudy.plugins.loading import Loaded
from simstudy.plugins.method import make_method, with_level, with_needed_ints
from simstudy.plugins.plugin import Plugin, resolve
from simstudy.readers.files import Format
from simstudy.readers.roles import Roles
from simstudy.readers.trial import Reading, read_dataset
from simstudy.runner.grid import make_axes, settings

if TYPE_CHECKING:
    import pandas as pd


class Analysis:
    """What `analyze` returns. Printing it shows all of it.

    Attributes
    ----------
    estimates : pandas.DataFrame
        A row for each estimator and estimand: ``estimate``, ``se``, ``lower``, ``upper``,
        ``reject``, ``sensitivity``, any diagnostics, ``status`` and ``message``.
    conclusions : dict of str to list of str
        For each estimator, what its tests and criteria say, and its caveat.
    data : Dataset
        What the estimators were given.
    """

    def __init__(self, account: str, data: Dataset, findings: Sequence[Finding]) -> None:
        self.data = data
        self.conclusions = {each.fit.title: each.sentences for each in findings}
        self._account, self._findings = account, findings

    @cached_property
    def estimates(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(rows_of(self)).astype({"reject": "boolean"})

    def __repr__(self) -> str:
        table = self.estimates.dropna(axis="columns", how="all").to_string(index=False, na_rep="")
        said = [f"{title}: {line}" for title, lines in self.conclusions.items() for line in lines]
        return "\n".join([self._account, table, *said])


@dataclass(frozen=True)
class Finding:
    """A fit, and what there is to say about it."""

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
) -> Analysis:
    """Run estimators on one data set. Missing values are reported as warnings.

    Parameters
    ----------
    data : DataFrame, path or name
        A CSV, TSV, Parquet, Stata or .xlsx file, or a shipped data set such as "baker/table1".
    estimators : mapping or list
        As in a `Study`.
    columns : mapping, optional
        The data's name for each column that has another, as in ``{"z": "Treat"}``. ``x`` takes
        a list of covariates. None leaves a column out.
    treated : str, number or bool, optional
        The treated arm, unless arms are coded 0/1, -1/1 or false/true.
    complete : list of str
        Leave out the rows that lack these columns, besides those that lack ``z`` or ``y``.
    bootstrap : int, optional
        Resamples for each estimator that does not set its own.
    grid, seed, level, null_value, alternative
        As in a `Study`.
    margin : float
        The largest risk difference that counts as no effect, for causal necessity and sufficiency.
    criteria : mapping, optional
        Baker's ``similar_mechanism``, ``similar_secondary_treatment`` and ``no_late_harm``,
        each "yes", "no" or "unknown".
    sheet, encoding, decimal : str, optional
        A workbook's sheet, a text file's code page, and "point" or "comma".

    Examples
    --------
    >>> found = analyze("baker/table1", ["baker_approx"])
    >>> found.estimates.set_index("estimand")["estimate"].round(2)["separation_score"].item()
    0.84
    >>> found.conclusions["baker_approx"][1].split(".")[0]
    'Criterion 2: not met'
    """
    inference = Inference(level, null_value, alternative)
    streams = Streams().named(whole_number("seed", seed, 0), "analyze")
    options = _validated(criteria=criteria or {}, margin=margin)
    variants = _variants(estimators, bootstrap, grid or {}, inference)
    for plugin, _ in variants:
        make_method(plugin, inference)  # refuses a bad parameter before the file is read
    needed = [complete] if isinstance(complete, str) else complete
    roles = Roles(declaration_of(plugin.target).columns for plugin, _ in variants)
    reading = read_dataset(data, columns, treated, needed, Format(sheet, encoding, decimal), roles)
    if all(plugin.is_built_in for plugin, _ in variants):
        for name in (columns or {}).keys() - set(roles.names):
            raise unknown("name in columns:", name, roles.names)
    findings = []
    for given, swept in variants:
        plugin = with_needed_ints(given, inference, lambda _: reading.data, streams)
        method = make_method(plugin, inference)
        outcomes = method.apply([reading.data], streams)
        fit = Fit(plugin, swept, method, streams, outcomes, reading.data, options)
        _refuse_bad_input(fit, reading)
        findings.append(Finding(fit, _sentences(fit)))
    return Analysis(reading.account, reading.data, findings)


def account_of(analysis: Analysis) -> str:
    """Return how the data were read."""
    return analysis._account


def findings_of(analysis: Analysis) -> Sequence[Finding]:
    """Return each fit with its sentences."""
    return analysis._findings


def rows_of(analysis: Analysis) -> list[dict[str, Any]]:
    """Return the rows of the estimates, all with the same keys."""
    fits = [finding.fit for finding in analysis._findings]
    rows = [row for fit in fits for row in fit.rows()]
    swept = [name for fit in fits for name in fit.swept]
    names = ["estimator", *swept, "estimand", *NUMBERS]
    names += [name for row in rows for name in row if name not in TEXTS]
    return [{name: row.get(name) for name in (*names, *TEXTS)} for row in rows]


def _validated(**options: object) -> dict[str, Any]:
    """Return the options as conclusions use them. A bad one is refused before any work."""
    validators = catalog.conventions()["options"]
    return {name: load(validators[name])(value) for name, value in options.items()}


def _variants(
    estimators: Specs, bootstrap: int | None, grid: Mapping[str, Any], inference: Inference
) -> list[tuple[Plugin, dict[str, Any]]]:
    """Return each estimator at each setting of the grid, with its swept values."""
    loaded: Loaded = {}
    plugins = [resolve("estimator", *e, loaded) for e in labelled("estimators", estimators).items()]
    require(plugins, "estimators", [], "at least one name, as in estimators=[rank_test]")
    require(isinstance(grid, Mapping), "grid", grid, "a list for each parameter")
    if bootstrap is not None:
        plugins = [p.with_values({"bootstrap": bootstrap, **p.given}) for p in plugins]
    axes = make_axes(grid, plugins)
    check_size(max(math.prod(len(a.values) for a in axes if a.applies(p)) for p in plugins))
    return [(with_level(p, inference), swept) for e in plugins for p, swept in settings(e, axes)]


def _refuse_bad_input(fit: Fit, reading: Reading) -> None:
    error = fit.outcomes.input_error
    if error is None:
        return
    reason = str(error)
    if isinstance(error, MissingColumnError):
        reason += " Say which column of yours it is, as in columns.y=Outcome."
    raise InputError(f"{fit.plugin.title} on {reading.table.name}: {reason}")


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
