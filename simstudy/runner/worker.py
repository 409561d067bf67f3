"""What a worker does: generate each data set once, and give it to every estimator."""

from __future__ import annotations

import contextlib
import gc
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from simstudy.core.dataset import Batch
from simstudy.core.outcomes import WHOLE, Outcomes, concatenate, failed
from simstudy.plugins.binding import isolated
from simstudy.plugins.method import Method
from simstudy.plugins.scenario import Scenario
from simstudy.runner import duplicates
from simstudy.runner.generating import DataSource, Failure, GeneratedData, Watch

# Replicates go through in groups of about this long, and at most this large or a whole block.
GROUP_SECONDS = 0.1
_GROUP_SIZE = 1024
# With an estimator in R they are longer, since each process is slow for a while after waiting.
_LONGER_FOR_R = 8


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
    #: In a trial, the files that are read are noted. See `simstudy.runner.trial`.
    is_trial: bool = False
    #: A trial that takes less than this many seconds is done twice, to compare the results.
    repeat_below: float = 0.0


@dataclass(frozen=True)
class TaskResult:
    """The first ``truths.size`` replicates of a task, with outcomes for each of its units."""

    task: Task
    truths: Outcomes
    outcomes: list[Outcomes]
    seconds: float
    generator_failure: Failure | None
    #: Whether a replicate was lost to signal 9, which a machine short of memory sends.
    was_killed: bool = False
    #: The rest is what a trial found. Files are listed by step, and by the function that read them.
    files_read: dict[int | str, set[str]] = field(default_factory=dict)
    files_written: set[str] = field(default_factory=set)
    #: The steps that gave another result the second time.
    unrepeatable: set[int] = field(default_factory=set)
    #: Whether the steps pass state to each other, and the estimators that get it from others.
    needs_loop_order: bool = False
    needs_other_estimators: set[int] = field(default_factory=set)
    #: Whether a bootstrap took a DataFrame's column z as the arms without being told to.
    assumes_arms: bool = False
    #: The folder in which a supervised process began. Another machine may lack the caller's.
    working_folder: str = ""
    #: What a Dask worker has in each data file, by the caller's path. None is for a missing one.
    digests: dict[str, str | None] = field(default_factory=dict)


def work(task: Task, plugins: CellPlugins, watch: Watch) -> TaskResult:
    """Do a task."""
    _keep_freed_memory()
    bindings = [plugins.methods[unit].binding for unit in task.units]
    bindings.append(plugins.scenario.binding)
    return isolated(bindings, lambda: _in_groups(task, plugins, watch))


def _in_groups(task: Task, plugins: CellPlugins, watch: Watch) -> TaskResult:
    scenario = plugins.scenario
    source = DataSource(scenario, watch)
    truths: list[Outcomes] = []
    outcomes: dict[int, list[Outcomes]] = {unit: [] for unit in task.units}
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
                    outcomes[unit].append(_estimate(plugins, unit, generated, watch))
                generator_failure = generator_failure or generated.failure
                if task.is_trial and not assumes_arms:
                    assumes_arms = _assumes_arms(plugins, task.units, generated)
                position += generated.size
                del generated  # so that the collector does not find its data sets
        before, now = now, time.perf_counter()
        size = min(_next_size(size, (now - before) / stretch), largest)
    whole = [concatenate(parts) for parts in outcomes.values()]
    return TaskResult(
        task, concatenate(truths), whole, now - began, generator_failure, assumes_arms=assumes_arms
    )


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

    def estimate() -> Outcomes:
        failure = generated.failure or watch(generated.start, generated.size, unit)
        if failure:
            return failed(generated.size, failure.status, failure.message)
        outcomes = method.estimate(generated.data, plugins.scenario.streams, generated.start)
        for row, message in generated.warnings.items():
            outcomes.warn(WHOLE, row, f"in the generator: {message}")
        return outcomes

    return method.binding.repeatably(estimate)
