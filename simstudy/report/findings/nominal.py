"""The coverage and the type I error that an estimator ought to have."""

from __future__ import annotations

import math
from typing import NamedTuple

from simstudy.aggregate import power_at
from simstudy.core.errors import is_number
from simstudy.core.inference import quantile, size_of_test
from simstudy.report.findings.performance import Performance
from simstudy.store.manifest import Manifest


class Nominal(NamedTuple):
    """A nominal proportion, and the range of proportions that would not be a fault."""

    value: float
    low: float
    high: float


def nominal_coverage(group: Performance, manifest: Manifest) -> Nominal:
    """Return the level of a group's intervals."""
    level = _level(group, manifest)
    if _is_equivalence_test(group, manifest):
        # Two one-sided tests of size α correspond to an interval of level 1 - 2α.
        level = Nominal(*(2 * each - 1 for each in level))
    if "sensitivity_range" in group.measures:
        return level._replace(high=1.0)  # a union of intervals is conservative by construction
    if "coverage" in group.measures and "interval_width" not in group.measures:
        # The width is infinite. A one-sided interval may be one limit of a two-sided one.
        return level._replace(high=(1 + level.high) / 2)
    return level


def nominal_sizes(group: Performance, manifest: Manifest) -> dict[str, Nominal]:
    """Return the nominal value of each rejection rate, if the test's null hypothesis holds."""
    test = group.test
    is_inside = _is_inside_one_sided_null(group, manifest)
    if test is None or not (test.at_null or is_inside):
        return {}
    level = nominal_coverage(group, manifest)
    size = Nominal(*map(size_of_test, (level.value, level.high, level.low)))
    study_size = size_of_test(manifest.study["level"])
    if test.has_any_size and test.p_value_column is None:
        # The default Wald or t test has the study's size, whatever the interval.
        size = Nominal(study_size, study_size, study_size)
    else:
        # The test may follow the estimator's interval, or else its p-value at the study's size.
        size = Nominal(size.value, min(size.low, study_size), max(size.high, study_size))
    sizes = {"power": size}
    for alpha in manifest.alpha:
        sizes[power_at(alpha)] = Nominal(alpha, alpha, alpha)
    if is_inside or "sensitivity_range" in group.measures:
        return {name: size._replace(low=0.0) for name, size in sizes.items()}
    return sizes


def _level(group: Performance, manifest: Manifest) -> Nominal:
    """Return the study's level or the estimator's own, or the range of both if it is unclear."""
    study = manifest.study["level"]
    parameters = group.unit.parameters if group.unit else {}
    own = parameters.get("level", study)
    if own == study or not (is_number(own) and 0 < own < 1):
        return Nominal(study, study, study)
    # The parameter may have another meaning, and an interval that simstudy adds ignores it.
    for level in (study, own):
        wald_width = 2 * quantile((1 + level) / 2) * group.value("mean_se")
        if math.isclose(group.value("interval_width"), wald_width, rel_tol=1e-3):
            return Nominal(level, level, level)
    is_bootstrapped = parameters.get("bootstrap") and "mean_se" in group.measures
    return Nominal(study if is_bootstrapped else own, min(study, own), max(study, own))


def _is_equivalence_test(group: Performance, manifest: Manifest) -> bool:
    """Say whether the test is two-sided and of a margin, as opposed to a null value."""
    if group.unit is None or group.test is None:
        return False
    has_null_value = manifest.nulls.get(group.unit.key, {}).get(group.unit_key, 0) is not None
    return not has_null_value and group.unit.parameters.get("two_sided") is True


def _is_inside_one_sided_null(group: Performance, manifest: Manifest) -> bool:
    """Say whether the default one-sided test has a true value strictly inside its null."""
    test = group.test
    if test is None or test.at_null is not None or manifest.inference.is_two_sided:
        return False
    # A constant true value that is neither the null value nor an alternative is inside the null.
    return test.has_any_size and test.p_value_column is None and group.has_fixed_truth
