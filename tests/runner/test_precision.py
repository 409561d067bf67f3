from pandas.testing import assert_frame_equal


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
