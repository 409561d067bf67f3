"""The description of a simulation study."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from simstudy.core.conditions import CELL_LIMIT, condition_rows, exclusion_rows
from simstudy.core.display.study import study_html, study_text
from simstudy.core.errors import InputError, is_number, require, whole_number
from simstudy.core.inference import Inference, checked_alpha

#: A callable, a name, or a mapping of parameters with the callable or name under ``use``.
Spec = Callable[..., Any] | str | Mapping[str, Any] | None
Specs = Mapping[str, Spec] | Sequence[Spec] | str

#: The replicates of a cell are summarised in memory, and this many need about 100 GB.
REPLICATE_LIMIT = 10**9


@dataclass(frozen=True, repr=False)
class Study:
    """A simulation study: scenarios, estimators, and how many replicates to run.

    Pass it to `run`. A cell is one scenario at one combination of its swept parameters. In a
    terminal or a notebook, a study shows its design, without loading or running anything.

    Parameters
    ----------
    scenarios, estimators : mapping or list
        Plug-ins by label. Each is a callable, a built-in name, ``"file.py:function"``, or a
        dict of parameters with one of those under ``"use"`` (by default, the label). In a list,
        the names serve as labels. An estimator can also be in R, as ``"file.R:function"``.
    grid : mapping of str to list, optional
        Parameters to sweep, in every combination. ``"n"`` applies to all plug-ins that have
        that parameter; ``"scenario.n"`` and ``"estimators.LABEL.draws"`` are explicit. `Named`
        gives a value a label.
    conditions : list of mappings, DataFrame or path-like, optional
        Rows of parameter values, with keys as in ``grid``. Each row is crossed with ``grid``.
        Where a row lacks a key or has NaN, the plug-in keeps its own value. A file is a table,
        such as CSV, or a YAML list.
    exclude : list of mappings, optional
        Leave out whatever has all the values of one mapping. The keys are parameters,
        ``"scenario"`` or ``"estimator"``.
    replicates : int, default 1000
        The number of data sets per cell.
    seed : int, default 1
        Determines all random numbers.
    common_random_numbers : bool, default False
        Whether all cells of one generator draw from the same random streams. Differences
        between cells are then usually more precise, but the cells are not independent.
    level : float, default 0.95
        The confidence level of Wald and bootstrap intervals, and of estimators whose parameter
        ``level`` defaults to 0.95. Tests have size ``1 - level``.
    null_value : float or mapping of str to float, optional
        The null value of the default and built-in tests, for all estimands or for each. The
        default is 0. A built-in ratio has 1, and U has 1/2, unless the mapping names it.
    alternative : {"two-sided", "less", "greater"}, optional
        The alternative hypothesis, two-sided by default. Setting this or ``null_value`` adds
        the measure ``power_empirical_se``.
    alpha : float or list of float, optional
        Further test sizes, which add measures such as ``power_at_0.01`` and need no new fits.
    reference : str, optional
        The label of the estimator that the others are compared with, in ``relative_precision``
        and in paired differences such as ``mse_difference``.
    measures : mapping or list, optional
        Additional performance measures: functions of a DataFrame of usable replicates.
    target_mcse : mapping of str to float, optional
        Add replicates to each cell until these measures, such as ``"bias"`` or
        ``"slope.bias"``, have at most this Monte Carlo standard error.
    max_replicates : int, default 100000
        The largest number of replicates per cell that ``target_mcse`` may use.
    name, description : str, optional
        Shown in reports.

    Raises
    ------
    InputError
        If an argument is invalid. Names and parameters of plug-ins are checked by `run`.

    Examples
    --------
    >>> from simstudy import Study
    >>> study = Study(["baker/linear"], ["baker_approx"], grid={"trials": [10, 30]})
    >>> study.replicates
    1000
    """

    scenarios: Specs
    estimators: Specs
    _: KW_ONLY
    grid: Mapping[str, Any] = field(default_factory=dict)
    conditions: Any = None
    exclude: Any = ()
    replicates: int = 1000
    seed: int = 1
    common_random_numbers: bool = False
    level: float = 0.95
    null_value: float | Mapping[str, float] | None = None
    alternative: str | None = None
    alpha: float | Sequence[float] | None = None
    reference: str | None = None
    measures: Specs = field(default_factory=dict)
    target_mcse: Mapping[str, float] = field(default_factory=dict)
    max_replicates: int = 100_000
    name: str = "study"
    description: str = ""

    def __post_init__(self) -> None:
        normalised = {
            "scenarios": labelled("scenarios", self.scenarios),
            "estimators": labelled("estimators", self.estimators),
            "measures": labelled("measures", self.measures),
            "exclude": exclusion_rows(self.exclude),
            "replicates": whole_number("replicates", self.replicates, 1, REPLICATE_LIMIT),
            "seed": whole_number("seed", self.seed, 0),
            "max_replicates": whole_number("max_replicates", self.max_replicates, 1),
            "alpha": checked_alpha(self.alpha),
        }
        if not isinstance(self.conditions, str | os.PathLike | None):  # `run` reads a file
            normalised["conditions"] = condition_rows(self.conditions)
        for key, value in normalised.items():
            object.__setattr__(self, key, value)  # the dataclass is frozen
        require(self.scenarios, "scenarios", [], "at least one name or callable")
        require(self.estimators, "estimators", [], "at least one name or callable")
        require(isinstance(self.name, str), "name", self.name, "text")
        require(isinstance(self.description, str), "description", self.description, "text")
        require(isinstance(self.grid, Mapping), "grid", self.grid, "a list for each parameter")
        is_common = self.common_random_numbers
        require(isinstance(is_common, bool), "common_random_numbers", is_common, "true or false")
        _check_targets(self.target_mcse)
        if self.target_mcse:
            is_enough = self.max_replicates >= self.replicates
            require(is_enough, "max_replicates", self.max_replicates, f"at least {self.replicates}")
        inference_of(self)  # validates level, null_value and alternative

    def __repr__(self) -> str:
        return study_text(self)

    def _repr_html_(self) -> str:
        return study_html(self)


def _check_targets(targets: Mapping[str, float]) -> None:
    valid = "a positive number per measure, as in {bias: 0.01}"
    require(isinstance(targets, Mapping), "target_mcse", targets, valid)
    for target in targets.values():
        require(is_number(target) and target > 0, "target_mcse", targets, valid)


def check_size(cells: int) -> None:
    """Refuse a grid so large that it is probably a mistake."""
    if cells >= CELL_LIMIT:
        raise InputError(
            f"the grid has {cells:,} cells, and the limit is fewer than {CELL_LIMIT:,}. "
            "Sweep fewer values, or split the study."
        )


def inference_of(study: Study) -> Inference:
    """Return the level and the null hypothesis of a study."""
    return Inference(study.level, study.null_value, study.alternative)


def reference_label(study: Study) -> str | None:
    """Return the label of the estimator that is the reference, or returns it as LABEL/METHOD."""
    labels = labelled("estimators", study.estimators)
    if not isinstance(study.reference, str):
        return None
    if study.reference in labels:
        return study.reference
    return study.reference.rpartition("/")[0]


def labelled(key: str, specs: object) -> dict[str, Spec]:
    """Return plug-ins by label, whether they came as a mapping, a list or a single one."""
    if isinstance(specs, Mapping):
        for label in specs:
            require(isinstance(label, str) and label, f"a label in {key}", label, "text")
        return dict(specs)
    if isinstance(specs, str) or callable(specs):
        specs = [specs]
    if not isinstance(specs, Sequence):
        raise InputError(f"{key} must be a list of names, or a mapping by label, got {specs!r}.")
    result: dict[str, Spec] = {}
    for item in specs:
        # YAML lists write an item with parameters as "- label: {parameter: value}".
        if isinstance(item, Mapping) and not item.keys() & {"use", "_target_"}:
            entries = labelled(key, item)
        else:
            entries = {_default_label(key, item): item}
        for label, spec in entries.items():
            if label in result:
                raise InputError(
                    f"two {key} are labelled {label!r}. Give them as a mapping, with a label each."
                )
            result[label] = spec
    return result


def _default_label(key: str, spec: object) -> str:
    """Return the name of a plug-in, without its file or module."""
    if isinstance(spec, Mapping):
        if "use" in spec:
            return _default_label(key, spec["use"])
        return _default_label(key, spec["_target_"]).rpartition(".")[2]
    if isinstance(spec, str) and spec:
        return spec.rpartition(":")[2]
    require(callable(spec), f"each of {key}", spec, "a name or a callable")
    function = getattr(spec, "func", spec)  # a functools.partial has no name of its own
    return str(getattr(function, "__name__", type(function).__name__))
