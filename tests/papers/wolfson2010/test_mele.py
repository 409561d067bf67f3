"""The maximum estimated likelihood estimator, checked against a numerical optimiser."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import xlogy

from simstudy import Batch, Dataset, InputError
from simstudy.estimators import mele
from simstudy.generators import vaccine_trial

pytestmark = pytest.mark.filterwarnings("ignore:the DataFrame's column 'count' was taken")

NAN = np.nan
OUTSIDE = "an estimated risk lies outside [0, 1]"


def trial(sick=(12, 7), well=(230, 240), closeout=(220, 230), infected=33, early=(7, 10), more=()):
    """Return a trial with the given counts.

    ``sick`` and ``well`` are the vaccine recipients with and without a later infection, by level.
    ``closeout`` and ``infected`` are the placebo recipients who were closed out, by level, and who
    were infected later. ``early`` has the early infections under vaccine and under placebo.
    ``more`` has further rows of z, early, s, s_closeout, y and count.
    """
    rows = [(1, 1, NAN, NAN, 1, early[0]), (0, 1, NAN, NAN, 1, early[1])]
    for j, counts in enumerate(zip(sick, well, closeout, strict=True), 1):
        rows += [(1, 0, j, NAN, 1, counts[0]), (1, 0, j, NAN, 0, counts[1])]
        rows += [(0, 0, 1, j, 0, counts[2])]
    rows += [(0, 0, 1, NAN, 1, infected), *more]
    return Dataset(pd.DataFrame(rows, columns=["z", "early", "s", "s_closeout", "y", "count"]))


def values(estimates, name, levels=2):
    return np.array([estimates[f"{name}{j}"].value for j in range(1, levels + 1)])


def likelihood_of(data, levels):
    """Equation 11 as a function of the marginal risks, with the nuisance parameters plugged in."""
    sick = np.array([data.tally(z=1, early=0, s=j + 1, y=1) for j in range(levels)])
    well = np.array([data.tally(z=1, early=0, s=j + 1, y=0) for j in range(levels)])
    closeout = np.array([data.tally(s_closeout=j + 1) for j in range(levels)])
    not_early = [data.tally(z=z, early=0) / data.tally(z=z) for z in (0, 1)]
    # p(j) / π̄, which turns 1 - R0m(j) into the probability q(j) of the placebo arm.
    weight = (sick + well) / (sick + well).sum() * not_early[1] / not_early[0]
    infected = data.tally(z=0, early=0, y=1)
    unmeasured = data.tally(z=0, y=0) - closeout.sum()

    def log_likelihood(risks):
        vaccine, placebo = np.split(risks, 2)
        uninfected = weight * (1 - placebo)
        counts = [*sick, *well, *closeout, unmeasured, infected]
        probabilities = [
            *vaccine,
            *(1 - vaccine),
            *uninfected,
            sum(uninfected),
            1 - sum(uninfected),
        ]
        return xlogy(counts, np.maximum(probabilities, 1e-300)).sum() / len(data)

    return log_likelihood, weight


def numerical_maximum(data, levels, lowest_placebo_risk):
    log_likelihood, weight = likelihood_of(data, levels)
    return scipy.optimize.minimize(
        lambda risks: -log_likelihood(risks),
        np.full(2 * levels, 0.7),
        method="SLSQP",
        jac="3-point",
        bounds=[(0, 1)] * levels + [(lowest_placebo_risk, 1)] * levels,
        constraints={"type": "ineq", "fun": lambda risks: 1 - weight @ (1 - risks[levels:])},
        options={"ftol": 1e-15, "maxiter": 500},
    ).x


def marginal_risks(data, levels, **options):
    estimates = mele(data, risks=True, **options)
    return np.r_[values(estimates, "r1m_", levels), values(estimates, "r0m_", levels)]


def test_estimates_match_the_reference_for_counts_and_for_one_row_per_patient(reference):
    counts = Dataset(pd.read_csv(reference.folder / "vaccine_trial.csv"))
    for data in (counts, Dataset(counts.to_frame())):
        found = {name: estimate.value for name, estimate in mele(data).items()}
        assert found == pytest.approx(reference.expected["mele"]["vaccine_trial.csv"], abs=1e-7)


@pytest.mark.parametrize("closeout", [1.0, 0.6])
@pytest.mark.parametrize("levels", [2, 4])
def test_the_closed_form_is_the_maximum_of_the_likelihood(levels, closeout):
    design = vaccine_trial(n=2000, delta=[-0.01] * levels, closeout=closeout)
    data = design(np.random.default_rng(1), 1)[0].dataset(0)
    # The likelihood is flat at its maximum, so the optimiser's risks are accurate only to about
    # the square root of its tolerance.
    expected = numerical_maximum(data, levels, None)
    assert marginal_risks(data, levels) == pytest.approx(expected, abs=1e-5)


@settings(max_examples=25)
@given(
    closeout=st.lists(st.sampled_from([0, 5, 20, 30, 60]), min_size=2, max_size=4).filter(any),
    infected=st.sampled_from([0, 3, 20]),
    unmeasured=st.sampled_from([0, 10, 100]),
    pi=st.sampled_from([0.8, 1.0]),
)
@pytest.mark.slow
def test_the_constrained_estimate_maximises_the_likelihood_within_the_constraints(
    closeout, infected, unmeasured, pi
):
    levels = len(closeout)
    more = [(0, 0, 1, NAN, 0, unmeasured)]
    data = trial([2, 0, 5, 1][:levels], [30, 40, 20, 25][:levels], closeout, infected, more=more)
    log_likelihood, weight = likelihood_of(data, levels)
    estimated = marginal_risks(data, levels, pi=pi, constrained=True)
    assert (1 - pi - 1e-12 <= estimated[levels:]).all()
    assert (estimated <= 1).all()
    assert weight @ (1 - estimated[levels:]) <= 1 + 1e-12
    assert (
        log_likelihood(estimated) > log_likelihood(numerical_maximum(data, levels, 1 - pi)) - 1e-8
    )


def test_a_negative_risk_is_kept_with_a_warning_unless_constrained():
    data = trial(closeout=(260, 190))
    free, constrained = mele(data, risks=True), mele(data, risks=True, constrained=True)
    assert free["r0_1"].value == pytest.approx(1 - (260 / 483) / (242 / 489))
    assert (free["delta1"].warning, free["delta2"].warning) == (OUTSIDE, None)
    assert constrained["r0_1"].value == pytest.approx(0, abs=1e-15)
    assert constrained["delta1"].warning is None
    assert mele(trial(), constrained=True) == mele(trial())
    assert mele(trial(), pi=0.01, pi_star=1, risks=True, constrained=True)["r1_1"].value == 1


def test_the_estimator_is_consistent_given_the_true_sensitivity_parameters():
    pi, closeout_risk = np.array([0.7, 0.8, 0.95]), np.array([0.3, 0.1, 0])
    design = vaccine_trial(
        n=10**14,
        delta=[0.05, -0.1, -0.2],
        allocation=0.3,
        biomarker=[0.2, 0.3, 0.5],
        pi=pi,
        placebo_risk=0.3,
        spared_risk=0.9,
        closeout=0.5,
        closeout_risk=closeout_risk,
        new_biomarker=[0, 0.1, 0.9],
    )
    batch, truth = design(np.random.default_rng(1), 1)
    pi_star = [pi[j - 1] * truth[f"r1_{j}"] / truth[f"r1m_{j}"] for j in (1, 2, 3)]
    found = mele(batch.dataset(0), pi=pi, pi_star=pi_star, eta=1 - closeout_risk, risks=True)
    assert {k: v.value for k, v in found.items()} == pytest.approx(truth, abs=1e-5)
    assert {v.warning for v in found.values()} == {None}
    assert (np.isnan(found["r0m_1"].reject), found["delta1"].reject) == (True, None)
    assert "infections during closeout" in mele(batch.dataset(0))["delta1"].warning


def test_the_prediction_needs_only_the_levels_of_the_new_setting():
    data = trial((12, 0, 7), (230, 0, 240), (220, 0, 230))
    expected = mele(trial(), new_biomarker=[0.1, 0.9])["new_effect"].value
    assert mele(data, new_biomarker=[0.1, 0, 0.9])["new_effect"].value == expected
    assert mele(data, new_biomarker=[0, 0.1, 0.9])["new_effect"].failure


def test_new_biomarker_must_agree_with_the_scenario():
    batch, _ = vaccine_trial(new_biomarker=[0.1, 0.9])(np.random.default_rng(1), 1)
    with pytest.raises(InputError, match=r"new_biomarker must be the scenario's, \[0.1, 0.9\]"):
        mele(batch, new_biomarker=[0.5, 0.5])


def test_a_case_control_sample_of_the_biomarker_gives_the_full_trials_estimate():
    sampled = mele(trial(well=(23, 24), more=[(1, 0, NAN, NAN, 0, 423)]))
    assert values(sampled, "delta") == pytest.approx(values(mele(trial()), "delta"))
    assert sampled["delta1"].warning.endswith("missing at random given y")


@pytest.mark.parametrize(
    ("counts", "warning"),
    [
        ({"more": [(0, 0, 1, NAN, NAN, 1)]}, "patients with z, early or y missing were left out"),
        ({"more": [(NAN, 1, 1, NAN, 1, 1)]}, "patients with z, early or y missing were left out"),
        ({"more": [(0, 1, 1, NAN, 0, 1)]}, "patients with early = 1 and y = 0 were counted"),
        ({"more": [(0, 0, 2, NAN, 1, 1)]}, "s is not constant at 1 under placebo"),
        ({"sick": (0, 0)}, "an arm has no later infection"),
        ({"early": (30, 10)}, "more early infections under vaccine (p < 0.01)"),
    ],
)
def test_incomplete_data_and_violated_assumptions_give_a_warning(counts, warning):
    assert mele(trial(**counts))["delta1"].warning.startswith(warning)


@pytest.mark.parametrize(
    ("counts", "failure"),
    [
        ({"sick": (0, 0), "well": (0, 0)}, "an arm has no patient free of early infection"),
        ({"sick": (0, 3), "well": (0, 9)}, "no vaccine recipient has this biomarker level"),
        (
            {"closeout": (0, 0), "more": [(0, 0, 1, NAN, 0, 9)]},
            "no placebo recipient has a closeout biomarker",
        ),
        (
            {"sick": (0, 0), "more": [(1, 0, NAN, NAN, 1, 9)]},
            "s is missing for all infected, or all uninfected, vaccine recipients",
        ),
    ],
)
@pytest.mark.parametrize("constrained", [False, True])
def test_data_without_an_estimate_fail_with_the_reason(counts, failure, constrained):
    assert mele(trial(**counts), constrained=constrained)["delta1"].failure == failure


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pi": 1.1}, "pi must be above 0 and at most 1, got 1.1"),
        ({"pi_star": [0.5, -1]}, "pi_star must be between 0 and 1"),
        ({"eta": [1, 1, 1]}, "eta must be a number, or a list of 2 numbers"),
        ({"new_biomarker": [0.2, 0.2]}, "new_biomarker must be 2 probabilities that add up to 1"),
    ],
)
def test_invalid_parameters_raise_an_input_error(options, message):
    with pytest.raises(InputError, match=message):
        mele(trial(), **options)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"s": [0]}, r"column s must be a level from 1 \(the placebo's\).*got 0.0"),
        ({"s_closeout": [1.5]}, "column s_closeout must be a level.*got 1.5"),
        ({"s": [np.inf]}, "column s must be a level.*got inf"),
        ({"y": [2]}, "column y must be 0 or 1, got 2.0"),
        ({"z": ["vaccine"]}, "column z must hold one number per patient"),
    ],
)
def test_invalid_column_values_raise_an_input_error(columns, message):
    with pytest.raises(InputError, match=message):
        mele(Dataset({"z": [1], "early": [0], "s": [1], "s_closeout": [1], "y": [0]} | columns))


def test_data_sets_with_different_levels_cannot_share_a_batch():
    with pytest.raises(ValueError, match="differ in their biomarker levels"):
        mele(Batch(z=[[1]], early=[[0]], s=[[2], [3]], s_closeout=[[1]], y=[[0]]))
