"""One estimator at one setting, applied to one data set, and the verdicts drawn from that fit."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from simstudy.core.dataset import Dataset
from simstudy.core.declarations import Declaration, Hook, declaration_of, load
from simstudy.core.errors import InputError, describe, unknown
from simstudy.core.outcomes import (
    NUMBERS,
    OPTIONAL,
    WHOLE,
    Outcomes,
    estimand_of,
    estimator_of,
    is_diagnostic,
    optional_column,
    stored_name,
)
from simstudy.core.streams import Streams
from simstudy.core.versions import declared_version
from simstudy.plugins.method import Method
from simstudy.plugins.plugin import Plugin


@dataclass(frozen=True)
class Fit:
    """An estimator's results on one data set, as passed to its conclusions and figure.

    Only ``data``, ``parameters``, ``number`` and ``rng`` are public: see `simstudy.declare`.

    Attributes
    ----------
    plugin : Plugin
        The estimator, with its parameters.
    swept : mapping
        The values of its swept parameters.
    method : Method
        The estimator as it was applied, with its bootstrap and inference.
    streams : Streams
        The source of its random numbers.
    outcomes : Outcomes
        Its results, as a single replicate.
    data : Dataset
        The data that it was given.
    options : mapping
        The validated arguments of `analyze` that only conclusions use.
    truth : mapping of str to float
        The true values, if the data were simulated.
    """

    plugin: Plugin
    swept: Mapping[str, Any]
    method: Method
    streams: Streams
    outcomes: Outcomes
    data: Dataset
    options: Mapping[str, Any]
    truth: Mapping[str, float] = field(default_factory=dict)

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each of the estimator's parameters, given or default."""
        return self.plugin.values

    @property
    def declaration(self) -> Declaration:
        """What the estimator has declared."""
        return declaration_of(self.plugin.target)

    @property
    def level_text(self) -> str:
        """The level of its intervals, as in "95%"."""
        level = self.method.inference.level
        # A built-in's parameter `level` is a confidence level. A user's may mean something else.
        unwrapped = inspect.unwrap(self.plugin.target, stop=_is_built_in)
        if _is_built_in(unwrapped):
            level = self.parameters.get("level", level)
        return f"{100 * level:.4g}%"

    @property
    def title(self) -> str:
        """The estimator's label, with the values of its swept parameters."""
        if not self.swept:
            return self.plugin.label
        swept = ", ".join(f"{name}={value}" for name, value in self.swept.items())
        return f"{self.plugin.label} ({swept})"

    @property
    def has_estimates(self) -> bool:
        """Whether any estimand was estimated."""
        return bool(self.outcomes.usable(0))

    def number(self, estimand: str, field: str = "estimate") -> float:
        """Return one field of an estimate, or NaN if it is absent."""
        fields = self._all_fields
        if field not in fields:
            field = stored_name(field)
        # A misspelt "reject" must not give NaN, which an `if` takes as true.
        is_known = field in (*NUMBERS, *OPTIONAL, *fields)
        if not is_known and estimand in self.outcomes.usable(0):
            valid = [*NUMBERS, *OPTIONAL.values(), *filter(is_diagnostic, fields)]
            raise unknown("field", field, valid)
        return float(self.outcomes.get(estimand, field)[0])

    def rng(self) -> np.random.Generator:
        """Return a random generator in the state that the estimator received, to repeat draws."""
        return self.method.random_source(self.streams, 0, "estimator")(0)

    def call(self, purpose: str, hook: Hook, *leading: object) -> Any:
        """Call a declared function with this fit as its last argument."""
        try:
            return load(hook)(*leading, self)
        except Exception as error:
            reason = str(error) if isinstance(error, InputError) else describe(error)
            raise InputError(f"the {purpose} of {self.plugin.title} failed: {reason}") from error

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield one row per estimand, or a single row with no estimand if the estimator raised."""
        for estimand in self.outcomes.estimands or [WHOLE]:
            yield self._row(estimand)

    @property
    def _all_fields(self) -> set[str]:
        return set().union(*self.outcomes.columns.values())

    def _row(self, estimand: str) -> dict[str, Any]:
        row: dict[str, Any] = {"estimator": estimator_of(self.plugin.label, estimand), **self.swept}
        row["estimand"] = estimand_of(estimand) or None
        for name in NUMBERS:
            row[name] = self.number(estimand, name)
        if math.isnan(row["reject"]):
            row["reject"] = None
        else:
            row["reject"] = bool(row["reject"])

        fields = self.outcomes.columns[estimand]
        for name in OPTIONAL:
            if name in fields:
                row[optional_column(name, [*row, *self._all_fields])] = self.number(estimand, name)

        sensitivity = self.outcomes.get(estimand, "sensitivity")[0]
        if np.isnan(sensitivity).all():
            row["sensitivity"] = None
        else:
            row["sensitivity"] = sensitivity.tolist()

        for name in filter(is_diagnostic, fields):
            key = name
            if key in row:  # a diagnostic can have the name of a swept parameter
                key = f"{name}_diagnostic"
            row[key] = self.number(estimand, name)

        status, message = self.outcomes.verdicts(estimand)
        row["status"] = status[0]
        row["message"] = message[0]
        return row


def _is_built_in(target: object) -> bool:
    return declared_version(target) is not None


@dataclass(frozen=True)
class Assessment:
    """The verdict on one criterion, and the reason for it."""

    criterion: str
    verdict: Literal["holds", "fails", "undecided"]
    reason: str

    def __str__(self) -> str:
        return f"{self.criterion.capitalize()}: {self.verdict} ({self.reason})."
