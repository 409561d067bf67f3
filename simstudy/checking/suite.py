"""Load a plug-in by name, find data to test it on, and run the checks for its kind."""

from __future__ import annotations

import fnmatch
import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from simstudy.checking.estimators import check_estimator
from simstudy.checking.generators import check_generator
from simstudy.checking.measures import check_measure
from simstudy.checking.verdicts import Verdict, verdict
from simstudy.checking.workers import check_in_worker
from simstudy.core.dataset import Dataset
from simstudy.core.declarations import declaration_of, load
from simstudy.core.errors import InputError, MissingColumnError, describe, unknown
from simstudy.core.inference import Inference
from simstudy.core.outcomes import estimand_of
from simstudy.core.streams import Streams
from simstudy.evaluation.evaluate import FAILURES
from simstudy.plugins import catalog
from simstudy.plugins.loading.find import find, is_in_r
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
    """The verdicts on one plug-in, and notes for its author."""

    title: str
    verdicts: Sequence[Verdict]
    notes: Sequence[str] = field(default_factory=list)

    @property
    def faults(self) -> list[Verdict]:
        """The verdicts on the rules that it breaks."""
        return [each for each in self.verdicts if each.fault]


@dataclass(frozen=True)
class _TestData:
    """A few data sets of one scenario. ``truths`` names the estimands with a true value."""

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
    """Check a plug-in. An estimator is tested on ``scenario``, or on a suitable built-in one."""
    plugin = resolve(_kind_of(name, kind), name, {"use": name, **(parameters or {})})
    if scenario and plugin.kind != "estimator":
        raise InputError(
            f"scenario= is only for checking an estimator, and {name} is a {plugin.kind}."
        )
    try:
        plugin.build()
    except InputError as error:
        return Report(plugin.title, [Verdict(_SIGNATURE, str(error))])
    if plugin.kind == "estimator":
        return _estimator_report(plugin, scenario)
    if plugin.kind == "measure":
        return Report(plugin.title, [Verdict(_SIGNATURE), *check_measure(Measure(plugin))])
    verdicts = [Verdict(_SIGNATURE), *check_generator(make_scenario(plugin, _SEED))]
    return Report(plugin.title, _add_worker_check(verdicts, plugin, _spec(plugin), None))


def _spec(plugin: Plugin) -> dict[str, Any]:
    return {"use": plugin.source, **plugin.newly_set}


def _add_worker_check(
    verdicts: list[Verdict],
    plugin: Plugin,
    scenario: Mapping[str, Any],
    estimator: Mapping[str, Any] | None,
) -> list[Verdict]:
    """Add the check in a worker process, for a user's plug-in that passed all other checks."""
    if plugin.is_built_in or any(each.fault for each in verdicts):
        return verdicts
    return [*verdicts, check_in_worker(scenario, estimator, _SEED)]


def _kind_of(name: str, stated: str | None) -> catalog.Kind:
    """Return the stated kind, or else infer it from the catalog or the first argument."""
    for kind in KINDS:
        if kind == stated or (stated is None and name in catalog.names(kind)):
            return kind
    if stated is not None:
        raise unknown("kind", stated, KINDS)
    if is_in_r(name):
        return "estimator"
    # Built-in scenarios have a slash, so a misspelt one gets suggestions of the right kind.
    looks_like_scenario = "/" in name and ".py" not in name
    target, _ = find("scenario" if looks_like_scenario else "estimator", name, {})
    is_class = inspect.isclass(target)
    try:
        arguments = list(inspect.signature(target.__call__ if is_class else target).parameters)
    except (TypeError, ValueError):
        return "estimator"  # `resolve` will report the error
    if is_class:
        arguments = arguments[1:]  # skip self
    if not arguments:
        return "estimator"
    return _KIND_OF_ARGUMENT.get(arguments[0], "estimator")


def _estimator_report(plugin: Plugin, scenario: Mapping[str, Any] | None) -> Report:
    streams = Streams().named("check")
    sample = _draw_sample(scenario) if scenario else _suitable_sample(plugin, streams)
    method = _method(plugin, sample, streams)
    verdicts = [Verdict(_SIGNATURE), *check_estimator(method, sample.datasets, streams)]
    verdicts += _check_declaration(plugin)
    estimands = method.apply(sample.datasets[:1], streams).estimands
    estimands = list(dict.fromkeys(map(estimand_of, estimands)))
    verdicts = _add_worker_check(verdicts, plugin, sample.spec, _spec(plugin))
    notes = []
    if not estimands and not scenario:
        notes.append("No built-in scenario is suitable. Name your own: scenario=FILE.py:FUNCTION")
    without_truth = [name for name in estimands if name not in sample.truths]
    # Built-ins deliberately return some statistics that have no true value.
    if without_truth and not plugin.is_built_in:
        notes.append(
            f"{sample.scenario} has no true value of {', '.join(without_truth)}, "
            "so a study on it would give no bias or coverage for that. "
            f"It has: {', '.join(sample.truths) or 'none'}."
        )
    return Report(f"{plugin.title}, on {sample.scenario}", verdicts, notes)


def _check_declaration(plugin: Plugin) -> list[Verdict]:
    """Check the functions that a user's estimator has declared by name, if there are any."""
    declared = declaration_of(plugin.target)
    hooks = (declared.conclusions, declared.figure, declared.figure_size)
    names = [hook for hook in hooks if isinstance(hook, str)]
    if plugin.is_built_in or not names:
        return []

    def load_all() -> None:
        for name in names:
            load(name)

    return [verdict("declares functions that can be imported", load_all)]


def _method(plugin: Plugin, sample: _TestData, streams: Streams) -> Method:
    def data_of(replicate: int) -> Dataset:
        return sample.datasets[replicate % len(sample.datasets)]

    return make_method(with_needed_ints(plugin, Inference(), data_of, streams), Inference())


def _draw_sample(spec: Mapping[str, Any]) -> _TestData:
    plugin = resolve("scenario", str(spec["use"]), spec)
    scenario = make_scenario(plugin, _SEED)
    try:
        drawn = [scenario.replicate(index) for index in range(_DATA_SETS)]
    except FAILURES as error:
        raise InputError(f"{plugin.title} failed to generate data: {describe(error)}") from error
    datasets, truths = zip(*drawn, strict=True)
    return _TestData(plugin.label, spec, list(datasets), list(truths[0]))


def _suitable_sample(plugin: Plugin, streams: Streams) -> _TestData:
    """Return data from the first built-in scenario that suits an estimator best.

    In order of preference: the scenario has a true value for one of the estimates, the estimator
    gives an estimate, the data have the columns that it needs.
    """
    samples = []
    scores = []
    for sample in _shipped_samples():
        outcomes = _method(plugin, sample, streams).apply(sample.datasets[:1], streams)
        usable = outcomes.usable(0)
        if set(map(estimand_of, usable)) & set(sample.truths):
            return sample
        has_columns = not isinstance(outcomes.input_error, MissingColumnError)
        samples.append(sample)
        scores.append((bool(usable), has_columns))
    return samples[scores.index(max(scores))]


def _shipped_samples() -> Iterator[_TestData]:
    """Yield data from each shipped scenario, the simplest ones first."""
    names = list(catalog.shipped("scenario"))
    first = fnmatch.filter(names, catalog.conventions()["first_scenarios"])
    others = [name for name in names if name not in first]
    for name in first + others:
        yield _draw_sample({"use": name})
