"""The mistakes in a study that its first replicates reveal."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from simstudy.core.errors import InputError, unknown
from simstudy.core.outcomes import TEST_ONLY, estimand_of, estimator_of
from simstudy.runner.planning.plan import Job, Plan
from simstudy.runner.workers.worker import TaskResult


def check_estimators(plan: Plan, result: TaskResult, units: set[int]) -> None:
    """Refuse these units if they do not accept the data, or name their methods wrongly."""
    job = plan.jobs[result.task.job]
    for unit, outcomes in zip(result.task.units, result.outcomes, strict=True):
        if unit in units and outcomes.input_error is not None:
            title = job.steps[unit].plugin.title
            raise InputError(f"{title} on {cell_title(job)}: {outcomes.input_error}")
        _check_methods(plan, job, unit, outcomes.estimands)


def _check_methods(plan: Plan, job: Job, unit: int, keys: list[str]) -> None:
    """An estimator that returns several methods shows only now what they are called."""
    label, reference = job.cell.units[unit].estimator, plan.study.reference
    shown = {estimator_of(label, key) for key in keys}
    others = {each.estimator for each in job.cell.units} - {label}
    for name in shown & others:
        raise InputError(f"a method of estimator {label!r} is called {name!r}, as another is.")
    is_of_this_unit = f"{reference}/".startswith(f"{label}/") and reference not in others
    if is_of_this_unit and shown and reference not in shown:
        error = unknown("reference estimator", reference, shown | others)
        name = str(reference).removeprefix(f"{label}/")
        if name in keys:
            raise InputError(
                f"{error} {name!r} is an estimand of {label!r}, not a method. To return "
                f'methods, give each its own dict: {{"{name}": {{"test": result}}, ...}}, '
                "with the same estimand in each."
            )
        raise error


def cell_title(job: Job) -> str:
    """Return how messages refer to a cell."""
    place = f"scenario {job.cell.scenario!r}"
    if job.cell.swept:
        place += " with " + ", ".join(f"{name}={value}" for name, value in job.cell.swept.items())
    return place


def estimands_without_truth(plan: Plan, results: Sequence[TaskResult]) -> Iterator[str]:
    """Yield a note for each estimator of the user's with an estimand that cannot be scored."""
    truths: dict[str, None] = {}
    returned: dict[str, dict[str, bool]] = {}
    for result in results:
        truths.update(dict.fromkeys(result.truths.estimands))
        for unit, outcomes in zip(result.task.units, result.outcomes, strict=True):
            title = plan.jobs[result.task.job].steps[unit].plugin.title
            own = returned.setdefault(title, {})
            for key in outcomes.estimands:
                own[estimand_of(key)] = TEST_ONLY in outcomes.columns[key]
    is_mismatch = all(truths.keys().isdisjoint(own) for own in returned.values())
    for plugin in plan.plugins:
        own = returned.get(plugin.title, {})
        lacking = [name for name, is_test in own.items() if name not in truths and not is_test]
        # If it estimates all that has a true value, the rest are extras such as an intercept.
        # Built-in estimators also return descriptive statistics, which have no true value.
        if lacking and truths.keys() - own.keys() and (not plugin.is_built_in or is_mismatch):
            yield (
                f"Warning: {plugin.title} returns {', '.join(map(repr, lacking))}, for which no "
                "scenario has a true value, so there will be no bias or coverage. "
                f"True values exist for: {', '.join(truths)}."
            )
