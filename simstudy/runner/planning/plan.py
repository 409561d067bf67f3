"""A study as cells of runnable plug-ins, each piece of work under a key of what produces it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import ModuleType
from typing import Any, NamedTuple

from simstudy.aggregate import MEASURES, measure_names
from simstudy.core.conditions import Row
from simstudy.core.errors import InputError, require, unknown
from simstudy.core.inference import Inference, checked_alpha
from simstudy.core.study import Spec, Study, inference_of, labelled, reference_label
from simstudy.plugins.binding import Binder, Binding
from simstudy.plugins.catalog import Kind
from simstudy.plugins.fingerprint.fingerprint import Fingerprint
from simstudy.plugins.loading.find import Loaded
from simstudy.plugins.measure import Measure
from simstudy.plugins.method import Method, bound_method, with_level
from simstudy.plugins.named import with_object
from simstudy.plugins.plugin import Plugin, resolve
from simstudy.plugins.scenario import Scenario, bound_scenario
from simstudy.readers.logical import with_bools
from simstudy.runner.planning import keys
from simstudy.runner.planning.cells import Design, Setting, rows_of
from simstudy.runner.planning.exclusion import Exclusions
from simstudy.runner.planning.grid import Axis, make_axes, owners_of, swept_values
from simstudy.runner.workers.generating import GENERATOR
from simstudy.runner.workers.snapshot import modules_in_files
from simstudy.runner.workers.worker import CellPlugins
from simstudy.store.manifest import Cell, Unit


class Place(NamedTuple):
    """A step, by the position of its job in the plan and its own position in the job."""

    job: int
    unit: int


class Step:
    """The generator or an estimator at one point of the grid. Cells share an estimator's."""

    def __init__(self, plugin: Plugin, swept: dict[str, Any], binder: Binder) -> None:
        self.plugin = plugin
        self.swept = swept
        binding, self.fingerprint = binder.bind(plugin)
        self._binder = binder
        self._bindings: dict[tuple[str, ...], Binding] = {(): binding}

    def binding(self, ints: tuple[str, ...] = ()) -> Binding:
        """Return the plug-in ready to call, with these of its whole floats as ints."""
        if ints not in self._bindings:
            self._bindings[ints] = self._binder.bind(self.plugin.with_ints(ints))[0]
        return self._bindings[ints]


@dataclass(frozen=True, eq=False)
class Job:
    """A cell with what runs in it. ``steps`` has the generator, and an estimator for each unit."""

    cell: Cell
    steps: Mapping[int, Step]
    scenario: Scenario
    methods: Sequence[Method]
    #: The whole floats that each step gets as ints.
    ints: Mapping[int, tuple[str, ...]]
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

    def with_ints(self, position: int, names: Sequence[str]) -> Job:
        """Give one step these whole floats as ints. Its streams and its key stay as they are."""
        ints, step = tuple(names), self.steps[position]
        if ints == self.ints.get(position, ()):
            return self
        job = dataclasses.replace(self, ints={**self.ints, position: ints})
        if position == GENERATOR:
            scenario = dataclasses.replace(self.scenario, binding=step.binding(ints))
            return dataclasses.replace(job, scenario=scenario)
        methods = list(self.methods)
        inference = methods[position].inference
        methods[position] = bound_method(step.plugin, step.binding(ints), inference)
        return dataclasses.replace(job, methods=methods)


@dataclass(frozen=True)
class Plan:
    """A study whose names, parameters and grid have been checked.

    The keys of a user's units are whole only in the plan that the preflight returns.
    """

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
    #: The rows of the study's conditions.
    rows: Sequence[Row] = ()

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

    def unit(self, place: Place) -> Unit:
        """Return the unit of an estimator's step."""
        return self.jobs[place.job].cell.units[place.unit]


def make_plan(study: Study) -> Plan:
    """Check a study and lay out its work. Runs no generator and no estimator."""
    loaded: Loaded = {}
    scenarios = _resolve_all("scenario", labelled("", study.scenarios), loaded)
    specs, limited = _split_limits(labelled("", study.estimators), [s.label for s in scenarios])
    estimators = _resolve_all("estimator", specs, loaded)
    measures = _resolve_all("measure", labelled("", study.measures), loaded)
    rows = []
    for row in rows_of(study):
        rows.append({key: with_object(value, loaded) for key, value in row.items()})
    rows = with_bools(rows, lambda key: owners_of(key, [*scenarios, *estimators]))
    grid = {}
    for key, values in study.grid.items():
        grid[key] = [with_object(value, loaded) for value in swept_values(key, values)]
    axes = make_axes(grid, [*scenarios, *estimators], rows)
    _check_scoring(study, estimators)
    cells = _cells(study, scenarios, estimators, limited, axes, rows)

    binder = Binder()
    code = {p.title: binder.fingerprinter.take(p.target) for p in (*scenarios, *estimators)}
    inference = inference_of(study)
    variants: dict[Setting, _Variant] = {}
    jobs = []
    for scenario, units in cells:
        for unit in units:
            if unit not in variants:
                variants[unit] = _variant(unit, inference, binder)
        generator = Step(scenario.plugin, scenario.swept, binder)
        jobs.append(_job(study, generator, [variants[unit] for unit in units], code))
    found = [step.fingerprint for step in _distinct_steps(jobs) if step.fingerprint]
    plugins = [*scenarios, *estimators, *measures]
    own_measures = build_measures(measures)
    return Plan(
        study, plugins, limited, axes, jobs, own_measures, code, modules_in_files(found), rows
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


def _cells(
    study: Study,
    scenarios: Sequence[Plugin],
    estimators: Sequence[Plugin],
    limited: Mapping[str, list[str]],
    axes: Sequence[Axis],
    rows: Sequence[Row],
) -> list[tuple[Setting, list[Setting]]]:
    """Return the scenario and the estimators of each cell that is not excluded."""
    inference = inference_of(study)
    plugins = [*scenarios, *(with_level(estimator, inference) for estimator in estimators)]
    if study.common_random_numbers:
        plugins = [dataclasses.replace(plugin, has_common_streams=True) for plugin in plugins]
    design = Design(plugins, axes, rows)
    exclusions = Exclusions(study.exclude, plugins, axes)
    cells = []
    for scenario in scenarios:
        own = []
        for estimator in estimators:
            if scenario.label in limited.get(estimator.label, [scenario.label]):
                own.append(estimator)
        require(own, f"the estimators of {scenario.title}", [], "at least one")
        for setting, all_units in design.cells(scenario, own):
            units = exclusions.kept(setting, all_units)
            if sum(unit.plugin.label == reference_label(study) for unit in units) > 1:
                raise InputError(f"the reference {study.reference!r} must not be swept itself.")
            if units:
                cells.append((setting, units))
    if not cells:
        raise InputError("exclude leaves out every cell of the study.")
    exclusions.warn_of_unused()
    return cells


def _variant(setting: Setting, inference: Inference, binder: Binder) -> _Variant:
    step = Step(setting.plugin, setting.swept, binder)
    method = bound_method(step.plugin, step.binding(), inference)
    recipe = [keys.recipe(step.plugin, step.fingerprint), keys.bootstrap_recipe(method)]
    recipe.append(keys.hypothesis_recipe(step.fingerprint, inference))
    return _Variant(step, method, recipe, step.plugin.recorded_values)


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
    parameters, digest = plugin.recorded_values, code[plugin.title].digest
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


def _check_scoring(study: Study, estimators: Sequence[Plugin]) -> None:
    by_label = {plugin.label: plugin for plugin in estimators}
    if study.reference is not None and reference_label(study) not in by_label:
        raise unknown("reference estimator", study.reference, by_label)
    known = [*measure_names(checked_alpha(study.alpha)), *labelled("", study.measures)]
    for target in study.target_mcse:
        measure = str(target).rpartition(".")[2]
        if "power_at_" in str(target):  # the dot in its size does not end an estimand's name
            measure = str(target)[str(target).rindex("power_at_") :]
        if measure not in known:
            raise unknown("measure in target_mcse:", measure, known)
