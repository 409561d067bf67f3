import dataclasses
import runpy
from pathlib import Path

import pytest

import simstudy
from simstudy.store.results import manifest_of

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parent.parent / "examples"


def test_normal_theory_is_biased_where_outcomes_are_skewed(cli):
    study = EXAMPLES / "new_estimator" / "study.yaml"
    assert cli("run", study, "replicates=60", "n_jobs=1", "output=out").code == 0
    bias = simstudy.load("out").summary.query("estimand == 'delta' and measure == 'bias'")
    biased = bias[bias["value"].abs() > 4 * bias["mcse"]]
    assert len(bias) == 4
    assert biased[["scenario", "estimator"]].values.tolist() == [
        ["parast/setting4", "normal_theory"]
    ]


def test_only_students_interval_undercovers_under_unequal_variances(capsys):
    runpy.run_path(str(EXAMPLES / "two_sample" / "unequal_variances.py"), run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if "coverage" in line]
    assert len(rows) == 4
    wrong_coverage = []
    for sd_ratio, estimator, _, coverage, mcse in rows:
        if abs(float(coverage) - 0.95) > 4 * float(mcse):
            wrong_coverage.append((float(sd_ratio), estimator))
    assert wrong_coverage == [(3, "student")]


def short(name, **changes):
    """Return the value and the MCSE of each measure of a short example, by its labels."""
    study = runpy.run_path(str(EXAMPLES / "short" / f"{name}.py"))["study"]
    results = simstudy.run(dataclasses.replace(study, **changes), n_jobs=1, progress=False)
    # The rank test always explains its interval. Any other note would be a warning.
    assert all("For delta the interval" in note for note in manifest_of(results).caveats)
    assert not results.summary["n_failed"].any()
    return results.summary


def is_near(summary, query, expected):
    (row,) = summary.query(query).itertuples()
    return abs(row.value - expected) <= 3.5 * row.mcse


def test_students_test_is_too_liberal_where_the_small_group_varies_more():
    summary = short("type_one_error", replicates=300).query("n1 == 10 and ratio == 4")
    assert is_near(summary, "estimator == 'welch' and measure == 'power_at_0.1'", 0.1)
    assert not is_near(summary, "estimator == 'student' and measure == 'power_difference'", 0)


def test_only_the_cluster_bootstrap_gives_the_standard_error_of_a_cluster_trial():
    summary = short("cluster_trial", replicates=6).query("measure == 'mean_se'")
    # 15 clusters of 10 per arm. The bootstrap divides by 15, not 14, within each arm.
    exact = (2 * (0.2 + 0.8 / 10) / 15 * 14 / 15) ** 0.5
    assert is_near(summary, "estimator == 'by_cluster'", exact)
    assert not is_near(summary, "estimator == 'by_patient'", exact)


def test_imputation_removes_the_bias_and_rubins_rules_cover():
    summary = short("multiple_imputation", replicates=300)
    assert not is_near(summary, "estimator == 'complete_cases' and measure == 'bias'", 0)
    assert is_near(summary, "estimator == 'imputed/rubin' and measure == 'bias'", 0)
    assert is_near(summary, "estimator == 'imputed/rubin' and measure == 'coverage'", 0.95)


def test_resampled_trials_centre_on_the_real_trials_risk_difference():
    summary = short("real_file", replicates=60).query("estimand == 'z' and measure == 'mean'")
    assert is_near(summary, "formula == 'y ~ z'", 81 / 102 - 84 / 126)


def test_only_the_unadjusted_model_estimates_the_marginal_odds_ratio():
    summary = short("costly_truth", replicates=30).query("estimand == 'z' and prognosis == 2")
    assert is_near(summary, "formula == 'y ~ z' and measure == 'bias'", 0)
    assert is_near(summary, "formula == 'y ~ z + x' and measure == 'mean'", 1)
    assert not is_near(summary, "formula == 'y ~ z + x' and measure == 'bias'", 0)


def test_the_solved_trial_size_gives_the_rank_test_its_power():
    path = EXAMPLES / "short" / "surrogate_trial_size.py"
    study = runpy.run_path(str(path))["study"]
    found = simstudy.solve(
        study, "n", between=(20, 400), target=0.8, estimand="delta", replicates=6000, n_jobs=1
    )
    at_solution = short("surrogate_trial_size", grid={"n": [round(found["solution"].item())]})
    assert is_near(at_solution, "estimand == 'delta' and measure == 'power'", 0.8)
