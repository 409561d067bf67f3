"""One estimator, at one setting of its parameters, applied to one data set."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simstudy.core.dataset import Dataset
from simstudy.core.declarations import Declaration, Hook, declaration_of, load
from simstudy.core.errors import InputError, describe
from simstudy.core.outcomes import NUMBERS, RESERVED, WHOLE, Outcomes
from simstudy.core.streams import Streams
from simstudy.core.versions import declared_version
from simstudy.plugins.method import Method
from simstudy.plugins.plugin import Plugin


@dataclass(frozen=True)
class Fit:
    """What an estimator's conclusions and figure are made from.

    ``outcomes`` are those of ``method`` on ``data``, with the generators of ``streams``.
    ``options`` are the validated arguments of `analyze` that only conclusions use. ``truth`` has
    the true values if the data were simulated. Only ``data``, ``parameters``, ``number`` and
    ``rng`` are public: see `simstudy.declare`.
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
        # A user's parameter called level may mean something else, unless it is a built-in's.
        if _is_built_in(inspect.unwrap(self.plugin.target, stop=_is_built_in)):
            level = self.parameters.get("level", level)
        return f"{100 * level:.4g}%"

    @property
    def title(self) -> str:
        """The estimator's label, with the values of its swept parameters."""
        swept = ", ".join(f"{name}={value}" for name, value in self.swept.items())
        return self.plugin.label + f" ({swept})" * bool(swept)

    @property
    def has_estimates(self) -> bool:
        """Whether any estimand was estimated."""
        return not all(math.isnan(self.number(each)) for each in self.outcomes.estimands)

    def number(self, estimand: str, field: str = "estimate") -> float:
        """Return one field of an estimate, or NaN."""
        return float(self.outcomes.get(estimand, field)[0])

    def rng(self) -> np.random.Generator:
        """Return the generator as the estimator received it, to repeat its draws."""
        return self.method.random_source(self.streams, 0, "estimator")(0)

    def call(self, purpose: str, hook: Hook, *leading: object) -> Any:
        """Call a declared function with this fit as its last argument."""
        try:
            return load(hook)(*leading, self)
        except Exception as error:
            reason = str(error) if isinstance(error, InputError) else describe(error)
            raise InputError(f"the {purpose} of {self.plugin.title} failed: {reason}") from error

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield a row for each estimand. An estimator that raised has one, with no estimand."""
        for estimand in self.outcomes.estimands or [WHOLE]:
            row = {"estimator": self.plugin.label, **self.swept, "estimand": estimand or None}
            row |= {name: self.number(estimand, name) for name in NUMBERS}
            row["reject"] = None if math.isnan(row["reject"]) else bool(row["reject"])
            settings = self.outcomes.get(estimand, "sensitivity")[0]
            row["sensitivity"] = None if np.isnan(settings).all() else settings.tolist()
            for name in self.outcomes.columns[estimand]:
                if name not in RESERVED:
                    row[f"{name}_diagnostic" if name in row else name] = self.number(estimand, name)
            status, message = self.outcomes.verdicts(estimand)
            yield row | {"status": status[0], "message": message[0]}


def _is_built_in(target: object) -> bool:
    return declared_version(target) is not None
