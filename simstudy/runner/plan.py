"""A study as cells of runnable plug-ins, each piece of work under a key of what produces it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from simstudy.aggregate import MEASURES
from simstudy.core.errors import InputError, require, unknown
from simstudy.core.inference import Inference
from simstudy.core.study import Spec, Study, inference_of, labelled
from simstudy.plugins.binding import Binding, bind
from simstudy.plugins.catalog import Kind
from simstudy.plugins.fingerprint import Fingerprint, Fingerprinter
from simstudy.plugins.loading import Loaded
from simstudy.plugins.measure import Measure
from simstudy.plugins.method import Method, bound_method, with_level
from simstudy.plugins.parameters import recorded
from simstudy.plugins.plugin import Plugin, resolve
from simstudy.plugins.scenario import Scenario, bound_scenario
from simstudy.runner import keys
from simstudy.runner.generating import GENERATOR
from simstudy.runner.grid import Axis, make_axes, settings
from simstudy.runner.snapshot import modules_in_files
from simstudy.runner.worker import CellPlugins
from simstudy.store.manifest import Cell, Unit


class Step:
    """The generator or an estimator at one point of the grid. Cells share an estimator's."""

    def __init__(self, plugin: Plugin, swept: dict[str, Any], fingerprinter: Fingerprinter) -> None:
        self.plugin = plugin
        self.swept = swept
        binding, self.fingerprint = bind(plugin, fingerprinter)
        self._fingerprinter = fingerprinter
        self._bindings: dict[tuple[str, ...], Binding] = {(): binding}

    def binding(self, ints: tuple[str, ...] = ()) -> Binding:
        """Return the plug-in ready to call, with these of its whole floats as ints."""
        if ints not in self._bindings:
            self._bindings[ints] = bind(self.plugin.with_ints(ints), self._fingerprinter)[0]
        return self._bindings[ints]


@dataclass
class Job:
    """A cell with what runs in it. ``steps`` has the generator, and an estimator for each unit."""

    cell: Cell
    steps: dict[int, Step]
    scenario: Scenario
    methods: list[Method]
    #: The whole floats that each step gets as ints, as far as they are decided.
    ints: dict[int, tuple[str, ...]]
    in_loop_order: bool = False

    @property
    def plugins(self) -> CellPlugins:
        """What a worker needs."""
        return CellPlugins(self.scenario, self.methods, self.in_loop_order)

    @property
    def fingerprints(self) -> list[Fingerprint]:
        """Those of the steps that run the user's code."""
        return [step.fingerprint for step in self.steps.values() if step.fingerprint]

    def runs_users_code(self, unit: int) -> bool:
        """Say whether a unit's generator or estimator is the user's."""
        return bool(self.steps[GENERATOR].fingerprint or self.steps[unit].fingerprint)

    def set_ints(self, position: int, names: Sequence[str]) -> None:
        """Give one step these whole floats as ints. Its streams and its key stay as they are."""
        ints, step = tuple(names), self.steps[position]
        if ints == self.ints.get(position, ()):
            return
        self.ints[position] = ints
        binding = step.binding(ints)
        if position == GENERATOR:
            self.scenario = Scenario(binding, self.scenario.block, self.scenario.streams)
        else:
            inference = self.methods[position].inference
            self.methods[position] = bound_method(step.plugin, binding, inference)


@dataclass(frozen=True)
class Plan:
    """A study whose names, parameters and grid have been checked."""

    study: Study
    #: As the study gave them, before the grid.
    plugins: Sequence[Plugin]
    #: The scenarios of each estimator that does not run on all.
    limited: Mapping[str, list[str]]
    axes: Sequence[Axis]
    jobs: Sequence[Job]
    measures: Mapping[str, Callable[..., Any]]
    #: The fingerprint of each generator's and estimator's code, by its title.
    code: Mapping[str, Fingerprint]
    #: The user's modules as they were loaded for this study.
    modules: dict[str, ModuleType]

    @functools.cached_property
    def steps(self) -> list[Step]:
        """Each step once."""
        return _distinct_steps(self.jobs)

    @property
    def fingerprints(self) -> list[Fingerprint]:
        """Those of the steps that run the user's code."""
        return [step.fingerprint for step in self.steps if step.fingerprint]

    @property
    def is_built_in(self) -> bool:
        """Whether the workers will run nothing but simstudy's own code."""
        return not any(step.fingerprint for step in self.steps)


def make_plan(study: Study) -> Plan:
    """Check a study and lay out its work. Runs no generator and no estimator."""
    loaded: Loaded = {}
    scenarios = _resolve_all("scenario", labelled("", study.scenarios), loaded)
    specs, limited = _split_limits(labelled("", study.estimators), [s.label for s in scenarios])
    estimators = _resolve_all("estimator", specs, loaded)
    measures = _resolve_all("measure", labelled("", study.measures), loaded)
    axes = make_axes(study.grid, [*scenarios, *estimators])
    _check_scoring(study, estimators, axes)

    fingerprinter = Fingerprinter()
    code = {p.title: fingerprinter.take(p.target) for p in (*scenarios, *estimators)}
    variants = _variants(estimators, axes, inference_of(study), fingerprinter)
    jobs = []
    for scenario in scenarios:
        own = []
        for variant in variants:
            if scenario.label in limited.get(variant.step.plugin.label, [scenario.label]):
                own.append(variant)
        require(own, f"the estimators of {scenario.title}", [], "at least one")
        for plugin, swept in settings(scenario, axes):
            jobs.append(_job(study, Step(plugin, swept, fingerprinter), own, code))
    found = [step.fingerprint for step in _distinct_steps(jobs) if step.fingerprint]
    plugins = [*scenarios, *estimators, *measures]
    return Plan(
        study, plugins, limited, axes, jobs, build_measures(measures), code, modules_in_files(found)
    )


def build_measures(plugins: Sequence[Plugin]) -> dict[str, Callable[..., Any]]:
    """Return a study's own measures by name."""
    for plugin in plugins:
        if plugin.label in MEASURES:
            raise InputError(f"{plugin.title} is built in. Give yours another label.")
    return {plugin.label: Measure(plugin) for plugin in plugins}


@dataclass(frozen=True)
class _Variant:
    """An estimator at one setting, with all that its units have in common."""

    step: Step
    method: Method
    recipe: list[Any]
    parameters: dict[str, Any]


def _resolve_all(kind: Kind, specs: Mapping[str, Spec], loaded: Loaded) -> list[Plugin]:
    return [resolve(kind, label, spec, loaded) for label, spec in specs.items()]


def _variants(
    estimators: Sequence[Plugin],
    axes: Sequence[Axis],
    inference: Inference,
    fingerprinter: Fingerprinter,
) -> list[_Variant]:
    variants = []
    for estimator in estimators:
        for plugin, swept in settings(estimator, axes):
            step = Step(with_level(plugin, inference), swept, fingerprinter)
            method = bound_method(step.plugin, step.binding(), inference)
            recipe = [keys.recipe(step.plugin, step.fingerprint), keys.bootstrap_recipe(method)]
            recipe.append(keys.hypothesis_recipe(step.fingerprint, inference))
            variants.append(_Variant(step, method, recipe, recorded(step.plugin.values)))
    return variants


def _job(
    study: Study, generator: Step, variants: Sequence[_Variant], code: Mapping[str, Fingerprint]
) -> Job:
    plugin = generator.plugin
    data_recipe = [study.seed, keys.environment(), keys.recipe(plugin, generator.fingerprint)]
    units, steps = [], {GENERATOR: generator}
    for position, variant in enumerate(variants):
        step = steps[position] = variant.step
        key = keys.key_of([data_recipe, variant.recipe])
        digest = code[step.plugin.title].digest
        units.append(Unit(step.plugin.label, step.swept, variant.parameters, digest, key))
    parameters, digest = recorded(plugin.values), code[plugin.title].digest
    cell = Cell(plugin.label, generator.swept, parameters, digest, study.replicates, units)
    scenario = bound_scenario(plugin, generator.binding(), study.seed)
    return Job(cell, steps, scenario, [variant.method for variant in variants], {})


def _distinct_steps(jobs: Sequence[Job]) -> list[Step]:
    steps: dict[Step, None] = {}
    for job in jobs:
        steps.update(dict.fromkeys(job.steps.values()))
    return list(steps)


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
        label = study.reference
        if isinstance(label, str) and label not in by_label:
            label = label.rpartition("/")[0]  # one of its methods, which a first try will show
        if not isinstance(label, str) or label not in by_label:
            raise unknown("reference estimator", study.reference, by_label)
        for axis in axes:
            if len(axis.values) > 1 and axis.applies(by_label[label]):
                raise InputError(f"the reference {study.reference!r} must not be swept itself.")
    known = [*MEASURES, *labelled("", study.measures)]
    for target in study.target_mcse:
        measure = str(target).rpartition(".")[2]
        if measure not in known:
            raise unknown("measure in target_mcse:", measure, known)
