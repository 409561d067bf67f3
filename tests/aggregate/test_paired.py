import numpy as np
import pyarrow as pa
import pytest
from scipy import stats

from simstudy import Dataset, Estimate, Study, run
from simstudy.aggregate import DIFFERENCES
from simstudy.aggregate.paired import differences
from simstudy.aggregate.replicates import Replicates


def group(estimate, se, status):
    columns = {"replicate": np.arange(len(estimate)), "status": status, "estimate": estimate}
    columns |= {"truth": np.ones(len(estimate)), "reject": np.abs(estimate) > 1.96 * se}
    columns |= {"lower": estimate - 1.96 * se, "upper": estimate + 1.96 * se}
    return Replicates({}, pa.table(columns))


def mcse_ratios(n_studies):
    """Return each root mean square MCSE over the SD of its measure, in studies with failures."""
    rng = np.random.default_rng(1)
    studies = []
    for _ in range(n_studies):
        y = 1 + rng.standard_t(5, (300, 9))
        se = y.std(axis=1, ddof=1) / 3
        status = rng.choice(["ok", "failed"], (2, 300), p=[0.9, 0.1])
        median = group(np.median(y, axis=1), se, status[0])
        studies.append(differences(median, group(y.mean(axis=1), se, status[1])))
    ratios = {}
    for name in DIFFERENCES:
        values, errors = np.array([study[name][:2] for study in studies]).T
        ratios[name] = np.sqrt(np.mean(errors**2)) / values.std(ddof=1)
    return ratios


@pytest.mark.slow
def test_each_paired_mcse_equals_the_sd_of_its_measure_over_repeated_studies():
    # An SD from 400 studies has a relative SE of 3.5%, so 12% is over three SEs.
    assert mcse_ratios(400) == pytest.approx(dict.fromkeys(DIFFERENCES, 1), rel=0.12)


def test_only_replicates_usable_for_both_are_paired():
    ours = group(np.array([9.0, 2, 4, 1]), 1.0, ["failed", "ok", "ok", "ok"])
    theirs = group(np.array([0.0, 1, 2, 9]), 1.0, ["ok", "ok", "ok", "failed"])
    found = differences(ours, theirs)
    assert found["bias_difference"] == pytest.approx((1.5, 0.5, 2))
    assert found["mse_difference"] == pytest.approx((4.5, 3.5, 2))
    assert found["coverage_difference"] == pytest.approx((-0.5, 0.5, 2))
    assert found["power_difference"] == pytest.approx((0.5, 0.5, 2))


def normal(rng):
    return Dataset(y=rng.normal(0.5, 1, 10)), {"mean": 0.5}


def both(data):
    y = data["y"]
    return {
        "t": {"test": Estimate(reject=y.mean() > 0.6 * y.std())},
        "sign": {"test": Estimate(reject=(y > 0).sum() > 7)},
    }


def test_tests_without_estimates_are_compared_with_one_method_of_several():
    study = Study([normal], [both], reference="both/t", replicates=60)
    results = run(study, n_jobs=1, progress=False)
    wide = results.replicates.pivot(index="replicate", columns="estimator", values="reject")
    paired = wide["both/sign"].astype(float) - wide["both/t"].astype(float)
    (row,) = results.summary.query("measure != 'power'").itertuples()
    assert (row.estimator, row.measure) == ("both/sign", "power_difference")
    assert (row.value, row.mcse) == pytest.approx((paired.mean(), stats.sem(paired)))


def test_a_users_measure_keeps_the_name_of_a_difference(cli):
    measures = {"power_difference": lambda frame: (7.0, 1.0)}
    study = Study([normal], [both], reference="both/t", measures=measures, replicates=5)
    run(study, "out", n_jobs=1, progress=False)
    assert cli("summarize", "out").out.count("7.0 (1.0)") == 2


def test_a_file_gives_paired_differences_and_other_sizes(cli, tmp_path):
    rows = "1,a,2,1\n2,a,3,1\n3,a,0,1\n3,b,0,1\n2,b,1,1\n1,b,1,1\n"
    (tmp_path / "fits.csv").write_text("replicate,estimator,estimate,se\n" + rows)
    result = cli("summarize", "fits.csv", "truth=0", "reference=b", "alpha=0.01", "output=out")
    assert "bias_difference" in result.out
    table = cli("table", "out", "estimator=a", "measures=[bias_difference,power_at_0.01]").out
    assert "Type I error at 0.01" in table
    assert "1.00 (0.58)" in table
    assert "0.33 (0.27)" in table


def test_an_estimator_with_no_estimand_of_the_reference_is_pointed_out(capsys):
    estimators = {
        "a": lambda y: {"mean": Estimate(y.mean(), se=1)},
        "b": lambda y: {"mean": Estimate(y[0], se=1)},
        "c": lambda y: stats.ttest_1samp(y, 0),
    }
    study = Study({"s": lambda rng: rng.normal(size=5)}, estimators, reference="a", replicates=5)
    run(study, n_jobs=1, progress=False)
    (line,) = [line for line in capsys.readouterr().err.splitlines() if "not compared" in line]
    assert line.startswith("Warning: c: ")


def intervals(truth, lower, upper):
    n = len(truth)
    columns = {"replicate": np.arange(n), "status": ["ok"] * n, "estimate": np.zeros(n)}
    columns |= {"truth": truth, "lower": np.full(n, lower), "upper": np.full(n, upper)}
    return Replicates({}, pa.table(columns))


@pytest.mark.parametrize("limit", [-1.0, 1.0])
def test_a_true_value_on_a_limit_is_covered_in_a_paired_difference(limit):
    truth = [limit, limit]
    found = differences(intervals(truth, -1.0, 1.0), intervals(truth, -0.5, 0.5))
    assert found["coverage_difference"] == (1, 0, 2)


def test_a_replicate_without_a_true_value_is_left_out_of_the_difference_in_coverage():
    truth = [0.0, 0.8, None, 0.8]
    found = differences(intervals(truth, -1.0, 1.0), intervals(truth, -0.5, 0.5))
    assert found["coverage_difference"] == pytest.approx((2 / 3, stats.sem([0, 1, 1]), 3))
