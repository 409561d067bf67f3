"""A measure as plots show it: its name in words, its ideal value, its Monte Carlo interval."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.aggregate.mcse import PROPORTIONS, wilson_interval
from simstudy.core.dataset import Array
from simstudy.core.errors import unknown
from simstudy.report.drawing.facets import needing
from simstudy.report.selection import Group, Selection

_Z = 1.96
_SHARES = (*PROPORTIONS, "power_empirical_se", "sensitivity_coverage")
_IDEALLY_ZERO = ("bias", "relative_bias", "model_se_error", "relative_precision")
_WORDS = {
    "empirical_se": "Empirical SE",
    "mse": "Mean squared error",
    "rmse": "Root mean squared error",
    "model_se": "Model SE",
    "mean_se": "Mean SE",
    "model_se_error": "Error of the model SE (%)",
    "relative_precision": "Gain in precision (%)",
    "power_empirical_se": "Power by the empirical SE",
    "msiw": "Median sensitivity interval width",
}


@dataclass(frozen=True)
class Measure:
    """One measure, and the groups that have it. ``target`` is the value to compare it with."""

    name: str
    selection: Selection
    target: float | None

    @classmethod
    def of(cls, selection: Selection, name: str | None) -> Measure:
        """Return the measure that the user named: by default bias, or without a truth the mean."""
        present = needing(selection, "estimates", "mean").measures
        if name is None:
            name = "bias" if "bias" in present else "mean"
        if name not in present:
            raise unknown("measure for these results:", name, present)
        level = selection.manifest.inference.level
        targets = dict.fromkeys(_IDEALLY_ZERO, 0.0) | {"power": 1 - level}
        targets |= {"power_empirical_se": 1 - level} | {m: level for m in _SHARES if "cover" in m}
        return cls(name, selection.measured(name), targets.get(name))

    @property
    def words(self) -> str:
        """What an axis calls it."""
        return _WORDS.get(self.name, self.name[:1].upper() + self.name[1:].replace("_", " "))

    @property
    def is_share(self) -> bool:
        """Whether it is a share of replicates, and so has one scale for all estimands."""
        return self.name in _SHARES

    def notes(self, marks: str) -> list[str]:
        """Return what the figure's marks mean, and the cautions."""
        said = [f"{marks}: 95% Monte Carlo intervals."] if marks else []
        if self.target is not None:
            meaning = "the nominal size, " * self.name.startswith("power")
            said.append(f"Dashed: {meaning}{self.target:.4g}.")
        return [*self.selection.cautions(), *said]

    def intervals(self, groups: Sequence[Group]) -> tuple[Array, Array, Array]:
        """Return values and their limits. A share of 0 or 1, too, gets an interval with a width."""
        value, mcse, n = np.array([group.measures[self.name] for group in groups], float).T
        lower, upper = value - _Z * mcse, value + _Z * mcse
        if self.is_share:
            is_plain = (self.name in PROPORTIONS) | (mcse == 0)
            ends = np.where(is_plain, wilson_interval(value, n, _Z), (lower, upper))
            lower, upper = ends.clip(0, 1)
        return value, lower, upper
