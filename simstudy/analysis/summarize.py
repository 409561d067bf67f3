"""Compute the performance measures of replicates from other software, or of a stored run."""

from __future__ import annotations

import dataclasses
import inspect
import os
import sys
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.aggregate import DIFFERENCES, MEASURES
from simstudy.aggregate.summary import Scoring
from simstudy.api.results import Results, as_results
from simstudy.core.dataset import Array
from simstudy.core.display.width import paragraph
from simstudy.core.errors import InputError, require
from simstudy.core.inference import Inference, checked_alpha
from simstudy.core.study import Specs, labelled
from simstudy.plugins.plugin import resolve
from simstudy.readers.files import Format
from simstudy.readers.replicates.groups import Imported, ImportedGroup, read_replicates
from simstudy.readers.table import NULL_LABEL, as_names
from simstudy.report.digits import label
from simstudy.report.pages.summary import chosen_measures
from simstudy.runner.planning.plan import build_measures
from simstudy.store.folder import check_usable
from simstudy.store.imported import KIND, score, write_scored
from simstudy.store.results import resummarize

#: The options that apply to a results folder, whose study has already settled the others.
FOLDER_OPTIONS = ("measures", "show")

_MAX_GROUPS_LISTED = 3


def summarize(
    data: pd.DataFrame | str | os.PathLike[str],
    *,
    truth: float | str | Mapping[str, float] | None = None,
    columns: Mapping[str, str | Sequence[str | None] | None] | None = None,
    by: str | Sequence[str] | None = None,
    level: float = 0.95,
    null_value: float | Mapping[str, float] | None = None,
    alternative: str | None = None,
    alpha: float | Sequence[float] | None = None,
    reference: str | None = None,
    measures: Specs | None = None,
    show: str | Sequence[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    codes: Sequence[str] | None = None,
) -> Results:
    """Compute the performance measures of a table of replicates, as ``simstudy summarize`` does.

    It prints to standard error which columns it used, and why a measure is absent.

    Parameters
    ----------
    data : DataFrame or path
        The replicates, with one row per estimate or one column per method. A file can be CSV,
        TSV, Parquet, .xlsx, or from R, Stata, SPSS or SAS. For the results folder of a run, the
        summary is computed again, and only ``measures`` and ``show`` apply.
    truth : float, str or mapping of str to float, optional
        The true value, the name of its column, or a value for each estimand.
    columns : mapping, optional
        Your column for any of ``estimate``, ``se``, ``df``, ``lower``, ``upper``, ``p_value``,
        ``reject``, ``truth``, ``replicate``, ``estimator``, ``estimand`` and ``scenario``. These
        names are found automatically, and so are those of broom, rsimsum and Stata's simsum. None
        ignores a column. A list for ``estimate`` means one column per method, and ``se`` and the
        others are then lists in the same order. A list for ``estimator`` joins several columns.
    by : str or list of str, optional
        More columns to group by, such as the factors of the design.
    level : float, default 0.95
        The confidence level of Wald intervals. Tests have size ``1 - level``.
    null_value : float or mapping of str to float, optional
        The null value of Wald tests, for all estimands or for each. The default is 0.
    alternative : {"two-sided", "less", "greater"}, optional
        The alternative hypothesis of Wald tests, two-sided by default.
    alpha : float or list of float, optional
        More test sizes. Each adds a measure such as ``power_at_0.01``.
    reference : str, optional
        The estimator that ``relative_precision`` and the paired differences compare with.
    measures : mapping or list, optional
        Your own measures, as in `Study`.
    show : str or list of str, optional
        Measures that you expect, so that it says why if one is absent. The results always have
        every measure that the columns allow.
    output : str or path-like, optional
        A folder to store the results in, for `load` and the commands.
    sheet : str, optional
        The sheet to read from a workbook, or the data frame to read from an R file.
    encoding : str, optional
        The encoding of a file, such as "cp1252".
    decimal : {"point", "comma"}, optional
        The decimal separator in the data.
    codes : list of str, optional
        The columns with value labels that are to be read by their codes, not by their labels.

    Returns
    -------
    Results
        Its ``summary`` has each measure with its Monte Carlo standard error, and its
        ``replicates`` has one row per estimate, as after `run`.

    Raises
    ------
    InputError
        If an argument is invalid, or the data cannot be read or have no estimates and no tests.

    Examples
    --------
    >>> import pandas as pd
    >>> from simstudy import summarize
    >>> frame = pd.DataFrame({"b_cc": [0.7, 0.3, 0.8], "b_mi": [0.6, 0.4, 0.5]})
    >>> results = summarize(frame, truth=0.5, columns={"estimate": ["b_cc", "b_mi"]})
    >>> bias = results.summary.query("measure == 'bias'")
    >>> bias[["estimator", "value", "mcse"]].round(3).values.tolist()
    [['b_cc', 0.1, 0.153], ['b_mi', 0.0, 0.058]]
    """
    options = dict(locals())
    specs = labelled("measures", measures or [])
    custom = build_measures([resolve("measure", *entry) for entry in specs.items()])
    source, name = _source(data)
    if isinstance(source, Path) and is_folder(source):
        return _summarize_folder(source, custom, options)

    require(isinstance(columns, Mapping | None), "columns", columns, "a mapping like {se: SE}")
    sizes = checked_alpha(alpha) or []
    if not isinstance(reference, str | None):
        reference = str(reference)
    inference = Inference(level, null_value, alternative)
    scoring = Scoring(inference, reference, custom, sizes)
    asked = []
    if show is not None:
        asked = chosen_measures(as_names(show), list(custom), sizes)
    if "all" in as_names(show):
        asked = []  # all that there are
    folder = None
    if output is not None:
        folder = _checked_output(output, source)

    stated = Format(sheet, encoding, decimal, as_names(codes))
    factors = as_names(by)
    imported = read_replicates(source, name, columns or {}, factors, truth, stated, inference)
    if reference is NULL_LABEL:
        is_label = any(group.labels["estimator"] == "null" for group in imported.groups)
        scoring = dataclasses.replace(scoring, reference="null" if is_label else None)
    scored = score(name, imported, scoring)
    results = Results(folder or Path(), scored.manifest, scored.summary)
    if folder is None:
        results.path = None
        results.replicates = scored.replicates.to_pandas()  # there is no folder to read them from
    else:
        write_scored(folder, scored)
    for note in [imported.account, *_absence_notes(imported, scoring, asked)]:
        print(paragraph(note, rest="  "), file=sys.stderr)
    return results


def default_options() -> dict[str, Any]:
    """Return the options of `summarize`, with their defaults."""
    parameters = inspect.signature(summarize).parameters
    return {name: each.default for name, each in parameters.items() if name != "data"}


def is_folder(path: Path) -> bool:
    """Return whether a path is meant as a folder. A missing one is, unless it has a suffix."""
    return path.is_dir() or not (path.exists() or path.suffix)


def _source(data: object) -> tuple[Path | pd.DataFrame, str]:
    """Return the table or its path, and the name for the results."""
    if isinstance(data, pd.DataFrame):
        # groupby and concat leave labels in the index. Without them, groups would be pooled.
        in_index = [name for name in data.index.names if name is not None and name not in data]
        if in_index:
            return data.reset_index(in_index), "replicates"
        return data, "replicates"
    if not isinstance(data, str | os.PathLike):
        raise InputError(f"data must be a DataFrame or a path, got {type(data).__name__!r}.")
    path = Path(data).expanduser()
    return path, path.stem


def _summarize_folder(
    folder: Path, custom: Mapping[str, Callable[..., Any]], options: Mapping[str, Any]
) -> Results:
    for name, default in default_options().items():
        if name not in FOLDER_OPTIONS and options[name] != default:
            raise InputError(f"{name} applies to a table of replicates, and {folder} is a folder.")
    return as_results(resummarize(folder, custom))


def _checked_output(name: str | os.PathLike[str], source: Path | pd.DataFrame) -> Path:
    require(isinstance(name, str | os.PathLike) and name, "output", name, "a folder")
    output = Path(name).expanduser()
    check_usable(output, KIND)
    if isinstance(source, pd.DataFrame):
        return output
    if source.resolve().parent == output.resolve() and source.suffix == ".parquet":
        raise InputError(f"output {output} would replace {source}. Choose another folder.")
    return output


def _absence_notes(imported: Imported, scoring: Scoring, asked: Collection[str]) -> list[str]:
    """Return a sentence for each reason. ``asked`` are the measures that the user named."""
    affected: dict[tuple[str, str], list[ImportedGroup]] = {}
    for group in imported.groups:
        for measures_and_reason in _absent_in(group.values, asked):
            affected.setdefault(measures_and_reason, []).append(group)
    notes = []
    for (measures, reason), groups in affected.items():
        place = ""
        if len(groups) < len(imported.groups):
            place = f" for {_describe_groups(groups, imported)}"
        notes.append(f"No {measures}{place}: {reason}.")

    for name in asked:
        if name in ("relative_precision", *DIFFERENCES) and scoring.reference is None:
            notes.append(f"No {name}: it needs an estimator to compare with (reference=NAME).")
        elif name == "power_empirical_se" and not scoring.inference.states_hypothesis:
            notes.append(f"No {name}: it needs null_value or alternative.")
        elif name in MEASURES and name.startswith(("sensitivity", "msiw")):
            notes.append(f"No {name}: sensitivity settings are not read from a file.")
    return notes


def _absent_in(values: Mapping[str, Array], asked: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield the measures that one group lacks, with the reason."""
    present = {role for role, numbers in values.items() if not np.isnan(numbers).all()}
    if "estimate" not in present:
        if present & {"p_value", "reject"}:
            yield "measure but power", "there are no estimates (columns.estimate)"
        else:
            yield "measures", "every estimate is missing"
        return
    if np.isfinite(values["estimate"]).sum() == 1:
        yield "empirical_se", "there is only one estimate"
    # If the whole file has no true value, the reader has already warned of it.
    if "truth" in values and "truth" not in present:
        yield "bias, mse or coverage", "there is no true value (truth)"
    elif "relative_bias" in asked and "truth" in values and (values["truth"] == 0).any():
        yield "relative_bias", "the true value is 0"
    if "se" in present:
        return
    yield "model_se", "there are no standard errors (columns.se)"
    if not present & {"lower", "upper"}:
        yield "coverage", "there are no standard errors or limits (columns.lower, columns.upper)"
    if not present & {"p_value", "reject"}:
        yield "power", "there are no standard errors or tests (columns.p_value, columns.reject)"


def _describe_groups(groups: list[ImportedGroup], imported: Imported) -> str:
    """Name a few groups, by the labels that distinguish them from the others."""
    varying = []
    for name in groups[0].labels:
        levels = {group.labels[name] for group in groups}
        others = [group for group in imported.groups if group.labels[name] in levels]
        if len(others) == len(groups):  # this label alone picks them out
            varying = [name]
            break
        if len({group.labels[name] for group in imported.groups}) > 1:
            varying.append(name)
    described = []
    for group in groups:
        described.append(", ".join(f"{name} {label(group.labels[name])}" for name in varying))
    distinct = list(dict.fromkeys(described))
    text = "; ".join(distinct[:_MAX_GROUPS_LISTED])
    if len(distinct) > _MAX_GROUPS_LISTED:
        text += f" and {len(distinct) - _MAX_GROUPS_LISTED} more"
    return text
