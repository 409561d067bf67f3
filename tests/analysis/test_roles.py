"""Which columns `analyze` gives a role, and the standard errors of a meta-analysis."""

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, analyze

META = pd.DataFrame(
    {
        "x": [0.10, 0.02, -0.04, 0.15, 0.07, 0.21, 0.05],
        "y": [0.07, 0.03, -0.05, 0.16, 0.01, 0.12, 0.09],
        "se_y": [0.033, 0.046, 0.044, 0.055, 0.024, 0.065, 0.035],
        "n": [1200, 350, 410, 220, 1500, 180, 640],
    }
)
SE = {"se": "se_y"}
METAFOR = pytest.approx([0.7120, 0.1758], abs=5e-5)  # the slope and its SE, by maximum likelihood


def slope(frame, **options):
    estimates = analyze(frame, ["baker_mle"], **options).estimates.set_index("estimand")
    return estimates.loc["slope", ["estimate", "se"]].tolist()


def test_a_meta_analysis_takes_standard_errors():
    assert slope(META, columns=SE) == METAFOR
    assert slope(META.rename(columns={"se_y": "SE"})) == METAFOR
    assert slope(META.assign(w=5), columns=SE) == METAFOR
    with pytest.warns(UserWarning, match="'se' squared is 81"):
        assert slope(META.assign(w=META["se_y"] ** 2, se=9)) == METAFOR
    assert "w = se_y squared" in repr(analyze(META, ["baker_mle"], columns=SE))


def test_weights_named_w_beside_standard_errors_get_a_warning():
    frame = META.rename(columns={"se_y": "se"})
    weights = frame["se"] ** -2
    with pytest.warns(UserWarning, match=r"was read as a variance.*columns.se=se.*columns.w=w"):
        slope(frame.assign(w=100 * weights / weights.sum()))


@pytest.mark.filterwarnings("error")
def test_a_variance_that_was_rounded_or_named_gets_no_warning():
    variances = META["se_y"] ** 2
    slope(META.assign(se=META["se_y"], w=variances.round(4)))
    assert slope(META.assign(se=9, w=variances), columns={"w": "w"}) == METAFOR


def test_a_standard_error_given_as_the_variance_gets_a_warning():
    with pytest.warns(UserWarning, match="w is a variance.*columns.se=se_y"):
        slope(META, columns={"w": "se_y"})


@pytest.mark.parametrize(
    ("frame", "columns", "message"),
    [
        (META, {}, "no column 'w'.*w is the variance of y.*columns.se=NAME"),
        (META.assign(v=1), SE | {"w": "v"}, "give one of columns.se"),
        (META.assign(se_y=-META["se_y"]), SE, "row 1, column 'se_y': '-0.033' is negative"),
    ],
)
def test_a_missing_or_invalid_standard_error_is_explained(frame, columns, message):
    with pytest.raises(InputError, match=message):
        slope(frame, columns=columns)


@pytest.mark.parametrize(
    "extra",
    [
        {"z": META["y"] / META["se_y"]},
        {"z": [0, 1, 0, 1, 0, 1, 0]},
        {"count": [1, 2, 3, 4, 5, 6, 7]},
        {"s": "PFS", "early": "stopped"},
    ],
)
@pytest.mark.filterwarnings("ignore:.*bootstrap")
def test_columns_that_a_meta_analysis_does_not_need_change_nothing(extra):
    assert slope(META.assign(**extra), columns=SE) == METAFOR
    resampled = slope(META.assign(**extra), columns=SE, bootstrap=20)
    assert resampled == slope(META, columns=SE, bootstrap=20)


@pytest.mark.parametrize("outcome", ["y", "Y"])
def test_row_numbers_from_r_are_not_the_effect_on_the_surrogate(outcome):
    frame = META.rename(columns={"x": "effect_s", "y": outcome})
    frame.insert(0, "X", np.arange(1, 8))
    with pytest.raises(InputError, match=r"no column 'x'.*columns.x=NAME"):
        slope(frame, columns=SE)
    assert slope(frame, columns=SE | {"x": "effect_s"}) == METAFOR


def test_a_text_column_named_x_matters_only_to_an_estimator_that_uses_covariates(reference):
    frame = pd.read_csv(reference.folder / "trial_gaussian.csv")
    with_text = frame.assign(x="Oslo", count="high")
    expected = analyze(frame, ["rank_test"]).estimates
    pd.testing.assert_frame_equal(analyze(with_text, ["rank_test"]).estimates, expected)
    with pytest.raises(InputError, match="'x' is text, so it was not read as x"):
        analyze(with_text, ["bayes_imputation"])


def test_a_continuous_z_is_not_an_arm():
    frame = META.assign(z=META["y"] / META["se_y"], s=1)
    mean = analyze(frame, {"mean": lambda data: {"y": data["y"].mean()}}).estimates["estimate"]
    assert mean.item() == pytest.approx(0.43 / 7)
    with pytest.raises(InputError, match="'z' is continuous, so it was not read as the arm"):
        analyze(frame, ["rank_test"])


def test_null_can_name_an_arm_but_is_missing_beside_two_others():
    rows = {"rows": lambda data: {"rows": len(data)}}
    frame = pd.DataFrame({"z": ["null", "drug", "null"], "y": [1, 2, 3]})
    assert analyze(frame, rows, treated="drug").data["z"].tolist() == [0, 1, 0]
    with pytest.warns(UserWarning, match="1 missing value"):
        analysis = analyze(frame.assign(z=["a", "b", "null"]), rows, treated="b")
    assert analysis.data["z"].tolist() == [0, 1]
