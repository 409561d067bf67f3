import numpy as np

from simstudy import Estimate


def test_a_measure_without_any_value_is_not_called_computed(cli, go, toy, tmp_path):
    def one_sided(data):
        mean = data["y"].mean()
        return {"mean": Estimate(mean, lower=mean - 1, upper=np.inf)}

    results = go([toy.normal], [one_sided], output=tmp_path / "out")
    assert results.summary.query("measure == 'interval_width'")["value"].isna().all()
    assert "interval_width" not in cli("summarize", "out").out
    assert "it needs finite intervals" in cli("summarize", "out", "show=interval_width").out
