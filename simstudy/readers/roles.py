"""The columns whose meaning is known, from the study designs that estimators declare."""

from __future__ import annotations

from collections.abc import Collection, Iterable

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
    early_events : list of str
        The columns in which 1 marks an event that came before the other measurements.
    """

    def __init__(self, declared: Iterable[Columns] = ()) -> None:
        conventional = [load(name) for name in catalog.conventions()["columns"]]
        self._designs: list[Columns] = [*conventional, *declared]
        added = self._with_rule("optional", "complete", "early_event")
        # Designs can share a column. dict.fromkeys drops the repeats and keeps the order.
        self.per_patient = list(dict.fromkeys(["z", "s", "y", "x", *added, "count"]))
        self.names = list(dict.fromkeys([*self.per_patient, *self._with_rule("per_trial")]))
        self.early_events = self._with_rule("early_event")

    def required(self, present: Collection[str]) -> set[str]:
        """Return the columns that a row must have, given those that the data have."""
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
