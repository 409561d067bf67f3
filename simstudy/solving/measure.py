"""What a measure's name implies for a search: the valid targets, and the size of the test."""

from __future__ import annotations

import dataclasses

from simstudy.aggregate import power_at
from simstudy.aggregate.mcse import PROPORTION_DIFFERENCES, is_binomial, is_proportion
from simstudy.core.errors import InputError
from simstudy.core.inference import checked_alpha, size_of_test
from simstudy.core.study import Study
from simstudy.solving.points import Question


def check_target(question: Question) -> None:
    """Refuse a target that a built-in proportion, or a difference of two, cannot reach."""
    measure, target = question.measure, question.target
    if is_proportion(measure):
        lowest, kind = 0, "a proportion"
    elif measure in PROPORTION_DIFFERENCES:
        lowest, kind = -1, "a difference of proportions"
    else:
        return
    if lowest <= target <= 1:
        return
    message = f"target must be between {lowest} and 1, since {measure} is {kind}, got {target:g}."
    if lowest <= target / 100 <= 1:
        message += f" For {target:g}%, use target={target / 100:g}."
    raise InputError(message)


def with_test_size(study: Study, measure: str) -> Study:
    """Return the study with the size of a measure such as power_at_0.01 in its ``alpha``."""
    if not measure.startswith("power_at_") or not is_binomial(measure):
        return study
    try:
        sizes = checked_alpha(float(measure.removeprefix("power_at_"))) or []
    except (ValueError, InputError):
        return study  # it is not a test size, and is reported as an unknown measure
    return dataclasses.replace(study, alpha=[*(checked_alpha(study.alpha) or []), *sizes])


def note_on_size(study: Study, measure: str) -> str:
    """Return a note on the test size of a power whose name does not give it, or else ""."""
    if measure not in ("power", "power_difference"):
        return ""
    size = size_of_test(study.level)
    note = (
        f"{measure} is for tests of size {size:g} (1 - level), unless an estimator returns "
        "its own reject."
    )
    others = [alpha for alpha in checked_alpha(study.alpha) or [] if alpha != size]
    if not others:
        return f"Note: {note}"
    setting = f"level={1 - others[0]:.12g}"
    if measure == "power":
        setting = f"measure={power_at(others[0])}"
    # A warning is shown even with progress=False.
    hint = f"To solve at size {others[0]:g}, use {setting}."
    return f"Warning: {note} alpha does not change that. {hint}"
