"""`solve`: check the question, run the searches in a folder, and write their answers."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from simstudy.aggregate import power_at
from simstudy.aggregate.mcse import PROPORTION_DIFFERENCES, is_binomial, is_proportion
from simstudy.core.errors import InputError, is_number, require, whole_number
from simstudy.core.inference import checked_alpha, size_of_test
from simstudy.core.study import REPLICATE_LIMIT, Study
from simstudy.plugins.fingerprint.fingerprint import fingerprint
from simstudy.plugins.loading.scripts import refuse_study_while_loading
from simstudy.plugins.parameters import Parameter
from simstudy.plugins.plugin import BOOTSTRAP_KEYS
from simstudy.report.saving import check_figure_path, save_figure
from simstudy.runner.planning.cells import rows_of
from simstudy.runner.planning.grid import Axis
from simstudy.runner.planning.plan import Plan, make_plan
from simstudy.runner.progress import Progress, duration
from simstudy.runner.run import terminate_as_interrupt
from simstudy.runner.scheduling.pool import Resources
from simstudy.solving.points import Question
from simstudy.solving.search import MIN_POINTS, MIN_REPLICATES
from simstudy.solving.simulation import PointRequest, Simulation, seed_at
from simstudy.solving.solver import LabelledSearch, Solver, searched_units
from simstudy.store.folder import claim, write_text

DEFAULT_REPLICATES = 30_000
SOLUTION = "solution.csv"
POINTS = "points.csv"
#: The columns of the result that follow the labels.
ANSWER_COLUMNS = ("solution", "lower", "upper", "replicates", "status", "message")


def solve(
    study: Study,
    parameter: str,
    *,
    between: Sequence[float],
    target: float,
    measure: str = "power",
    estimand: str | None = None,
    replicates: int = DEFAULT_REPLICATES,
    plot: str | os.PathLike[str] | None = None,
    output: str | os.PathLike[str] | None = None,
    n_jobs: int | None = None,
    runner: str = "local",
    address: str | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Find the sample size, or other parameter, at which a measure reaches a target.

    There is one search for each other cell, estimator and estimand. It scans the range, spends
    most of its replicates near the solution, and fits a curve to the points there.

    Parameters
    ----------
    study : Study
        The scenarios and estimators. Its ``replicates`` and ``target_mcse`` are not used, nor
        are any values that it gives to ``parameter``.
    parameter : str
        A parameter of a scenario or an estimator, named as in a grid. The measure must rise or
        fall with it. If it is an int, only whole numbers are simulated.
    between : pair of float
        The lowest and the highest value to try.
    target : float
        The value that the measure should have. For 80% power, it is 0.8.
    measure : str, default "power"
        Any measure of the summary that has a Monte Carlo standard error, or one of the study's.
        "power" is for tests of size 1 - ``level``, whatever the study's ``alpha``. For another
        size, use a name such as "power_at_0.01".
    estimand : str, optional
        The estimand to solve for. By default, each that has the measure.
    replicates : int, default 30000
        The total number of replicates for each search, at least 1000.
    plot : path-like, optional
        A PDF, SVG, PNG, TIFF or EPS file in which to save a plot of the searches.
    output : path-like, optional
        A new or empty folder, or that of an earlier search, which is then resumed. It gets the
        files solution.csv and points.csv. Without one, nothing is kept on disk.
    n_jobs : int, optional
        Worker processes, by default one per core. With 1, the work runs in this process.
    runner : {"local", "dask"}
        Whether the workers are processes on this machine, or those of a Dask cluster.
    address : str, optional
        A Dask scheduler, as ``"tcp://HOST:PORT"``. Without one, Dask runs on this machine.
    time_limit : float, optional
        Seconds that a generator or an estimator may take on one replicate.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    pandas.DataFrame
        One row per search, with its labels, the ``solution`` (not rounded to a whole number),
        its 95% Monte Carlo interval from ``lower`` to ``upper``, the ``replicates`` used, a
        ``status`` and a ``message``. The status is "solved", "no solution", "not monotone",
        "too many failures" or "undetermined". Unless it is "solved", the solution and its limits
        are NaN. The result is the same for any ``n_jobs`` and ``runner``.

    References
    ----------
    Fieller, E. C. (1954). Some problems in interval estimation. *Journal of the Royal Statistical
    Society, Series B*, 16, 175-185.

    Paule, R. C. and Mandel, J. (1982). Consensus values and weighting factors. *Journal of
    Research of the National Bureau of Standards*, 87, 377-385.

    Examples
    --------
    A z test of a mean of 0.5 has 80% power at n = 31.4.

    >>> from simstudy import Batch, Estimate, Study, batched, solve
    >>> @batched
    ... def normal(rng, size, *, n=20):
    ...     return Batch(y=rng.normal(0.5, 1, (size, n))), {"mean": 0.5}
    >>> @batched
    ... def z_test(data):
    ...     y = data["y"]
    ...     return {"mean": Estimate(y.mean(axis=1), se=y.shape[1] ** -0.5)}
    >>> study = Study([normal], [z_test])
    >>> found = solve(study, "n", between=(10, 100), target=0.8, n_jobs=1, progress=False)
    >>> bool(abs(found["solution"][0] - 31.4) < 1)
    True
    """
    refuse_study_while_loading()
    require(isinstance(study, Study), "study", study, "a Study")
    question = make_question(parameter, between, measure, target)
    resources = Resources(n_jobs, runner, address, time_limit)
    folder = None if output is None else Path(output).expanduser()
    shown = Progress(is_shown=progress)
    searches = run_searches(study, question, estimand, replicates, plot, folder, resources, shown)
    return solution_table(searches)


def make_question(parameter: Any, between: Any, measure: Any, target: Any) -> Question:
    """Validate what is asked, as far as that is possible without the study."""
    is_name = isinstance(parameter, str) and parameter
    require(is_name, "parameter", parameter, "the name of a parameter, such as n")
    is_pair = isinstance(between, list | tuple | np.ndarray) and len(between) == 2
    is_range = is_pair and all(map(is_number, between)) and between[0] < between[1]
    require(is_range, "between", between, "two numbers, the smaller first, such as [10,200]")
    require(isinstance(measure, str), "measure", measure, "the name of a measure, such as power")
    require(is_number(target), "target", target, "a number, such as 0.8")
    return Question(parameter, float(between[0]), float(between[1]), measure, float(target))


def run_searches(
    study: Study,
    question: Question,
    estimand: str | None,
    replicates: int,
    plot: object,
    output: Path | None,
    resources: Resources,
    progress: Progress,
) -> list[LabelledSearch]:
    """Run or resume the searches of a study, and write their files."""
    began = time.perf_counter()
    require(isinstance(estimand, str | None), "estimand", estimand, "the name of an estimand")
    replicates = whole_number("replicates", replicates, MIN_REPLICATES, REPLICATE_LIMIT)
    figure_path = None if plot is None else check_figure_path("plot", plot)
    study = _with_test_size(study, question.measure)
    plan = make_plan(_with_parameter(study, question))
    (axis,) = [axis for axis in plan.axes if axis.key == question.parameter]
    if question.measure not in plan.measures:  # a user's measure may have a built-in's name
        _check_target(question)
        note = _note_on_size(study, question.measure)
        if note:
            progress.say(note)

    with contextlib.ExitStack() as stack:
        folder = output or Path(
            stack.enter_context(tempfile.TemporaryDirectory(prefix="simstudy-"))
        )
        stack.enter_context(claim(folder, "search"))
        stack.enter_context(terminate_as_interrupt())
        for name in (SOLUTION, POINTS):  # they may answer another question
            (folder / name).unlink(missing_ok=True)
        simulation = Simulation(plan, axis, folder, resources, progress)
        try:
            is_integer = _is_integer(plan, axis, question, simulation)
            question = dataclasses.replace(question, is_integer=is_integer)
            searches = Solver(plan, axis, question, simulation, progress).solve(
                replicates, estimand
            )
        except (KeyboardInterrupt, OSError):
            if output is not None:
                progress.say(
                    f"Stopped. The fits so far are kept in {output}. "
                    "Run the same command again to resume."
                )
            raise
        write_text(folder / POINTS, _points_table(searches, study.seed).to_csv(index=False))
        write_text(folder / SOLUTION, solution_table(searches).to_csv(index=False))
    progress.say(f"Computed {simulation.fits:,} fits in {duration(time.perf_counter() - began)}.")
    for plugin in plan.plugins:
        if plugin.caveat:
            progress.say(f"Note on {plugin.label}: {plugin.caveat}")
    if figure_path is not None:
        from simstudy.solving.plot import plot_searches

        save_figure(plot_searches(searches), figure_path)
    return searches


def solution_table(searches: Sequence[LabelledSearch]) -> pd.DataFrame:
    """Return one row per search, with its labels and its answer."""
    rows = []
    for each in searches:
        answer = each.search.answer
        assert answer is not None
        numbers = answer.solution, answer.lower, answer.upper, each.search.spent
        values = dict(zip(ANSWER_COLUMNS, (*numbers, answer.status, answer.message), strict=True))
        rows.append(_row(each.labels, values))
    return pd.DataFrame(rows)


def _points_table(searches: Sequence[LabelledSearch], seed: int) -> pd.DataFrame:
    rows = []
    for each in searches:
        question = each.search.question
        for point in each.search.points:
            values = {
                "parameter": question.parameter,
                "at": point.at,
                "measure": question.measure,
                "target": question.target,
                "value": point.value,
                "mcse": point.mcse,
                "replicates": point.replicates,
                "n_used": point.n_used,
                "seed": seed_at(seed, point.at),
            }
            rows.append(_row(each.labels, values))
    return pd.DataFrame(rows)


def _row(labels: dict[str, Any], values: dict[str, Any]) -> dict[str, Any]:
    """Join labels and values. A swept parameter keeps its name if a value has the same one."""
    row = dict(labels)
    for name, value in values.items():
        row[f"search_{name}" if name in labels else name] = value
    return row


def _with_parameter(study: Study, question: Question) -> Study:
    """Return the study with the parameter in its grid, at one value that stands for them all."""
    owner, name = _owner_and_name(question.parameter)
    for excluded in study.exclude:
        if name in [_owner_and_name(key)[1] for key in excluded]:
            raise InputError(f"exclude must not use {name}, which is solved for. Limit between.")

    def without_it(values: Mapping[str, Any]) -> dict[str, Any]:
        others = {}
        for key, value in values.items():
            key_owner, key_name = _owner_and_name(key)
            has_other_owner = owner and key_owner and owner != key_owner
            if key_name != name or has_other_owner:
                others[key] = value
        return others

    # Rows of conditions that differ only in the parameter become one search.
    rows: dict[str, dict[str, Any]] = {}
    for row in map(without_it, rows_of(study)):
        rows.setdefault(fingerprint(row).digest, row)
    conditions = list(rows.values()) if any(rows.values()) else None
    grid = without_it(study.grid) | {question.parameter: [question.low]}
    return dataclasses.replace(study, grid=grid, conditions=conditions, target_mcse={})


def _owner_and_name(key: object) -> tuple[str, str]:
    owner, _, name = str(key).rpartition(".")
    return owner.removeprefix("estimators."), name


def _is_integer(plan: Plan, axis: Axis, question: Question, simulation: Simulation) -> bool:
    """Say whether the parameter takes only whole numbers, by the rules of docs/code.md."""
    has_whole_ends = question.low.is_integer() and question.high.is_integer()
    types: set[type | None] = set()
    for plugin in filter(axis.applies, plan.plugins):
        plugin.with_values({axis.parameter: question.high})  # refuses 20.5 for an annotated int
        parameter = plugin.parameters.get(axis.parameter, Parameter(axis.parameter))
        if BOOTSTRAP_KEYS.get(axis.parameter) == "resamples":
            types.add(int)
        elif parameter.number_type is None and float in parameter.types:
            types.add(float)
        else:
            types.add(parameter.number_type)
    if not has_whole_ends or types == {float}:
        return False
    if int not in types:
        # Nothing declares the type, so only a call can show it.
        requests = [
            PointRequest(1, cell, question.high, unit) for cell, unit in searched_units(plan, axis)
        ]
        simulation.compute(requests, "Trying the plug-ins")
        if not simulation.needed_int():
            return False
    if question.high - question.low + 1 < MIN_POINTS:
        raise InputError(
            f"{axis.parameter} is an int, so between must contain at least {MIN_POINTS} whole "
            f"numbers, got [{question.low:g},{question.high:g}]. If it is continuous, give it a "
            f"float default, as in {axis.parameter}=0.0."
        )
    return True


def _check_target(question: Question) -> None:
    """Refuse a target that a built-in proportion, or a difference of two, cannot reach."""
    measure, target = question.measure, question.target
    if is_proportion(measure):
        lowest, kind = 0, "a proportion"
    elif measure in PROPORTION_DIFFERENCES:
        lowest, kind = -1, "a difference of proportions"
    else:
        return
    if lowest <= target <= 1:
        return
    message = f"target must be between {lowest} and 1, since {measure} is {kind}, got {target:g}."
    if lowest <= target / 100 <= 1:
        message += f" For {target:g}%, use target={target / 100:g}."
    raise InputError(message)


def _with_test_size(study: Study, measure: str) -> Study:
    """Return the study with the size of a measure such as power_at_0.01 in its ``alpha``."""
    if not measure.startswith("power_at_") or not is_binomial(measure):
        return study
    try:
        sizes = checked_alpha(float(measure.removeprefix("power_at_"))) or []
    except (ValueError, InputError):
        return study  # it is not a test size, and is reported as an unknown measure
    return dataclasses.replace(study, alpha=[*(checked_alpha(study.alpha) or []), *sizes])


def _note_on_size(study: Study, measure: str) -> str:
    """Return a note on the test size of a power whose name does not give it, or else ""."""
    if measure not in ("power", "power_difference"):
        return ""
    size = size_of_test(study.level)
    note = (
        f"{measure} is for tests of size {size:g} (1 - level), unless an estimator returns "
        "its own reject."
    )
    others = [alpha for alpha in checked_alpha(study.alpha) or [] if alpha != size]
    if not others:
        return f"Note: {note}"
    setting = f"level={1 - others[0]:.12g}"
    if measure == "power":
        setting = f"measure={power_at(others[0])}"
    # A warning is shown even with progress=False.
    hint = f"To solve at size {others[0]:g}, use {setting}."
    return f"Warning: {note} alpha does not change that. {hint}"
