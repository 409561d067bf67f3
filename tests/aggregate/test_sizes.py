import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

from simstudy import Dataset, Estimate, Study, load, run
from simstudy.core.errors import InputError
from simstudy.evaluation.significance import with_test
from simstudy.runner.scheduling.precision import shortfalls


def normal(rng):
    return Dataset(y=rng.normal(1, 1, 6))


def kinds(data):
    y = data["y"]
    mean, se = y.mean(), y.std(ddof=1) / np.sqrt(6)
    return {
        "t": Estimate(mean, se, df=5),
        "z": Estimate(mean, se, diagnostics={"df": 1, "p_value": 1}),
        "ratio": with_test(Estimate(mean, se), null=1),
        "own_wald": Estimate(mean, se, mean - 1.96 * se, mean + 1.96 * se),
        "p": Estimate(p_value=stats.norm.sf(mean)),
        "own_reject": Estimate(mean, se, reject=mean > 1.96 * se),
        "own_interval": Estimate(mean, se, mean - 1.97 * se, mean + 1.97 * se),
    }


def powers(results, measure):
    rows = results.summary[results.summary["measure"] == measure]
    return dict(zip(rows["estimand"], rows["value"], strict=True))


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_other_sizes_repeat_the_test_that_gave_reject_or_are_absent(cli, alternative):
    null = 1.5 if alternative == "less" else 0.2
    settings = {"null_value": null, "alternative": alternative, "alpha": [0.2, 0.05]}
    study = Study([normal], [kinds], replicates=80, **settings)
    results = run(study, "out", n_jobs=1, progress=False)
    mean, se = results.replicates.query("estimand == 't'")[["estimate", "se"]].to_numpy().T

    def power(distribution, null):
        statistic = (mean - null) / se
        p = {
            "two-sided": 2 * distribution.sf(abs(statistic)),
            "greater": distribution.sf(statistic),
            "less": distribution.cdf(statistic),
        }
        return np.mean(p[alternative] <= 0.2)

    assert powers(results, "power_at_0.2") == {
        "t": power(stats.t(5), null),
        "z": power(stats.norm, null),
        "ratio": power(stats.norm, 1),
        "own_wald": power(stats.norm, null),
        "p": np.mean(stats.norm.sf(mean) <= 0.2),
    }
    assert powers(results, "power_at_0.05").items() <= powers(results, "power").items()
    assert "kinds (own_reject, own_interval)" in cli("summarize", "out").out
    assert_frame_equal(load("out").summary, results.summary)


def test_the_bootstraps_wald_test_has_other_sizes_and_an_own_test_under_it_has_none():
    def means(data):
        return {"plain": data["y"].mean(), "own": Estimate(data["y"].mean(), reject=True)}

    study = Study([normal], {"b": {"use": means, "bootstrap": 40}}, alpha=0.001, replicates=10)
    results = run(study, n_jobs=1, progress=False)
    rows = results.replicates.query("estimand == 'plain'")
    expected = np.mean(abs(rows["estimate"] / rows["se"]) > stats.norm.isf(0.0005))
    assert powers(results, "power_at_0.001") == {"plain": expected}


def test_changing_alpha_repeats_no_fit(cli, tmp_path):
    command = ["run", "scenario=baker/linear", "estimators=[baker_approx]", "replicates=20"]
    command += ["n_jobs=1", "output=out"]
    assert cli(*command).code == 0
    chunks = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/work/*/*")}
    result = cli(*command, "alpha=0.01,0.1", "show=power_at_0.1", "target_mcse.power_at_0.1=0.5")
    assert result.code == 0, result.err
    assert {"power_at_0.01", "power_at_0.1"} <= set(load("out").summary["measure"])
    assert chunks
    assert chunks == {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/work/*/*")}


@pytest.mark.parametrize("measure", ["power_at_0.01", "power_at_5e-08", "power_difference"])
def test_no_rejections_in_a_few_replicates_do_not_meet_a_target(measure):
    row = {"estimator": "t", "estimand": "a", "measure": measure}
    row |= {"value": 0.0, "mcse": 0.0, "n_used": 20}
    width = stats.binomtest(0, 20).proportion_ci(method="wilson").high
    expected = {measure: width / (2 * 1.96) / 0.01}
    assert shortfalls([row], {measure: 0.01}) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("alpha", [5, [0.01, 0], "0.05", True])
def test_alpha_must_be_a_probability(alpha):
    with pytest.raises(InputError, match=r"alpha must be in \(0, 1\)"):
        Study([normal], [kinds], alpha=alpha)


def test_a_paper_file_can_name_a_size(cli, tmp_path):
    (tmp_path / "study.yaml").write_text(
        "{scenarios: [baker/linear], estimators: [baker_approx], alpha: 0.999, replicates: 20}"
    )
    (tmp_path / "printed.csv").write_text("estimand,size\nslope,1.00\n")
    (tmp_path / "paper.yaml").write_text(
        "title: A paper\n"
        "tables: [{name: T, printed: printed.csv, study: study.yaml, replicates: 20,"
        " keys: [estimand], columns: {size: {measure: power_at_0.999}}}]"
    )
    result = cli("reproduce", "paper.yaml", "output=out", "n_jobs=1")
    assert result.code == 0, result.err
    assert "| ours  | 1.000" in cli("table", "out").out


def test_a_test_of_validity_has_other_sizes_only_if_its_threshold_is_fixed(go):
    estimators = {"computed": "rank_test", "fixed": {"use": "rank_test", "threshold": 0.15}}
    design = {"replicates": 200, "alternative": "greater"}

    def delta(**options):
        summary = go(["parast/setting3"], estimators, **design, **options).summary
        return summary.query("estimand == 'delta'").set_index(["estimator", "measure"])["value"]

    found = delta(alpha=0.01)
    assert 0 < found["fixed", "power_at_0.01"] == delta(level=0.99)["fixed", "power"]
    assert ("computed", "power_at_0.01") not in found
    assert "power_empirical_se" not in found.index.get_level_values("measure")


def test_a_p_value_equal_to_the_size_rejects(go):
    def permutation(data):
        return {"p": Estimate(p_value=1 / 100)}  # the smallest that 99 permutations can give

    results = go([normal], [permutation], alpha=[0.01, 0.009], replicates=2)
    assert powers(results, "power_at_0.01") == {"p": 1}
    assert powers(results, "power_at_0.009") == {"p": 0}
