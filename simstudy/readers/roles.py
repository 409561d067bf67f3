"""The columns whose meaning is known, from the study designs that estimators declare."""

from __future__ import annotations

from collections.abc import Collection, Iterable

from simstudy.core.declarations import Columns, load
from simstudy.plugins import catalog


class Roles:
    """The known columns of any trial, of the conventional designs, and of the ``declared`` ones.

    Attributes
    ----------
    names : list of str
        All of them, in the order in which they are reported. They hold numbers, or arms.
    per_patient : list of str
        Those that are looked for in data that have arms.
    early_events : list of str
        Those in which 1 marks an event that came before the other measurements.
    """

    def __init__(self, declared: Iterable[Columns] = ()) -> None:
        conventional = [load(name) for name in catalog.conventions()["columns"]]
        self._designs: list[Columns] = [*conventional, *declared]
        added = self._with_rule("optional", "complete", "early_event")
        self.per_patient = list(dict.fromkeys(["z", "s", "y", "x", *added, "count"]))
        self.names = list(dict.fromkeys([*self.per_patient, *self._with_rule("per_trial")]))
        self.early_events = self._with_rule("early_event")

    def required(self, present: Collection[str]) -> set[str]:
        """Return the columns that a row must have, given those that the data have."""
        required = {"z", "y", *self._with_rule("complete")}
        for design in self._designs:
            per_trial = {name for name, rule in design.items() if rule == "per_trial"}
            if per_trial.issubset(present):
                required |= per_trial
        return required

    def _with_rule(self, *rules: str) -> list[str]:
        names = []
        for design in self._designs:
            names += [name for name, rule in design.items() if rule in rules]
        return names
