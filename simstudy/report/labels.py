"""The words and units in which tables and plots show measures, labels and their values.

Call `make_words` once with the user's ``labels`` and ``percent``. Then take every heading, legend
entry and axis title from the `Words` that it returns, and multiply each value, MCSE, limit and
reference line that is drawn by `Words.scale`. For numbers in text, see `digits.in_column`.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simstudy.aggregate import NEEDS, not_computed
from simstudy.aggregate.mcse import PROPORTION_DIFFERENCES, is_on_proportion_scale
from simstudy.core.errors import InputError, is_number, require, unknown
from simstudy.report.digits import label
from simstudy.report.groups import COUNTS, NAME_LABELS, Selection

#: The measure is treated like a label: it can go in the rows or the columns of a table.
MEASURE = "measure"

_MEASURES = {
    "mean": "Mean",
    "median": "Median",
    "bias": "Bias",
    "relative_bias": "Relative bias",
    "empirical_se": "Empirical SE",
    "mse": "MSE",
    "rmse": "RMSE",
    "model_se": "Model SE",
    "mean_se": "Mean SE",
    "model_se_error": "Error in model SE",
    "relative_precision": "Precision gain",
    "coverage": "Coverage",
    "bias_eliminated_coverage": "Bias-eliminated coverage",
    "interval_width": "Interval width",
    "power": "Power",
    "power_empirical_se": "Power with empirical SE",
    "sensitivity_min": "Sensitivity minimum",
    "sensitivity_median": "Sensitivity median",
    "sensitivity_max": "Sensitivity maximum",
    "sensitivity_range": "Sensitivity range",
    "sensitivity_coverage": "Sensitivity coverage",
    "msiw": "Median sensitivity interval width",
    "bias_difference": "Bias difference",
    "mse_difference": "MSE difference",
    "coverage_difference": "Coverage difference",
    "power_difference": "Power difference",
    "n_ok": "Replicates",
    "n_warned": "Warned",
    "n_failed": "Failed",
}
# These are computed as percentages, so ``percent`` does not change them.
_PERCENTAGES = ("model_se_error", "relative_precision")


@dataclass(frozen=True)
class Words:
    """How one table or plot names things. ``Words()`` has the default words and no percentages.

    ``names`` has the user's words by label, and ``values`` by (label, value as text), where the
    label may be "measure". All text is returned unescaped.

    Examples
    --------
    >>> words = Words(names={"gamma": "γ"}, values={("estimator", "cox"): "Cox"}, percent=True)
    >>> words.measure("empirical_se"), words.measure("coverage"), words.scale("coverage")
    ('Empirical SE', 'Coverage (%)', 100)
    >>> words.measure("power_at_0.01", is_type_one_error=True)
    'Type I error at 0.01 (%)'
    >>> words.describe(["gamma", "estimator"], (1.5, "cox"))
    'γ = 1.5, Cox'
    """

    names: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[tuple[str, str], str] = field(default_factory=dict)
    percent: bool = False
    #: A user-defined measure keeps its name and its scale, even if a built-in one has that name.
    own_measures: Collection[str] = ()

    def measure(self, name: str, is_type_one_error: bool = False) -> str:
        """Return the heading of a measure or a count, with its unit.

        Pass ``is_type_one_error`` if every value under the heading is a type I error.
        """
        text = self.values.get((MEASURE, name))
        if text is None:
            text = self._default_words(name)
            if is_type_one_error:
                text = text.replace("Power", "Type I error")
        unit = self.unit(name)
        if not unit or "%" in text:  # the user's words may already have the unit
            return text
        return f"{text} ({unit})"

    def unit(self, measure: str) -> str:
        """Return "%", "% points", or "" for a measure that is shown on its own scale."""
        if measure in _PERCENTAGES and measure not in self.own_measures:
            return "%"
        if self.scale(measure) == 1:
            return ""
        if measure in PROPORTION_DIFFERENCES:
            return "% points"
        return "%"

    def scale(self, measure: str) -> int:
        """Return the factor, 1 or 100, by which to multiply a measure and its MCSE."""
        if not self.percent or measure in self.own_measures:
            return 1
        if is_on_proportion_scale(measure):
            return 100
        return 1

    def name(self, name: str) -> str:
        """Return the heading of a label. A parameter keeps its case, since n and N can differ."""
        if name in self.names:
            return self.names[name]
        if name in (*NAME_LABELS, MEASURE):
            return name.capitalize()
        return name

    def value(self, name: str, value: Any) -> str:
        """Return the text for a value of a label, such as one estimator. None gives ""."""
        text = label(value)
        return self.values.get((name, text), text)

    def describe(self, names: Sequence[str], values: Sequence[Any], equals: str = " = ") -> str:
        """Format labels as ``name = value``, or the value alone where that is a name."""
        parts = []
        for name, value in zip(names, values, strict=True):
            text = self.value(name, value)
            if not text:
                continue
            if name not in NAME_LABELS:
                text = f"{self.name(name)}{equals}{text}"
            parts.append(text)
        return ", ".join(parts)

    def _default_words(self, measure: str) -> str:
        if measure in self.own_measures:
            return measure
        if measure.startswith("power_at_"):
            return f"Power at {measure.removeprefix('power_at_')}"
        return _MEASURES.get(measure, measure)


def describe_labels(names: Sequence[str], values: Sequence[Any]) -> str:
    """Format labels under their own names, as in a filter.

    Examples
    --------
    >>> describe_labels(["scenario", "n", "draws"], ("normal", 50.0, None))
    'normal, n=50'
    """
    return Words().describe(names, values, "=")


def make_words(whole: Selection, labels: object = None, percent: object = False) -> Words:
    """Validate the options ``labels`` and ``percent``.

    Parameters
    ----------
    whole : Selection
        All groups of the run, from `select_all`, so that the same labels work with any filter.
    labels : mapping, optional
        The user's words, by the name of a measure, parameter, scenario, estimator or estimand,
        or by a parameter's value if that is text. A key such as "estimator.mean", "measure.mean"
        or "n.50" says which is meant. Otherwise the study's own names win over a measure's.
    percent : bool
        Whether to show proportions and their differences multiplied by 100.

    Returns
    -------
    Words
    """
    require(isinstance(percent, bool), "percent", percent, "true or false")
    if labels is None:
        labels = {}
    if not isinstance(labels, Mapping):
        raise InputError(f"labels must be a mapping from names to words, got {labels!r}.")

    plain, qualified = _label_keys(whole)
    names, values = _kept_names(whole)
    # Qualified keys come last, so that they override the plain ones.
    for key in sorted(labels, key=lambda key: key not in plain):
        text = labels[key]
        if is_number(text):
            text = label(text)
        require(isinstance(text, str) and text.strip(), f"the label of {key}", text, "text")
        if key not in plain and key not in qualified:
            if key in NEEDS:
                raise InputError(f"in labels, {not_computed(key)}")
            raise unknown("name in labels:", key, plain)
        for name, value in plain.get(key) or [qualified[key]]:
            if value is None:
                names[name] = text
            else:
                values[name, value] = text

    words = Words(names, values, bool(percent), whole.manifest.own_measures)
    if labels:
        _require_distinct(words, whole)
    return words


def _kept_names(whole: Selection) -> tuple[dict[str, str], dict[tuple[str, str], str]]:
    """Return the labels and measures that keep their names, as the study uses their words."""
    default = Words()
    names = {}
    for name in (*NAME_LABELS, MEASURE):
        if default.name(name) in whole.names:
            names[name] = name
    values = {}
    for measure in (*whole.measures, *COUNTS):
        headings = {default.measure(measure), default.measure(measure, is_type_one_error=True)}
        if headings.intersection(whole.manifest.own_measures):
            values[MEASURE, measure] = measure
    return names, values


#: A label and one of its values as text, or None for the label itself.
_Target = tuple[str, str | None]


def _label_keys(whole: Selection) -> tuple[dict[str, list[_Target]], dict[str, _Target]]:
    """Return what each valid key of ``labels`` refers to: the plain keys, and those with a dot."""
    plain: dict[str, list[_Target]] = {MEASURE: [(MEASURE, None)]}
    qualified: dict[str, _Target] = {}
    for name in whole.names:
        plain.setdefault(name, []).append((name, None))
        for level in whole.levels(name):
            text = label(level)
            if not text:
                continue
            qualified[f"{name}.{text}"] = (name, text)
            if isinstance(level, str):
                plain.setdefault(text, []).append((name, text))
    for measure in (*whole.measures, *COUNTS):
        plain.setdefault(measure, [(MEASURE, measure)])
        qualified[f"{MEASURE}.{measure}"] = (MEASURE, measure)
    return plain, qualified


def _require_distinct(words: Words, whole: Selection) -> None:
    """Refuse labels that would give two rows, columns or curves the same name."""
    kinds = [
        {name: words.name(name) for name in (*whole.names, MEASURE)},
        {name: words.measure(name) for name in (*whole.measures, *COUNTS)},
    ]
    for name in whole.names:
        kinds.append({label(level): words.value(name, level) for level in whole.levels(name)})
    for shown in kinds:
        first_with: dict[str, str] = {}
        for name, text in shown.items():
            if text in first_with:
                raise InputError(
                    f"labels would show both {first_with[text]!r} and {name!r} as {text!r}."
                )
            first_with[text] = name
