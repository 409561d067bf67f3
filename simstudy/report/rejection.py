"""How rejection rates are shown: as type I error where the true value equals the null value."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import Any

from simstudy.aggregate import power_at
from simstudy.core.inference import size_of_test
from simstudy.report.digits import label
from simstudy.store.assembly import Layout
from simstudy.store.manifest import Manifest

#: Follows a type I error in a table whose other cells of that measure are power.
MARK = "†"
MARK_NOTE = f"{MARK} Type I error: the true value equals the null value."


class Rejections:
    """The rejection rates of a study: their sizes, and the groups in which the null is true."""

    def __init__(self, manifest: Manifest) -> None:
        size = size_of_test(manifest.inference.level)
        #: The nominal size of each measure that is a rejection rate.
        self.sizes = {"power": size, "power_empirical_se": size}
        self._names = {
            "power": "type I error",
            "power_empirical_se": "type I error, empirical SE",
        }
        for alpha in manifest.alpha:
            self.sizes[power_at(alpha)] = alpha
            self._names[power_at(alpha)] = f"type I error at {label(alpha)}"
        if manifest.study["reference"] is not None:
            self._names["power_difference"] = "type I error difference"
        for name in manifest.own_measures:
            self.sizes.pop(name, None)
            self._names.pop(name, None)

        layout = Layout(manifest, ())
        self._at_null: dict[tuple[str, ...], bool | None] = {}
        for cell in manifest.cells:
            for unit in cell.units:
                for key, test in unit.tests.items():
                    labels = layout.labels_of(cell, unit, key)
                    self._at_null[_as_text(labels.values())] = test.at_null

    def at_null(self, labels: Iterable[Any]) -> bool | None:
        """Return whether the group with these labels is at the null, or None if that is unknown."""
        return self._at_null.get(_as_text(labels))

    def is_type_one_error(self, measure: str, labels: Iterable[Any]) -> bool:
        """Return whether a measure of the group with these labels is about the type I error."""
        return measure in self._names and self.at_null(labels) is True

    def heading(self, measure: str, are_type_one_errors: Collection[bool]) -> str:
        """Return the name of a measure, given which of its values are type I errors."""
        if are_type_one_errors and all(are_type_one_errors):
            return self._names[measure]
        return measure


def _as_text(labels: Iterable[Any]) -> tuple[str, ...]:
    # As text, the labels are the same in the manifest as in pandas, which has NaN for None.
    return tuple(map(label, labels))
