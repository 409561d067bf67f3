"""Find what a name stands for and data to try it on, and hold it to its contract."""

from __future__ import annotations

import fnmatch
import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simstudy.checking.estimators import check_estimator
from simstudy.checking.generators import check_generator
from simstudy.checking.measures import check_measure
from simstudy.checking.verdicts import Verdict
from simstudy.checking.workers import check_in_worker
from simstudy.core.dataset import Dataset
from simstudy.core.errors import InputError, MissingColumnError, describe, unknown
from simstudy.core.evaluation import FAILURES
from simstudy.core.inference import Inference
from simstudy.core.streams import Streams
from simstudy.plugins import catalog
from simstudy.plugins.loading import find
from simstudy.plugins.measure import Measure
from simstudy.plugins.method import Method, make_method, with_needed_ints
from simstudy.plugins.plugin import Plugin, resolve
from simstudy.plugins.scenario import make_scenario

KINDS: tuple[catalog.Kind, ...] = ("estimator", "scenario", "measure")

_KIND_OF_ARGUMENT: dict[str, catalog.Kind] = {"rng": "scenario", "replicates": "measure"}
_DATA_SETS = 4
_SEED = 1
_SIGNATURE = "has the right signature and parameters"


@dataclass(frozen=True)
class Report:
    """The verdicts on one plug-in, and what else its author should know."""

    title: str
    verdicts: Sequence[Verdict]
    notes: Sequence[str] = field(default_factory=list)

    @property
    def faults(self) -> list[Verdict]:
        """The rules that it breaks."""
        return [each for each in self.verdicts if each.fault]


@dataclass(frozen=True)
class _Sample:
    scenario: str
    spec: Mapping[str, Any]
    datasets: Sequence[Dataset]
    truths: Sequence[str]


def check(
    name: str,
    kind: str | None = None,
    parameters: Mapping[str, Any] | None = None,
    scenario: Mapping[str, Any] | None = None,
) -> Report:
    """Check a plug-in. An estimator is tried on ``scenario``, or on a built-in one that suits."""
    plugin = resolve(_kind_of(name, kind), name, {"use": name, **(parameters or {})})
    if scenario and plugin.kind != "estimator":
        raise InputError(f"scenario gives data to an estimator, and {name} is a {plugin.kind}.")
    try:
        plugin.build()
    except InputError as error:
        return Report(plugin.title, [Verdict(_SIGNATURE, str(error))])
    if plugin.kind == "estimator":
        return _of_estimator(plugin, scenario)
    if plugin.kind == "measure":
        return Report(plugin.title, [Verdict(_SIGNATURE), *check_measure(Measure(plugin))])
    verdicts = [Verdict(_SIGNATURE), *check_generator(make_scenario(plugin, _SEED))]
    return Report(plugin.title, _with_worker(verdicts, plugin, _spec(plugin), None))


def _spec(plugin: Plugin) -> dict[str, Any]:
    return {"use": plugin.source, **plugin.newly_set}


def _with_worker(
    verdicts: list[Verdict],
    plugin: Plugin,
    scenario: Mapping[str, Any],
    estimator: Mapping[str, Any] | None,
) -> list[Verdict]:
    """Add the try in a worker, for a plug-in of the user's that has kept every other rule."""
    if plugin.is_built_in or any(each.fault for each in verdicts):
        return verdicts
    return [*verdicts, check_in_worker(scenario, estimator, _SEED)]


def _kind_of(name: str, stated: str | None) -> catalog.Kind:
    """Return the kind that was stated, or that the catalog or the first argument shows."""
    for kind in KINDS:
        if kind == stated or (stated is None and name in catalog.names(kind)):
            return kind
    if stated is not None:
        raise unknown("kind", stated, KINDS)
    target, _ = find("scenario" if "/" in name and ".py" not in name else "estimator", name, {})
    is_class = inspect.isclass(target)
    try:
        arguments = list(inspect.signature(target.__call__ if is_class else target).parameters)
    except (TypeError, ValueError):
        return "estimator"  # `resolve` says what is wrong with it
    return _KIND_OF_ARGUMENT.get(next(iter(arguments[is_class:]), ""), "estimator")


def _of_estimator(plugin: Plugin, scenario: Mapping[str, Any] | None) -> Report:
    streams = Streams().named("check")
    sample = _sample(scenario) if scenario else _suitable_sample(plugin, streams)
    method = _method(plugin, sample, streams)
    verdicts = [Verdict(_SIGNATURE), *check_estimator(method, sample.datasets, streams)]
    estimands = method.apply(sample.datasets[:1], streams).estimands
    verdicts = _with_worker(verdicts, plugin, sample.spec, _spec(plugin))
    notes = []
    if not estimands and not scenario:
        notes.append("No built-in scenario suits it. Name one that does: scenario=FILE.py:FUNCTION")
    lacking = [name for name in estimands if name not in sample.truths]
    if lacking and not plugin.is_built_in:  # those also return statistics with no true value
        notes.append(
            f"{sample.scenario} has no true value of {', '.join(lacking)}, so a study on it would "
            f"give no bias or coverage for that. It has: {', '.join(sample.truths) or 'none'}."
        )
    return Report(f"{plugin.title}, on {sample.scenario}", verdicts, notes)


def _method(plugin: Plugin, sample: _Sample, streams: Streams) -> Method:
    def data_of(replicate: int) -> Dataset:
        return sample.datasets[replicate % len(sample.datasets)]

    return make_method(with_needed_ints(plugin, Inference(), data_of, streams), Inference())


def _sample(spec: Mapping[str, Any]) -> _Sample:
    plugin = resolve("scenario", str(spec["use"]), spec)
    scenario = make_scenario(plugin, _SEED)
    try:
        drawn = [scenario.replicate(index) for index in range(_DATA_SETS)]
    except FAILURES as error:
        raise InputError(f"{plugin.title} makes no data: {describe(error)}") from error
    return _Sample(plugin.label, spec, [data for data, _ in drawn], list(drawn[0][1]))


def _suitable_sample(plugin: Plugin, streams: Streams) -> _Sample:
    """Return the first scenario with a true value of something that the method estimates.

    Failing that, it is the first on which it gives an estimate, or else has the columns it needs.
    """
    tried = []
    for sample in _shipped_samples():
        outcomes = _method(plugin, sample, streams).apply(sample.datasets[:1], streams)
        usable = outcomes.usable(0)
        if set(usable) & set(sample.truths):
            return sample
        lacks_column = isinstance(outcomes.input_error, MissingColumnError)
        tried.append(((bool(usable), not lacks_column), sample))
    return max(tried, key=lambda pair: pair[0])[1]


def _shipped_samples() -> Iterator[_Sample]:
    """Yield data from each shipped scenario, the plainest ones first."""
    names = list(catalog.shipped("scenario"))
    first = fnmatch.filter(names, catalog.conventions()["first_scenarios"])
    others = [name for name in names if name not in first]
    for name in first + others:
        yield _sample({"use": name})
