"""The five point estimators of Wolfson and Henn (2014), which share their input and output."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from simstudy.core.dataset import Dataset
from simstudy.core.errors import InputError
from simstudy.core.estimate import flag_text
from simstudy.estimators import (
    baseline_imputation,
    bounds,
    closeout,
    crossover,
    estimated_likelihood,
    shift_sensitivity,
)
from simstudy.generators import continuous_marker, principal_strata

pytestmark = pytest.mark.filterwarnings("ignore:the DataFrame's column 'count' was taken")

NAN = float("nan")
ESTIMATORS = [closeout, baseline_imputation, estimated_likelihood, shift_sensitivity, crossover]
VACCINE = [
    {"s0": 0, "s1": 0, "share": 0.4, "r0": 0.4, "r1": 0.35, "x": [0.6, 0.3, 0.1]},
    {"s0": 0, "s1": 1, "share": 0.6, "r0": 0.3, "r1": 0.1, "x": [0.1, 0.3, 0.6]},
]
# The shift that takes P(S1 = 0) from 0.4 to what it is among control cases.
SHIFT = special.ndtri(0.4) - special.ndtri(0.16 / 0.34)


def strata_with_varying_s0():
    """Return strata in which S0 and S1 are independent given x, and risks are linear in S1 - S0."""
    # P(S0 = 1 | x) and P(S1 = 1 | x), for two equally likely values of x.
    p0, p1 = np.array([0.2, 0.4]), np.array([0.3, 0.8])
    strata = []
    for s0 in (0, 1):
        for s1 in (0, 1):
            joint = abs(1 - s0 - p0) * abs(1 - s1 - p1) / 2  # P(S0, S1, x)
            stratum = {"s0": s0, "s1": s1, "share": joint.sum(), "x": list(joint / joint.sum())}
            risks = {"r0": 0.4 + 0.1 * (s1 - s0), "r1": 0.35 - 0.2 * (s1 - s0)}
            strata.append(stratum | risks)
    return strata


VARYING = strata_with_varying_s0()


def discrete_trials(strata=VACCINE, size=1, **parameters):
    """Return ``size`` trials with a discrete marker, and the true values."""
    generator = principal_strata(strata=strata, **{"closeout": 0.5, "crossover": True} | parameters)
    batch, truth = generator(np.random.default_rng(1), size)
    return [batch.dataset(i) for i in range(size)], truth


def continuous_trials(size=1, **parameters):
    """Return ``size`` trials with a continuous marker, and the true values."""
    generator, rng = continuous_marker(**parameters), np.random.default_rng(1)
    return [generator(rng)[0] for _ in range(size)], generator(rng)[1]


def changed(data, **columns):
    """Return the data with some columns replaced. None removes a column."""
    merged = {name: data.rows(name) for name in data.columns} | {"count": data.counts} | columns
    kept = {name: column for name, column in merged.items() if column is not None}
    return Dataset(kept, design=data.design)


@functools.cache
def small_trial():
    """Return one trial of 2,000 patients with a baseline predictor, closeout and crossover."""
    return discrete_trials(n=2000)[0][0]


@pytest.mark.parametrize(
    ("estimator", "parameters", "strata"),
    [
        (closeout, {}, VACCINE),
        (closeout, {}, VARYING),
        (baseline_imputation, {}, VACCINE),
        (baseline_imputation, {}, VARYING),
        (estimated_likelihood, {}, VACCINE),
        (estimated_likelihood, {"closeout": False, "link": "probit"}, VACCINE),
        (estimated_likelihood, {"baseline": False}, VARYING),
        (shift_sensitivity, {"shift": SHIFT, "scale": 1}, VACCINE),
        (crossover, {}, VARYING),
    ],
)
def test_a_huge_trial_gives_the_true_risks(estimator, parameters, strata):
    (data,), truth = discrete_trials(strata, n=10**14, early_both=0.1)
    results = estimator(data, **parameters)
    assert len(results) >= 8
    assert {k: e.value for k, e in results.items()} == pytest.approx(
        {name: truth[name] for name in results}, abs=1e-5
    )


@pytest.mark.parametrize(
    ("estimator", "parameters", "scenario"),
    [
        (closeout, {}, {}),
        (baseline_imputation, {}, {"link": "identity", "slope0": -0.02, "slope1": -0.04}),
        (estimated_likelihood, {}, {}),
        (shift_sensitivity, {"shift": -0.2, "scale": 1}, {"link": "log"}),
        (crossover, {}, None),
    ],
)
@pytest.mark.slow
def test_estimates_are_unbiased_with_nominal_coverage(estimator, parameters, scenario):
    replicates = 200
    if scenario is None:
        trials, truth = discrete_trials(size=replicates)
        name = "rd_0_1"
    else:
        trials, truth = continuous_trials(replicates, n=1500, at=[0.5], **scenario)
        name = "rd_at_0.5"
    result = [estimator(trial, **parameters)[name] for trial in trials]
    error, se = np.array([(each.value - truth[name], each.se) for each in result]).T
    assert abs(error.mean()) < 3 * error.std() / np.sqrt(replicates)
    assert abs(np.mean(np.abs(error) < 1.96 * se) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / replicates)


@pytest.mark.parametrize(
    ("estimator", "parameters", "kind"),
    [
        *[(estimator, {}, "discrete") for estimator in ESTIMATORS],
        (baseline_imputation, {}, "varying"),
        (shift_sensitivity, {"shift": 0.4, "scale": 1.3}, "discrete"),
        (shift_sensitivity, {"shift": 0.4, "scale": 1.3, "bandwidth": 0.8}, "continuous"),
        (closeout, {"bandwidth": 0.8}, "continuous"),
        (estimated_likelihood, {"link": "probit"}, "continuous"),
    ],
)
def test_standard_errors_match_the_infinitesimal_jackknife(estimator, parameters, kind):
    if kind == "continuous":
        (data,), _ = continuous_trials(n=70, closeout=0.5, risk1=0.4, at=[0.3])
    else:
        strata = VARYING if kind == "varying" else VACCINE
        (data,), _ = discrete_trials(strata, crossover=estimator is crossover)
    # Counts are whole numbers, so multiply them by `copies` to take a small finite difference.
    copies, step = 10**7, 10**4

    def values(count):
        results = estimator(changed(data, count=count), **parameters)
        return np.array([estimate.value for estimate in results.values()])

    count = data.counts * copies
    original, rows = values(count), np.flatnonzero(count)
    influence = []
    for row in rows:
        perturbed = count.copy()
        perturbed[row] += step
        influence.append((values(perturbed) - original) * copies / step)
    expected = np.sqrt(data.counts[rows] @ np.array(influence) ** 2)
    result = [estimate.se for estimate in estimator(data, **parameters).values()]
    assert result == pytest.approx(expected, rel=3e-3)


def test_the_estimated_likelihood_is_maximised():
    """A probit risk integrates over a normal S1 in closed form."""
    (data,), _ = continuous_trials(n=600, closeout=0.5, link="probit", at=[0, 1])
    treated, control = (data.to_frame().query(f"z == {z}") for z in (1, 0))
    line = np.polyfit(treated.x, treated.s, 1)
    known = control.s_closeout.notna()
    mean = control.s_closeout.where(known, np.polyval(line, control.x))
    variance = np.var(treated.s - np.polyval(line, treated.x)) * ~known

    def loss(beta):
        eta = (beta[0] + beta[1] * mean) / np.sqrt(1 + beta[1] ** 2 * variance)
        return -special.log_ndtr((2 * control.y - 1) * eta).sum()

    beta = optimize.minimize(loss, [0, 0]).x
    result = estimated_likelihood(data, link="probit")
    expected = special.ndtr([beta[0], beta.sum()])
    assert [result["r0_at_0"].value, result["r0_at_1"].value] == pytest.approx(expected, abs=1e-5)


def test_closeout_and_crossover_equal_the_bounds_under_the_same_design():
    data = changed(small_trial(), x=None)
    for estimator, parameters in [(closeout, {"crossover": False}), (crossover, {})]:
        limits = bounds(data, **parameters)
        for name, result in estimator(data).items():
            assert limits[name].sensitivity == pytest.approx([result.value] * 2)


def test_shift_sensitivity_shifts_and_scales_a_normal_density():
    (data,), _ = continuous_trials(n=60_000, at=[0.5])
    result = shift_sensitivity(data, shift=[-0.5, 0.5], scale=[0.8, 1.2])["r0_at_0.5"]
    ratios = [
        stats.norm.pdf(0.5, a, b) / stats.norm.pdf(0.5) for a in (-0.5, 0.5) for b in (0.8, 1.2)
    ]
    risk = data["y"][data["z"] == 0].mean()
    assert result.sensitivity == pytest.approx(risk * np.array(ratios), rel=0.06)  # 3 SE of a ratio
    assert result.lower < result.sensitivity.min() < result.sensitivity.max() < result.upper


def test_the_relative_risk_has_a_log_scale_interval_and_is_tested_against_one():
    result = crossover(small_trial(), level=0.9)["rr_0_1"]
    margin = np.exp(special.ndtri(0.95) * result.se / result.value)
    assert (result.lower, result.upper) == pytest.approx(
        (result.value / margin, result.value * margin)
    )
    assert result.reject
    assert np.isnan(crossover(small_trial())["r0_0_1"].reject)
    null = Dataset(
        z=[0, 1], s=[0, 0], y=[0, 0], s_crossover=[0, 0], y_crossover=[1, 1], count=[9, 9]
    )
    assert not crossover(null)["rr_0_0"].reject


def test_estimand_names_depend_on_the_type_of_marker_and_on_at():
    (data,), _ = continuous_trials(n=400, at=[-0.5])
    assert list(closeout(data)) == ["rd_at_-0.5", "rr_at_-0.5", "r0_at_-0.5", "r1_at_-0.5"]
    assert "rd_at_0.25" in closeout(data, at=0.25)
    plain = Dataset(data.to_frame())
    result = estimated_likelihood(plain)["rd_percentile_50"]
    assert result.diagnostics == {"s1": np.median(data["s"][200:])}
    assert "rd_diff_1" in baseline_imputation(changed(plain, s=data["s"] + data["x"] ** 2))
    s0_unmeasured = np.where(small_trial().rows("z"), small_trial().rows("s"), NAN)
    assert "rd_at_1" in closeout(changed(small_trial(), s=s0_unmeasured))


def test_a_continuous_crossover_is_smoothed_over_s1():
    rng = np.random.default_rng(1)
    z = rng.integers(0, 2, 20_000)
    s0, s1 = rng.standard_normal((2, 20_000))
    y0, y1 = rng.random(20_000) < 0.5, rng.random(20_000) < special.expit(-s1)
    s, s2 = np.where(z, [s1, s0], [s0, s1])
    y, y2 = np.where(z, [y1, y0], [y0, y1])
    result = crossover(Dataset(z=z, s=s, y=y, s_crossover=s2, y_crossover=y2), at=1)["rd_at_1"]
    assert abs(result.value - (special.expit(-1) - 0.5)) < 3 * result.se < 0.05


def test_a_discrete_marker_can_have_a_continuous_predictor():
    (data,), truth = discrete_trials(n=20_000, closeout=0, crossover=False)
    frame = data.to_frame()
    frame["x"] += np.random.default_rng(1).normal(0, 0.3, len(frame))
    result = estimated_likelihood(Dataset(frame))["rd_0_1"]
    assert abs(result.value - truth["rd_0_1"]) < 3 * result.se < 0.05


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_counts_row_order_and_the_units_of_x_do_not_matter(estimator):
    frame = small_trial().to_frame().sample(frac=1, random_state=1)
    shuffled = estimator(Dataset(frame.assign(x=1e6 + 1e-3 * frame.x)))
    for name, result in estimator(small_trial()).items():
        assert (shuffled[name].value, shuffled[name].se) == pytest.approx((result.value, result.se))


@pytest.mark.parametrize("estimator", ESTIMATORS)
@given(n=st.integers(2, 30), seed=st.integers(0, 2**32), is_discrete=st.booleans())
@pytest.mark.filterwarnings("error")
def test_a_tiny_trial_gets_an_estimate_or_a_failure_message(estimator, n, seed, is_discrete):
    rng = np.random.default_rng(seed)
    data = small_trial() if is_discrete or estimator is crossover else continuous_trials(n=40)[0][0]
    count = rng.multinomial(n, data.counts / len(data))
    for result in estimator(changed(data, count=count)).values():
        assert flag_text(result.failure) or np.isfinite(result.value)


def without(data, **values):
    """Return the data without the patients who have all these values."""
    dropped = np.all([data.rows(name) == value for name, value in values.items()], axis=0)
    return changed(data, count=data.counts * ~dropped)


@pytest.mark.parametrize(
    ("estimator", "edit", "name", "message"),
    [
        *[(each, lambda d: without(d, z=0), "rd_0_1", "an arm is empty") for each in ESTIMATORS],
        (closeout, lambda d: without(d, z=1, s=1), "rd_0_1", "too few patients have such an S1"),
        (closeout, lambda d: without(d, z=0, y=0), "rd_0_1", "no control was closed out"),
        (crossover, lambda d: without(without(d, s=1), s_crossover=1), "rd_0_1", "no patient is"),
        (shift_sensitivity, lambda d: without(d, z=0, y=1), "rr_0_1", "control is not positive"),
        (baseline_imputation, lambda d: changed(d, x=d.rows("z") * 0), "rd_0_1", "does not vary"),
        (estimated_likelihood, lambda d: without(d, z=1, x=0), "rd_0_1", "among controls only"),
        (estimated_likelihood, lambda d: without(d, z=1, s=0), "rd_0_1", "no single maximum"),
    ],
)
def test_failures_give_their_reason(estimator, edit, name, message):
    assert message in flag_text(estimator(edit(small_trial()))[name].failure)


def unrelated_x(data):
    """Return the data without closeout, and with an x that predicts nothing."""
    frame = data.to_frame().drop(columns="s_closeout")
    return Dataset(frame.assign(x=np.random.default_rng(1).integers(0, 2, len(frame))))


@pytest.mark.parametrize(
    ("estimator", "edit", "message"),
    [
        (closeout, lambda d: changed(d, early=d.rows("y") * (d.rows("x") == 0)), "early events"),
        (closeout, lambda d: without(d, z=0, y=1), "a risk is outside [0, 1]"),
        (crossover, lambda d: without(without(d, z=0, y=1), z=1, y_crossover=1), "error is 0"),
        (
            crossover,
            lambda d: changed(d, y_crossover=np.where(d.rows("x"), d.rows("y_crossover"), NAN)),
            "without a second period",
        ),
        (baseline_imputation, lambda d: discrete_trials(VARYING)[0][0], "S0 varies"),
        (baseline_imputation, unrelated_x, "weak predictor"),
        (estimated_likelihood, unrelated_x, "weak predictor"),
        (estimated_likelihood, lambda d: without(d, z=1, s=1, y=1), "where a risk is 0 or 1"),
        (shift_sensitivity, lambda d: without(d, z=0, y=0), "risk under control above 1"),
    ],
)
def test_unreliable_estimates_get_a_warning(estimator, edit, message):
    results = estimator(edit(small_trial()))
    assert any(message in (flag_text(result.warning) or "") for result in results.values())
    assert not any(flag_text(result.warning) for result in estimator(small_trial()).values())


@pytest.mark.parametrize(
    ("estimator", "column", "value", "message"),
    [
        (closeout, "s_closeout", None, "the closeout design needs s_closeout.*have only z, x"),
        (crossover, "y_crossover", None, "the crossover design needs s_crossover and y_crossover"),
        (baseline_imputation, "x", None, "the baseline design needs x"),
        (baseline_imputation, "x", NAN, "x must be known for every patient, got nan"),
        (closeout, "y", 2.0, r"y must be 0 or 1, got 2\.0"),
        (closeout, "y", NAN, "y must be 0 or 1, got nan"),
        (closeout, "z", -1, r"z must be 0 or 1, got -1\.0"),
        (crossover, "y_crossover", 3, "y_crossover must be 0 or 1"),
        (closeout, "s", NAN, r"s is missing in \d+ of the rows"),
        (closeout, "s", np.inf, "s must be finite"),
        (closeout, "s", "high", "s must be a column of numbers"),
        (closeout, "s", [0, 1], r"the shape of s must be \(rows,\)"),
    ],
)
def test_invalid_data_are_rejected(estimator, column, value, message):
    values = None if value is None else [value] * len(small_trial().counts)
    with pytest.raises(InputError, match=message):
        estimator(changed(small_trial(), **{column: values}))


@pytest.mark.parametrize(
    ("estimator", "parameters", "message"),
    [
        (closeout, {"bandwidth": 0}, "bandwidth must be positive, got 0"),
        (closeout, {"at": []}, "at must be a number or a list of numbers"),
        (closeout, {"level": 95}, r"level must be in \(0, 1\)"),
        (shift_sensitivity, {"scale": [1, 0]}, "scale must be positive"),
        (estimated_likelihood, {"link": "log"}, "unknown value of link: 'log'"),
        (estimated_likelihood, {"baseline": False, "closeout": False}, "neither is in use"),
    ],
)
def test_invalid_parameters_are_rejected(estimator, parameters, message):
    with pytest.raises(InputError, match=message):
        estimator(small_trial(), **parameters)


def test_closeout_matches_equation_17_on_the_reference_vaccine_trial(reference):
    result = closeout(Dataset(pd.read_csv(reference.folder / "vaccine_trial.csv")))
    assert result["r1_1_2"].value == pytest.approx(74 / 2489)
    assert result["r0_1_2"].value == pytest.approx(1 - (2328 / 4903) / (2489 / 4932))
