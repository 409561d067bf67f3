"""The description of a simulation study."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from simstudy.core.errors import InputError, is_number, require, whole_number
from simstudy.core.inference import Inference

#: A callable, a name, or a mapping of parameters with the callable or name under ``use``.
Spec = Callable[..., Any] | str | Mapping[str, Any] | None
Specs = Mapping[str, Spec] | Sequence[Spec] | str

CELL_LIMIT = 100_000
#: The replicates of a cell are summarised in memory, and this many take about 100 GB.
REPLICATE_LIMIT = 10**9


@dataclass(frozen=True)
class Study:
    """Scenarios, estimators, and how often to run each on each.

    Parameters
    ----------
    scenarios, estimators : mapping or list
        Labels and what they stand for: a callable, a built-in name, ``"file.py:function"``, or
        a dict of parameters with one of those under ``"use"`` (by default, the label). A list
        takes its labels from the names.
    grid : mapping of str to list
        Parameters to sweep, in every combination. ``"n"`` is a parameter of whichever
        plug-ins have it; ``"scenario.n"`` and ``"estimators.LABEL.draws"`` are explicit.
    replicates : int
        Data sets in each cell.
    seed : int
        Decides all random numbers.
    level : float
        Confidence level of Wald's and bootstrap intervals, and of estimators that have a
        parameter ``level``. Tests have size ``1 - level``.
    null_value : float or mapping of str to float, optional
        The null hypothesis of Wald's tests, for all estimands or for each. The default is 0.
    alternative : {"two-sided", "less", "greater"}, optional
        Their side. Stating this or ``null_value`` adds the measure ``power_empirical_se``.
    reference : str, optional
        The estimator that ``relative_precision`` compares the others with.
    measures : mapping or list
        More measures: functions of a DataFrame of usable replicates.
    target_mcse : mapping of str to float
        Add replicates to each cell until these measures, such as ``"bias"`` or
        ``"slope.bias"``, have at most this Monte Carlo standard error.
    max_replicates : int
        Where ``target_mcse`` gives up.
    name, description : str
        For reports.

    Examples
    --------
    >>> study = Study(["baker/linear"], ["baker_approx"], grid={"trials": [10, 30]})
    >>> study.replicates
    1000
    """

    scenarios: Specs
    estimators: Specs
    _: KW_ONLY
    grid: Mapping[str, Any] = field(default_factory=dict)
    replicates: int = 1000
    seed: int = 1
    level: float = 0.95
    null_value: float | Mapping[str, float] | None = None
    alternative: str | None = None
    reference: str | None = None
    measures: Specs = field(default_factory=dict)
    target_mcse: Mapping[str, float] = field(default_factory=dict)
    max_replicates: int = 100_000
    name: str = "study"
    description: str = ""

    def __post_init__(self) -> None:
        for key in ("scenarios", "estimators", "measures"):
            object.__setattr__(self, key, labelled(key, getattr(self, key)))
        limits = {"replicates": (1, REPLICATE_LIMIT), "seed": (0,), "max_replicates": (1,)}
        for key, limit in limits.items():
            object.__setattr__(self, key, whole_number(key, getattr(self, key), *limit))
        for key in ("scenarios", "estimators"):
            require(getattr(self, key), key, [], "at least one name or callable")
        for key in ("name", "description"):
            require(isinstance(getattr(self, key), str), key, getattr(self, key), "text")
        require(isinstance(self.grid, Mapping), "grid", self.grid, "a list for each parameter")
        targets = self.target_mcse
        valid = isinstance(targets, Mapping) and all(
            is_number(t) and t > 0 for t in targets.values()
        )
        require(valid, "target_mcse", targets, "a positive number a measure, as in {bias: 0.01}")
        enough = not targets or self.max_replicates >= self.replicates
        require(enough, "max_replicates", self.max_replicates, f"at least {self.replicates}")
        inference_of(self)


def check_size(cells: int) -> None:
    """Refuse a grid that is more likely a slip than a study."""
    if cells >= CELL_LIMIT:
        raise InputError(
            f"the grid has {cells:,} cells, and the limit is fewer than {CELL_LIMIT:,}. "
            "Sweep fewer values, or split the study."
        )


def inference_of(study: Study) -> Inference:
    """Return the level and the null hypothesis of a study."""
    return Inference(study.level, study.null_value, study.alternative)


def labelled(key: str, specs: object) -> dict[str, Spec]:
    """Return plug-ins by label, whether they came as a mapping, a list or a single one."""
    if isinstance(specs, Mapping):
        for label in specs:
            require(isinstance(label, str) and label, f"a label in {key}", label, "text")
        return dict(specs)
    listed = [specs] if isinstance(specs, str) or callable(specs) else specs
    if not isinstance(listed, Sequence):
        raise InputError(f"{key} must be a list of names, or a mapping by label, got {specs!r}.")
    result: dict[str, Spec] = {}
    for item in listed:
        # YAML lists write an item with parameters as "- label: {parameter: value}".
        has_label = isinstance(item, Mapping) and not item.keys() & {"use", "_target_"}
        for label, spec in (
            labelled(key, item) if has_label else {_label(key, item): item}
        ).items():
            if label in result:
                raise InputError(
                    f"two {key} are labelled {label!r}. Give them as a mapping, with a label each."
                )
            result[label] = spec
    return result


def _label(key: str, spec: object) -> str:
    if isinstance(spec, Mapping):
        if "use" in spec:
            return _label(key, spec["use"])
        return _label(key, spec["_target_"]).rpartition(".")[2]
    if isinstance(spec, str) and spec:
        return spec.rpartition(":")[2]
    require(callable(spec), f"each of {key}", spec, "a name or a callable")
    function = getattr(spec, "func", spec)
    return str(getattr(function, "__name__", type(function).__name__))
