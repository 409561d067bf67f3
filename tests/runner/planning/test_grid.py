import itertools

import pytest

from simstudy import Estimate, InputError


def cells(results, *columns):
    rows = results.replicates[list(columns)].drop_duplicates().astype(object)
    return rows.where(rows.notna(), None).values.tolist()


def test_sweeping_an_estimators_parameter_repeats_only_that_estimator(go, toy):
    results = go([toy.normal], [toy.average, toy.noisy], grid={"n": [5], "scale": [1, 2]})
    expected = [[5, "average", None], [5, "noisy", 1], [5, "noisy", 2]]
    assert cells(results, "n", "estimator", "scale") == expected


def test_a_parameter_of_both_a_scenario_and_an_estimator_needs_a_prefix(go, toy):
    estimators = {"head": lambda data, n=1: {"mean": data["y"][:n].mean()}}
    with pytest.raises(InputError, match=r"scenario\.n or estimators\.head\.n"):
        go([toy.normal], estimators, grid={"n": [1, 2]})
    results = go([toy.normal], estimators, grid={"scenario.n": [5], "head.n": [1, 2]})
    assert cells(results, "n", "head.n") == [[5, 1], [5, 2]]


def test_swept_values_of_any_type_get_a_column(go, toy):
    def echo(data, *, value=None, k=0):
        return {"mean": Estimate(0, diagnostics={"k": 7})}

    results = go([toy.normal], [echo], grid={"value": ["a", 1, [1, 2]], "k": [1]})
    assert cells(results, "echo.value") == [["a"], ["1"], ["[1, 2]"]]
    assert cells(results, "k", "k_diagnostic") == [[1, 7]]


def test_an_estimator_can_be_limited_to_some_scenarios(go, toy):
    estimators = {"all": toy.average, "one": {"use": toy.noisy, "scenarios": ["b"]}}
    results = go({"a": toy.normal, "b": toy.normal}, estimators)
    assert cells(results, "scenario", "estimator") == [["a", "all"], ["b", "all"], ["b", "one"]]
    assert len(results.replicates) == 60


def test_the_studys_level_is_passed_to_an_estimator_with_that_parameter(go, toy):
    estimators = {"level": lambda data, level=0.95: {"mean": level}}
    assert set(go([toy.normal], estimators, level=0.8).replicates["estimate"]) == {0.8}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": {"sdd": [1]}}, "unknown parameter 'sdd'. Did you mean 'sd'"),
        ({"grid": {"noisi.scale": [1]}}, "Did you mean 'noisy'"),
        ({"grid": {"n": []}}, "at least one"),
        ({"grid": {"n": [100, 1e2]}}, "100 twice"),
        ({"grid": {"n": [1], "scenario.n": [2]}}, "sweeps n twice"),
        ({"grid": {"n": range(10**30)}}, "the limit is fewer than 100,000"),
        ({"grid": {"n": itertools.count()}}, "the limit"),
        (
            {"grid": {"n": range(1000), "sd": range(1000), "scale": range(1000)}},
            "1,000,000,000 cells",
        ),
        ({"reference": "noisi"}, "unknown reference"),
        ({"reference": "noisy", "grid": {"scale": [1, 2]}}, "must not be swept"),
        ({"target_mcse": {"bais": 1}}, "Did you mean 'bias'"),
    ],
)
def test_an_invalid_grid_is_refused(go, toy, keys, message):
    with pytest.raises(InputError, match=message):
        go([toy.normal], [toy.noisy], **keys)


def test_swept_objects_with_the_same_name_are_numbered(go, toy):
    estimators = {"apply": lambda data, f: {"mean": f(0)}}
    results = go([toy.normal], estimators, grid={"f": [lambda x: x + 1, lambda x: x + 2]})
    assert cells(results, "f", "estimate") == [["<lambda> 1", 1], ["<lambda> 2", 2]]
