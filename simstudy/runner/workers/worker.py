"""What a worker does: generate each data set once, and give it to every estimator."""

from __future__ import annotations

import contextlib
import gc
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simstudy.core.dataset import Batch
from simstudy.core.outcomes import WHOLE, Outcomes, concatenate, failed
from simstudy.plugins.binding import isolated_attempts
from simstudy.plugins.method import Method
from simstudy.plugins.scenario import Scenario
from simstudy.runner.workers import duplicates
from simstudy.runner.workers.generating import GENERATOR, DataSource, Failure, GeneratedData, Watch

# Replicates go through in groups of about this long, and at most this large or a whole block.
GROUP_SECONDS = 0.1
_GROUP_SIZE = 1024
# With an estimator in R they are longer, since each process is slow for a while after waiting.
_LONGER_FOR_R = 8
LOST = ("crashed", "timeout")


@dataclass(frozen=True)
class CellPlugins:
    """The generator of a cell, and the method of each of its units."""

    scenario: Scenario
    methods: Sequence[Method]
    #: Whether each data set has to be estimated before the next is generated.
    in_loop_order: bool = False


@dataclass(frozen=True)
class Task:
    """Replicates ``start`` up to ``stop`` of some units of a cell."""

    job: int
    units: tuple[int, ...]
    start: int
    stop: int
    #: The worker returns early, with what it has, once this long has passed.
    seconds: float = 0.0
    #: How many replicates to take in the first group.
    group: int = 1
    one_by_one: bool = False
    #: In a probe, the files that are used are noted, and these are watched for changes.
    is_probe: bool = False
    named_paths: frozenset[str] = frozenset()
    #: A probe that takes less than this many seconds is done twice, to compare the results.
    repeat_below: float = 0.0


@dataclass
class Observed:
    """What a probe saw. Files are listed by step."""

    read: dict[int, set[str]] = field(default_factory=dict)
    written: dict[int, set[str]] = field(default_factory=dict)
    scratch: dict[int, set[str]] = field(default_factory=dict)
    #: The steps that gave another result the second time.
    unrepeatable: set[int] = field(default_factory=set)
    #: Whether the steps keep or pass on state, and the estimators that get it from others.
    needs_loop_order: bool = False
    needs_other_estimators: set[int] = field(default_factory=set)


@dataclass(frozen=True)
class TaskResult:
    """The first ``truths.size`` replicates of a task, with outcomes for each of its units."""

    task: Task
    truths: Outcomes
    outcomes: list[Outcomes]
    #: The time that it took, in all and for each step.
    seconds: float
    step_seconds: dict[int, float]
    generator_failure: Failure | None
    #: Whether a replicate was lost to signal 9, which a machine short of memory sends.
    was_killed: bool = False
    observed: Observed = field(default_factory=Observed)
    #: Whether a bootstrap took a DataFrame's column z as the arms without being told to.
    assumes_arms: bool = False
    #: The folder in which a supervised process began. Another machine may lack the caller's.
    working_folder: str = ""
    #: What a Dask worker has in each data file, by the caller's path. None is for a missing one.
    digests: dict[str, str | None] = field(default_factory=dict)

    @property
    def was_lost(self) -> bool:
        """Whether a step crashed or ran out of time."""
        statuses = [status for each in self.outcomes for status in each.get(WHOLE, "status")]
        if self.generator_failure:
            statuses.append(self.generator_failure.status)
        return any(status in LOST for status in statuses)


def work(task: Task, plugins: CellPlugins, watch: Watch) -> TaskResult:
    """Do a task."""
    _keep_freed_memory()
    bindings = [plugins.methods[unit].binding for unit in task.units]
    bindings.append(plugins.scenario.binding)
    for attempt in isolated_attempts(bindings):
        with attempt:
            result = _in_groups(task, plugins, watch)
    return result


def _in_groups(task: Task, plugins: CellPlugins, watch: Watch) -> TaskResult:
    scenario = plugins.scenario
    source = DataSource(scenario, watch)
    truths: list[Outcomes] = []
    outcomes: dict[int, list[Outcomes]] = {unit: [] for unit in task.units}
    seconds = dict.fromkeys(task.units, 0.0)
    generator_failure = None
    assumes_arms = False
    largest = scenario.block or _GROUP_SIZE
    if task.one_by_one or plugins.in_loop_order:
        largest = 1
    size, stretch = task.group, 1
    if any(plugins.methods[unit].estimator.call_on_all for unit in task.units):
        stretch = _LONGER_FOR_R
        if size > 1:  # or else the time of a replicate is unknown, or long
            size *= stretch
    position, size = task.start, min(size, largest)
    began = now = time.perf_counter()
    while position < task.stop and (position == task.start or now - began < task.seconds):
        with _collection_paused(size == _GROUP_SIZE):
            for generated in source.generate(position, min(position + size, task.stop)):
                truths.append(_truths(generated, scenario))
                for unit in task.units:
                    started = time.perf_counter()
                    outcomes[unit].append(_estimate(plugins, unit, generated, watch))
                    seconds[unit] += time.perf_counter() - started
                generator_failure = generator_failure or generated.failure
                if task.is_probe and not assumes_arms:
                    assumes_arms = _assumes_arms(plugins, task.units, generated)
                position += generated.size
                del generated  # so that the collector does not find its data sets
        before, now = now, time.perf_counter()
        size = min(_next_size(size, (now - before) / stretch), largest)
    whole = [concatenate(parts) for parts in outcomes.values()]
    seconds[GENERATOR] = now - began - sum(seconds.values())
    result = TaskResult(task, concatenate(truths), whole, now - began, seconds, generator_failure)
    return replace(result, assumes_arms=assumes_arms)


@contextlib.contextmanager
def _collection_paused(is_quick: bool) -> Iterator[None]:
    """Pause the garbage collector for a group that is too quick to leave much garbage.

    It would otherwise spend a tenth of the time on data sets that are about to be freed anyway.
    """
    if not (is_quick and gc.isenabled()):
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def _assumes_arms(plugins: CellPlugins, units: Sequence[int], generated: GeneratedData) -> bool:
    if generated.failure or isinstance(generated.data, Batch):
        return False
    for unit in units:
        bootstrap = plugins.methods[unit].bootstrap
        if bootstrap is not None and bootstrap.assumes_arms(generated.data[0]):
            return True
    return False


def _keep_freed_memory() -> None:
    """Free one large block, after which glibc stops handing smaller ones back to the system.

    A fresh process otherwise spends a tenth of its time faulting the same pages in again.
    """
    np.empty(16 << 20, np.uint8)


def _next_size(size: int, seconds: float) -> int:
    """Shrink only a group that was far too slow: a small batch costs nearly what a large does."""
    factor = GROUP_SECONDS / max(seconds, GROUP_SECONDS / 16)
    if 0.2 < factor < 1:
        return size
    return math.ceil(size * factor)


def _truths(generated: GeneratedData, scenario: Scenario) -> Outcomes:
    columns = {name: {"truth": values} for name, values in generated.truths.items()}
    is_compared = scenario.binding.is_users and generated.start < duplicates.COMPARED
    if is_compared and not generated.failure:
        columns[WHOLE] = duplicates.marks(generated.data)
    return Outcomes(generated.size, columns)


def _estimate(plugins: CellPlugins, unit: int, generated: GeneratedData, watch: Watch) -> Outcomes:
    method = plugins.methods[unit]
    for attempt in method.binding.seeded_attempts():
        with attempt:
            if failure := generated.failure or watch(generated.start, generated.size, unit):
                return failed(generated.size, failure.status, failure.message)
            outcomes = method.estimate(generated.data, plugins.scenario.streams, generated.start)
    for row, message in generated.warnings.items():
        outcomes.warn(WHOLE, row, f"in the generator: {message}")
    return outcomes
