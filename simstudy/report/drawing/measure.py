"""What a plot needs to show a measure: axis label, reference value and Monte Carlo intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from simstudy.aggregate import DIFFERENCES
from simstudy.aggregate.mcse import is_binomial, is_proportion, wilson_interval
from simstudy.core.dataset import Array
from simstudy.report.drawing.facets import require_measures
from simstudy.report.selection import Group, Selection

_Z = 1.96
_COVERAGES = ("coverage", "bias_eliminated_coverage", "sensitivity_coverage")
_IDEALLY_ZERO = ("bias", "relative_bias", "model_se_error", "relative_precision", *DIFFERENCES)
_CIRCLE: dict[str, Any] = {"s": 75, "facecolors": "none", "edgecolors": "0.2", "linewidths": 0.6}
_AXIS_LABELS = {
    "empirical_se": "Empirical SE",
    "mse": "Mean squared error",
    "rmse": "Root mean squared error",
    "model_se": "Model SE",
    "mean_se": "Mean SE",
    "model_se_error": "Error of the model SE (%)",
    "relative_precision": "Gain in precision (%)",
    "power_empirical_se": "Power using the empirical SE",
    "mse_difference": "MSE difference",
    "msiw": "Median sensitivity interval width",
}


@dataclass(frozen=True)
class Measure:
    """One measure and the groups that have it. ``target`` is drawn as a reference line.

    ``omissions`` are notes on why other groups lack the measure.
    """

    name: str
    selection: Selection
    target: float | None
    omissions: Sequence[str] = ()

    @classmethod
    def of(cls, selection: Selection, name: str | None) -> Measure:
        """Return the measure that the user named, or the default."""
        available = selection.measures
        if "power" not in available:  # a test needs no estimate
            require_measures(selection, "estimates", "mean")
        if name is None:
            name = default_measure(available)
        selection.require_measure(name, available)
        target = selection.rejections.sizes.get(name)
        if name in _IDEALLY_ZERO:
            target = 0.0
        elif name in _COVERAGES:
            target = selection.manifest.inference.level
        return cls(name, selection.with_measures(name), target, selection.size_notes([name]))

    @property
    def axis_label(self) -> str:
        """The name of the measure on an axis or in a title."""
        text = self.name.replace("_", " ")
        text = _AXIS_LABELS.get(self.name, text[:1].upper() + text[1:])
        if self._type_one_errors == {True}:
            return text.replace("Power", "Type I error")
        if self._is_mixed:
            return text.replace("Power", "Power or type I error")
        return text

    @property
    def is_proportion(self) -> bool:
        """Whether it is a proportion of replicates, so that all estimands can share one scale."""
        return is_proportion(self.name)

    def target_for(self, groups: Sequence[Group]) -> float | None:
        """Return the reference value for these groups. Power under an alternative has none."""
        rejections = self.selection.rejections
        at_null = {rejections.at_null(group.labels.values()) for group in groups}
        if self.name in rejections.sizes and at_null == {False}:
            return None
        return self.target

    def circle_type_one_errors(
        self, axes: Axes, groups: Sequence[Group], x: ArrayLike, y: ArrayLike
    ) -> None:
        """Circle the groups' points that are type I errors, if the figure also shows power."""
        if self._is_mixed:
            chosen = list(map(self.is_type_one_error, groups))
            axes.scatter(np.asarray(x)[chosen], np.asarray(y)[chosen], **_CIRCLE)

    def notes(self, marks: str) -> list[str]:
        """Return the notes of a figure. ``marks`` says how intervals are drawn, such as "Bars"."""
        notes = [*self.selection.cautions(), f"{marks}: 95% Monte Carlo intervals."]
        target = self.target_for(self.selection.groups)
        if target is not None and self.name in self.selection.rejections.sizes:
            notes.append(f"Dashed: the nominal size, {target:.4g}.")
        elif target is not None:
            notes.append(f"Dashed: {target:.4g}.")
        if self._is_mixed:
            notes.append("Circled: type I error, as the true value equals the null value.")
        return [*notes, *self.omissions]

    def intervals(self, groups: Sequence[Group]) -> tuple[Array, Array, Array]:
        """Return the value and the lower and upper 95% Monte Carlo limits for each group."""
        value, mcse, n = np.array([group.measures[self.name] for group in groups], float).T
        lower = value - _Z * mcse
        upper = value + _Z * mcse
        if self.is_proportion:
            # A bootstrap MCSE is 0 at a proportion of 0 or 1. The Wilson interval has a width.
            use_wilson = is_binomial(self.name) | (mcse == 0)
            limits = np.where(use_wilson, wilson_interval(value, n, _Z), (lower, upper))
            lower, upper = limits.clip(0, 1)
        return value, lower, upper

    def is_type_one_error(self, group: Group) -> bool:
        """Return whether this measure of a group is about the type I error."""
        return self.selection.rejections.is_type_one_error(self.name, group.labels.values())

    @cached_property
    def _type_one_errors(self) -> set[bool]:
        return set(map(self.is_type_one_error, self.selection.groups))

    @property
    def _is_mixed(self) -> bool:
        return len(self._type_one_errors) > 1


def default_measure(available: Sequence[str]) -> str:
    """Return "bias", or "mean" if there is no true value, or "power" if there are only tests."""
    if "bias" in available:
        return "bias"
    if "power" in available and "mean" not in available:
        return "power"
    return "mean"
