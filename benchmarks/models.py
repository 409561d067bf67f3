"""The standard models on trials of 500 patients, against loops in R and in Python.

Our time is that of `run` on one worker: generating, fitting, Parquet and the summary. A loop only
generates and fits. Its time is linear in the replicates, so it does fewer.
"""

import functools
import importlib.util
import shutil
import statistics
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.commands import time_and_memory
from benchmarks.ratio import Ratio, in_turns
from simstudy import Dataset, Study, run
from simstudy.runner.planning.plan import make_plan

REPLICATES = 10_000
SURVIVAL = "Surv(time, event)"
#: The scenario and the outcome of each model.
DESIGNS = {
    "linear": ("trial/continuous", "y"),
    "logistic": ("trial/binary", "y"),
    "cox": ("trial/survival", SURVIVAL),
    "weibull": ("trial/survival", SURVIVAL),
}
_COVARIATES = 20


def against_r() -> Iterator[Ratio]:
    if shutil.which("Rscript") is None:
        print("The models are not compared with R, because Rscript is missing.")
        return
    for model in DESIGNS:
        ours, theirs = [], []
        for _ in range(3):
            ours += in_turns(functools.partial(_run, model), rounds=1)
            theirs.append(_r_seconds(model, 1000) / 1000)
        per_replicate = statistics.median(ours) / REPLICATES
        yield _speedup(f"{model} against a loop in R", per_replicate, statistics.median(theirs), 15)


def against_python() -> Iterator[Ratio]:
    if not all(map(importlib.util.find_spec, ("statsmodels", "lifelines"))):
        print("The models are not compared with statsmodels and lifelines, which are missing.")
        return
    import lifelines
    import statsmodels.formula.api as smf

    fits: dict[str, tuple[str, Callable[[Any], object]]] = {
        "linear": ("statsmodels", lambda frame: smf.ols("y ~ z + x", frame).fit().bse),
        "logistic": ("statsmodels", lambda frame: smf.logit("y ~ z + x", frame).fit(disp=0).bse),
        "cox": ("lifelines", lambda frame: lifelines.CoxPHFitter().fit(frame, "time", "event")),
        "weibull": (
            "lifelines",
            lambda frame: lifelines.WeibullAFTFitter().fit(frame, "time", "event"),
        ),
    }
    for model, (library, fit) in fits.items():
        loop = functools.partial(_python_loop, model, fit, 30)
        ours, theirs = in_turns(functools.partial(_run, model), loop)
        yield _speedup(f"{model} against {library}", ours / REPLICATES, theirs / 30, None)


def memory() -> Iterator[Ratio]:
    """Compare the peak memory of 40 replicates with that of 4, at n = 100,000."""
    for model in DESIGNS:
        peaks = []
        for replicates in (40, 4):
            code = f"from benchmarks.models import run_large; run_large({model!r}, {replicates})"
            peaks.append(time_and_memory(sys.executable, "-c", code)[1])
        yield Ratio(f"{model}, n = 100,000: 40 replicates against 4", *peaks, 1.25, unit="MB")


def large_trial(rng: np.random.Generator, *, n: int = 100_000) -> Dataset:
    x = rng.standard_normal((n, _COVARIATES))
    hazard = np.exp(0.1 * x.sum(axis=1))
    time = rng.exponential(1 / hazard)
    return Dataset(x=x, y=time < 1, time=np.minimum(time, 1), event=time < 1)


def run_large(model: str, replicates: int) -> None:
    terms = " + ".join(f"x{number + 1}" for number in range(_COVARIATES))
    estimator = {"use": model, "formula": f"{DESIGNS[model][1]} ~ {terms}"}
    run(Study([large_trial], [estimator], replicates=replicates), n_jobs=1, progress=False)


def _study(model: str) -> Study:
    scenario, outcome = DESIGNS[model]
    return Study(
        [{"use": scenario, "n": 500, "covariate_effect": 0.5}],
        [{"use": model, "formula": f"{outcome} ~ z + x"}],
        replicates=REPLICATES,
    )


def _run(model: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run(_study(model), folder, n_jobs=1, progress=False)


def _r_seconds(model: str, replicates: int) -> float:
    script = Path(__file__).with_name("loops.R")
    return float(subprocess.check_output(["Rscript", script, model, str(replicates)]))


def _python_loop(model: str, fit: Callable[[Any], object], replicates: int) -> None:
    (job,) = make_plan(_study(model)).jobs
    batch, _ = job.scenario.batch(0, replicates)
    with warnings.catch_warnings(action="ignore"):
        for index in range(replicates):
            fit(batch.dataset(index).to_frame())


def _speedup(name: str, ours: float, baseline: float, target: float | None) -> Ratio:
    return Ratio(name, 1000 * ours, 1000 * baseline, target, is_speedup=True, unit="ms")
