"""What a plot needs to show measures: axis labels, reference lines and Monte Carlo intervals."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from simstudy.aggregate import DIFFERENCES
from simstudy.aggregate.mcse import is_binomial, is_proportion, wilson_interval
from simstudy.core.dataset import Array
from simstudy.core.errors import InputError, is_number, require
from simstudy.report.drawing.series import require_measures
from simstudy.report.groups import GroupSummary, Key, Selection, as_list
from simstudy.report.labels import MEASURE, Words
from simstudy.report.marks import only_on
from simstudy.report.render.chart import (
    BLACK,
    REFERENCE,
    Circles,
    Direction,
    Mark,
    Panel,
    Pen,
    Rule,
)

_Z = 1.96
_COVERAGES = ("coverage", "bias_eliminated_coverage", "sensitivity_coverage")
_IDEALLY_ZERO = ("bias", "relative_bias", "model_se_error", "relative_precision", *DIFFERENCES)
_CIRCLE = Pen("#333333", 0.6, marker="o", size=8.7)
_TARGET = Pen(BLACK, 0.9, "-.")


@dataclass(frozen=True)
class PlottedMeasure:
    """One measure and the groups that have it.

    ``reference`` is its ideal or nominal value, and ``target`` a value that the user wants
    marked. Both are unscaled, whereas the methods return values in the units of the axis.
    """

    name: str
    selection: Selection
    words: Words
    reference: float | None
    target: float | None = None

    @classmethod
    def of(cls, selection: Selection, name: str, words: Words) -> PlottedMeasure:
        """Return the measure of this name."""
        selection.require_measure(name, selection.measures)
        reference = selection.rejections.sizes.get(name)
        if name in _IDEALLY_ZERO:
            reference = 0.0
        elif name in _COVERAGES:
            reference = selection.manifest.inference.level
        return cls(name, selection.with_measures(name), words, reference)

    def axis_label(self, groups: Sequence[GroupSummary]) -> str:
        """Return the name of the measure in these groups, with its unit."""
        text = self.words.measure(self.name, all(map(self.is_type_one_error, groups)))
        if self.is_mixed(groups) and (MEASURE, self.name) not in self.words.values:
            return text.replace("Power", "Power or type I error")
        return text

    @property
    def is_proportion(self) -> bool:
        """Whether it is a proportion of replicates, so that all estimands can share one scale."""
        return is_proportion(self.name)

    @property
    def is_rejection_rate(self) -> bool:
        """Whether it is the power or type I error of a test."""
        return self.name in self.selection.rejections.sizes

    @property
    def scale(self) -> int:
        """The factor, 1 or 100, from the measure to the units of its axis."""
        return self.words.scale(self.name)

    def axis_kind(self, groups: Sequence[GroupSummary]) -> Key:
        """Return a key that is equal for the panels that should have the same limits."""
        # Estimands can have different units, so only proportions share a scale across them.
        units = self.is_proportion or groups[0].labels["estimand"]
        # On the scale of power, a type I error could not be told from its nominal size.
        return self.name, units, all(map(self.is_type_one_error, groups))

    def reference_for(self, groups: Sequence[GroupSummary]) -> float | None:
        """Return the reference value for these groups. Power under an alternative has none."""
        at_null = {group.at_null for group in groups}
        if self.reference is None or (self.is_rejection_rate and at_null == {False}):
            return None
        return self.scale * self.reference

    def rules(self, axis: Direction, groups: Sequence[GroupSummary]) -> list[Mark]:
        """Return the lines at the reference value and the target, for a panel with these groups."""
        rules: list[Mark] = []
        reference = self.reference_for(groups)
        if reference is not None:
            rules.append(Rule(axis, reference, REFERENCE))
        if self.target is None:
            return rules
        # A target for power would only flatten a panel of type I errors.
        only_errors = all(map(self.is_type_one_error, groups))
        if not (only_errors and self.is_mixed(self.selection.groups)):
            rules.append(Rule(axis, self.scale * self.target, _TARGET))
        return rules

    def circles(
        self, groups: Sequence[GroupSummary], x: Array, y: Array, shift: float = 0
    ) -> Circles:
        """Circle the groups' points that are type I errors, for a panel that also shows power."""
        chosen = list(map(self.is_type_one_error, groups))
        return Circles(x[chosen], y[chosen], replace(_CIRCLE, shift=shift))

    def is_mixed(self, groups: Sequence[GroupSummary]) -> bool:
        """Return whether it is power in some of these groups, and type I error in others."""
        return len(set(map(self.is_type_one_error, groups))) > 1

    def intervals(self, groups: Sequence[GroupSummary]) -> Array:
        """Return the value and its 95% Monte Carlo limits for each group, shape (3, groups)."""
        value, mcse, n = np.array([group.measures[self.name] for group in groups], float).T
        lower = value - _Z * mcse
        upper = value + _Z * mcse
        if self.is_proportion:
            # A bootstrap MCSE is 0 at a proportion of 0 or 1. The Wilson interval has a width.
            use_wilson = is_binomial(self.name) | (mcse == 0)
            limits = np.where(use_wilson, wilson_interval(value, n, _Z), (lower, upper))
            lower, upper = limits.clip(0, 1)
        return np.asarray(self.scale * np.array([value, lower, upper]))

    def is_type_one_error(self, group: GroupSummary) -> bool:
        """Return whether this measure of a group is about the type I error."""
        return self.selection.rejections.is_type_one_error(self.name, group.at_null)

    def formatted(self, value: float) -> str:
        """Format an unscaled value of the measure, such as 0.95, in the units of its axis."""
        text = f"{self.scale * value:.4g}"
        if value and self.words.unit(self.name):
            text += self.words.unit(self.name)
        return text


@dataclass(frozen=True)
class PlottedMeasures:
    """The measures of one figure. ``shown`` has the groups with at least one of them."""

    each: list[PlottedMeasure]
    shown: Selection
    size_notes: Sequence[str]

    @classmethod
    def of(
        cls, selection: Selection, given: object, words: Words, target: object
    ) -> PlottedMeasures:
        """Return the measure or measures that the user named, or the default."""
        available = selection.measures
        if "power" not in available:  # a test needs no estimate
            require_measures(selection, "estimates", "mean")
        if given is None:
            given = default_measure(available)
        names = as_list(given)
        are_names = names and all(isinstance(name, str) for name in names)
        require(bool(are_names), "measure", given, "the name of a measure, or a list of names")
        each = [PlottedMeasure.of(selection, name, words) for name in dict.fromkeys(names)]
        if target is not None:
            each = _with_target(each, target)
        groups = set()
        for measure in each:
            groups.update(measure.selection.groups)
        shown = selection.with_measures().subset(groups)
        return cls(each, shown, selection.size_notes(names))

    @property
    def subject(self) -> str:
        """What the figure shows, for its title."""
        if len(self.each) > 1:
            return "Performance"
        return self.each[0].axis_label(self.shown.groups)

    @property
    def legend(self) -> dict[str, Pen]:
        """The entry for the target, which remains if the notes are turned off."""
        entries = {}
        for measure in self.each:
            if measure.target is not None:
                entries[f"target, {measure.formatted(measure.target)}"] = _TARGET
        return entries

    def split(self, names: Sequence[str]) -> dict[Key, tuple[PlottedMeasure, Selection]]:
        """Split by measure and by these labels. Each key starts with the measure's name."""
        parts = {}
        for measure in self.each:
            for key, part in measure.selection.split(names).items():
                parts[measure.name, *key] = (measure, part)
        return parts

    def notes(
        self, marks: str, panels: Sequence[Panel], groups: Iterable[GroupSummary]
    ) -> list[str]:
        """Return the notes on the groups drawn. ``marks`` names the intervals, such as "Bars"."""
        references = []
        for measure in self.each:
            if measure.reference is None or measure.reference_for(measure.selection.groups) is None:
                continue
            text = measure.formatted(measure.reference)
            if measure.is_rejection_rate:
                text = f"the nominal size, {text}"
            elif measure.name in _COVERAGES:
                text = f"the nominal coverage, {text}"
            references.append(text)
        notes = [f"{marks}: 95% Monte Carlo intervals."]
        if references:
            notes.append(f"Dashed: {'; '.join(dict.fromkeys(references))}.")
        drawn = itertools.chain.from_iterable(panel.marks for panel in panels)
        if any(isinstance(mark, Circles) for mark in drawn):
            notes.append("Circled: type I error, as the true value equals the null value.")
        subsets = []
        for group, measure in itertools.product(groups, self.each):
            if subset := group.paired_subset(measure.name, measure.words.own_measures):
                subsets.append(subset)
        if subsets:
            notes.append(f"Some points are compared with the reference {only_on(subsets)}.")
        return [*notes, *self.size_notes]


def default_measure(available: Sequence[str]) -> str:
    """Return "bias", or "mean" if there is no true value, or "power" if there are only tests."""
    if "bias" in available:
        return "bias"
    if "power" in available and "mean" not in available:
        return "power"
    return "mean"


def _with_target(measures: list[PlottedMeasure], target: Any) -> list[PlottedMeasure]:
    """Give the target to the only measure, or to those of several that are power."""
    require(is_number(target) and math.isfinite(target), "target", target, "a finite number")
    if len(measures) > 1 and not any(measure.is_rejection_rate for measure in measures):
        raise InputError("with several measures, target applies to power, which is not among them.")
    marked = []
    for measure in measures:
        if len(measures) == 1 or measure.is_rejection_rate:
            if measure.is_proportion:
                require(0 <= target <= 1, "target", target, "a proportion, such as 0.8")
            measure = replace(measure, target=float(target))
        marked.append(measure)
    return marked
