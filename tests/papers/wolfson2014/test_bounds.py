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

NAN = float("nan")
CONTRADICTED = "the data contradict the assumptions by more than chance"
SIGNS = {"increasing": 1, "decreasing": -1, None: 0}

#: An S of -1 is an early event. ``response`` is what closeout would measure.
Kind = namedtuple("Kind", "x s0 s1 y0 y1 response")
EXAMPLE = {
    Kind(0, s0, s1, y0, y1, s1): count
    for (s0, s1, y0, y1), count in {
        (0, 0, 0, 0): 360,
        (0, 0, 1, 0): 4,
        (0, 0, 1, 1): 36,
        (0, 1, 0, 0): 552,
        (0, 1, 1, 0): 36,
        (0, 1, 1, 1): 12,
    }.items()
}


def seen(kind, z, design):
    """Return the row of a patient in arm z, with -1 for a missing value."""
    own, other = [(kind.s0, kind.y0), (kind.s1, kind.y1)][:: -1 if z else 1]
    row = {"z": z, "early": int(own[0] < 0), "s": own[0], "y": own[1]}
    if "baseline" in design:
        row["x"] = kind.x
    if "closeout" in design:
        row["s_closeout"] = kind.response if (z, kind.y0) == (0, 0) else -1
    if "crossover" in design:
        row["s_crossover"], row["y_crossover"] = other
    return tuple(row.items())


def trial_of(table, design=()):
    """Put a copy of the population in each arm, so that there is no sampling error."""
    rows = Counter()
    for (kind, count), z in itertools.product(table.items(), (0, 1)):
        rows[seen(kind, z, design)] += count
    frame = pd.DataFrame(map(dict, rows)).replace(-1, NAN)
    return Dataset(frame, count=list(rows.values()))


def obeys(kind, assumed):
    early0, early1 = kind.s0 < 0, kind.s1 < 0
    changes = {
        "monotone_y": kind.y1 - kind.y0,
        "monotone_s": 0 if early0 or early1 else kind.s1 - kind.s0,
        "monotone_early": early1 - early0,
    }
    return (
        all(SIGNS[assumed.get(name)] * change >= 0 for name, change in changes.items())
        and not (assumed.get("sa1") and (early0 or early1))
        and not (assumed.get("sa2") and kind.s0 > 0)
        and not (assumed.get("equal_early") and early0 != early1)
    )


def kinds_of(groups, levels, assumed):
    courses = [(-1, 1), *itertools.product(range(levels), (0, 1))]
    kinds = [
        Kind(x, s0, s1, y0, y1, response)
        for x, (s0, y0), (s1, y1) in itertools.product(range(groups), courses, courses)
        for response in (range(levels) if s1 < 0 else [s1])
    ]
    return [kind for kind in kinds if obeys(kind, assumed)]


def ratio_of(name, kinds):
    """Return the weights of an estimand's numerator and denominator."""
    _, s0, s1, y0, y1, _ = np.array(kinds).T
    if "_" in name:
        quantity, a, b = name.split("_")
        above = {"rd": y1 - y0, "rr": y1, "r0": y0, "r1": y1}[quantity]
        stratum = (s0 == int(a)) & (s1 == int(b))
        return above * stratum, (y0 if quantity == "rr" else 1) * stratum
    s, y = (change & (s0 >= 0) & (s1 >= 0) for change in (s0 != s1, y0 != y1))
    return 1 * (s & y), 1 * {"ap": y, "sap": s, "cap": s | y}[name]


def ordering_of(name, kinds, counts):
    """Return differences of survival functions, which an increasing ordering keeps positive."""
    _, s0, s1, y0, y1, _ = np.array(kinds).T
    one, other, s = {
        "order_s": (1, 1, s0),
        "order_risk": (y0, 1 - y0, s1),
        "order_cases": (y1, y0, s1),
    }[name]
    one, other = (event * (s0 >= 0) * (s1 >= 0) for event in (one, other))
    return np.array(
        [(s1 > k) * one * (other @ counts) - (s > k) * other * (one @ counts) for k in range(2)]
    )


@st.composite
def populations(draw):
    """Draw assumptions, a design and a table of potential outcomes that obeys them."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    assumed = {name: rng.random() < 0.3 for name in ("sa1", "sa2", "equal_early")}
    for name in ("monotone_y", "monotone_s", "monotone_early"):
        assumed[name] = rng.choice([None, *SIGNS])
    kinds = kinds_of(rng.integers(1, 3), rng.integers(2, 4), assumed)
    counts = rng.integers(1, 50, len(kinds)) * (rng.random(len(kinds)) < rng.choice([0.2, 0.5, 1]))
    counts[[kind.s0 >= 0 and kind.s1 >= 0 for kind in kinds].index(True)] += 1
    is_linear = assumed["sa1"] or assumed["equal_early"]
    for name in ["order_s", "order_risk", "order_cases"][: 3 if is_linear else 1]:
        excess = ordering_of(name, kinds, counts) @ counts
        assumed[name] = rng.choice([way for way in SIGNS if (SIGNS[way] * excess >= 0).all()])
    design = [name for name in ("baseline", "closeout") if rng.random() < 0.5]
    design = [*design, "crossover"] if rng.random() < 0.1 else design
    trial = trial_of({k: count for k, count in zip(kinds, counts, strict=True) if count}, design)
    return trial, {k: v for k, v in assumed.items() if v}, design, kinds, counts


@given(populations())
def test_the_truth_lies_within_the_bounds(population):
    trial, assumed, _, kinds, counts = population
    results = bounds(trial, **assumed)
    truths = {name: np.array(ratio_of(name, kinds)) @ counts for name in results}
    truths = {name: above / below for name, (above, below) in truths.items() if below}
    assert truths
    for name, truth in truths.items():
        lower, upper = results[name].sensitivity
        assert lower - 1e-7 <= truth <= upper + 1e-7
        assert results[name].diagnostics["distance"] == 0


@given(populations())
def test_no_assumption_or_design_widens_the_bounds(population):
    trial, assumed, design, _, _ = population
    narrow = bounds(trial, **assumed)
    for dropped in [*assumed, *design]:
        fewer = assumed | {dropped: None if isinstance(assumed.get(dropped), str) else False}
        if not (fewer.get("sa1") or fewer.get("equal_early")):
            fewer |= {"order_risk": None, "order_cases": None}
        wide = bounds(trial, **fewer)
        for name in [name for name in narrow.keys() & wide if not narrow[name].failure]:
            assert wide[name].sensitivity[0] <= narrow[name].sensitivity[0] + 1e-7
            assert wide[name].sensitivity[1] >= narrow[name].sensitivity[1] - 1e-7


@given(populations(), st.randoms())
def test_bounds_are_those_of_linprog_on_the_charnes_cooper_form(population, random):
    trial, assumed, design, kinds, counts = population
    rows = [[seen(kind, z, design) for kind in kinds] for z in (0, 1)]
    equal = np.array([[row == one for row in arm] for arm in rows for one in dict.fromkeys(arm)])
    equal = np.column_stack([equal, -(equal @ counts) / counts.sum()])
    orderings = ("order_s", "order_risk", "order_cases")
    less = np.vstack([-SIGNS[assumed.get(k)] * ordering_of(k, kinds, counts) for k in orderings])
    results = bounds(trial, **assumed)
    for name in random.sample(sorted(results), 3):
        above, below = (np.append(side, 0) for side in ratio_of(name, kinds))
        constraints = {
            "A_eq": np.vstack([equal, below]),
            "b_eq": np.append(np.zeros(len(equal)), 1),
            "A_ub": np.pad(less, ((0, 0), (0, 1))) / counts.sum(),
            "b_ub": np.zeros(len(less)),
        }
        least, most = linprog(above, **constraints), linprog(-above, **constraints)
        if least.status == 2:
            assert results[name].failure
        else:
            expected = [least.fun, -most.fun if most.success else np.inf]
            assert results[name].sensitivity == pytest.approx(expected, rel=1e-6, abs=1e-7)


@given(populations(), st.integers(0, 2**32))
def test_any_sample_gets_ordered_bounds_or_a_reason(population, seed):
    trial, assumed, *_ = population
    rng = np.random.default_rng(seed)
    counts = rng.poisson(trial.counts * rng.choice([0.02, 0.2, 20]))
    sample = Dataset({name: trial.rows(name) for name in trial.columns}, count=counts)
    for name in rng.choice(["monotone_y", "monotone_s", "order_s"], 2):  # perhaps wrongly
        assumed[name] = rng.choice(list(SIGNS))
    for name, found in bounds(sample, **assumed).items():
        if not found.failure:
            top = np.inf if name.startswith("rr") else 1
            assert -1 <= found.sensitivity[0] <= found.value <= found.sensitivity[1] <= top


@pytest.mark.parametrize(
    ("assumed", "design", "expected"),
    [
        ({}, [], [-0.076 / 0.6, 0.02]),
        ({"monotone_y": "decreasing"}, [], [-0.04 / 0.6, 0]),
        ({}, ["closeout"], [-0.06, -0.06]),
        ({}, ["crossover"], [-0.06, -0.06]),
        # At most 0.6 of the 0.088 control cases have S1 = 1.
        ({"order_risk": "decreasing"}, [], [0.02 - 0.088, 0.02]),
        # At least the 0.25 that treated cases show have S1 = 1.
        ({"order_cases": "decreasing"}, [], [-0.076 / 0.6, 0.02 - 0.25 * 0.088 / 0.6]),
    ],
)
def test_a_worked_example(assumed, design, expected):
    found = bounds(trial_of(EXAMPLE, design), sa1=True, sa2=True, **assumed)["rd_0_1"]
    assert found.sensitivity == pytest.approx(expected)
    assert found.value == pytest.approx(np.mean(expected))
    assert flag_text(found.warning) is None


def test_the_glaucoma_trial_says_little_about_the_associative_proportions():
    trial = Dataset(pd.read_csv(catalog.shipped("data")["li/glaucoma"]))
    found = bounds(trial, monotone_y="increasing", monotone_s="increasing")
    for name, upper in {"ap": 0.897, "sap": 0.430, "cap": 0.410}.items():
        assert found[name].sensitivity == pytest.approx([0, upper], abs=5e-4)
    assert "rd_1_0" not in found


def test_blands_rule_gives_the_same_bounds(monkeypatch):
    kinds = kinds_of(2, 3, {})
    trial = trial_of({kind: i % 7 for i, kind in enumerate(kinds)}, ["baseline", "closeout"])
    expected = bounds(trial, estimands="rd")
    monkeypatch.setattr(programs, "_STEPS_BEFORE_BLAND", 0)
    for name, found in bounds(trial, estimands="rd").items():
        assert found.sensitivity == pytest.approx(expected[name].sensitivity)


def test_the_solver_refuses_a_start_that_is_no_table():
    with pytest.raises(ArithmeticError, match="not a vertex"):
        programs.minimize_ratios(*np.ones((3, 1, 2)), np.empty((0, 2)), np.array([-1.0, 0]))


def two_arms(control_cases, treated_cases):
    count = [1000 - control_cases, control_cases, 1000 - treated_cases, treated_cases]
    return Dataset(z=[0, 0, 1, 1], s=[0] * 4, y=[0, 1, 0, 1], count=count)


@pytest.mark.parametrize(("treated_cases", "warning"), [(110, None), (160, CONTRADICTED)])
def test_contradicted_monotonicity_pools_the_arms(treated_cases, warning):
    found = bounds(two_arms(100, treated_cases), monotone_y="decreasing")["r0_0_0"]
    assert found.sensitivity == pytest.approx([(100 + treated_cases) / 2000] * 2)
    assert found.diagnostics["distance"] == pytest.approx((treated_cases - 100) / 2000)
    assert flag_text(found.warning) == warning


def test_a_contradicted_ordering_is_projected_too():
    found = bounds(trial_of(EXAMPLE, ["closeout"]), sa1=True, order_risk="increasing")
    assert found["r0_0_0"].value == pytest.approx(0.088)  # the nearest risk that does not fall
    assert found["r0_0_1"].value == pytest.approx(0.088)


def test_chance_contradictions_are_common_and_seldom_flagged():
    trial, rng = trial_of(EXAMPLE, ["closeout"]), np.random.default_rng(1)
    columns, z = {name: trial.rows(name) for name in trial.columns}, trial.rows("z")
    fits = []
    for _ in range(200):
        count = sum(rng.multinomial(1000, trial.counts * (z == arm) / 1000) for arm in (0, 1))
        found = bounds(Dataset(columns, count=count), monotone_y="decreasing", estimands="ap")
        fits.append(found["ap"].diagnostics["fit_p"])
    assert np.mean(np.less(fits, 1)) == pytest.approx(0.46, abs=0.11)  # three standard errors
    assert np.mean(np.less(fits, 0.01)) <= 0.01 + 3 * np.sqrt(0.01 / 200)


def test_one_impossible_patient_refutes_an_assumption():
    trial = trial_of(EXAMPLE | {Kind(0, 0, 1, 0, 1, 1): 1}, ["crossover"])
    assert flag_text(bounds(trial, monotone_y="decreasing")["rd_0_1"].warning) == CONTRADICTED


def test_closeout_of_a_subsample_stands_for_all_event_free_controls():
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
    table = {Kind(0, s, s, y, y, s): 10 for s in (0, 1) for y in (0, 1)}
    assert flag_text(bounds(trial_of(table))["rd_0_1"].warning) == "the stratum may be empty"
    assert bounds(trial_of(table), monotone_s="increasing")["rd_0_1"].failure == (
        "the stratum is empty"
    )
    assert bounds(two_arms(0, 5))["rr_0_0"].failure == "the stratum has no risk under control"


def test_sa1_and_sa2_say_what_they_did_to_data_that_break_them():
    early = trial_of(EXAMPLE | {Kind(0, -1, -1, 1, 1, 0): 50}, ["closeout"])
    found = bounds(early, sa1=True)["rd_0_1"]
    assert found.value == pytest.approx(-0.06)
    assert flag_text(found.warning) == "sa1 does not hold: early events were left out"
    varied = trial_of({k._replace(s0=k.y0): count for k, count in EXAMPLE.items()}, ["closeout"])
    found = bounds(varied, sa2=True)["rd_0_1"]
    assert found.value == pytest.approx(-0.06)
    assert "sa2 does not hold" in flag_text(found.warning)


def test_cuts_make_a_continuous_marker_discrete():
    trial, rng = trial_of(EXAMPLE).to_frame(), np.random.default_rng(1)
    noisy = Dataset(trial.assign(s=trial.s + rng.random(2000), x=rng.random(2000)))
    found = bounds(noisy, cuts=[1])["rd_0_1"]
    assert found.sensitivity == pytest.approx([-0.076 / 0.6, 0.02])
    assert flag_text(found.warning) == "x has more than max_levels values, and was not used"
    with pytest.raises(InputError, match=r"s has 2000 values. Group them with cuts"):
        bounds(noisy)
    with pytest.raises(InputError, match="values of x must be at most max_levels=10, got 2000"):
        bounds(noisy, cuts=[1], baseline=True)


def test_a_baseline_group_in_one_arm_only():
    trial = Dataset(z=[0, 1, 1], x=[0, 0, 1], s=[0, 0, 0], y=[1, 0, 0], count=[10, 6, 4])
    assert bounds(trial)["r0_0_0"].sensitivity == pytest.approx([0.8, 1])
    found = bounds(trial, order_risk="decreasing")["r0_0_0"]
    assert "the orderings need each value of x in both arms" in flag_text(found.warning)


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
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        bounds(trial_of(EXAMPLE), **parameters)


def test_an_unmeasured_control_marker_needs_sa2():
    with pytest.raises(InputError, match=r"s is missing for all controls.*sa2=true"):
        bounds(Dataset(z=[0, 1], s=[NAN, 1], y=[0, 1]))
