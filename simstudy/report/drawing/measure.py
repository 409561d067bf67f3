"""What a plot needs to show a measure: axis label, reference value and Monte Carlo intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.aggregate.mcse import PROPORTIONS, wilson_interval
from simstudy.core.dataset import Array
from simstudy.core.errors import unknown
from simstudy.report.drawing.facets import require_measures
from simstudy.report.selection import Group, Selection

_Z = 1.96
# The last two are proportions as well, but their MCSE is by bootstrap and not binomial.
_ALL_PROPORTIONS = (*PROPORTIONS, "power_empirical_se", "sensitivity_coverage")
_COVERAGES = ("coverage", "bias_eliminated_coverage", "sensitivity_coverage")
_POWERS = ("power", "power_empirical_se")
_IDEALLY_ZERO = ("bias", "relative_bias", "model_se_error", "relative_precision")
_AXIS_LABELS = {
    "empirical_se": "Empirical SE",
    "mse": "Mean squared error",
    "rmse": "Root mean squared error",
    "model_se": "Model SE",
    "mean_se": "Mean SE",
    "model_se_error": "Error of the model SE (%)",
    "relative_precision": "Gain in precision (%)",
    "power_empirical_se": "Power using the empirical SE",
    "msiw": "Median sensitivity interval width",
}


@dataclass(frozen=True)
class Measure:
    """One measure and the groups that have it. ``target`` is drawn as a reference line."""

    name: str
    selection: Selection
    target: float | None

    @classmethod
    def of(cls, selection: Selection, name: str | None) -> Measure:
        """Return the measure that the user named, or the default."""
        available = require_measures(selection, "estimates", "mean").measures
        if name is None:
            name = default_measure(available)
        if name not in available:
            raise unknown("measure for these results:", name, available)
        level = selection.manifest.inference.level
        target = None
        if name in _IDEALLY_ZERO:
            target = 0.0
        elif name in _COVERAGES:
            target = level
        elif name in _POWERS:
            target = 1 - level  # the nominal size, which is the power under the null hypothesis
        return cls(name, selection.with_measures(name), target)

    @property
    def axis_label(self) -> str:
        """The name of the measure on an axis or in a title."""
        capitalised = self.name[:1].upper() + self.name[1:].replace("_", " ")
        return _AXIS_LABELS.get(self.name, capitalised)

    @property
    def is_proportion(self) -> bool:
        """Whether it is a proportion of replicates, so that all estimands can share one scale."""
        return self.name in _ALL_PROPORTIONS

    def notes(self, marks: str) -> list[str]:
        """Return the notes of a figure. ``marks`` says how intervals are drawn, such as "Bars"."""
        notes = [*self.selection.cautions(), f"{marks}: 95% Monte Carlo intervals."]
        if self.name in _POWERS:
            notes.append(f"Dashed: the nominal size, {self.target:.4g}.")
        elif self.target is not None:
            notes.append(f"Dashed: {self.target:.4g}.")
        return notes

    def intervals(self, groups: Sequence[Group]) -> tuple[Array, Array, Array]:
        """Return the value and the lower and upper 95% Monte Carlo limits for each group."""
        value, mcse, n = np.array([group.measures[self.name] for group in groups], float).T
        lower = value - _Z * mcse
        upper = value + _Z * mcse
        if self.is_proportion:
            # A bootstrap MCSE is 0 at a proportion of 0 or 1. The Wilson interval has a width.
            use_wilson = (self.name in PROPORTIONS) | (mcse == 0)
            limits = np.where(use_wilson, wilson_interval(value, n, _Z), (lower, upper))
            lower, upper = limits.clip(0, 1)
        return value, lower, upper


def default_measure(available: Sequence[str]) -> str:
    """Return "bias", or "mean" if there is no true value."""
    return "bias" if "bias" in available else "mean"
