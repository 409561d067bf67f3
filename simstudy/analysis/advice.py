"""What `analyze` tells a user about columns that may have been misread, or were not found."""

from __future__ import annotations

import re
import warnings

from simstudy.analysis.fit import Fit
from simstudy.core.declarations import columns_read
from simstudy.core.errors import InputError, MissingColumnError
from simstudy.plugins import catalog
from simstudy.readers.patients.dataset import Reading
from simstudy.readers.table import list_names
from simstudy.readers.value_labels import codes_option, describe_labels

_CENSORING = re.compile(r"censor|(^|[\W_])(status|event|cens|cnsr)$", re.IGNORECASE)


def warn_of_censoring(reading: Reading) -> None:
    """Warn if a column that no built-in estimator reads looks like a censoring indicator."""
    for column in reading.table.columns:
        name = column.name
        if name in reading.data and name not in reading.roles and _CENSORING.search(name):
            warnings.warn(
                f"the column {name!r} was not used. If it marks censored times, the results are "
                "wrong: only cox, weibull and exponential handle censoring.",
                stacklevel=3,
            )


def warn_of_trends(reading: Reading, slopes: set[str]) -> None:
    """Warn if a model has fitted one slope to several arms, or to the levels of a file's factor."""
    factors = [column.name for column in reading.table.columns if column.labels is not None]
    for name in sorted(slopes):
        if name in reading.data and (name == "z" or name in factors):
            values = reading.data.rows(name)
            distinct = len(set(values[values == values].tolist()))
            if distinct > 2:
                warnings.warn(
                    f"{name} has {distinct} values, and enters the model as a number. For a "
                    f"coefficient per level, make it a factor, as C({name}) does.",
                    stacklevel=3,
                )


def warn_of_value_labels(reading: Reading) -> None:
    """Warn of labelled columns that are passed as text, where a test such as == 2 never holds."""
    as_text = []
    for column in reading.table.columns:
        is_passed = column.labels is not None and column.name in reading.data
        if is_passed and reading.data.rows(column.name).dtype.kind != "f":
            as_text.append(column)
    if as_text:
        warnings.warn(
            f"estimators get the value labels of {list_names(as_text)}, as text. For the codes, "
            f"set {codes_option(as_text[0])}.",
            stacklevel=3,
        )


def raise_input_error(fit: Fit, reading: Reading) -> None:
    """Raise a fit's input error with advice, or warn of doubtful columns if the fit failed."""
    error = fit.outcomes.input_error
    if error is None:
        if not fit.has_estimates and reading.doubts:
            warnings.warn(" ".join(reading.doubts), stacklevel=3)
        return
    sentences = [str(error)]
    if isinstance(error, MissingColumnError) and "formula" in fit.parameters:
        sentences.append("Name the columns in formula, or map them, as in columns.z=Arm.")
    elif isinstance(error, MissingColumnError):
        sentences += _advice_on_columns(fit)
    else:
        sentences += _advice_on_labels(fit, reading)
    reason = " ".join([*sentences, *reading.doubts])
    raise InputError(f"{fit.plugin.title} on {reading.table.name}: {reason}")


def _advice_on_labels(fit: Fit, reading: Reading) -> list[str]:
    """Return a sentence for each labelled column that a model got as a factor."""
    sentences = []
    for name in columns_read(fit.plugin.target, fit.plugin.values) or []:
        for column in reading.roles.get(name, []):
            if column.labels is not None and reading.data.rows(name).dtype.kind != "f":
                sentences.append(
                    f"{column.name!r} was read by its labels ({describe_labels(column.labels)}). "
                    f"For its codes, set {codes_option(column)}."
                )
    return sentences


def _advice_on_columns(fit: Fit) -> list[str]:
    """Return sentences on how to name the columns that an estimator did not find."""
    hints = []
    for name, hint in catalog.conventions()["per_trial_hints"].items():
        if fit.declaration.columns.get(name) == "per_trial" and name not in fit.data:
            hints.append(hint)
    if hints:
        return ["Say which column of your data to use:", *hints]
    return ["Say which column of your data to use, as in columns.y=Outcome."]
