"""Try a plug-in as `simstudy run` does: in a worker process, from a snapshot of its files."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from simstudy.checking.verdicts import Verdict, verdict
from simstudy.core.outcomes import WHOLE
from simstudy.core.study import Study
from simstudy.runner.generating import GENERATOR
from simstudy.runner.plan import make_plan
from simstudy.runner.pool import Pool, Resources
from simstudy.runner.preflight import decide_ints, results_of
from simstudy.runner.trial import differing_steps
from simstudy.runner.worker import Task

_RULE = "gives the same result in a worker process"


def check_in_worker(
    scenario: Mapping[str, Any], estimator: Mapping[str, Any] | None, seed: int
) -> Verdict:
    """Compare a worker's first replicate with this process's. Without an estimator, its data."""

    def compare() -> str | None:
        plan = make_plan(Study({"scenario": scenario}, {"tried": estimator or _nothing}, seed=seed))
        task = Task(0, (0,) if estimator else (), 0, 1)
        with Pool(plan, Resources(n_jobs=1, isolate=True), print) as pool:
            pool.start()
            for position in (GENERATOR, *task.units):
                decide_ints(plan, [(0, position)], lambda tasks: results_of(pool, tasks))
            there = results_of(pool, [task])[0]
            if there.generator_failure and there.generator_failure.status == "crashed":
                return f"{there.generator_failure.reason}."
            for outcomes in there.outcomes:
                if outcomes.get(WHOLE, "status")[0] == "crashed":
                    return f"{outcomes.reason(0)}."
            if pool.warnings:
                return pool.warnings[0].partition(": ")[2]
            if not differing_steps(there, pool.do_here(task)):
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
