"""Turn the risks that `mele` has fitted into named estimates, with their warnings and failures.

Arrays have shape (data sets,), or (J, data sets) if they have a value per biomarker level.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from simstudy.core.dataset import Array
from simstudy.core.estimate import Estimate
from simstudy.papers.wolfson2010.covariate import (
    Stratum,
    average_effect,
    average_risks,
    name_at,
    overall_effect,
)
from simstudy.papers.wolfson2010.estimands import Risks, predicted_effect
from simstudy.papers.wolfson2010.risks.counts import NO_VACCINE_RECIPIENT, CountTable, risk_warnings
from simstudy.papers.wolfson2010.risks.likelihood import FittedRisks

# R0m is a ratio of two proportions. With fewer patients behind either, its bias is noticeable.
_SPARSE_COUNT = 20
_SPARSE = (
    f"sparse data: fewer than {_SPARSE_COUNT} vaccine recipients, or closed-out placebo "
    "recipients, have this biomarker level and level of x"
)
_NO_PATIENT = "no patient has this level of x"
_MISSING_X = "patients with x missing were left out"

#: For each message, whether it applies to each data set.
Flags = dict[str, Array]
#: Given the index of a biomarker level or a mask of shape (J,), returns the warnings and the
#: failures of an estimate that depends on those levels.
FlagsOf = Callable[[int | Array], tuple[Flags, Flags]]


def trial_estimates(
    fit: FittedRisks, with_risks: bool, new_distribution: Array | None
) -> dict[str, Estimate]:
    """Return the estimates of a trial that is analysed without the covariate."""

    def flags_of(levels: int | Array) -> tuple[Flags, Flags]:
        return fit.table.warnings, fit.table.failures(levels)

    estimates = _by_biomarker(fit.joint, fit.marginal, with_risks, flags_of)
    if new_distribution is not None:
        estimates["new_effect"] = _new_effect(fit.marginal, new_distribution, flags_of)
    return estimates


def covariate_estimates(
    fits: Mapping[int, FittedRisks],
    with_risks: bool,
    new_distributions: Sequence[Array] | None,
    has_missing_x: Array,
) -> dict[str, Estimate]:
    """Return the estimates averaged over the covariate, and then those within each level of it."""
    strata = [_stratum(fit) for fit in fits.values()]
    tables = [fit.table for fit in fits.values()]
    all_levels = np.ones(len(tables[0].closeout), bool)

    within = []
    for k, (stratum, table) in enumerate(zip(strata, tables, strict=True)):
        flags_of = partial(_stratum_flags, table)
        estimates = _by_biomarker(stratum.joint, stratum.marginal, with_risks, flags_of)
        flags = _stratum_flags(table, all_levels, skip_absent=True)
        effect = overall_effect(stratum)
        estimates["overall_effect"] = _flagged(effect, flags, stratum.marginal.placebo)
        if new_distributions is not None:
            estimates["new_effect"] = _new_effect(stratum.marginal, new_distributions[k], flags_of)
        within.append(estimates)

    joint, marginal = average_risks(strata)
    results = _by_biomarker(joint, marginal, with_risks, partial(_average_flags, tables))
    for name in ("overall_effect", "new_effect"):
        if name in within[0]:
            parts = [estimates[name] for estimates in within]
            results[name] = _average_of_effects(parts, strata, tables)

    for level, estimates in zip(fits, within, strict=True):
        for name, estimate in estimates.items():
            results[name_at(name, level)] = estimate
    for estimate in results.values():
        estimate.warning = _flags(estimate.warning) | {_MISSING_X: has_missing_x}
    return results


def _by_biomarker(
    joint: Risks, marginal: Risks, with_risks: bool, flags_of: FlagsOf
) -> dict[str, Estimate]:
    """Return the effect at each biomarker level, and optionally the four risks."""
    flags = [flags_of(j) for j in range(len(joint.vaccine))]
    estimates = {}
    for j, effect in enumerate(joint.difference):
        risks_at_level = [joint.vaccine[j], joint.placebo[j]]
        estimates[f"delta{j + 1}"] = _flagged(effect, flags[j], risks_at_level)
    if not with_risks:
        return estimates

    # NaN turns off the default test against 0, which is of no interest for a risk.
    no_test = np.full(joint.vaccine.shape[1], np.nan)
    risks_by_name = {
        "r1": joint.vaccine,
        "r0": joint.placebo,
        "r1m": marginal.vaccine,
        "r0m": marginal.placebo,
    }
    for name, risks in risks_by_name.items():
        for j, risk in enumerate(risks):
            estimates[f"{name}_{j + 1}"] = replace(_flagged(risk, flags[j], [risk]), reject=no_test)
    return estimates


def _new_effect(marginal: Risks, distribution: Array, flags_of: FlagsOf) -> Estimate:
    """Predict the effect in a setting with another biomarker distribution (equation 10)."""
    # A level that does not occur in the new setting needs no estimate, and may be NaN.
    occurs = distribution > 0
    needed = Risks(marginal.vaccine[occurs], marginal.placebo[occurs])
    effect = predicted_effect(needed, distribution[occurs])
    # R1m(j) is an observed proportion, so only R0m(j) can be outside [0, 1].
    return _flagged(effect, flags_of(occurs), needed.placebo)


def _flagged(value: Array, flags: tuple[Flags, Flags], risks: Iterable[Array]) -> Estimate:
    """Return an estimate with the given flags, and a warning if a risk in it is out of range."""
    warnings, failures = flags
    return Estimate(value, warning=warnings | risk_warnings(risks), failure=failures)


def _stratum(fit: FittedRisks) -> Stratum:
    """Return one level of the covariate, with weights in proportion to those of the population."""
    table = fit.table
    # Both arms estimate P(W = k), so the allocation may differ between the levels [A2].
    patients = table.vaccine.size + table.placebo.size
    at_level = table.vaccine_infected + table.vaccine_uninfected
    weight = np.where(patients == 0, 0, patients * at_level / table.vaccine.size)
    # Without patients the default π is NaN, which would make a weight of 0 undefined.
    pi = np.where(patients == 0, 1, fit.pi)
    return Stratum(weight, pi, fit.joint, fit.marginal)


def _is_empty(table: CountTable) -> Array:
    return np.asarray(table.vaccine.size + table.placebo.size == 0)


def _stratum_flags(
    table: CountTable, levels: int | Array, skip_absent: bool = False
) -> tuple[Flags, Flags]:
    """Return the warnings and failures of some biomarker levels, within a level of the covariate.

    With ``skip_absent``, a biomarker level that occurs in neither arm is ignored. That suits an
    average in which it has a weight of 0.
    """
    is_empty = _is_empty(table)
    is_used = np.zeros(table.closeout.shape, bool)
    is_used[levels] = True
    if skip_absent:
        is_used &= table.vaccine_measured + table.closeout > 0

    is_sparse = np.minimum(table.vaccine_measured, table.closeout) < _SPARSE_COUNT
    warnings = table.warnings | {_SPARSE: np.asarray((is_sparse & is_used).any(axis=0))}
    failures = table.failures(levels)
    failures[NO_VACCINE_RECIPIENT] = ((table.level_probabilities == 0) & is_used).any(axis=0)
    # An empty level has one reason for failure, and not all that follow from it.
    return _unless(is_empty, warnings), _unless(is_empty, failures) | {_NO_PATIENT: is_empty}


def _average_flags(tables: Sequence[CountTable], levels: int | Array) -> tuple[Flags, Flags]:
    """Return the warnings and failures of risks that are averaged over the covariate."""
    flags = [_stratum_flags(table, levels, skip_absent=True) for table in tables]
    warnings = _in_any_level([each for each, _ in flags], tables)
    failures = _in_any_level([each for _, each in flags], tables)
    measured = sum(table.vaccine_measured[levels] + table.closeout[levels] for table in tables)
    failures[NO_VACCINE_RECIPIENT] = np.asarray(measured == 0)
    return warnings, failures


def _average_of_effects(
    parts: Sequence[Estimate], strata: Sequence[Stratum], tables: Sequence[CountTable]
) -> Estimate:
    """Average an effect of equation 10 over the covariate, given its estimate at each level."""
    return Estimate(
        average_effect([part.value for part in parts], strata),
        warning=_in_any_level([_flags(part.warning) for part in parts], tables),
        failure=_in_any_level([_flags(part.failure) for part in parts], tables),
    )


def _in_any_level(flags_by_level: Sequence[Flags], tables: Sequence[CountTable]) -> Flags:
    """Combine the flags of the covariate's levels. One with no patient is not in an average."""
    combined: Flags = {}
    for flags, table in zip(flags_by_level, tables, strict=True):
        for message, applies in _unless(_is_empty(table), flags).items():
            key = f"within a level of x, {message}"
            combined[key] = combined.get(key, False) | applies
    return combined


def _unless(is_exempt: Array, flags: Flags) -> Flags:
    return {message: applies & ~is_exempt for message, applies in flags.items()}


def _flags(field: object) -> Flags:
    """Return the ``warning`` or ``failure`` of an estimate made here, which is always a dict."""
    return cast("Flags", field)
