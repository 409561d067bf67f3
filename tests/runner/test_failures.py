import sys
import threading
import warnings

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from simstudy import Dataset, Estimate, InputError, Study, run


def uniform(rng):
    return Dataset(y=rng.random(1)), {"u": 0.5}


def first(data):
    return {"u": data["y"][0]}


def moody(data):
    u = data["y"][0]
    if u < 0.1:
        sys.exit("gave up")
    if u < 0.2:
        raise ValueError("too small")
    if u > 0.8:
        warnings.warn("large", stacklevel=1)
    return {"u": np.nan if u < 0.3 else u}


@pytest.mark.filterwarnings("ignore:some replicates failed")
def test_trouble_is_recorded_on_its_replicate_and_counted(go):
    results = go([uniform], [first, moody], replicates=200)
    plain, rows = (results.replicates.query(f"estimator == '{e}'") for e in ("first", "moody"))
    u = plain["estimate"].to_numpy()
    assert list(rows["status"]) == list(
        np.select([u < 0.2, u < 0.3], ["error", "non_finite"], "ok")
    )
    assert set(rows["message"][(u > 0.1) & (u < 0.2)]) == {"ValueError: too small"}
    assert (rows["truth"] == 0.5).all()
    mean = results.summary.query("estimator == 'moody' and measure == 'mean'").iloc[0]
    assert mean["value"] == pytest.approx(u[u > 0.3].mean())
    assert list(mean[["n_ok", "n_warned", "n_failed"]]) == [
        sum(u > 0.3),
        sum(u > 0.8),
        sum(u < 0.3),
    ]


def test_the_callers_warning_settings_change_no_result(go):
    estimators = {"log": lambda data: {"u": np.nan_to_num(np.log(data["y"][0] - 0.5))}}
    expected = go([uniform], estimators).replicates
    with warnings.catch_warnings(action="error"), np.errstate(all="raise"):
        assert_frame_equal(go([uniform], estimators).replicates, expected)
    assert expected["message"].notna().any()


@pytest.mark.filterwarnings("ignore:some replicates failed")
def test_a_generator_that_sometimes_fails_is_never_redrawn(go):
    def uniform(rng):
        if (u := rng.random(1)) < 0.6:
            raise RuntimeError("no luck")
        return Dataset(y=u), {"u": 0.5}

    rows = go([uniform], [first]).replicates
    u = go([globals()["uniform"]], [first]).replicates["estimate"]
    assert list(rows["status"]) == list(np.where(u < 0.6, "generator_error", "ok"))
    assert list(rows["estimate"].dropna()) == list(u[u >= 0.6])


@pytest.mark.filterwarnings("ignore:some replicates failed")
def test_an_estimator_that_always_fails_keeps_its_row_in_the_summary(go):
    summary = go([uniform], {"bad": lambda data: 1 / 0}).summary
    assert summary[["estimand", "n_ok", "n_failed"]].values.tolist() == [["u", 0, 20]]
    assert summary["value"].isna().all()


def test_sensitivity_settings_and_diagnostics_may_vary(go, tmp_path):
    def ragged(data):
        u = data["y"][0]
        extras = {"sensitivity": [u] * int(4 * u), "diagnostics": {"big": u}} if u > 0.25 else {}
        return {"u": Estimate(u, **extras)}

    results = go([uniform], [ragged], output=tmp_path / "out")
    for row in results.replicates.itertuples():
        settings = [] if row.sensitivity is None else list(row.sensitivity)
        assert settings == [row.estimate] * int(4 * row.estimate)
        assert row.big == row.estimate or (np.isnan(row.big) and row.estimate < 0.25)
    assert "msiw" not in set(results.summary["measure"])


@pytest.mark.parametrize(
    ("scenario", "estimator", "message"),
    [
        (uniform, lambda data: data["s"], "on scenario 'g': the data have no column 's'"),
        (uniform, lambda data: 1.0, "must return a dict"),
        (uniform, lambda: 1, "wrong signature"),
        (uniform, lambda data, truth: 1, "needs a value for truth"),
        (lambda rng: None, first, "must return its data, and returned None"),
        (lambda rng: ([1], [2], {"u": 0}), first, r"one item: \(x, y\), truths"),
        (lambda rng: (Dataset(y=[1]), {"u": [1, 2]}), first, "each true value must be one number"),
        (lambda rng: rng.normal(0, -1), first, "failed to generate data: ValueError: scale < 0"),
    ],
)
def test_a_mistake_stops_the_study_before_it_starts(go, tmp_path, scenario, estimator, message):
    with pytest.raises(InputError, match=message):
        go({"g": scenario}, {"e": estimator}, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_estimand_without_a_truth_is_explained(go, capsys):
    go([uniform], {"e": lambda data: {"U": 1.0}})
    assert "returns 'U', for which no scenario has a true value" in capsys.readouterr().err


def test_a_plugin_that_cannot_be_pickled_runs_here_unless_it_needs_a_worker(go, capsys):
    lock = threading.Lock()
    estimators = {"e": lambda data: {"u": lock.locked()}}
    assert set(go([uniform], estimators, n_jobs=2).replicates["estimate"]) == {0}
    assert "cannot be sent to the workers" in capsys.readouterr().err
    with pytest.raises(InputError, match=r"cannot be sent to the workers.*no time_limit"):
        go([uniform], estimators, time_limit=60)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"runner": "slurm"}, "unknown runner"),
        ({"address": "tcp://127.0.0.1:1"}, "dask where there is an address"),
        ({"runner": "dask", "address": 8786}, "tcp://HOST:PORT"),
        ({"time_limit": -1}, "time_limit must be"),
        ({"study": "baker2018_table4"}, "must be a Study"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(**{"study": Study([uniform], [first])} | options)
