"""The shipped trials and studies of Wolfson and Henn (2014), from the command line."""

import pandas as pd
import pytest

from simstudy.estimators import bounds
from simstudy.plugins import catalog
from simstudy.plugins.plugin import resolve
from simstudy.plugins.scenario import make_scenario

STUDY = catalog.read_shipped(catalog.shipped("study")["wolfson2014_scenarios"])


@pytest.mark.parametrize("label", [name for name in STUDY["estimators"] if "bounds" in name])
def test_each_trial_satisfies_the_assumptions_that_the_study_makes(label):
    assumed = dict(STUDY["estimators"][label])
    (name,) = assumed.pop("scenarios")
    del assumed["use"]
    scenario = make_scenario(resolve("scenario", name, {"n": 10**12}), 1)
    data, truth = scenario.replicate(0)
    for estimand, result in bounds(data, **assumed).items():
        assert result.sensitivity[0] - 1e-4 < truth[estimand] < result.sensitivity[1] + 1e-4
        assert result.diagnostics["distance"] < 1e-5


@pytest.mark.slow
def test_reproduce_prints_the_widths_beside_the_papers_difficulty_ratings(cli):
    command = cli("reproduce", "wolfson2014", "replicates=2", "n_jobs=1", "output=out")
    table = pd.read_parquet("out/comparison.parquet")
    assert command.code == 0
    assert "reports no numbers" in command.out
    assert "Moderate/High" in command.out
    assert list(table.verdict) == ["not_comparable"] * 8
    assert table.ours.between(0, 2).all()


@pytest.mark.parametrize("study", ["wolfson2014_assumptions", "wolfson2014_violations"])
def test_the_other_studies_have_a_true_value_for_every_estimate(cli, study):
    assert cli("run", f"study={study}", "replicates=1", "n_jobs=1", "output=out").code == 0
    assert pd.read_parquet("out/replicates.parquet").truth.notna().all()


def test_the_bootstrap_gives_an_interval_around_the_bounds(cli):
    settings = [f"estimators.bounds.{key}" for key in ("bootstrap=40", "estimands=[rd,rr]")]
    cli("run", "scenario=henn/hiv", "estimators=[bounds]", "replicates=1", "output=out", *settings)
    table = pd.read_parquet("out/replicates.parquet").set_index("estimand")
    row = table.loc["rd_0_1"]
    assert row.reject
    assert table.reject["rr_0_1"] == (table.upper["rr_0_1"] < 1)  # a ratio is tested against 1
    assert row.lower < row.sensitivity[0] < row.sensitivity[1] < row.upper
