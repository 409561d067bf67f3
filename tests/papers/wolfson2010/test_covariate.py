"""Risks within the levels of a baseline covariate, in the generator and in `mele`."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import xlogy

from simstudy import Dataset, InputError, analyze
from simstudy.estimators import mele
from simstudy.generators import vaccine_trial

DESIGN = {
    "covariate": [0.2, 0.3, 0.5],
    "biomarker": [[0.3, 0.7], [0.5, 0.5], [0.8, 0.2]],
    "early_risk": [0.05, 0.3, 0.1],
    "pi": [[0.7, 0.9], [1, 0.8], [0.95, 0.6]],
    "placebo_risk": [[0.3, 0.4], [0.5, 0.3], [0.2, 0.6]],
    "delta": [[0, -0.2], [0.1, -0.1], [0, -0.5]],
    "spared_risk": [[0.9, 0.5], [0.1, 0.7], [0.4, 0.8]],
    "new_biomarker": [[0.1, 0.9], [0, 1], [0.5, 0.5]],
}
CELLS = list(itertools.product((1, 2, 3), (1, 2)))


def draw(n, seed=1, **changes):
    batch, truth = vaccine_trial(n=n, **DESIGN | changes)(np.random.default_rng(seed), 1)
    return batch.dataset(0), truth


def changed(data, **columns):
    stored = {name: data.rows(name) for name in data.columns}
    return Dataset({**stored, "count": data.counts, **columns})


def values(estimates):
    return {name: estimate.value for name, estimate in estimates.items()}


def potential_outcomes():
    """Return each type of patient with no early infection under vaccine, and its probability."""
    types = []
    for x, s in CELLS:
        at = {name: np.array(DESIGN[name])[x - 1] for name in DESIGN}
        probability = at["covariate"] * (1 - at["early_risk"]) * at["biomarker"][s - 1]
        pi, risk = at["pi"][s - 1], at["placebo_risk"][s - 1]
        types.append((x, s, False, risk + at["delta"][s - 1], risk, probability * pi))
        types.append((x, s, True, at["spared_risk"][s - 1], 1, probability * (1 - pi)))
    return pd.DataFrame(types, columns=["x", "s", "spared", "y1", "y0", "probability"])


def test_true_values_are_conditional_means_of_the_potential_outcomes():
    def mean(group, column):
        return np.average(group[column], weights=group["probability"])

    everybody = potential_outcomes().eval("effect = y1 - y0")
    groups = {f"_x{x}": group for x, group in everybody.groupby("x")} | {"": everybody}
    expected = {}
    for suffix, group in groups.items():
        expected[f"overall_effect{suffix}"] = mean(group, "effect")
        expected[f"new_effect{suffix}"] = 0
        for (x, s), cell in group.groupby(["x", "s"]):
            of_x = group["probability"][group["x"] == x].sum() / group["probability"].sum()
            weight = of_x * DESIGN["new_biomarker"][x - 1][s - 1]
            expected[f"new_effect{suffix}"] += weight * mean(cell, "effect")
        for s, marginal in group.groupby("s"):
            joint = marginal[~marginal["spared"]]
            expected[f"delta{s}{suffix}"] = mean(joint, "effect")
            for z in (0, 1):
                expected[f"r{z}_{s}{suffix}"] = mean(joint, f"y{z}")
                expected[f"r{z}m_{s}{suffix}"] = mean(marginal, f"y{z}")
    assert draw(100)[1] == pytest.approx(expected, abs=1e-14)


def test_the_estimator_is_consistent_even_if_the_allocation_depends_on_the_covariate():
    closeout_risk = np.array([[0.3, 0.1], [0, 0], [0, 0.2]])
    data, truth = draw(10**14, closeout=0.5, closeout_risk=closeout_risk)
    ratios = [truth[f"r1_{s}_x{x}"] / truth[f"r1m_{s}_x{x}"] for x, s in CELLS]
    pi_star = np.minimum(np.reshape(ratios, (3, 2)) * DESIGN["pi"], 1)
    options = {"pi": DESIGN["pi"], "pi_star": pi_star, "eta": 1 - closeout_risk, "risks": True}
    # Three quarters get the vaccine where x is 1, and the number of such patients stays the same.
    factor = np.where(data.rows("x") == 1, 0.5 + data.rows("z"), 1)
    unbalanced = changed(data, count=np.round(data.counts * factor))
    for each in (data, Dataset(columns_of(unbalanced), design=data.design)):
        found = mele(each, by_covariate=True, **options)
        assert values(found) == pytest.approx(truth, abs=1e-5)
        assert {estimate.warning for estimate in found.values()} == {None}


def columns_of(data):
    return {name: data.rows(name) for name in data.columns} | {"count": data.counts}


@pytest.mark.parametrize(("constrained", "seed"), [(False, 1), (True, 2)])
def test_the_estimates_maximise_the_estimated_likelihood(constrained, seed):
    low_risks = {"placebo_risk": 0.1, "delta": [0, -0.05], "pi": 0.99}
    data, _ = draw(1500, seed, closeout=0.7, **low_risks)
    patients = data.to_frame()
    # The nuisance parameters: P(no early infection | z, W), and P(S1 | no early infection, W).
    not_early = 1 - patients.groupby(["z", "x"])["early"].mean().unstack().to_numpy()
    patients = patients[patients["early"] == 0]
    vaccine, placebo = patients[patients["z"] == 1], patients[patients["z"] == 0]
    p = pd.crosstab(vaccine["x"], vaccine["s"], normalize="index").to_numpy()
    scale = p * (not_early[1] / not_early[0])[:, None]
    x1, s1, y1 = (vaccine[name].to_numpy(int) for name in ("x", "s", "y"))
    x0, s0, y0 = (placebo[name].fillna(0).to_numpy(int) for name in ("x", "s_closeout", "y"))

    def minus_log_likelihood(risks):
        """Equation 11, with one term per patient."""
        r1m, r0m = risks.reshape(2, 3, 2)
        uninfected = scale * (1 - r0m)
        total = uninfected.sum(axis=1)[x0 - 1]
        under_placebo = np.select(
            [y0 == 1, s0 == 0], [1 - total, total], uninfected[x0 - 1, s0 - 1]
        )
        under_vaccine = np.where(y1 == 1, r1m[x1 - 1, s1 - 1], 1 - r1m[x1 - 1, s1 - 1])
        terms = np.maximum(np.r_[under_placebo, under_vaccine], 1e-300)
        return -xlogy(1, terms).mean()

    lowest = 0.01 if constrained else None  # R0 is at least 0 if R0m is at least 1 - π
    expected = scipy.optimize.minimize(
        minus_log_likelihood,
        np.full(12, 0.3),
        method="SLSQP",
        jac="3-point",
        bounds=[(0, 1)] * 6 + [(lowest, 1)] * 6,
        options={"ftol": 1e-15, "maxiter": 500},
    ).x
    found = mele(data, by_covariate=True, risks=True, pi=0.99, constrained=constrained)
    risks = [found[f"r{z}m_{s}_x{x}"].value for z in (1, 0) for x, s in CELLS]
    # The likelihood is flat at its maximum, which limits the optimiser's accuracy.
    assert risks == pytest.approx(expected, abs=1e-5)
    assert constrained == (min(risks[6:]) == pytest.approx(0.01))


def test_estimates_are_unbiased_and_bootstrap_intervals_cover(go):
    estimator = {"use": "mele", "by_covariate": True, "bootstrap": 199}
    summary = go(["wolfson/covariate"], [estimator], replicates=400).summary
    for measure, expected in (("bias", 0), ("coverage", 0.95)):
        rows = summary[summary["measure"] == measure]
        assert len(rows) == 9
        assert (abs(rows["value"] - expected) < 3.5 * rows["mcse"]).all(), measure


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.sampled_from([12, 60, 3000]), st.booleans())
@pytest.mark.slow
def test_a_batch_gives_each_data_set_its_own_result_or_a_reason(seed, n, constrained):
    batch, _ = vaccine_trial(n=n, **DESIGN)(np.random.default_rng(seed), 3)
    options = {"by_covariate": True, "risks": True, "constrained": constrained}
    together = mele(batch, **options)
    for index in range(3):
        for name, alone in mele(batch.dataset(index), **options).items():
            np.testing.assert_equal(alone.value, together[name].value[index])
            assert alone.failure or np.isfinite(alone.value), name


def test_x_is_ignored_unless_it_is_asked_for():
    data = changed(draw(5000)[0])
    without = Dataset({name: column for name, column in columns_of(data).items() if name != "x"})
    assert mele(changed(data, x=data.rows("x") / 7)) == mele(without)
    one_level = values(mele(changed(data, x=0 * data.rows("x")), by_covariate=True))
    for name, value in values(mele(without)).items():
        assert (one_level[name], one_level[f"{name}_x0"]) == pytest.approx((value, value))


def test_a_new_setting_that_depends_on_x_needs_the_covariate():
    data, _ = draw(5000)
    assert list(mele(data)) == ["delta1", "delta2"]
    with pytest.raises(InputError, match="new_biomarker must be used with by_covariate"):
        mele(data, new_biomarker=[0.5, 0.5])


def test_sparse_and_empty_levels_are_flagged():
    data = changed(draw(10**5)[0])
    x, z, s, closeout = (data.rows(name) for name in ("x", "z", "s", "s_closeout"))
    vaccine_cell = (x == 2) & (z == 1) & (s == 2)

    def fit(rows, count):
        return mele(changed(data, count=np.where(rows, count, data.counts)), by_covariate=True)

    sparse = fit(vaccine_cell, 9)
    assert "sparse data: fewer than 20" in sparse["delta2_x2"].warning
    assert "within a level of x, sparse data" in sparse["delta2"].warning
    assert sparse["delta2_x1"].warning is None

    empty = fit(vaccine_cell, 0)
    reason = "no vaccine recipient has this biomarker level"
    assert empty["delta2_x2"].failure == reason
    assert empty["delta2"].failure == f"within a level of x, {reason}"
    assert empty["delta1"].failure is None

    # A cell that is in neither arm, and a level of x that nobody has, drop out of the averages.
    absent = fit(vaccine_cell | (x == 2) & (closeout == 2), 0)
    nobody = fit(x == 2, 0)
    assert absent["delta2"].failure is nobody["delta2"].failure is None
    assert absent["delta2"].value == pytest.approx(nobody["delta2"].value)
    assert nobody["delta1_x2"].failure == "no patient has this level of x"

    missing = mele(changed(data, x=np.where(x == 2, np.nan, x)), by_covariate=True)
    assert missing["delta2"].value == nobody["delta2"].value
    assert missing["delta2"].warning == "patients with x missing were left out"


@pytest.mark.filterwarnings("ignore:.*missing")
def test_analyze_requires_each_criterion_at_every_level():
    # The effects at level 1 cancel on average, so only the levels show that necessity fails.
    generator = vaccine_trial(
        n=200_000, covariate=[0.5, 0.5], placebo_risk=0.4, delta=[[0.1, -0.2], [-0.1, -0.2]]
    )
    data = generator(np.random.default_rng(1), 1)[0].dataset(0)
    frame = pd.DataFrame(columns_of(data)).rename(columns={"x": "site"}).eval("site = site - 1")
    estimators = {"mele": {"by_covariate": True, "bootstrap": 200}}
    analysis = analyze(frame, estimators, columns={"x": "site"}, margin=0.03)
    assert [sentence.split(" (")[0] for sentence in analysis.conclusions["mele"]] == [
        "Average causal necessity: fails",
        "At x = 0: fails",
        "At x = 1: fails",
        "Averaged over x: holds",
        "Average causal sufficiency: holds",
        "At x = 0: holds",
        "At x = 1: holds",
        "Averaged over x: holds",
    ]


def test_a_resample_of_patients_may_lack_a_rare_level():
    patients = draw(600)[0].to_frame()
    patients.loc[0, "x"] = 9
    estimators = {"mele": {"by_covariate": True, "bootstrap": 40}}
    with pytest.warns(UserWarning, match="missing"):
        rows = analyze(patients, estimators).estimates.set_index("estimand")
    assert rows.loc["delta1_x3", "bootstrap_failed"] == 0
    assert "an arm has no patient" in rows.loc["delta1_x9", "message"]
    assert "within a level of x, an arm has no patient" in rows.loc["delta1", "message"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"covariate": [1]}, "covariate must be a list of the probabilities of 2 to 100 levels"),
        ({"covariate": 3}, "covariate must be a list"),
        ({"covariate": [0.2, 0.2, 0.2]}, "covariate must be 3 probabilities that add up to 1"),
        ({"covariate": None}, "delta must be given by biomarker level alone, unless covariate"),
        ({"pi": [[1, 1], [1, 1]]}, "pi must be 3 lists: one for each level of x"),
        ({"early_risk": [0.1, 0.1]}, "early_risk must be a number, or a list of 3 numbers"),
        ({"early_risk": [0.1, 0.1, "a"]}, "early_risk must be a number"),
    ],
)
def test_an_invalid_design_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        vaccine_trial(**DESIGN | changes)


@pytest.mark.parametrize(
    ("x", "message"),
    [
        ([0.5], "column x must be a level: a whole number; recode or group it, got 0.5"),
        ([[1, 2]], "x must be one column"),
        ([np.nan], "column x must have 1 to 100 levels, got 0"),
    ],
)
def test_an_invalid_covariate_is_refused(x, message):
    with pytest.raises(InputError, match=message):
        mele(Dataset(z=[1], early=[0], s=[1], s_closeout=[1], y=[0], x=x), by_covariate=True)
