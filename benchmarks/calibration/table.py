"""Lay out the sizes and coverages as the Markdown tables of docs/calibration.md."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable

from benchmarks.calibration.reasons import reason_for
from benchmarks.calibration.simulation import Rate

_MEASURES = ("coverage", "two-sided", "less", "greater")
_FIGURES = ["Replicates (MCSE)", "Coverage", "Size, two-sided", "`less`", "`greater`"]
_LISTED = 4  # more names than this are only counted


def tables(rates: list[Rate]) -> str:
    """Return one table of the figures that have no note, and one of those that have."""
    nominal = defaultdict(list)
    noted = defaultdict(list)
    for rate in rates:
        reason = reason_for(rate)
        if reason is None:
            # The 90% interval of the equivalence test has a row of its own.
            nominal[rate.study, rate.estimator, rate.nominal].append(rate)
        else:
            noted[reason.note, rate.study, rate.scenario, reason.estimand].append(rate)

    lines = [f"There are {len(rates)} figures.", "", "### Nominal within Monte Carlo error", ""]
    lines += _header(["Study", "Estimator"])
    for (study, estimator, probability), group in nominal.items():
        label = f"`{estimator}`"
        if probability != 0.05:
            label += f", {1 - probability:.0%} interval"
        lines.append(_row([study, label, *_figures(group)]))

    lines += ["", "### Not nominal", ""]
    lines += _header(["Note", "Study, scenario", "Estimator", "Estimand"])
    for (note, study, scenario, _), group in sorted(noted.items()):
        estimators = _names(rate.estimator for rate in group)
        # rd_at_0 and rd_0_1 are both listed as rd.
        estimands = _names(re.sub(r"^(r[dr01])_.*", r"\1", rate.estimand) for rate in group)
        labels = [str(note), f"{study}, {scenario}", estimators, estimands]
        lines.append(_row([*labels, *_figures(group)]))
    return "\n".join(lines)


def _header(labels: list[str]) -> list[str]:
    titles = [*labels, *_FIGURES]
    return [_row(titles), "|---" * len(titles) + "|"]


def _row(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _names(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    if len(distinct) > _LISTED:
        return f"{len(distinct)} of them"
    return ", ".join(f"`{name}`" for name in distinct)


def _figures(rates: list[Rate]) -> list[str]:
    """Return the replicates, the MCSE at the nominal rate, and the range of each measure."""
    fewest = min(rates, key=lambda rate: rate.used)
    mcse = math.sqrt(fewest.nominal * (1 - fewest.nominal) / fewest.used)
    cells = [f"{fewest.used} ({mcse:.3f})"]
    for measure in _MEASURES:
        values = sorted({f"{rate.value:.3f}" for rate in rates if rate.measure == measure})
        if len(values) > 1:
            cells.append(f"{values[0]}–{values[-1]}")
        else:
            cells.append("".join(values))
    return cells
