import pytest


def test_a_measure_that_failed_is_not_called_computed_but_can_be_asked_for(cli, go, toy, tmp_path):
    def broken(replicates):
        raise ValueError("no")

    with pytest.warns(UserWarning, match="the measure 'broken' failed"):
        results = go([toy.normal], [toy.average], measures=[broken], output=tmp_path / "out")
    assert results.summary.query("measure == 'broken'")["value"].isna().tolist() == [True]
    assert "broken" not in cli("summarize", "out", "show=bias").out
    assert cli("summarize", "out", "show=broken").code == 0
