"""Generators may return a DataFrame or any other object."""

import collections
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from simstudy import (
    Dataset,
    Estimate,
    InputError,
    analyze,
    batched,
    estimators,
    generators,
    takes_frame,
)
from simstudy.core.versions import built_in


def mixed(rng):
    frame = pd.DataFrame({"y": rng.normal(size=6), "count": rng.poisson(3, 6)})
    frame["g"] = pd.Categorical(list("bbaabb"), categories=["b", "unused", "a"], ordered=True)
    frame["k"] = pd.array([1, None, 3, 4, 5, 6], "Int64")
    return frame


@pytest.mark.slow
def test_each_estimator_gets_the_frame_intact_whatever_the_last_did(go):
    def spoils(frame):
        assert frame.dtypes.equals(mixed(np.random.default_rng()).dtypes)
        total = frame["count"].sum() + frame["y"].sum()
        frame["y"] *= 2
        frame.drop(columns="g", inplace=True)
        return {"total": total}

    @batched
    def in_a_batch(data):
        assert np.isnan(data["k"]).sum(axis=1).tolist() == [1] * data.size
        return {"total": data["count"].sum(axis=1) + data["y"].sum(axis=1)}

    found = {"a": spoils, "b": lambda frame: spoils(frame), "c": in_a_batch}
    rows = go([mixed], {k: {"use": v, "bootstrap": None} for k, v in found.items()}).replicates
    assert set(rows["status"]) == {"ok"}
    totals = rows["estimate"].to_numpy().reshape(3, -1)
    np.testing.assert_allclose(totals, totals[[0, 0, 0]])


def test_any_object_is_data_and_true_values_may_be_a_series(go):
    def split(rng):
        return (rng.normal(size=(4, 2)), {"test": np.ones(3)}), pd.Series({"sum": 3.0})

    def spoils(data):
        total = data[1]["test"].sum()
        data[1]["test"][:] = 0
        return {"sum": total}

    summary = go([split], {"a": spoils, "b": lambda data: spoils(data)}).summary
    assert list(summary.query("measure == 'bias'")["value"]) == [0, 0]


@pytest.mark.parametrize(
    "result",
    [
        (np.ones(3), np.ones(3)),
        (pd.DataFrame({"y": [1]}), pd.DataFrame({"y": [1]})),
        (np.ones(3), pd.Series([1.0, 2.0])),
        collections.namedtuple("Split", "train test")({"y": np.ones(3)}, {"y": np.ones(3)}),
    ],
)
def test_a_pair_of_data_is_not_taken_for_true_values(go, result):
    with pytest.raises(InputError, match=r"For a pair of data, return \(train, test\), \{\}"):
        go({"g": lambda rng: result}, {"e": lambda data: {"a": 1}})


@pytest.mark.parametrize(
    "estimator",
    [
        {"use": "rank_test", "bootstrap": 20, "bootstrap_interval": "bca"},
        {"use": "bayes_imputation", "draws": 100},
        {"use": lambda data: {"y": np.asarray(data["y"]).mean()}, "bootstrap": 20},
        {"use": lambda data, rng: estimators.bayes_imputation(data, rng, draws=100)},
        {"use": lambda data: estimators.rank_test(data)},
    ],
)
def test_built_ins_and_the_bootstrap_give_on_a_frame_what_they_give_on_a_dataset(go, estimator):
    generator = generators.gaussian_outcomes(n=20, covariate="normal", slopes=[1, 7, 0, 6])

    def results(convert):
        def trial(rng):
            data, truths = generator(rng)
            return convert(data), truths

        return go([trial], {"e": estimator}, replicates=3).replicates

    expected = results(lambda data: data)
    assert set(expected["status"]) == {"ok"}
    assert_frame_equal(results(Dataset.to_frame), expected)


@takes_frame
def cured(frame):
    return {"rate": frame.query("z == 1")["y"].mean(), "rows": len(frame)}


@takes_frame
class Rows:
    def __call__(self, frame):
        return {"rows": frame.shape[0]}


def test_takes_frame_works_on_built_in_scenarios_and_in_analyze(go):
    rows = go(["li/glaucoma"], [cured, Rows], replicates=1).replicates
    assert list(rows["estimate"]) == [81 / 102, 228, 228]
    assert list(analyze("li/glaucoma", [cured]).estimates["estimate"]) == [81 / 102, 228]


def test_analyze_keeps_a_frames_other_columns_as_they_are():
    frame = mixed(np.random.default_rng(1)).assign(arm=list("ctctct"), y=[1, 2, None, 4, 5, 6])
    seen = []
    estimator = takes_frame(lambda frame: seen.append(frame) or {"n": len(frame)})
    with pytest.warns(UserWarning, match="left out"):
        analyze(frame, [estimator], columns={"z": "arm", "count": None}, treated="t")
    expected = frame.dropna(subset="y").reset_index(drop=True).assign(z=[0, 1, 1, 0, 1])
    assert_frame_equal(seen[0][["g", "k", "count", "arm"]], expected[["g", "k", "count", "arm"]])
    assert list(seen[0]["z"]) == list(expected["z"])


@pytest.mark.parametrize(
    "use",
    [
        lambda data: data.groupby("z"),
        lambda data: data.y,
        lambda data: data[["y", "z"]],
        lambda data: data[data["z"] == 1],
        lambda data: data["y"].values,
        lambda data: pd.merge(data, data),
        lambda data: data.__setitem__("a", 1),
    ],
)
def test_an_estimator_that_treats_a_dataset_as_a_frame_is_told_so(go, use):
    with pytest.raises(InputError, match=r"Put @simstudy\.takes_frame above it"):
        go(["parast/setting3"], {"e": use})


def test_a_built_in_explains_that_it_needs_columns(go):
    with pytest.raises(InputError, match=r"needs named columns.*returned a ndarray"):
        go({"g": lambda rng: rng.normal(size=3)}, ["rank_test"])


@pytest.mark.slow
def test_check_and_replay_take_a_frame(cli):
    Path("p.py").write_text(
        "import pandas as pd\n"
        "def trial(rng): return pd.DataFrame({'count': rng.poisson(9, 4), 'g': list('abab')})\n"
        "def total(frame): return {'a': {'n': frame['count'].sum()}, 'b': {'n': 0}}"
    )
    assert cli("check", "p.py:trial").code == 0
    study = ("scenario=p.py:trial", "estimators=p.py:total", "replicates=3", "output=out")
    assert cli("run", *study, "n_jobs=1").code == 0
    replay = cli("replay", "out", "estimator=total/a", "replicate=2", "save=d.csv")
    assert f"a/n ok {pd.read_csv('d.csv')['count'].sum()}" in " ".join(replay.out.split())


def test_seeded_frames_and_objects_are_reported(go, capsys):
    def frame(rng):
        return pd.DataFrame({"y": np.random.default_rng(1).normal(size=4)})

    scenarios = {"frame": frame, "pair": lambda rng: ((frame(rng), [frame(rng)]), {})}
    go(scenarios, {"e": lambda data: {"a": 0}})
    assert capsys.readouterr().err.count("replicates share their data") == 2


@pytest.mark.slow
def test_a_built_in_warns_that_a_frames_count_is_not_a_frequency(go):
    columns = {"z": [0] * 4 + [1] * 4, "s": [0, 0, 1, 1] * 2, "y": [0, 1] * 4}
    frame = pd.DataFrame(columns).assign(count=[80, 20, 20, 80, 20, 20, 20, 140])
    scenarios = {
        "frame": lambda rng: frame,
        "counts": lambda rng: Dataset(frame, count=frame["count"]),
    }
    rows = go(scenarios, ["rank_test"], replicates=1).replicates.query("estimand == 'u_y'")
    assert list(rows["estimate"]) == pytest.approx([0.5, 0.65])
    warned = rows["message"].str.contains('count=frame["count"]', regex=False, na=False)
    assert list(warned) == [True, False]

    @built_in(version=1)
    def model(data, *, formula):
        return {"mean": data["count"].mean()}

    estimator = {"use": model, "formula": "count ~ z"}
    rows = go({"frame": scenarios["frame"]}, [estimator], replicates=1).replicates
    assert rows["message"].isna().all()


def test_results_that_are_meant_as_methods_get_a_hint_that_works(go):
    series = pd.Series({"effect": 1.0})
    with pytest.raises(InputError, match=r"got a Series.*a\.to_dict\(\)"):
        go([mixed], {"e": lambda data: {"a": series, "b": series}})
    test = Estimate(p_value=0.5)
    with pytest.raises(InputError, match="'t' is an estimand of 'e', not a method"):
        go([mixed], {"e": lambda data: {"t": test, "mw": test}}, reference="e/t")
    methods = {"t": {"test": test}, "a": series.to_dict()}
    rows = go([mixed], {"e": lambda data: methods}, reference="e/t").replicates
    assert set(rows["estimator"]) == {"e/t", "e/a"}
