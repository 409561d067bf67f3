"""The columns whose meaning is known, from the study designs that estimators declare."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence

from simstudy.core.declarations import Columns, load
from simstudy.plugins import catalog


class Roles:
    """The known columns: those of any trial, of the conventional designs, and of ``declared``.

    Attributes
    ----------
    names : list of str
        All known columns, in reporting order. They are numeric, except that ``z`` can be text.
    per_patient : list of str
        The columns that apply to data with a treatment column.
    per_trial : list of str
        The columns of a meta-analysis.
    early_events : list of str
        The columns in which 1 marks an event that came before the other measurements.
    declared : set of str
        The columns that the estimators themselves declare.
    all_take_trials : bool
        Whether every estimator is one for a meta-analysis.
    standard_errors : dict of str to str
        The columns that can stand in for a declared variance, each with that variance's column.
    in_formulas : list of str
        The columns that the estimators' formulas name. They can be numbers or labels.
    only_formulas : bool
        Whether no estimator reads any other. Then only ``z`` and ``count`` can have a role.
    """

    def __init__(
        self, declared: Iterable[Columns] = (), formulas: Sequence[list[str] | None] = ()
    ) -> None:
        declared = list(declared)
        self.in_formulas = list(dict.fromkeys(name for each in formulas for name in each or ()))
        self.only_formulas = bool(formulas) and None not in formulas
        conventional = [load(name) for name in catalog.conventions()["columns"]]
        if self.only_formulas:
            conventional = []
        self._designs: list[Columns] = [*conventional, *declared]
        added = self._with_rule("optional", "complete", "early_event")
        # Designs can share a column. dict.fromkeys drops the repeats and keeps the order.
        self.per_patient = list(dict.fromkeys(["z", "s", "y", "x", *added, "count"]))
        if self.only_formulas:
            self.per_patient = ["z", "count"] if "z" in self.in_formulas else ["count"]
        if "count" in self.in_formulas:  # it is an outcome, and not the number of patients
            self.per_patient.remove("count")
        self.per_trial = self._with_rule("per_trial")
        self.names = list(dict.fromkeys([*self.per_patient, *self.per_trial]))
        self.early_events = self._with_rule("early_event")
        self.declared: set[str] = set().union(*declared)
        take_trials = ["per_trial" in design.values() for design in declared]
        self.all_take_trials = bool(declared) and all(take_trials)
        self.standard_errors = {}
        for name, variance in catalog.conventions()["standard_errors"].items():
            is_per_trial = any(design.get(variance) == "per_trial" for design in declared)
            if is_per_trial and name not in self.names:
                self.standard_errors[name] = variance

    def required(self, present: Collection[str]) -> set[str]:
        """Return the columns that a row must have, given those that the data have."""
        if self.only_formulas:  # each model leaves out the rows that lack its own columns
            return set()
        required = {"z", "y", *self._with_rule("complete")}
        for design in self._designs:
            per_trial = {name for name, rule in design.items() if rule == "per_trial"}
            # Only the full set shows that the data are this design's meta-analysis.
            if per_trial.issubset(present):
                required |= per_trial
        return required

    def _with_rule(self, *rules: str) -> list[str]:
        names = []
        for design in self._designs:
            for name, rule in design.items():
                if rule in rules:
                    names.append(name)
        return names
