import io
import json

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import InputError

ALL_MET = dict.fromkeys(["similar_mechanism", "similar_secondary_treatment", "no_late_harm"], "yes")


@pytest.fixture
def trial(reference):
    return reference.folder / "trial_gaussian.csv"


def conclusions(*arguments, **options):
    (sentences,) = simstudy.analyze(*arguments, **options).conclusions.values()
    return " ".join(sentences)


def test_a_file_with_other_labels_and_decimal_commas_matches_r(cli, reference, trial):
    frame = pd.read_csv(trial).set_axis(["Arm", "Week 24", "Größe"], axis="columns")
    frame["Arm"] = frame["Arm"].map({0: "Placebo", 1: "Drug"})
    frame.loc[len(frame)] = ["Drug", 1.0, np.nan]
    frame.to_csv("t.csv", sep=";", decimal=",", encoding="utf-16")
    columns = ["columns.z=arm", "columns.s=Week 24", "columns.y=Größe", "treated=Drug"]
    result = cli("analyze", "t.csv", "estimators=[rank_test]", *columns, "format=json")
    delta, *_, threshold = json.loads(result.out)
    expected = reference.expected["rank_test"][trial.name]
    assert (delta["estimate"], delta["se"], delta["upper"], threshold["estimate"]) == pytest.approx(
        [expected[name] for name in ("delta", "se_delta", "upper", "threshold")], abs=1e-9
    )
    assert (threshold["se"], threshold["reject"]) == (None, None)
    assert "1 missing value, in row 52" in result.err
    assert "rank_test: The surrogate is" in result.err


def test_the_conclusions_state_the_result_of_the_validity_test(trial):
    assert "is valid by this test" in conclusions(trial, {"rank_test": {"threshold": 0.9}})
    assert "not shown to be valid" in conclusions(trial, {"rank_test": {"threshold": 0}})
    swapped = conclusions(trial, ["rank_test"], treated=0)
    for words in ("no sign of validity", "The threshold is 0 because", "did worse", "Note: "):
        assert words in swapped


@pytest.mark.parametrize(
    ("estimator", "reason"),
    [
        ({"rank_test": {}}, "the threshold is 0"),
        ({"bayes_imputation": {}}, "the threshold is 0"),
        ({"rank_test": {"threshold": 0}}, "the threshold is 0"),
        ({"rank_test": {"threshold": 0.1}}, "the trial does not show a benefit"),
        ({"rank_test": {"u_y": 0.9}}, "the trial does not show a benefit"),
        ({"bayes_imputation": {"v_y": 0.9}}, "the trial does not show a benefit"),
    ],
)
def test_a_surrogate_is_never_valid_if_treatment_does_nothing_to_the_outcome(estimator, reason):
    y, s = np.random.default_rng(1).normal(size=(2, 25))
    z = np.repeat([0, 1], 25)
    frame = pd.DataFrame({"z": z, "y": np.tile(y, 2) + 0.1 * z, "s": np.tile(s, 2) + 3 * z})
    words = conclusions(frame, estimator)
    assert words.startswith(f"Validity cannot be judged, because {reason}")
    assert "The test rejects" in words
    assert "is valid" not in words


def test_the_conclusions_follow_the_options_of_the_validity_test(trial):
    # The numbers are those of rank_options.json.
    equivalent = conclusions(trial, {"rank_test": {"two_sided": True, "threshold": 0.2}})
    assert "valid by this test: the interval of delta, 0.06763 to 0.192, is within" in equivalent
    words = conclusions(trial, {"rank_test": {"two_sided": True}})
    assert "is not within the equivalence limits, -0.1919 to 0.1919" in words
    words = conclusions(trial, {"rank_test": {"u_y": 0.9}})
    assert "0.1688. That does not" in words
    assert "from the hypothesised u_y of 0.9" in words
    words = conclusions(trial, {"bayes_imputation": {"v_y": 0.6}})
    assert "The threshold is 0 because the hypothesised benefit" in words
    assert "computed without the bootstrap" in conclusions(trial, ["rank_test"], bootstrap=50)


def test_the_output_has_estimates_warnings_and_conclusions(cli, trial):
    pd.read_csv(trial).assign(s=1).to_csv("t.csv")
    out = cli("analyze", "t.csv", "estimators=rank_test").out
    (row,) = [line.split() for line in out.splitlines() if line.startswith("u_s")]
    assert row[:3] + row[5:] == ["u_s", "0.5", "0", "no", "1"]
    assert "an outcome is constant" in out
    assert "not shown to be valid" in out


@pytest.mark.parametrize(
    ("data", "criteria", "words"),
    [
        ("baker/table2", ALL_MET, "All five criteria are met"),
        ("baker/table2", {}, "unknown is not a pass"),
        ("baker/table2", ALL_MET | {"no_late_harm": False}, "Criterion 5: not met"),
        ("baker/table1", ALL_MET, "Criterion 2: not met. The prediction separation score, 0.8"),
        ("baker/table3", ALL_MET, "Not all five"),
    ],
)
def test_bakers_criteria_agree_with_the_paper(data, criteria, words):
    assert words in conclusions(data, ["baker_approx"], criteria=criteria)


def test_the_prediction_follows_the_closed_form():
    # On an exact line, the variance is 0.04 / Σx² at x = 1, plus 0.04 * 100 / n.
    trials = pd.DataFrame({"x": [1, 2, 3], "y": [2, 4, 6], "n": 100, "w": 0.04})
    margin = 1.96 * np.sqrt(5**2 * 0.04 / 14 + 0.04 * 100 / 400)
    words = conclusions(trials, {"baker_mle": {"x_new": 5, "n_new": 400}})
    assert f"of 10 on the true endpoint (95% prediction interval {10 - margin:.4g} to" in words
    assert "lies outside" in words
    assert "effect of 2 on the surrogate and 100 patients" in conclusions(trials, ["baker_mle"])


@pytest.mark.filterwarnings("ignore:.*missing value")
def test_a_vaccine_trial_keeps_its_early_infections_and_is_assessed_for_necessity(reference):
    path = reference.folder / "vaccine_trial.csv"
    found = simstudy.analyze(path, ["mele"], bootstrap=100, margin=0.2)
    expected = reference.expected["mele"][path.name]
    estimates = found.estimates["estimate"].tolist()
    assert estimates == pytest.approx([expected["delta1"], expected["delta2"]], abs=1e-7)
    assert "necessity: holds" in repr(found)


def test_the_bootstrap_depends_on_the_seed_and_not_on_other_columns(trial, toy):
    frame = pd.read_csv(trial)

    def se(data, seed):
        return simstudy.analyze(data, [toy.noisy], bootstrap=400, seed=seed).estimates["se"][0]

    assert se(frame, 1) == se(frame.assign(site="Oslo", age=np.nan), 1) != se(frame, 2)
    within_arms = (frame["y"] - frame.groupby("z")["y"].transform("mean")).var() / len(frame)
    assert se(frame, 1) == pytest.approx(np.sqrt(within_arms + 0.1**2), rel=0.15)


def test_a_sweep_is_a_column_and_csv_keeps_labels_as_text(cli, trial, toy):
    sweep = ["estimators.@a=rank_test", "estimators.@a.threshold=0,0.9", "format=csv"]
    table = pd.read_csv(io.StringIO(cli("analyze", trial, *sweep).out))
    assert set(table["estimator"]) == {"'@a"}
    delta = table[table["estimand"] == "delta"]
    assert list(zip(delta["threshold"], delta["reject"], strict=True)) == [(0, False), (0.9, True)]


def test_json_has_no_infinity(cli):
    out = cli("analyze", "li/glaucoma", "estimators=bounds", "format=json").out
    rows = json.loads(out, parse_constant=pytest.fail)
    assert [0, None] in [row["sensitivity"] for row in rows]


def test_a_failing_estimator_gives_exit_code_1_and_the_others_still_run(cli, trial, tmp_path):
    (tmp_path / "m.py").write_text("def broken(data):\n    return 1 / 0")
    result = cli("analyze", trial, "estimators=[m.py:broken,rank_test]")
    assert result.code == 1
    assert "No estimate: ZeroDivisionError" in result.out
    assert "u_y" in result.out
    assert "no estimate from broken" in result.err


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("estimators=[]", "estimators must be at least one name"),
        ("estimators=rank_test", "no column 'z'; they have y, x, n, w, trial. Say which column"),
        ("estimators.baker_mle.xnew=1", "Did you mean 'x_new'"),
        ("columns.covariate=trial", "unknown name in columns: 'covariate'"),
        ("criteria.late_harm=no", "Did you mean 'no_late_harm'"),
        ("criteria.no_late_harm=maybe", "must be yes, no or unknown"),
        ("criteria=yes", "criteria is set as"),
        ("margin=-1", "margin must be"),
        ("seed=-1", "seed must be"),
        ("format=xml", "unknown format"),
        ("bootstrp=10", "Did you mean 'bootstrap'"),
    ],
)
def test_invalid_arguments_are_explained(cli, argument, message):
    result = cli("analyze", "baker/table1", "estimators=baker_mle", argument)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize("key", ["grid", "criteria"])
def test_grid_and_criteria_must_be_mappings(key):
    with pytest.raises(InputError, match=f"{key} must be"):
        simstudy.analyze("baker/table1", ["baker_mle"], **{key: [1]})


def test_the_figure_is_saved_and_its_path_is_checked_first(cli, tmp_path):
    arguments = ["analyze", "baker/table1", "estimators=baker_mle", "format=json"]
    assert len(json.loads(cli(*arguments, "plot=my fit.svg").out)) == 7
    assert "<svg" in (tmp_path / "my fit.svg").read_text()
    refused = cli(*arguments, "plot=fit.txt")
    assert (refused.code, refused.out) == (2, "")


def test_a_built_in_that_ignores_sampling_weights_says_so():
    frame = pd.DataFrame({"z": [0, 1] * 10, "s": range(20), "y": [*range(3, 20), 0, 1, 2]})
    plain = simstudy.analyze(frame, ["rank_test"]).estimates
    weighted = simstudy.analyze(frame.assign(sampling_weight=2.5), ["rank_test"]).estimates
    assert not plain["message"].str.contains("sampling_weight").any()
    assert weighted["message"].str.contains("ignores sampling_weight").all()
