import pytest
from pandas.testing import assert_frame_equal

from simstudy import Estimate
from simstudy.store.results import manifest_of


@pytest.mark.slow
def test_each_cell_gets_the_replicates_that_its_mcse_needs(go, toy, tmp_path):
    def study(**more):
        grid, target = {"n": [4, 100]}, {"mean.bias": 0.02}
        return go(
            [toy.normal], [toy.average], grid=grid, target_mcse=target, replicates=100, **more
        )

    results = study(output=tmp_path / "out")
    bias = results.summary.query("measure == 'bias'")
    assert (bias["mcse"] <= 0.02).all()
    # An SD of 0.5 needs 625 replicates, and one of 0.1 needs 25.
    assert 500 < bias["n_ok"].iloc[0] < 900
    assert bias["n_ok"].iloc[1] == 100
    for again in (study(n_jobs=2), study(output=tmp_path / "out")):
        assert_frame_equal(again.replicates, results.replicates, check_exact=True)


def test_a_proportion_of_one_does_not_meet_the_target_immediately(go, toy):
    results = go([toy.normal], [toy.average], grid={"mean": [9]}, target_mcse={"power": 0.005})
    # Wilson's half-width at 1 is about 2 / n, or 1 / n standard errors.
    assert results.summary["n_ok"].min() > 190


def test_an_unreachable_target_and_one_for_an_absent_measure_are_reported(go, toy, capsys):
    targets = {"bias": 1e-9, "msiw": 1}
    results = go([toy.normal], [toy.average], target_mcse=targets, max_replicates=50)
    err = capsys.readouterr().err
    assert len(results.replicates) == 50
    assert "reached max_replicates" in err
    assert "names 'msiw', which no estimator has" in err


def cauchy(data, rng):
    return {"ratio": Estimate(rng.standard_cauchy()), "tame": Estimate(rng.standard_normal())}


def test_heavy_tails_get_one_stored_warning_without_a_target(go, toy, capsys):
    results = go([toy.normal], [cauchy, toy.average], grid={"n": [4, 5]}, replicates=300)
    (line,) = manifest_of(results).caveats
    assert line.startswith("cauchy: heavy tails.")
    assert "the variance of ratio (2 cells)." in line
    assert line in " ".join(capsys.readouterr().err.split())


@pytest.mark.parametrize(
    ("target", "replicates"),
    [("empirical_se", 900), ("ratio.mean", 900), ("median", 300), ("tame.empirical_se", 300)],
)
def test_an_mcse_that_cannot_be_trusted_meets_no_target(go, toy, target, replicates):
    results = go(
        [toy.normal], [cauchy], replicates=300, target_mcse={target: 1e6}, max_replicates=900
    )
    assert set(results.summary["n_ok"]) == {replicates}
    caveats = " ".join(manifest_of(results).caveats)
    assert ("reached max_replicates" in caveats) == (replicates == 900)


def test_the_sd_of_pte_does_not_stop_at_a_target_that_it_only_seems_to_meet(go):
    scenario = {"a": {"use": "wolfson/low", "selection_bias": "high"}}
    target = {"empirical_se": 0.02}
    results = go(scenario, ["pte"], replicates=500, target_mcse=target, max_replicates=5000)
    assert set(results.summary["n_ok"] + results.summary["n_failed"]) == {5000}
    assert any("heavy tails" in line for line in manifest_of(results).caveats)


def test_skewed_estimates_reach_a_target_for_their_sd(go, toy):
    def skewed(data, rng):
        return {"rate": Estimate(rng.exponential())}

    results = go([toy.normal], [skewed], replicates=200, target_mcse={"empirical_se": 0.03})
    # A kurtosis of 9 needs 2 / 0.03² = 2,222 replicates. The normal formula would ask for 556.
    assert 1500 < results.summary["n_ok"].min() < 4000
    assert not manifest_of(results).caveats
