"""Simulate the points that searches want, a round at a time, with the runner of a study."""

from __future__ import annotations

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from pathlib import Path
from typing import Any

from simstudy.aggregate.replicates import Replicates
from simstudy.core.study import Study, labelled
from simstudy.plugins.fingerprint.fingerprint import Fingerprint
from simstudy.plugins.plugin import Plugin
from simstudy.runner.execution import Execution
from simstudy.runner.planning.grid import Axis
from simstudy.runner.planning.plan import Job, Plan, make_plan
from simstudy.runner.planning.selection import narrowed
from simstudy.runner.progress import Progress
from simstudy.runner.run import open_pool
from simstudy.runner.scheduling.pool import Resources
from simstudy.runner.workers.generating import GENERATOR
from simstudy.store.assembly import Layout
from simstudy.store.manifest import Cell, Manifest, Unit


@dataclass(frozen=True, order=True)
class PointRequest:
    """The first ``replicates`` of one unit of one cell, with the parameter set to ``at``.

    ``cell`` and ``unit`` are positions in the plan of the study. ``at`` is an int if the
    parameter takes only whole numbers.
    """

    replicates: int
    cell: int
    at: float
    unit: int


class Simulation:
    """Computes requests in a folder that the caller has locked, and reads their replicates."""

    def __init__(
        self, plan: Plan, axis: Axis, folder: Path, resources: Resources, progress: Progress
    ) -> None:
        self._plan = plan
        self._axis = axis
        self._folder = folder
        self._resources = resources
        self._progress = progress
        self._last_plan = plan
        self._study = _with_loaded_plugins(plan)
        self._stored: dict[PointRequest, tuple[Cell, Unit, Manifest]] = {}
        self._caveats: list[str] = []
        #: The number of fits that were not in the folder already.
        self.fits = 0

    def compute(self, requests: Sequence[PointRequest], name: str) -> None:
        """Do the fits that the folder lacks, all in one pool of workers."""
        groups = list(self._sharing_data(requests))
        plans = [make_plan(self._study_of(group)) for group in groups]
        manifest = self._execute(_merged(plans, self._plan, name))
        self._stored = {}
        for cell, group in zip(manifest.cells, groups, strict=True):
            for request, unit in zip(group, cell.units, strict=True):
                self._stored[request] = cell, unit, manifest

    def groups(self, request: PointRequest) -> list[Replicates]:
        """Return the replicates of a request of the last round, one group per estimand."""
        cell, unit, manifest = self._stored[request]
        own = dataclasses.replace(manifest, cells=[dataclasses.replace(cell, units=[unit])])
        groups = Layout.of_work(self._folder, own).groups(self._folder, cell, unit)
        # A user's measure sees the swept values, as it does in a run.
        original = self._plan.jobs[request.cell].cell
        swept = original.swept | original.units[request.unit].swept
        swept[self._axis.column] = request.at
        return [dataclasses.replace(group, labels={**swept, **group.labels}) for group in groups]

    def needed_int(self) -> bool:
        """Say whether a plug-in of the last round failed until it got the parameter as an int."""
        for job in self._last_plan.jobs:
            for position, names in job.ints.items():
                if self._axis.applies(job.steps[position].plugin) and self._axis.parameter in names:
                    return True
        return False

    def _sharing_data(self, requests: Sequence[PointRequest]) -> Iterator[list[PointRequest]]:
        """Yield the groups of requests that can be one cell of a study, the smallest first."""
        groups: defaultdict[object, list[PointRequest]] = defaultdict(list)
        for request in sorted(set(requests)):
            # A narrowed study has each label once, so an estimator's second setting goes elsewhere.
            units = self._plan.jobs[request.cell].cell.units
            labels = [unit.estimator for unit in units[: request.unit]]
            setting = labels.count(units[request.unit].estimator)
            groups[request.replicates, request.cell, request.at, setting].append(request)
        yield from groups.values()

    def _study_of(self, group: list[PointRequest]) -> Study:
        """Return the study of one point."""
        first = group[0]
        job = self._plan.jobs[first.cell]
        study = narrowed(self._study, job.cell, [job.cell.units[each.unit] for each in group])
        specs: dict[str, dict[str, Any]] = {
            "scenario": labelled("", study.scenarios),
            "estimator": labelled("", study.estimators),
        }
        for position in (GENERATOR, *[request.unit for request in group]):
            plugin = job.steps[position].plugin
            if self._axis.applies(plugin):
                specs[plugin.kind][plugin.label] |= {self._axis.parameter: first.at}
        return dataclasses.replace(
            study,
            scenarios=specs["scenario"],
            estimators=specs["estimator"],
            replicates=first.replicates,
            seed=seed_at(study.seed, first.at),
        )

    def _execute(self, plan: Plan) -> Manifest:
        with open_pool(plan, self._resources, self._progress) as pool:
            work = Execution(plan, self._folder, self._progress, pool, is_kept=False)
            manifest, fits = work.compute_only(self._caveats)
        self._last_plan = work.plan
        self._caveats = manifest.caveats
        self.fits += fits
        return manifest


def seed_at(seed: int, at: float) -> int:
    """Return the seed of one point of a search, from the study's.

    The fit needs independent points. With one seed, they would share their data sets if the
    parameter is an estimator's, or if the study uses common random numbers.
    """
    text = f"{seed} {float(at) + 0.0!r}"  # adding 0 turns -0.0 into 0.0
    return int.from_bytes(blake2b(text.encode(), digest_size=6).digest())


def _merged(plans: Sequence[Plan], whole: Plan, name: str) -> Plan:
    """Return one plan with the cells of all these."""
    jobs: list[Job] = []
    code: dict[str, Fingerprint] = {}
    modules = {}
    for plan in plans:
        jobs += plan.jobs
        code.update(plan.code)
        modules.update(plan.modules)
    study = dataclasses.replace(whole.study, name=name)
    return dataclasses.replace(whole, study=study, axes=[], jobs=jobs, code=code, modules=modules)


def _with_loaded_plugins(plan: Plan) -> Study:
    """Return a plan's study with the user's callables in place of their names.

    Each file is then read once, so an edit during a search cannot mix two versions of it.
    """
    study = plan.study
    specs = {
        "scenario": labelled("", study.scenarios),
        "estimator": labelled("", study.estimators),
    }
    for plugin in plan.plugins:
        if plugin.kind in specs and plugin.source is not None and not plugin.is_built_in:
            specs[plugin.kind][plugin.label] = _loaded(specs[plugin.kind][plugin.label], plugin)
    # The measures are computed from the plan, and need not be loaded again for each point.
    return dataclasses.replace(
        study, scenarios=specs["scenario"], estimators=specs["estimator"], measures={}
    )


def _loaded(spec: object, plugin: Plugin) -> dict[str, Any]:
    entry = dict(spec) if isinstance(spec, Mapping) else {}
    entry.pop("_target_", None)
    target = plugin.target if plugin.instance is None else plugin.instance
    return entry | plugin.newly_set | {"use": target}
