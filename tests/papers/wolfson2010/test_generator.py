"""The vaccine trial generator, checked against a slow simulation of each patient."""

import random
from collections import Counter

import numpy as np
import pytest
import scipy.stats
from hypothesis import example, given
from hypothesis import strategies as st

from simstudy import InputError
from simstudy.generators import vaccine_trial

# A design in which the allocation is unequal and no assumption or default simplifies anything.
GENERAL = {
    "delta": [0.05, -0.1, -0.2],
    "allocation": 0.4,
    "biomarker": [0.2, 0.3, 0.5],
    "early_risk": 0.15,
    "pi": [0.7, 0.8, 0.95],
    "placebo_risk": [0.4, 0.3, 0.25],
    "spared_risk": [0.9, 0.6, 0.1],
    "early_harm": 0.6,
    "closeout": 0.7,
    "closeout_risk": [0.3, 0.1, 0.0],
    "new_biomarker": [0.2, 0.3, 0.5],
}


def one_trial(**parameters):
    batch, truth = vaccine_trial(**parameters)(np.random.default_rng(1), 1)
    return batch.dataset(0), truth


def potential_outcomes(rng, design):
    """Draw one patient's level, and early and any infection under placebo (0) and vaccine (1)."""
    j = rng.choices(range(3), design["biomarker"])[0]
    early1 = rng.random() < design["early_risk"]
    early0 = rng.random() > (design["early_harm"] if early1 else design["pi"][j])
    risk1 = design["spared_risk"][j] if early0 else design["placebo_risk"][j] + design["delta"][j]
    y0 = early0 or rng.random() < design["placebo_risk"][j]
    return j + 1, early0, early1, y0, early1 or rng.random() < risk1


def observed(rng, design, z, patient):
    """Return the columns z, early, s, s_closeout, y and y_closeout, with -1 for missing."""
    level, early0, early1, y0, y1 = patient
    early = early1 if z else early0
    if early:
        return z, 1, -1, -1, 1, -1
    if z:
        return 1, 0, level, -1, y1, -1
    if y0 or rng.random() > design["closeout"]:
        return 0, 0, 1, -1, y0, -1
    infected = rng.random() < design["closeout_risk"][level - 1]
    if infected:
        return 0, 0, 1, -1, 0, 1
    return 0, 0, 1, level, 0, 0


@pytest.fixture(scope="module")
def patients():
    rng = random.Random(1)
    return [potential_outcomes(rng, GENERAL) for _ in range(100_000)]


def test_counts_agree_with_a_simulation_of_each_patient(patients):
    rng = random.Random(2)
    slow = Counter()
    for i, patient in enumerate(patients):
        is_vaccinated = i < 40_000
        slow[observed(rng, GENERAL, is_vaccinated, patient)] += 1
    data, _ = one_trial(n=100_000, **GENERAL)
    rows = np.nan_to_num(np.column_stack([data.rows(name) for name in data.columns]), nan=-1)
    fast = dict(zip(map(tuple, rows), data.counts, strict=True))
    assert fast.keys() == slow.keys()
    for arm in (0, 1):
        table = [(fast[row], slow[row]) for row in fast if row[0] == arm]
        assert scipy.stats.chi2_contingency(table).pvalue > 0.001


def test_true_values_agree_with_a_simulation_of_each_patient(patients):
    level, early0, early1, y0, y1 = np.array(patients, int).T
    samples = {"new_effect": (y1 - y0)[early1 == 0]}
    for j in (1, 2, 3):
        marginal = (level == j) & (early1 == 0)
        joint = marginal & (early0 == 0)
        samples |= {f"r1m_{j}": y1[marginal], f"r0m_{j}": y0[marginal]}
        samples |= {f"r1_{j}": y1[joint], f"r0_{j}": y0[joint], f"delta{j}": (y1 - y0)[joint]}
    _, truth = one_trial(**GENERAL)
    assert truth.keys() == samples.keys()
    for name, sample in samples.items():
        assert truth[name] == pytest.approx(sample.mean(), abs=4 * scipy.stats.sem(sample)), name


def test_the_default_design_has_the_rates_of_section_6_1():
    data, _ = one_trial(n=10**12, delta=[0, 0])
    early = [data.tally(z=z, early=1) / data.tally(z=z) for z in (1, 0)]
    assert early == pytest.approx([0.014, 0.019], abs=0.0005)
    assert data.tally(z=1, early=0, y=1) / data.tally(z=1, early=0) == pytest.approx(0.065, 0.001)
    assert len(data.counts) == 9


@pytest.mark.parametrize(
    ("bias", "pi", "spared"), [("none", 1, 0), ("low", 0.995, 0.028), ("high", 0.995, 0.8)]
)
def test_selection_bias_separates_marginal_from_joint_risks(bias, pi, spared):
    _, truth = one_trial(delta=[0, -0.028], selection_bias=bias)
    assert truth["r1m_2"] == pytest.approx(pi * 0.028 + (1 - pi) * spared)


@given(
    n=st.integers(10, 10**9),
    probabilities=st.lists(st.sampled_from([0.0, 0.3, 1.0]), min_size=5, max_size=5),
    levels=st.integers(2, 6),
    early_risk=st.sampled_from([0.0, 0.1, 0.999]),
)
@example(n=10, probabilities=[0.0] * 5, levels=6, early_risk=0.0)  # six sixths round to above 1
def test_arm_sizes_are_correct_at_extreme_parameter_values(n, probabilities, levels, early_risk):
    names = "placebo_risk", "spared_risk", "early_harm", "closeout", "closeout_risk"
    parameters = dict(zip(names, probabilities, strict=True))
    data, _ = one_trial(n=n, delta=[0] * levels, pi=1, early_risk=early_risk, **parameters)
    assert len(data) == n
    assert abs(data.tally(z=1) - n / 2) <= 0.5


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n": 1}, "n must be a whole number of at least 2, got 1"),
        ({"n": 1e19}, "n must be at most 1e15"),
        ({"delta": -0.01}, "delta must be a list of the effects at 2 or more levels, got -0.01"),
        ({"delta": [0, "a"]}, "delta must be a number, or a list of 2 numbers"),
        ({"delta": [0, -0.06]}, r"placebo_risk \+ delta is a risk, where placebo_risk is \[0.074"),
        ({"selection_bias": "hgh"}, "unknown selection_bias 'hgh'. Did you mean 'high'"),
        ({"n": 10, "allocation": 0.01}, "allocation must be a proportion that leaves no arm empty"),
        ({"biomarker": [0.5, 0.6]}, "biomarker must be 2 probabilities that add up to 1"),
        ({"biomarker": [0, 1]}, "biomarker must be above 0 at every level"),
        ({"early_risk": 1}, "early_risk must be at least 0 and below 1, got 1"),
        ({"pi": 0}, "pi must be above 0 and at most 1, got 0"),
        ({"pi": [1, 1, 1]}, "pi must be a number, or a list of 2 numbers"),
        ({"placebo_risk": 1.2}, "placebo_risk must be between 0 and 1, got 1.2"),
        ({"spared_risk": [0, -1]}, "spared_risk must be between 0 and 1"),
        ({"closeout_risk": 2}, "closeout_risk must be between 0 and 1"),
        ({"closeout": 1.5}, "closeout must be between 0 and 1, got 1.5"),
        ({"early_harm": -0.1}, "early_harm must be between 0 and 1"),
        ({"new_biomarker": [-1, 2]}, "new_biomarker must be 2 probabilities"),
    ],
)
def test_impossible_designs_are_invalid_input(parameters, message):
    with pytest.raises(InputError, match=message):
        vaccine_trial(**parameters)
