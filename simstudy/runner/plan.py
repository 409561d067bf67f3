"""A study as cells of runnable plug-ins, each piece of work under a key of what produces it."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any

import numpy as np
import scipy

from simstudy.aggregate import MEASURES
from simstudy.core.errors import InputError, require, unknown
from simstudy.core.study import Spec, Study, inference_of, labelled
from simstudy.core.versions import BOOTSTRAP_VERSION, FRAMEWORK_VERSION
from simstudy.plugins.fingerprint import Fingerprint, fingerprint
from simstudy.plugins.loading import Loaded
from simstudy.plugins.method import Method, make_method, with_level
from simstudy.plugins.parameters import is_data, plain, recorded
from simstudy.plugins.plugin import Plugin, resolve
from simstudy.plugins.scenario import Scenario, make_scenario
from simstudy.runner.grid import Axis, make_axes, settings
from simstudy.store.manifest import Cell, Unit


@dataclass(frozen=True)
class Job:
    """A cell with what runs in it: one method for each of its units."""

    cell: Cell
    scenario: Scenario
    methods: Sequence[Method]


@dataclass(frozen=True)
class Plan:
    """A study whose names, parameters and grid have been checked.

    ``plugins`` are as the study gave them, before the grid. ``limited`` has the scenarios of
    each estimator that does not run on all. ``code`` has a fingerprint for each plug-in.
    """

    study: Study
    plugins: Sequence[Plugin]
    limited: Mapping[str, list[str]]
    axes: Sequence[Axis]
    jobs: Sequence[Job]
    measures: Mapping[str, Callable[..., Any]]
    code: Mapping[str, Fingerprint]

    @functools.cached_property
    def code_to_ship(self) -> list[Fingerprint]:
        """The fingerprints of the plug-ins, and of the objects among their parameters."""
        values = [value for plugin in self.plugins for value in plugin.given.values()]
        values += [value for axis in self.axes for value in axis.values]
        return [*self.code.values(), *(fingerprint(v) for v in values if not is_data(v))]

    @property
    def is_built_in(self) -> bool:
        """Whether the workers will run nothing but simstudy's own code."""
        return all(plugin.is_built_in for plugin in self.plugins if plugin.kind != "measure")


def make_plan(study: Study) -> Plan:
    """Check a study and lay out its work. Runs no generator and no estimator."""
    loaded: Loaded = {}
    scenarios = [resolve("scenario", *e, loaded) for e in labelled("", study.scenarios).items()]
    specs, limited = _split_limits(labelled("", study.estimators), [s.label for s in scenarios])
    estimators = [resolve("estimator", *entry, loaded) for entry in specs.items()]
    measures = [resolve("measure", *e, loaded) for e in labelled("", study.measures).items()]
    axes = make_axes(study.grid, [*scenarios, *estimators])
    _check_scoring(study, estimators, axes)
    code = {p.title: fingerprint(p.target) for p in (*scenarios, *estimators)}
    inference = inference_of(study)

    variants = []
    for estimator in estimators:
        for plugin, swept in settings(estimator, axes):
            plugin = with_level(plugin, inference)
            method = make_method(plugin, inference)
            variants.append((plugin, swept, method, [_recipe(plugin, code), _resampling(method)]))

    jobs, shared = [], [study.seed, environment()]
    for scenario in scenarios:
        own = [v for v in variants if scenario.label in limited.get(v[0].label, [scenario.label])]
        require(own, f"the estimators of {scenario.title}", [], "at least one")
        for plugin, swept in settings(scenario, axes):
            recipe = [*shared, _recipe(plugin, code)]
            units = [
                Unit(p.label, s, recorded(p.values), code[p.title].digest, _key([recipe, r]))
                for p, s, _, r in own
            ]
            digest = code[plugin.title].digest
            cell = Cell(
                plugin.label, swept, recorded(plugin.values), digest, study.replicates, units
            )
            jobs.append(Job(cell, make_scenario(plugin, study.seed), [v[2] for v in own]))
    plugins = [*scenarios, *estimators, *measures]
    return Plan(study, plugins, limited, axes, jobs, build_measures(measures), code)


def build_measures(plugins: Sequence[Plugin]) -> dict[str, Callable[..., Any]]:
    """Return a study's own measures by name."""
    for plugin in plugins:
        if plugin.label in MEASURES:
            raise InputError(f"{plugin.title} is built in. Give yours another label.")
    return {plugin.label: plugin.build() for plugin in plugins}


def environment() -> dict[str, str]:
    """Return what every result depends on: the libraries, and the code that calls plug-ins."""
    return {"simstudy": str(FRAMEWORK_VERSION), "numpy": np.__version__, "scipy": scipy.__version__}


def _recipe(plugin: Plugin, code: Mapping[str, Fingerprint]) -> list[Any]:
    """Return a plug-in's code and values. A value that is an object counts by its content."""
    values = {k: v for k, v in plugin.values.items() if k in plugin.parameters or plugin.takes_any}
    content = {k: plain(v) if is_data(v) else fingerprint(v).digest for k, v in values.items()}
    return [code[plugin.title].digest, plugin.identity, content]


def _resampling(method: Method) -> list[Any] | None:
    """Return what decides a method's bootstrap, if it has one."""
    bootstrap, inference = method.bootstrap, method.inference
    if bootstrap is None:
        return None
    # The bootstrap's intervals and tests are stored. Wald's are added when they are read.
    options = [bootstrap.resamples, bootstrap.interval, bootstrap.max_failed]
    test = [inference.level, inference.null_value, inference.alternative]
    return [BOOTSTRAP_VERSION, plain(options), plain(test)]


def _key(recipe: list[Any]) -> str:
    return blake2b(json.dumps(recipe, sort_keys=True).encode(), digest_size=12).hexdigest()


def _split_limits(
    specs: dict[str, Spec], scenarios: list[str]
) -> tuple[dict[str, Spec], dict[str, list[str]]]:
    """Take the key ``scenarios`` out of the estimators that have it."""
    limited = {}
    for label, spec in specs.items():
        if isinstance(spec, Mapping) and "scenarios" in spec:
            names = spec["scenarios"]
            limited[label] = list(names) if isinstance(names, list | tuple) else [names]
            specs[label] = {key: value for key, value in spec.items() if key != "scenarios"}
            for name in limited[label]:
                if name not in scenarios:
                    raise unknown(f"scenario of estimator {label!r}:", name, scenarios)
    return specs, limited


def _check_scoring(study: Study, estimators: Sequence[Plugin], axes: Sequence[Axis]) -> None:
    by_label = {plugin.label: plugin for plugin in estimators}
    if study.reference is not None:
        if not isinstance(study.reference, str) or study.reference not in by_label:
            raise unknown("reference estimator", study.reference, by_label)
        if any(len(axis.values) > 1 and axis.applies(by_label[study.reference]) for axis in axes):
            raise InputError(f"the reference {study.reference!r} must not be swept itself.")
    known = [*MEASURES, *labelled("", study.measures)]
    for target in study.target_mcse:
        if (name := str(target).rpartition(".")[2]) not in known:
            raise unknown("measure in target_mcse:", name, known)
