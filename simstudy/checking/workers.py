"""Try a plug-in as `simstudy run` does: in a worker process, from a snapshot of its files."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from simstudy.checking.verdicts import Verdict, verdict
from simstudy.core.outcomes import WHOLE
from simstudy.core.study import Study
from simstudy.runner.planning.plan import Place, make_plan
from simstudy.runner.preflight.whole_floats import with_ints
from simstudy.runner.scheduling.pool import Pool, Resources
from simstudy.runner.workers.agreement import differing_steps
from simstudy.runner.workers.generating import GENERATOR
from simstudy.runner.workers.worker import Task

_RULE = "gives the same result in a worker process"


def check_in_worker(
    scenario: Mapping[str, Any], estimator: Mapping[str, Any] | None, seed: int
) -> Verdict:
    """Compare a worker's first replicate with this process's. Without an estimator, its data."""

    def compare() -> str | None:
        plan = make_plan(Study({"scenario": scenario}, {"tried": estimator or _nothing}, seed=seed))
        task = Task(0, (0,) if estimator else (), 0, 1)
        said: list[str] = []
        with Pool(plan, Resources(n_jobs=1, isolate=True), said.append) as pool:
            pool.start()
            jobs = plan.jobs
            for position in (GENERATOR, *task.units):
                jobs = with_ints(pool, jobs, [Place(0, position)])
            there = pool.results(jobs, [task])[0]
            if there.generator_failure and there.generator_failure.status == "crashed":
                return f"{there.generator_failure.reason}."
            for outcomes in there.outcomes:
                if outcomes.get(WHOLE, "status")[0] == "crashed":
                    return f"{outcomes.reason(0)}."
            if said:
                return said[0].removeprefix("Warning: ").removeprefix(f"{plan.study.name}: ")
            if not differing_steps(there, pool.do_here(jobs, task)):
                return None
        reasons = [outcomes.reason(0) for outcomes in there.outcomes]
        if there.generator_failure:
            reasons = [there.generator_failure.message]
        if any(reasons):
            return f"it failed there: {reasons[0]}"
        return "the numbers differ. Keep no state outside the plug-in's files."

    return verdict(_RULE, compare)


def _nothing(data: object) -> dict[str, int]:
    """A study needs an estimator, though a scenario is tried without one."""
    return {"nothing": 0}
