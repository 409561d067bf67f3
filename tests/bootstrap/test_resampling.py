"""Resampling whole clusters, and within strata."""

import numpy as np
import pandas as pd
import pytest

from simstudy import Dataset, InputError, batched

SIZES = [1, 2, 3, 4] * 6


def trial(rng, *, kind="frame"):
    cluster = np.repeat(np.arange(24), SIZES)
    y = rng.normal(size=24)[cluster] + 0.1 * rng.normal(size=len(cluster))
    columns = {"z": cluster % 2, "site": cluster % 3, "origin": cluster, "y": y}
    if kind == "dataset":
        return Dataset(columns, id=cluster)
    return pd.DataFrame(columns).assign(id=pd.Categorical([f"c{each}" for each in cluster]))


def resamples(go, kind, **options):
    seen = []

    def estimator(data):
        seen.append(data if kind == "frame" else data.to_frame())
        return {"mean": np.mean(data["y"])}

    go(
        [{"use": trial, "kind": kind}],
        [{"use": estimator, "bootstrap": 30, **options}],
        replicates=1,
    )
    return seen[0], seen[1:31]


@pytest.mark.parametrize("kind", ["frame", "dataset"])
@pytest.mark.parametrize(("strata", "kept"), [(None, "z"), ("site", "site")])
@pytest.mark.slow
def test_clusters_are_drawn_whole_and_each_draw_has_its_own_label(go, kind, strata, kept):
    original, drawn = resamples(go, kind, bootstrap_cluster="id", bootstrap_strata=strata)
    for frame in drawn:
        assert frame.dtypes.equals(original.dtypes)
        assert frame.index.is_unique
        assert frame["origin"].nunique() < frame["id"].nunique() == 24
        assert frame.groupby(kept)["id"].nunique().equals(original.groupby(kept)["id"].nunique())
        for _, cluster in frame.groupby("id", observed=True):
            whole = original[original["origin"] == cluster["origin"].iloc[0]]
            assert list(cluster["y"]) == list(whole["y"])


def test_strata_keep_their_sizes_in_place_of_the_arms(go):
    original, drawn = resamples(go, "frame", bootstrap_strata="site")
    assert all(list(frame["site"]) == list(original["site"]) for frame in drawn)
    assert len({frame["z"].sum() for frame in drawn}) > 1


@pytest.mark.parametrize("interval", ["percentile", "bca"])
def test_the_standard_error_is_that_of_the_cluster_means(go, interval):
    def equal_sizes(rng):
        means = rng.normal(size=25)
        return pd.DataFrame({"id": np.arange(100) % 25, "y": np.tile(means, 4)})

    @batched
    def mean(data):
        return {"mean": data["y"].mean(axis=1), "exact": data["y"].std(axis=1) / 5}

    spec = {
        "use": mean,
        "bootstrap": 1000,
        "bootstrap_cluster": "id",
        "bootstrap_interval": interval,
    }
    rows = go([equal_sizes], [spec], replicates=1).replicates.set_index("estimand")
    # The SD of 1,000 resamples has a relative error of 2.2%.
    assert rows.loc["mean", "se"] == pytest.approx(rows.loc["exact", "estimate"], rel=0.08)
    assert rows["message"].isna().all()


def test_clusters_that_have_both_arms_are_not_stratified_and_few_draw_a_warning(go):
    centres = Dataset(id=[0, 0, 1, 1, 2, 2], z=[0, 1] * 3, y=range(6), count=[1, 2] * 3)
    spec = {"use": lambda d: {"n": d["z"].sum(), "y": d["y"].mean()}, "bootstrap": 50}
    results = go({"g": lambda rng: centres}, [spec | {"bootstrap_cluster": "id"}], replicates=1)
    assert list(results.replicates["se"] > 0) == [False, True]
    assert "fewer than 20 clusters" in results.replicates["message"][1]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (Dataset(y=[1, 2]), {"bootstrap_cluster": "id"}, "names 'id', and the data have only y"),
        (Dataset(id=[1, np.nan]), {"bootstrap_cluster": "id"}, "a label in every row"),
        (
            Dataset(id=[1, 1], g=[0, 1]),
            {"bootstrap_cluster": "id", "bootstrap_strata": "g"},
            "more",
        ),
        ([np.ones(2)], {}, "cannot resample this list"),
        (Dataset(y=[1, 2]), {"bootstrap_strata": 3}, "must be the name of a column"),
    ],
)
def test_what_cannot_be_resampled_is_refused(go, data, options, message):
    with pytest.raises(InputError, match=message):
        go({"g": lambda rng: data}, [{"use": lambda data: {"a": 1}, "bootstrap": 5, **options}])


@pytest.mark.parametrize("kind", ["frame", "dataset"])
@pytest.mark.parametrize("strata", [False, []])
@pytest.mark.parametrize("cluster", [None, "id"])
def test_resampling_within_z_can_be_turned_off(go, kind, strata, cluster):
    _, drawn = resamples(go, kind, bootstrap_strata=strata, bootstrap_cluster=cluster)
    units_in_arm = {frame["z"].sum() for frame in drawn}
    if cluster:
        units_in_arm = {frame["id"][frame["z"] == 1].nunique() for frame in drawn}
    assert len(units_in_arm) > 1


def covariate(rng):
    z = np.arange(100) % 2
    return pd.DataFrame({"z": z, "y": 2.0 * z})


def mean_of_y(frame):
    return {"mean": frame["y"].to_numpy().mean()}


@pytest.mark.slow
def test_turning_the_strata_off_recomputes_stored_work(go, tmp_path):
    def se(**options):
        estimator = {"use": mean_of_y, "bootstrap": 200, **options}
        return go([covariate], [estimator], replicates=1, output=tmp_path / "o").replicates["se"][0]

    assert se() == 0
    assert se(bootstrap_strata=False) == pytest.approx(1 / np.sqrt(100), rel=0.2)


@pytest.mark.parametrize(
    ("kind", "strata", "notes"),
    [("frame", None, 1), ("frame", "z", 0), ("frame", False, 0), ("dataset", None, 0)],
)
def test_a_run_says_once_that_it_resamples_a_frame_within_z(go, capsys, kind, strata, notes):
    estimator = {"use": lambda data: {"mean": np.mean(data["y"])}, "bootstrap_strata": strata}
    go([{"use": trial, "kind": kind}], {"e": estimator}, grid={"bootstrap": [2, 3]}, replicates=2)
    assert capsys.readouterr().err.count("within the levels of the column z") == notes
