"""The settings of a published number, merged from the levels of a paper file and validated."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simstudy.aggregate.mcse import PROPORTIONS
from simstudy.core.errors import InputError, is_number, require, unknown, whole_number
from simstudy.reproduce.printed import Printed

Keys = Mapping[str, Any]


@dataclass(frozen=True)
class ClaimSettings:
    """How to compute and compare one published number. docs/reproduce.md defines the fields."""

    study: str | None = None
    scenario: str | None = None
    at: Keys = field(default_factory=dict)
    measure: str | None = None
    data: str | None = None
    function: str | None = None
    parameters: Keys = field(default_factory=dict)
    repeats: int = 1
    estimator: str | None = None
    estimand: str | None = None
    quantity: str = "estimate"
    replicates: float | None = None
    scale: float = 1.0
    decimals: int | None = None
    significant: int | None = None
    note: str = ""
    known_difference: str | None = None
    not_comparable: str | None = None
    calibrated: str | None = None
    repeated: str | None = None
    same_seeds: Sequence[str] = ()
    printed_mcse: bool = True

    @property
    def is_random(self) -> bool:
        """Whether the number has Monte Carlo error."""
        if self.study:
            return self.measure != "truth"
        return self.repeats > 1


SETTING_NAMES = [setting.name for setting in dataclasses.fields(ClaimSettings)]

_TEXTS = ("study", "scenario", "measure", "data", "function", "estimator", "estimand", "quantity")
_MAPPINGS = ("at", "parameters")
_DEFAULT_REASONS = {
    "calibrated": "The design was calibrated on this number.",
    "repeated": "This number follows from another.",
}
_PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


def merge_settings(levels: Sequence[Keys], labels: Mapping[str, str]) -> ClaimSettings:
    """Merge ``levels``, which go from the most general to the most specific.

    A later value replaces an earlier one, except that mappings are merged and notes are joined.
    ``labels`` has the values for ``{name}`` placeholders.
    """
    merged: dict[str, Any] = {}
    for level in levels:
        for key, value in level.items():
            if key in _MAPPINGS:
                require(isinstance(value, Mapping), key, value, "a mapping")
                merged[key] = {**merged.get(key, {}), **value}
            elif key == "note":
                merged[key] = f"{merged.get(key, '')} {value}".strip()
            elif key in SETTING_NAMES:
                merged[key] = value

    for key, reason in _DEFAULT_REASONS.items():
        if merged.get(key) is True:
            merged[key] = reason
        elif merged.get(key) is False:
            merged[key] = None
    for key in (*_TEXTS, "known_difference", "not_comparable", *_DEFAULT_REASONS):
        value = merged.get(key)
        if value is not None:
            require(isinstance(value, str) and value, key, value, "text")
    for key in (*_TEXTS, *_MAPPINGS):
        if key in merged:
            merged[key] = _fill_placeholders(merged[key], labels)
    for key, minimum in (("repeats", 1), ("decimals", 0), ("significant", 1)):
        if merged.get(key) is None:
            merged.pop(key, None)  # an empty key means the default
        else:
            merged[key] = whole_number(key, merged[key], minimum)
    scale = merged.get("scale", 1)
    require(is_number(scale) and scale > 0, "scale", scale, "above 0")
    use_mcse = merged.get("printed_mcse", True)
    require(isinstance(use_mcse, bool), "printed_mcse", use_mcse, "true or false")
    merged["same_seeds"] = _key_names(merged.get("same_seeds") or [], labels)
    return ClaimSettings(**merged)


def _key_names(names: Any, labels: Mapping[str, str]) -> tuple[str, ...]:
    """Validate ``same_seeds``, which is one of the table's keys or a list of them."""
    if not isinstance(names, list):
        names = [names]
    keys = [name for name in labels if name not in ("row", "column")]
    for name in names:
        if name not in keys:
            raise unknown("key in same_seeds:", name, keys)
    return tuple(names)


def _fill_placeholders(value: Any, labels: Mapping[str, str]) -> Any:
    """Replace each ``{name}`` by the label of that name."""
    if isinstance(value, Mapping):
        return {key: _fill_placeholders(item, labels) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    for name in _PLACEHOLDER.findall(value):
        if name not in labels:
            raise unknown(f"name in {value!r}:", name, labels)
    return _PLACEHOLDER.sub(lambda match: labels[match[1]], value)


def check_settings(settings: ClaimSettings, printed: Printed) -> None:
    """Raise an error unless the settings are enough to compute and compare this number."""
    sources = [key for key in ("study", "data", "function") if getattr(settings, key)]
    if len(sources) > 1 or not (sources or settings.not_comparable):
        given = " and ".join(sources) or "none"
        raise InputError(f"give one of study, data and function, got {given}.")
    if settings.study:
        require(settings.measure, "measure", None, "given with a study")
    if settings.data:
        require(settings.estimator, "estimator", None, "given with data")
    if settings.not_comparable:
        return
    valid = "a number such as 0.95, 95.4% or 95.4% (0.5), or not_comparable"
    require(printed.value is not None, "the entry", printed.text, valid)

    # The Monte Carlo error of a random published number depends on the paper's replicates.
    replicates = settings.replicates
    if replicates is None:
        has_mcse = printed.mcse is not None
        if settings.measure in PROPORTIONS:
            # The MCSE of a proportion of 0 or 1 does not show the number of replicates.
            is_inside = 0 < (printed.value or 0) < settings.scale
            has_mcse = has_mcse and is_inside and not printed.is_mcse_bound
        is_valid = has_mcse or not settings.is_random
    else:
        is_valid = is_number(replicates) and replicates > 0
    require(is_valid, "replicates", replicates, "the paper's number of replicates")
