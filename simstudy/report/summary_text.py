"""The summary as a person reads it in a terminal: one table an estimand."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from simstudy.aggregate import MEASURES
from simstudy.core.errors import unknown
from simstudy.report import terminal
from simstudy.report.digits import label, with_mcse

if TYPE_CHECKING:
    import pandas as pd

#: The measures that are printed unless the user chooses, besides the study's own.
HEADLINE = (
    *("mean", "bias", "empirical_se", "model_se", "relative_precision", "coverage", "power"),
    *("power_empirical_se", "sensitivity_min", "sensitivity_max", "sensitivity_coverage", "msiw"),
)
_MOST_ROWS = 200
# Labels may take this much of a line, which leaves room for a measure.
_LABEL_WIDTH = 70

Row = dict[str, Any]


def chosen_measures(show: object, custom: Sequence[str]) -> list[str]:
    """Return the measures that the key ``show`` asks for: None, "all", a name or a list."""
    names = [] if show is None else [str(n) for n in (show if isinstance(show, list) else [show])]
    for name in names:
        if name not in (*MEASURES, *custom, "all"):
            raise unknown("measure in show:", name, [*MEASURES, *custom, "all"])
    return [*MEASURES, *custom] if "all" in names else names or [*HEADLINE, *custom]


def summary_text(summary: pd.DataFrame, show: object = None) -> str:
    """Return a summary's measures, each with its MCSE in brackets."""
    if summary.empty:
        return "No replicate has finished."
    present = list(summary["measure"].unique())
    measures = chosen_measures(show, [name for name in present if name not in MEASURES])
    keys = list(summary.columns[: list(summary.columns).index("measure")])
    keys.remove("estimand")
    blocks = [
        _block(str(estimand), part, keys, measures)
        for estimand, part in summary.groupby("estimand", sort=False, dropna=False)
    ]
    footer = "In brackets: Monte Carlo standard errors."
    if hidden := [name for name in present if name not in measures]:
        footer += f" Also computed (show=all prints them): {', '.join(hidden)}."
    return "\n\n".join([*blocks, terminal.paragraph(footer)])


def _block(estimand: str, part: pd.DataFrame, keys: list[str], measures: list[str]) -> str:
    number = part.groupby(keys, sort=False, dropna=False).ngroup()
    shown = part[number < _MOST_ROWS].assign(_row=number)
    groups = shown.drop_duplicates("_row")
    rows: list[Row] = [{} for _ in range(len(groups))]
    for row, name, value, mcse, n_used, n_ok in zip(
        *(shown[c].tolist() for c in ("_row", "measure", "value", "mcse", "n_used", "n_ok")),
        strict=True,
    ):
        rows[row][name] = with_mcse(value, mcse) + "*" * (0 < n_used < n_ok)
    labels = {key: [label(value) for value in groups[key].tolist()] for key in keys}
    counts = {
        c: list(map(str, groups[c])) for c in ("n_ok", "n_warned", "n_failed") if groups[c].any()
    }
    constant = {k: v[0] for k, v in (labels | counts).items() if len(set(v)) == 1}
    values = {
        m: [row.get(m, "") for row in rows] for m in measures if any(row.get(m) for row in rows)
    }
    heading = ", ".join(f"{key} {value}" for key, value in constant.items() if value)
    lines = [terminal.paragraph(f"{estimand or 'no estimand'}" + f"  ({heading})" * bool(heading))]
    varying, legend = _narrowed({k: v for k, v in labels.items() if k not in constant})
    lines.append(
        terminal.table(varying, values | {k: v for k, v in counts.items() if k not in constant})
    )
    if any(text.endswith("*") for column in values.values() for text in column):
        legend.append("* Some usable replicates lack what this needs, such as an SE: see n_used.")
    if len(shown) < len(part):
        legend.append(
            f"The first {_MOST_ROWS} of {number.max() + 1:,} rows. summary.parquet has all."
        )
    return "\n".join(filter(None, [*lines, *legend]))


def _narrowed(labels: dict[str, list[str]]) -> tuple[dict[str, list[str]], list[str]]:
    """Return the label columns, or if they are too wide, row numbers and a legend for them."""
    if sum(max(map(len, [key, *cells])) + 2 for key, cells in labels.items()) <= _LABEL_WIDTH:
        return labels, []
    rows = [dict(zip(labels, cells, strict=True)) for cells in zip(*labels.values(), strict=True)]
    legend = [
        terminal.paragraph(", ".join(f"{k}={v}" for k, v in row.items() if v), f"{i}: ", "    ")
        for i, row in enumerate(rows, 1)
    ]
    return {"row": [str(i) for i in range(1, len(rows) + 1)]}, legend
