"""Say why a measure is absent from the summary of other software's replicates."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from simstudy.aggregate import DIFFERENCES, MEASURES
from simstudy.aggregate.summary import Scoring
from simstudy.core.dataset import Array
from simstudy.readers.replicates.groups import Group, Imported
from simstudy.report.digits import label

_MAX_GROUPS_LISTED = 3


def absence_notes(imported: Imported, scoring: Scoring, asked: Collection[str]) -> list[str]:
    """Return a sentence for each reason. ``asked`` are the measures that the user named."""
    affected: dict[tuple[str, str], list[Group]] = {}
    for group in imported.groups:
        for measures_and_reason in _absent_in(group.values, asked):
            affected.setdefault(measures_and_reason, []).append(group)
    notes = []
    for (measures, reason), groups in affected.items():
        place = ""
        if len(groups) < len(imported.groups):
            place = f" for {_describe_groups(groups, imported)}"
        notes.append(f"No {measures}{place}: {reason}.")

    for name in asked:
        if name in ("relative_precision", *DIFFERENCES) and scoring.reference is None:
            notes.append(f"No {name}: it needs an estimator to compare with (reference=NAME).")
        elif name == "power_empirical_se" and not scoring.inference.states_hypothesis:
            notes.append(f"No {name}: it needs null_value or alternative.")
        elif name in MEASURES and name.startswith(("sensitivity", "msiw")):
            notes.append(f"No {name}: sensitivity settings are not read from a file.")
    return notes


def _absent_in(values: Mapping[str, Array], asked: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield the measures that one group lacks, with the reason."""
    present = {role for role, numbers in values.items() if not np.isnan(numbers).all()}
    if "estimate" not in present:
        if present & {"p_value", "reject"}:
            yield "measure but power", "there are no estimates (columns.estimate)"
        else:
            yield "measures", "every estimate is missing"
        return
    if np.isfinite(values["estimate"]).sum() == 1:
        yield "empirical_se", "there is only one estimate"
    # If the whole file has no true value, the reader has already warned of it.
    if "truth" in values and "truth" not in present:
        yield "bias, mse or coverage", "there is no true value (truth)"
    elif "relative_bias" in asked and "truth" in values and (values["truth"] == 0).any():
        yield "relative_bias", "the true value is 0"
    if "se" in present:
        return
    yield "model_se", "there are no standard errors (columns.se)"
    if not present & {"lower", "upper"}:
        yield "coverage", "there are no standard errors or limits (columns.lower, columns.upper)"
    if not present & {"p_value", "reject"}:
        yield "power", "there are no standard errors or tests (columns.p_value, columns.reject)"


def _describe_groups(groups: list[Group], imported: Imported) -> str:
    """Name a few groups, by the labels that distinguish them from the others."""
    varying = []
    for name in groups[0].labels:
        levels = {group.labels[name] for group in groups}
        others = [group for group in imported.groups if group.labels[name] in levels]
        if len(others) == len(groups):  # this label alone picks them out
            varying = [name]
            break
        if len({group.labels[name] for group in imported.groups}) > 1:
            varying.append(name)
    described = []
    for group in groups:
        described.append(", ".join(f"{name} {label(group.labels[name])}" for name in varying))
    distinct = list(dict.fromkeys(described))
    text = "; ".join(distinct[:_MAX_GROUPS_LISTED])
    if len(distinct) > _MAX_GROUPS_LISTED:
        text += f" and {len(distinct) - _MAX_GROUPS_LISTED} more"
    return text
