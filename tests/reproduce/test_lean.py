from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import yaml

from simstudy.aggregate.measures import measure
from simstudy.aggregate.replicates import Replicates
from simstudy.core.inference import Inference
from simstudy.plugins.catalog import shipped
from simstudy.reproduce.lean import Pair, lean_of
from simstudy.reproduce.paper import Claim
from simstudy.reproduce.printed import read_printed
from simstudy.reproduce.resampling import Sample, correlation_root, sample_of
from simstudy.reproduce.settings import ClaimSettings
from simstudy.reproduce.verdict import OurResult


def column(printed, values, shares_data=False, is_proportion=False, **settings):
    """Pair each printed number with the mean of a row of ``values``."""
    n = values.shape[1]
    settings = ClaimSettings(**{"replicates": n} | settings)
    pairs = []
    for i, (text, row) in enumerate(zip(printed, values, strict=True)):
        claim = Claim("T", str(i), "c", read_printed(text), settings, {"i": str(i)})
        ours = OurResult(row.mean(), row.std(ddof=1) / n**0.5, n, is_proportion)
        streams = "shared" if shares_data else i
        pairs.append(Pair(claim, ours, streams, lambda _, row=row: Sample(row)))
    return pairs


def standardized(rng, shape):
    values = rng.standard_normal(shape)
    values -= values.mean(axis=1, keepdims=True)
    return values / values.std(axis=1, ddof=1, keepdims=True)


@pytest.mark.parametrize(
    ("options", "z"),
    [
        # Each of 16 differences is 0.2, and each study has an MCSE of 0.1.
        ({}, 0.2 / np.sqrt(0.02 / 16)),
        ({"same_seeds": ("i",)}, None),  # z = 0.2 / sqrt(0.01 + 0.01 / 16) = 1.9
        ({"shares_data": True}, None),  # z = 0.2 / sqrt(0.02) = 1.4
    ],
)
def test_correlated_cells_count_as_fewer(options, z):
    values = standardized(np.random.default_rng(1), (1, 100)).repeat(16, axis=0) + 0.2
    found = lean_of(column(["0.000"] * 16, values, **options), 1)
    assert (found or 0) == pytest.approx(z or 0, rel=0.04)


def test_rounding_in_one_direction_is_no_lean():
    values = 0.0094 + 0.0001 * standardized(np.random.default_rng(1), (20, 100))
    assert lean_of(column(["0.009"] * 20, values), 1) is None
    assert lean_of(column(["0.00938"] * 20, values), 1) > 0


def test_proportions_of_one_do_not_lean():
    assert lean_of(column(["1.00"] * 30, np.ones((30, 100)), is_proportion=True), 1) is None
    assert lean_of(column(["0.98"] * 30, np.ones((30, 100)), is_proportion=True), 1) > 0


def test_a_correct_column_rarely_leans():
    rng = np.random.default_rng(1)
    leans = 0
    for _ in range(200):
        printed = [f"{mean:.2f}" for mean in rng.standard_normal((6, 100)).mean(axis=1)]
        leans += lean_of(column(printed, rng.standard_normal((6, 100))), 1) is not None
    assert leans <= 7  # the 99.9th percentile of Binomial(200, 0.01)


def test_a_correct_column_of_heavy_tailed_sds_rarely_leans():
    rng = np.random.default_rng(1)
    settings = ClaimSettings(measure="empirical_se", replicates=100)
    leans = 0
    for _ in range(150):
        pairs = []
        for i, (ours, paper) in enumerate(rng.lognormal(0, 0.7, (8, 2, 100))):
            mcse = ((ours - ours.mean()) ** 2).std() / (2 * ours.std() * 10)  # the delta method
            claim = Claim("T", str(i), "c", read_printed(f"{paper.std():.3f}"), settings, {})
            pairs.append(Pair(claim, OurResult(ours.std(), mcse, 100), i, lambda _: None))
        leans += lean_of(pairs, 1) is not None
    assert leans <= 6  # the 99.9th percentile of Binomial(150, 0.01)


def test_resampling_finds_the_correlation_of_means():
    rng = np.random.default_rng(1)
    x, y = standardized(rng, (2, 500))
    y[:5] = np.nan
    root = correlation_root([Sample(x), Sample(1 - x), Sample(x + y), None], 100, rng)
    correlation = root @ root.T
    assert correlation[0, :3] == pytest.approx([1, -1, 0.5**0.5], abs=0.07)
    assert correlation[2, 3] == pytest.approx(1)  # the first two cancel in the sum


def test_the_resampled_statistics_are_the_measures_of_the_summary():
    rng = np.random.default_rng(1)
    estimate = rng.normal(1, 1, 50)
    table = {"replicate": np.arange(50), "estimate": estimate, "truth": np.ones(50)}
    table |= {"se": rng.random(50), "lower": estimate - 1, "upper": estimate + rng.random(50)}
    table |= {"reject": estimate > 1, "sensitivity": rng.random((50, 3)).tolist()}
    group = Replicates({"estimand": "x"}, pa.table(table | {"status": ["error"] + ["ok"] * 49}))
    n_checked = 0
    for name, expected in measure(group, Inference()).items():
        sample = sample_of(group, name, 50)
        if sample is not None:
            power = 2 if name in ("rmse", "model_se") else 1
            assert sample.statistic(sample.values[None]) == pytest.approx(expected.value**power)
            n_checked += 1
    assert n_checked == 17


@pytest.mark.slow
def test_baker_with_the_wrong_sampling_variance_leans(cli):
    result = cli("reproduce", "baker2018", "output=out", "n_jobs=1", "scenario.w=16")
    rows = pd.read_parquet("out/comparison.parquet")
    assert set(rows[rows.lean].column) == {"sigma_approx", "sigma_mle", "coverage"}
    assert rows[rows.column == "sigma_mle"].note.str.contains("ours lie below").all()
    assert result.code == 0
    assert "24 in 3 columns that lean" in result.out
    assert "24 in 3 columns that lean" in cli("table", "out").out
    assert "24 in 3 columns that lean" in Path("out/report.html").read_text(encoding="utf-8")


def li_table(cli, name, columns, *overrides, **settings):
    """Compare some columns of one of Li's tables."""
    tables = yaml.safe_load(shipped("paper")["li2010"].read_text(encoding="utf-8"))["tables"]
    table = next(table for table in tables if table["name"] == name) | settings
    skipped = {"not_comparable": "Skipped.", "data": None, "function": None, "study": None}
    for other in table["columns"].keys() - columns:
        table["columns"][other] = skipped
    Path("li.yaml").write_text(yaml.safe_dump({"tables": [table]}))
    assert cli("reproduce", "li.yaml", "output=out", "n_jobs=1", *overrides).code in (0, 1)
    return pd.read_parquet("out/comparison.parquet").query("column in @columns")


@pytest.mark.slow
def test_lis_coverage_with_80_percent_intervals_leans_or_differs(cli):
    only_means = "estimators.loglinear.point=mean"
    # The other columns cost nothing, and widen the tolerance nearly to that of the whole table.
    columns = {"truth", "mean_bias", "mean_sd", "mean_posterior_sd", "coverage_percent"}
    rows = li_table(cli, "Table 3", columns, "level=0.8", only_means)
    coverage = rows[rows.column == "coverage_percent"]
    assert coverage.lean.all() or "differs" in set(coverage.verdict)


@pytest.mark.slow
def test_lis_posterior_limits_at_80_percent_differ(cli):
    parameters = {"draws": 1000, "level": 0.8}
    rows = li_table(cli, "Table 2", {"lower", "upper"}, parameters=parameters, repeats=10)
    assert set(rows[rows.verdict == "differs"].column) == {"lower", "upper"}
