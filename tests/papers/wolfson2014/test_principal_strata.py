"""The principal-strata generator, checked against probabilities worked out from its table."""

import numpy as np
import pytest

from simstudy.core.errors import InputError
from simstudy.generators import principal_strata

STRATA = [
    {"s0": 0, "s1": 0, "share": 0.4, "r0": 0.10, "r1": 0.09},
    {"s0": 0, "s1": 1, "share": 0.6, "r0": 0.08, "r1": 0.02},
]
ARM_SIZE = 10**12


def huge_trial(strata=STRATA, **parameters):
    """Draw a trial with negligible sampling error.

    Return a function that gives the proportion of an arm with some values, and the true values.
    """
    generator = principal_strata(strata=strata, n=2 * ARM_SIZE, **parameters)
    batch, truth = generator(np.random.default_rng(1), 1)

    def proportion(**values):
        # The standard error of a proportion is at most 5e-7.
        return pytest.approx(batch.tally(**values)[0] / ARM_SIZE, abs=3e-6)

    return proportion, truth


def test_true_values_follow_from_the_table():
    _, truth = huge_trial()
    expected = {"rd_0_1": -0.06, "rr_0_1": 0.25, "r0_0_0": 0.1, "r1_at_1": 0.02}
    expected |= {"ap": 0.036 / 0.04, "sap": 0.06, "cap": 0.036 / 0.604}
    assert {name: truth[name] for name in expected} == pytest.approx(expected)
    assert huge_trial(concordance=0)[1]["sap"] == pytest.approx(0.08 * 0.98 + 0.92 * 0.02)


def test_a_ratio_with_a_zero_denominator_has_no_true_value():
    _, truth = huge_trial([{"s0": 1, "s1": 1, "share": 1, "r0": 0, "r1": 0}])
    assert set(truth) == {f"{q}_{where}_1" for q in ("rd", "r0", "r1") for where in (1, "at")}


def test_early_events_change_the_data_and_not_the_truth():
    proportion, truth = huge_trial(
        early_both=0.1, early_control=0.2, early_treated=0.05, spared_risk=0.5
    )
    assert proportion(z=0, early=1, y=1) == 0.3
    assert proportion(z=1, early=1, y=1) == 0.15
    assert proportion(z=1, s=1, y=1) == 0.6 * (0.65 * 0.02 + 0.2 * 0.5)
    assert truth == pytest.approx(huge_trial()[1])


def test_closeout_shows_s1_of_event_free_controls_unless_it_drifts():
    proportion, _ = huge_trial(closeout=0.5, drift=0.25)
    assert proportion(s_closeout=1) == 0.552 * 0.5 * 0.75
    assert proportion(z=0, y=0, s_closeout=0) == 0.5 * (0.36 + 0.552 * 0.25)


def test_crossover_shows_the_other_arm_unless_it_carries_over():
    proportion, _ = huge_trial(crossover=True, carryover=0.25)
    assert proportion(z=0, y=1, s_crossover=1, y_crossover=0) == 0.036 * 0.75
    assert proportion(z=1, s=1, s_crossover=1) == 0.6 * 0.25


def test_the_baseline_predictor_has_each_stratums_distribution():
    proportion, _ = huge_trial([STRATA[0] | {"x": [0.9, 0.1]}, STRATA[1] | {"x": [0.2, 0.8]}])
    assert proportion(z=1, s=1, x=1) == 0.6 * 0.8
    assert proportion(z=0, x=1, y=1) == 0.4 * 0.1 * 0.1 + 0.6 * 0.8 * 0.08


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"n": 1}, "n must be at least 2, got 1"),
        ({"drift": 1.5}, r"drift must be in \[0, 1\], got 1.5"),
        ({"early_both": 0.5, "early_control": 0.5}, "early_treated must be below 1, got 1.0"),
        ({"strata": []}, "strata must be a list of mappings"),
        ({"strata": [{"s0": 0}]}, r"strata must be a list of mappings.*got \{'s0': 0\}"),
        ({"strata": STRATA[:1]}, r"shares of the strata must be .* sum to 1, got \[0.4\]"),
        ({"strata": [STRATA[0] | {"r1": 2}]}, r"r1 of a stratum must be in \[0, 1\], got 2"),
        ({"strata": [STRATA[0] | {"x": [1]}, STRATA[1]]}, "x of every stratum must be prob"),
    ],
)
def test_invalid_parameters_are_rejected(parameters, message):
    with pytest.raises(InputError, match=message):
        principal_strata(**{"strata": STRATA} | parameters)
