import numpy as np
import pytest

from simstudy import InputError


def mean_error(replicates):
    return (replicates["estimate"] - replicates["truth"]).mean()


@pytest.mark.slow
def test_a_custom_measure_gets_a_bootstrap_mcse(go, toy):
    rows = go([toy.normal], [toy.average], replicates=100, measures=[mean_error]).summary
    rows = rows.set_index("measure")
    bias = rows.loc["bias"]
    custom = rows.loc["mean_error"]
    assert custom["value"] == pytest.approx(bias["value"])
    assert custom["mcse"] == pytest.approx(bias["mcse"], rel=0.2)  # 200 resamples: an SE of 5%


def test_a_custom_measure_may_give_its_mcse_be_undefined_or_fail(go, toy):
    measures = {"pair": lambda r: (len(r), 2), "none": lambda r: None, "broken": lambda r: 1 / 0}
    with pytest.warns(UserWarning, match="'broken' failed: ZeroDivisionError"):
        rows = go([toy.normal], [toy.average], measures=measures).summary.set_index("measure")
    assert list(rows.loc["pair", ["value", "mcse"]]) == [20, 2]
    assert "none" not in rows.index
    assert np.isnan(rows.loc["broken", "value"])
    assert "bias" in rows.index


def test_a_custom_measure_cannot_take_a_built_in_name(go, toy):
    with pytest.raises(InputError, match="'bias' is built in"):
        go([toy.normal], [toy.average], measures={"bias": mean_error})


def test_relative_precision_is_against_the_reference_in_the_same_cell(go, toy):
    estimators = {"half": lambda data: {"mean": data["y"].mean() / 2}, "average": toy.average}
    summary = go([toy.normal], estimators, grid={"n": [5, 50]}, reference="average").summary
    rows = summary.query("measure == 'relative_precision'")
    assert list(rows["estimator"]) == ["half", "half"]
    assert list(rows["value"]) == pytest.approx([300, 300])
