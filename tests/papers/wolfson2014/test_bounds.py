"""Sharp bounds, checked against known tables, closed forms and scipy.optimize.linprog."""

import itertools
from collections import Counter, namedtuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from simstudy.core.dataset import Dataset
from simstudy.core.errors import InputError
from simstudy.core.estimate import flag_text
from simstudy.estimators import bounds
from simstudy.papers.wolfson2014.bounding import programs
from simstudy.plugins import catalog

pytestmark = pytest.mark.filterwarnings("ignore:the DataFrame's column 'count' was taken")

NAN = float("nan")
CONTRADICTED = "the data contradict the assumptions by more than chance"
SIGNS = {"increasing": 1, "decreasing": -1, None: 0}

#: A cell of the table of potential outcomes. An S of -1 is an early event. ``response`` is what
#: closeout would measure.
Cell = namedtuple("Cell", "x s0 s1 y0 y1 response")
#: The cell counts of 1,000 patients who satisfy SA1, SA2 and Y1 <= Y0.
EXAMPLE = {
    Cell(x=0, s0=0, s1=0, y0=0, y1=0, response=0): 360,
    Cell(x=0, s0=0, s1=0, y0=1, y1=0, response=0): 4,
    Cell(x=0, s0=0, s1=0, y0=1, y1=1, response=0): 36,
    Cell(x=0, s0=0, s1=1, y0=0, y1=0, response=1): 552,
    Cell(x=0, s0=0, s1=1, y0=1, y1=0, response=1): 36,
    Cell(x=0, s0=0, s1=1, y0=1, y1=1, response=1): 12,
}


def observed_row(cell, z, design):
    """Return the row of a patient in arm z, with -1 for a missing value."""
    results = [(cell.s0, cell.y0), (cell.s1, cell.y1)]
    s, y = results[z]
    row = {"z": z, "early": int(s < 0), "s": s, "y": y}
    if "baseline" in design:
        row["x"] = cell.x
    if "closeout" in design:
        row["s_closeout"] = cell.response if (z, cell.y0) == (0, 0) else -1
    if "crossover" in design:
        row["s_crossover"], row["y_crossover"] = results[1 - z]
    return tuple(row.items())


def trial_of(table, design=()):
    """Put a copy of the population in each arm, so that there is no sampling error."""
    rows = Counter()
    for (cell, count), z in itertools.product(table.items(), (0, 1)):
        rows[observed_row(cell, z, design)] += count
    frame = pd.DataFrame(map(dict, rows)).replace(-1, NAN)
    return Dataset(frame, count=list(rows.values()))


def satisfies(cell, assumed):
    """Return whether a cell satisfies the individual-level assumptions."""
    early0, early1 = cell.s0 < 0, cell.s1 < 0
    changes = {
        "monotone_y": cell.y1 - cell.y0,
        "monotone_s": 0 if early0 or early1 else cell.s1 - cell.s0,
        "monotone_early": early1 - early0,
    }
    return (
        all(SIGNS[assumed.get(name)] * change >= 0 for name, change in changes.items())
        and not (assumed.get("sa1") and (early0 or early1))
        and not (assumed.get("sa2") and cell.s0 > 0)
        and not (assumed.get("equal_early") and early0 != early1)
    )


def allowed_cells(groups, levels, assumed):
    """List the cells that satisfy the assumptions."""
    results = [(-1, 1), *itertools.product(range(levels), (0, 1))]
    cells = []
    for x, (s0, y0), (s1, y1) in itertools.product(range(groups), results, results):
        # Where S1 is undefined, closeout could measure any level.
        responses = range(levels) if s1 < 0 else [s1]
        for response in responses:
            cells.append(Cell(x, s0, s1, y0, y1, response))
    return [cell for cell in cells if satisfies(cell, assumed)]


def ratio_weights(name, cells):
    """Return the weights of the cells in an estimand's numerator and denominator."""
    _, s0, s1, y0, y1, _ = np.array(cells).T
    if "_" in name:
        quantity, s0_value, s1_value = name.split("_")
        stratum = (s0 == int(s0_value)) & (s1 == int(s1_value))
        numerator = {"rd": y1 - y0, "rr": y1, "r0": y0, "r1": y1}[quantity]
        denominator = y0 if quantity == "rr" else 1
        return numerator * stratum, denominator * stratum
    defined = (s0 >= 0) & (s1 >= 0)
    s_changes = (s0 != s1) & defined
    y_changes = (y0 != y1) & defined
    denominator = {"ap": y_changes, "sap": s_changes, "cap": s_changes | y_changes}[name]
    return (s_changes & y_changes).astype(int), denominator.astype(int)


def ordering_weights(name, cells, counts):
    """Return differences of survival functions, which an increasing ordering keeps nonnegative."""
    _, s0, s1, y0, y1, _ = np.array(cells).T
    # Each ordering compares S1 given a first event with some marker given a second event.
    first, second, marker = {
        "order_s": (1, 1, s0),
        "order_risk": (y0, 1 - y0, s1),
        "order_cases": (y1, y0, s1),
    }[name]
    defined = (s0 >= 0) & (s1 >= 0)
    first, second = first * defined, second * defined
    thresholds = np.arange(2)[:, None]
    first_survival = (s1 > thresholds) * first * (second @ counts)
    second_survival = (marker > thresholds) * second * (first @ counts)
    return first_survival - second_survival


@st.composite
def populations(draw):
    """Draw assumptions, a design and a table of potential outcomes that satisfies them."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    assumed = {name: rng.random() < 0.3 for name in ("sa1", "sa2", "equal_early")}
    for name in ("monotone_y", "monotone_s", "monotone_early"):
        assumed[name] = rng.choice([None, *SIGNS])
    cells = allowed_cells(rng.integers(1, 3), rng.integers(2, 4), assumed)
    counts = rng.integers(1, 50, len(cells)) * (rng.random(len(cells)) < rng.choice([0.2, 0.5, 1]))
    # At least one patient has no early event, so that some estimand is defined.
    is_defined = [cell.s0 >= 0 and cell.s1 >= 0 for cell in cells]
    counts[is_defined.index(True)] += 1

    orderings = ["order_s"]
    if assumed["sa1"] or assumed["equal_early"]:  # otherwise the other two are not linear
        orderings += ["order_risk", "order_cases"]
    for name in orderings:
        difference = ordering_weights(name, cells, counts) @ counts
        assumed[name] = rng.choice([way for way in SIGNS if (SIGNS[way] * difference >= 0).all()])

    design = [name for name in ("baseline", "closeout") if rng.random() < 0.5]
    if rng.random() < 0.1:
        design.append("crossover")
    table = {cell: count for cell, count in zip(cells, counts, strict=True) if count}
    assumed = {name: value for name, value in assumed.items() if value}
    return trial_of(table, design), assumed, design, cells, counts


@given(populations())
def test_the_truth_lies_within_the_bounds(population):
    trial, assumed, _, cells, counts = population
    results = bounds(trial, **assumed)
    truths = {}
    for name in results:
        numerator, denominator = np.array(ratio_weights(name, cells)) @ counts
        if denominator:
            truths[name] = numerator / denominator
    assert truths
    for name, truth in truths.items():
        lower, upper = results[name].sensitivity
        assert lower - 1e-7 <= truth <= upper + 1e-7
        assert results[name].diagnostics["distance"] == 0


@given(populations())
@pytest.mark.slow
def test_no_assumption_or_design_widens_the_bounds(population):
    trial, assumed, design, _, _ = population
    narrow = bounds(trial, **assumed)
    for dropped in [*assumed, *design]:
        fewer = assumed | {dropped: None if isinstance(assumed.get(dropped), str) else False}
        if not (fewer.get("sa1") or fewer.get("equal_early")):
            fewer |= {"order_risk": None, "order_cases": None}
        wide = bounds(trial, **fewer)
        for name in narrow.keys() & wide:
            if narrow[name].failure:
                continue
            assert wide[name].sensitivity[0] <= narrow[name].sensitivity[0] + 1e-7
            assert wide[name].sensitivity[1] >= narrow[name].sensitivity[1] - 1e-7


@given(populations(), st.randoms())
@pytest.mark.slow
def test_bounds_match_linprog_on_the_charnes_cooper_form(population, random):
    trial, assumed, design, cells, counts = population
    # Each distinct observed row fixes the total of the cells that would show it.
    members = []
    for z in (0, 1):
        rows = [observed_row(cell, z, design) for cell in cells]
        for distinct in dict.fromkeys(rows):
            members.append([row == distinct for row in rows])
    # The last variable is the scale factor that makes the ratio's denominator 1.
    equal = np.column_stack([members, -(np.array(members) @ counts) / counts.sum()])
    orderings = ("order_s", "order_risk", "order_cases")
    less = np.vstack(
        [-SIGNS[assumed.get(k)] * ordering_weights(k, cells, counts) for k in orderings]
    )
    results = bounds(trial, **assumed)
    for name in random.sample(sorted(results), 3):
        numerator, denominator = (np.append(side, 0) for side in ratio_weights(name, cells))
        constraints = {
            "A_eq": np.vstack([equal, denominator]),
            "b_eq": np.append(np.zeros(len(equal)), 1),
            "A_ub": np.pad(less, ((0, 0), (0, 1))) / counts.sum(),
            "b_ub": np.zeros(len(less)),
        }
        minimum, maximum = linprog(numerator, **constraints), linprog(-numerator, **constraints)
        if minimum.status == 2:
            assert results[name].failure
        else:
            expected = [minimum.fun, -maximum.fun if maximum.success else np.inf]
            assert results[name].sensitivity == pytest.approx(expected, rel=1e-6, abs=1e-7)


@given(populations(), st.integers(0, 2**32))
def test_any_sample_gets_ordered_bounds_or_a_failure_message(population, seed):
    trial, assumed, *_ = population
    rng = np.random.default_rng(seed)
    counts = rng.poisson(trial.counts * rng.choice([0.02, 0.2, 20]))
    sample = Dataset({name: trial.rows(name) for name in trial.columns}, count=counts)
    for name in rng.choice(["monotone_y", "monotone_s", "order_s"], 2):  # these may be false
        assumed[name] = rng.choice(list(SIGNS))
    for name, result in bounds(sample, **assumed).items():
        if not result.failure:
            top = np.inf if name.startswith("rr") else 1
            assert -1 <= result.sensitivity[0] <= result.value <= result.sensitivity[1] <= top


@pytest.mark.parametrize(
    ("assumed", "design", "expected"),
    [
        ({}, [], [-0.076 / 0.6, 0.02]),
        ({"monotone_y": "decreasing"}, [], [-0.04 / 0.6, 0]),
        ({}, ["closeout"], [-0.06, -0.06]),
        ({}, ["crossover"], [-0.06, -0.06]),
        # The control risk is 0.088, and at most 60% of control cases have S1 = 1.
        ({"order_risk": "decreasing"}, [], [0.02 - 0.088, 0.02]),
        # 25% of treated cases have S1 = 1, so at least 25% of control cases do.
        ({"order_cases": "decreasing"}, [], [-0.076 / 0.6, 0.02 - 0.25 * 0.088 / 0.6]),
    ],
)
def test_bounds_match_the_closed_forms_of_a_worked_example(assumed, design, expected):
    result = bounds(trial_of(EXAMPLE, design), sa1=True, sa2=True, **assumed)["rd_0_1"]
    assert result.sensitivity == pytest.approx(expected)
    assert result.value == pytest.approx(np.mean(expected))
    assert flag_text(result.warning) is None


def test_the_glaucoma_trial_has_wide_bounds_on_the_associative_proportions():
    trial = Dataset(pd.read_csv(catalog.shipped("data")["li/glaucoma"]))
    result = bounds(trial, monotone_y="increasing", monotone_s="increasing")
    for name, upper in {"ap": 0.897, "sap": 0.430, "cap": 0.410}.items():
        assert result[name].sensitivity == pytest.approx([0, upper], abs=5e-4)
    assert "rd_1_0" not in result


def test_blands_rule_gives_the_same_bounds(monkeypatch):
    cells = allowed_cells(2, 3, {})
    trial = trial_of({cell: i % 7 for i, cell in enumerate(cells)}, ["baseline", "closeout"])
    expected = bounds(trial, estimands="rd")
    monkeypatch.setattr(programs, "_STEPS_BEFORE_BLAND", 0)
    for name, result in bounds(trial, estimands="rd").items():
        assert result.sensitivity == pytest.approx(expected[name].sensitivity)


def test_the_solver_rejects_a_starting_table_with_a_negative_cell():
    with pytest.raises(ArithmeticError, match="not a vertex"):
        programs.minimize_ratios(*np.ones((3, 1, 2)), np.empty((0, 2)), np.array([-1.0, 0]))


def two_arms(control_cases, treated_cases):
    count = [1000 - control_cases, control_cases, 1000 - treated_cases, treated_cases]
    return Dataset(z=[0, 0, 1, 1], s=[0] * 4, y=[0, 1, 0, 1], count=count)


@pytest.mark.parametrize(("treated_cases", "warning"), [(110, None), (160, CONTRADICTED)])
def test_contradicted_monotonicity_pools_the_arms(treated_cases, warning):
    result = bounds(two_arms(100, treated_cases), monotone_y="decreasing")["r0_0_0"]
    assert result.sensitivity == pytest.approx([(100 + treated_cases) / 2000] * 2)
    assert result.diagnostics["distance"] == pytest.approx((treated_cases - 100) / 2000)
    assert flag_text(result.warning) == warning


def test_a_contradicted_ordering_is_projected_too():
    result = bounds(trial_of(EXAMPLE, ["closeout"]), sa1=True, order_risk="increasing")
    assert result["r0_0_0"].value == pytest.approx(0.088)  # the two strata are pooled
    assert result["r0_0_1"].value == pytest.approx(0.088)


def test_chance_contradictions_are_common_and_seldom_flagged():
    trial, rng = trial_of(EXAMPLE, ["closeout"]), np.random.default_rng(1)
    columns, z = {name: trial.rows(name) for name in trial.columns}, trial.rows("z")
    fits = []
    for _ in range(200):
        count = sum(rng.multinomial(1000, trial.counts * (z == arm) / 1000) for arm in (0, 1))
        result = bounds(Dataset(columns, count=count), monotone_y="decreasing", estimands="ap")
        fits.append(result["ap"].diagnostics["fit_p"])
    assert np.mean(np.less(fits, 1)) == pytest.approx(0.46, abs=0.11)  # three standard errors
    assert np.mean(np.less(fits, 0.01)) <= 0.01 + 3 * np.sqrt(0.01 / 200)


def test_one_impossible_patient_refutes_an_assumption():
    trial = trial_of(EXAMPLE | {Cell(0, 0, 1, 0, 1, 1): 1}, ["crossover"])
    assert flag_text(bounds(trial, monotone_y="decreasing")["rd_0_1"].warning) == CONTRADICTED


def test_a_closeout_subsample_represents_all_event_free_controls():
    trial = Dataset(
        z=[0, 0, 0, 0, 1, 1, 1, 1],
        s=[NAN] * 4 + [0, 0, 1, 1],
        y=[0, 0, 0, 1, 0, 1, 0, 1],
        s_closeout=[0, 1] + [NAN] * 6,
        count=[90, 138, 684, 88, 364, 36, 588, 12],
    )
    assert bounds(trial, sa2=True)["rd_0_1"].sensitivity == pytest.approx([-0.06, -0.06])


def test_a_ratio_can_be_unbounded_and_a_stratum_empty():
    assert bounds(trial_of(EXAMPLE))["rr_0_1"].sensitivity == pytest.approx([12 / 88, np.inf])
    table = {Cell(0, s, s, y, y, s): 10 for s in (0, 1) for y in (0, 1)}
    assert flag_text(bounds(trial_of(table))["rd_0_1"].warning) == "the stratum may be empty"
    assert bounds(trial_of(table), monotone_s="increasing")["rd_0_1"].failure == (
        "the stratum is empty"
    )
    assert bounds(two_arms(0, 5))["rr_0_0"].failure == "the stratum has no risk under control"


def test_data_that_violate_sa1_or_sa2_are_adjusted_with_a_warning():
    early = trial_of(EXAMPLE | {Cell(0, -1, -1, 1, 1, 0): 50}, ["closeout"])
    result = bounds(early, sa1=True)["rd_0_1"]
    assert result.value == pytest.approx(-0.06)
    assert flag_text(result.warning) == "sa1 does not hold: early events were left out"
    varied = trial_of({k._replace(s0=k.y0): count for k, count in EXAMPLE.items()}, ["closeout"])
    result = bounds(varied, sa2=True)["rd_0_1"]
    assert result.value == pytest.approx(-0.06)
    assert "sa2 does not hold" in flag_text(result.warning)


def test_cuts_make_a_continuous_marker_discrete():
    trial, rng = trial_of(EXAMPLE).to_frame(), np.random.default_rng(1)
    noisy = Dataset(trial.assign(s=trial.s + rng.random(2000), x=rng.random(2000)))
    result = bounds(noisy, cuts=[1])["rd_0_1"]
    assert result.sensitivity == pytest.approx([-0.076 / 0.6, 0.02])
    assert flag_text(result.warning) == "x has more than max_levels values, and was not used"
    with pytest.raises(InputError, match=r"s has 2000 values. Group them with cuts"):
        bounds(noisy)
    with pytest.raises(InputError, match="values of x must be at most max_levels=10, got 2000"):
        bounds(noisy, cuts=[1], baseline=True)


def test_a_baseline_group_is_unconstrained_in_an_arm_that_lacks_it():
    trial = Dataset(z=[0, 1, 1], x=[0, 0, 1], s=[0, 0, 0], y=[1, 0, 0], count=[10, 6, 4])
    assert bounds(trial)["r0_0_0"].sensitivity == pytest.approx([0.8, 1])
    result = bounds(trial, order_risk="decreasing")["r0_0_0"]
    assert "the orderings need each value of x in both arms" in flag_text(result.warning)


def test_data_that_leave_nothing_to_bound_fail_with_a_reason():
    assert bounds(Dataset(z=[1, 1], s=[0, 1], y=[0, 1]))["ap"].failure == "an arm is empty"
    lowered = Dataset(z=[0, 1], s=[1, 0], y=[0, 1])
    assert "rule out" in bounds(lowered, monotone_s="increasing", estimands="rd")["rd"].failure


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"monotone_y": "down"}, "unknown value of monotone_y: 'down'.*decreasing, increasing"),
        ({"estimands": ["rd", "or"]}, "estimands must be a list of some of rd, rr"),
        ({"order_risk": "decreasing"}, "need sa1=true or equal_early=true"),
        ({"closeout": True}, "the closeout design needs s_closeout"),
        ({"cuts": [2, 1]}, "cuts must be in increasing order"),
        ({"cuts": "a"}, "cuts must be a number or a list of numbers"),
    ],
)
def test_invalid_parameters_are_rejected(parameters, message):
    with pytest.raises(InputError, match=message):
        bounds(trial_of(EXAMPLE), **parameters)


def test_an_unmeasured_control_marker_needs_sa2():
    with pytest.raises(InputError, match=r"s is missing for all controls.*sa2=true"):
        bounds(Dataset(z=[0, 1], s=[NAN, 1], y=[0, 1]))
