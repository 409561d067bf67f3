from dataclasses import dataclass
from functools import partial

import pytest
from pandas.testing import assert_frame_equal

from simstudy import Batch, Dataset, batched


@batched(block=7)
def blocks(rng, size, *, n=10, mean=0.0):
    return Batch(y=rng.normal(mean, 1, (size, n))), {"mean": mean}


@pytest.fixture(params=["plain", "batched"])
def scenario(request, toy):
    return {"normal": toy.normal if request.param == "plain" else blocks}


def estimates(results, query="replicate >= 0"):
    return list(results.replicates.query(query)["estimate"])


@pytest.mark.slow
def test_one_and_two_workers_give_identical_results(go, toy, scenario):
    study = partial(go, scenario, [toy.average, toy.noisy], grid={"n": [5, 9]}, replicates=300)
    one, two = study(n_jobs=1), study(n_jobs=2)
    assert_frame_equal(one.replicates, two.replicates, check_exact=True)
    assert_frame_equal(one.summary, two.summary, check_exact=True)


def test_seeds_and_cells_share_no_data_set(go, toy, scenario):
    study = partial(go, scenario, [toy.average], grid={"n": [5, 6]}, replicates=200)
    assert len({*estimates(study(seed=1)), *estimates(study(seed=2))}) == 800


def test_other_cells_estimators_and_replicates_change_nothing(go, toy, scenario):
    alone = go(scenario, [toy.noisy], grid={"n": [5]}, replicates=10)
    crowd = go(
        {"first": "baker/linear", "renamed": scenario["normal"]},
        {"greedy": partial(toy.noisy, scale=2), "average": toy.average, "mine": toy.noisy},
        grid={"n": [9, 5], "mean": [1, 0]},
        replicates=25,
    )
    where = "scenario == 'renamed' and n == 5 and mean == 0 and estimator == 'mine'"
    assert estimates(crowd, f"{where} and replicate < 10") == estimates(alone)


def test_each_data_set_is_made_once_for_all_estimators(go, toy):
    made = []

    def counted(rng):
        made.append(rng.random())
        return Dataset(y=[made[-1]] * 2), {"mean": 0.5}

    results = go([counted], {"a": toy.average, "b": partial(toy.noisy, scale=0)})
    assert made[:3] == [made[0], made[0], made[3]]  # a trial, to see that they can be repeated
    assert estimates(results) == [made[0], *made[3:]] * 2


def test_the_spelling_of_a_number_and_a_new_default_change_no_stream(go, toy):
    def normal(rng, *, n=10, mean=0.0, sd=1.0, shift=0.0):
        return Dataset(y=shift + rng.normal(mean, sd, n)), {"mean": mean}

    expected = estimates(go([toy.normal], [toy.average], grid={"n": [10000]}))
    assert estimates(go([normal], [toy.average], grid={"n": [1e4], "sd": [1]})) == expected


def test_each_cell_is_scored_against_its_own_truth(go, toy, scenario):
    results = go(scenario, [toy.average], grid={"mean": [0, 100]}, replicates=200)
    assert (results.replicates["truth"] == results.replicates["mean"]).all()
    bias = results.summary.query("measure == 'bias'")
    assert (bias["value"].abs() < 4 * bias["mcse"]).all()


def test_the_fields_of_a_dataclass_are_parameters(go):
    @dataclass(frozen=True)
    class Constant:
        a: float = 1.0
        b: float = 2.0

        def __call__(self, rng):
            return Dataset(y=[self.a * self.b]), {}

    results = go(
        [Constant(a=3)], {"y": lambda d: {"y": d["y"][0]}}, grid={"b": [5, 7]}, replicates=1
    )
    assert estimates(results) == [15, 21]
