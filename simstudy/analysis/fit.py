"""One estimator, at one setting of its parameters, applied to one data set."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.outcomes import NUMBERS, RESERVED, WHOLE, Outcomes
from simstudy.core.streams import Streams
from simstudy.plugins.method import Method
from simstudy.plugins.plugin import Plugin


@dataclass(frozen=True)
class Fit:
    """``outcomes`` are those of ``method`` on one data set, with the generators of ``streams``."""

    plugin: Plugin
    swept: Mapping[str, Any]
    method: Method
    streams: Streams
    outcomes: Outcomes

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

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield a row for each estimand. An estimator that raised has one, with no estimand."""
        for estimand in self.outcomes.estimands or [WHOLE]:
            row = {"estimator": self.plugin.label, **self.swept, "estimand": estimand or None}
            row |= {field: self.number(estimand, field) for field in NUMBERS}
            row["reject"] = None if math.isnan(row["reject"]) else bool(row["reject"])
            settings = self.outcomes.get(estimand, "sensitivity")[0]
            row["sensitivity"] = None if np.isnan(settings).all() else settings.tolist()
            for name in self.outcomes.columns[estimand]:
                if name not in RESERVED:
                    row[f"{name}_diagnostic" if name in row else name] = self.number(estimand, name)
            status, message = self.outcomes.verdicts(estimand)
            yield row | {"status": status[0], "message": message[0]}
