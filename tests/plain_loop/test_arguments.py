"""Arguments arrive as they were given."""

import dataclasses
import functools
import importlib
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from simstudy import Dataset, InputError, Named, analyze, load
from simstudy.plugins.whole_floats import fewest_ints


def estimates(results):
    return list(results.replicates["estimate"])


def test_a_whole_float_does_not_truncate(go):
    def trial(rng, *, baseline):
        means = np.full(2, baseline)
        means[1] = baseline + 0.5
        return Dataset(y=means), {"effect": 0.5}

    def difference(data):
        return {"effect": data["y"][1] - data["y"][0]}

    summary = go([trial], [difference], grid={"baseline": [0.5, 1.0, 1.5, 2.0]}).summary
    assert list(summary.query("measure == 'bias'")["value"]) == [0, 0, 0, 0]


def test_an_annotation_or_a_default_decides_the_type(go, toy):
    def types(data, *, a: int, b: float, c=1, d=1.0, e=None, f: int | float = 0, g: int | None = 0):
        return {name: isinstance(value, int) for name, value in list(locals().items())[1:]}

    spec = {"use": types, "a": 2.0, "b": 2, "c": 2.0, "d": 2, "e": 2.0, "f": 2, "g": 2.0}
    rows = go([toy.normal], [spec], replicates=1).replicates
    assert "".join(rows.query("estimate == 1")["estimand"]) == "acfg"


def sized(rng, *, n, clusters, sd):
    y = np.full((clusters, n), sd)
    y += 0.5
    return Dataset(y=rng.normal(size=n) * y.mean()), {"mean": 0.0}


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_sizes_written_as_floats_work_and_keep_their_streams(go, toy, n_jobs):
    ints = go([sized], [toy.average], grid={"n": [10, 20], "clusters": [3], "sd": [2.0]})
    grid = {"n": np.linspace(10, 20, 2), "clusters": [3e0], "sd": [2.0]}
    floats = go([sized], [toy.average], grid=grid, n_jobs=n_jobs, output="out", replicates=10)
    floats = go([sized], [toy.average], grid=grid, n_jobs=n_jobs, output="out")
    assert_frame_equal(floats.replicates, ints.replicates)


@pytest.mark.filterwarnings("ignore:some replicates failed")
def test_a_first_replicate_that_fails_by_chance_does_not_decide(go, toy):
    unlucky = estimates(go([toy.normal], [toy.average]))[0]

    def estimator(data, *, k):
        if data["y"].mean() == unlucky:
            raise ArithmeticError
        return {"mean": len(range(k))}

    assert estimates(go([toy.normal], [{"use": estimator, "k": 3.0}]))[1:] == [3] * 19


@pytest.mark.filterwarnings("ignore:some replicates failed")
def test_the_real_error_shows_when_nothing_works(go, toy):
    estimator = {"use": lambda data, k, x: range(k) and x / 0, "k": 3.0, "x": 2.0}
    messages = go([toy.normal], [estimator]).replicates["message"]
    assert messages.str.fullmatch("ZeroDivisionError: .*division by zero").all()


@given(st.sets(st.sampled_from("abcde")), st.sets(st.sampled_from("abcde")))
def test_the_search_finds_just_the_ints_that_are_needed(needed, harmed):
    def error_of(ints, replicate):
        return None if needed <= set(ints) and (harmed - needed).isdisjoint(ints) else "TypeError"

    assert set(fewest_ints("abcde", error_of)) == needed


def test_a_constructor_a_measure_and_analyze_get_the_ints_that_they_need(go, toy):
    class Head:
        def __init__(self, k, scale):
            self.weights = np.full(k, scale)
            self.weights /= k

        def __call__(self, data):
            return {"mean": self.weights.sum()}

    def nth(replicates, k):
        return replicates["replicate"].iloc[k], 0

    head = {"use": Head, "k": 4.0, "scale": 2.0}
    summary = go([toy.normal], [head], measures=[{"use": nth, "k": 7.0}]).summary
    assert list(summary.query("measure in ['mean', 'nth']")["value"]) == [2, 7]
    third = {"use": lambda data, k: {"y": data["y"][k]}, "k": 2.0}
    assert analyze(pd.DataFrame({"y": [5, 6, 7]}), [third]).estimates["estimate"].item() == 7


@pytest.mark.slow
def test_the_study_file_and_replay_keep_floats_tuples_and_order(cli, go, toy, manifest):
    Path("shown.py").write_text(
        "def shown(data, *, value, k):\n"
        "    return {'mean': sum(i * ord(c) for i, c in enumerate(repr(value) * k))}"
    )
    grid = {"value": [(1.0, 2), {"b": 1.0, "a": [2.0]}], "k": [2.0]}
    before = go([f"{toy.path}:normal"], ["shown.py:shown"], grid=grid, output="out").replicates
    assert cli("run", "out/study.yaml", "n_jobs=1").code == 0
    assert manifest()["timings"]["fits_computed"] == 0
    assert cli("run", "out/study.yaml", "n_jobs=1", "output=again").code == 0
    assert_frame_equal(load("again").replicates, before)
    for folder in ("out", "again"):
        replay = cli("replay", folder, "shown.value=[1,2]", "replicate=0")
        assert (f"{before['estimate'][0]:g}" in replay.out, replay.err) == (True, "")
        Path("again/.trials.json").unlink(missing_ok=True)


@dataclasses.dataclass
class Calibrated:
    scale: float = 1.0
    offset: float = dataclasses.field(default=0.0, init=False)

    def __call__(self, data):
        return {"mean": self.scale * self.offset}


@dataclasses.dataclass(frozen=True)
class Percent:
    trim: float = 10.0
    scale: float = 1.0

    def __post_init__(self):
        object.__setattr__(self, "trim", self.trim / 100)

    def __call__(self, data):
        return {"mean": self.scale * self.trim}


@dataclasses.dataclass
class Arms:
    scale: int = 50
    controls: int | None = None

    def __post_init__(self):
        self.controls = self.controls or self.scale

    def __call__(self, data):
        return {"mean": self.controls}


def calibrated(offset):
    instance = Calibrated()
    instance.offset = offset
    return instance


def test_an_instance_is_used_as_it_is(cli, go, toy):
    estimators = {"seven": calibrated(7.0), "eight": calibrated(8.0), "percent": Percent(20.0)}
    results = go([f"{toy.path}:normal"], estimators, replicates=1, output="out")
    assert estimates(results) == [7, 8, 0.2]
    assert "Run the study from Python" in cli("run", "out/study.yaml").err


def test_an_instance_is_rebuilt_to_set_a_field_unless_that_loses_state(go, toy):
    results = go([toy.normal], [Percent(20.0)], grid={"trim": [30, 40]}, replicates=1)
    assert estimates(results) == [0.3, 0.4]
    for instance, lost in (
        (Percent(20.0), "trim"),
        (calibrated(7.0), "offset"),
        (Arms(), "controls"),
    ):
        with pytest.raises(InputError, match=f"to set scale, this .* doubtful {lost}"):
            go([toy.normal], [instance], grid={"scale": [2]})


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("rate", [1, 0.05], ids=["always", "rarely"])
@pytest.mark.slow
def test_a_parameter_that_is_changed_in_place_affects_no_other_replicate(go, toy, n_jobs, rate):
    def trial(rng, *, arms):
        first = arms[0]
        if rng.random() < rate:
            arms *= -1  # twice would hide it
        return Dataset(y=[first] * 2), {"mean": 0.0}

    arms = np.array([3.0])
    results = go([{"use": trial, "arms": arms}], [toy.average], replicates=600, n_jobs=n_jobs)
    assert set(estimates(results)) == {3}
    assert list(arms) == [3]


class Box:
    def __init__(self):
        self.items, self.count = {"a": [1]}, 0


@pytest.mark.parametrize(
    ("make", "spoil"),
    [
        (lambda: [1, 2], list.reverse),
        (lambda: {1, 2}, set.pop),
        (lambda: {"a": 1, "b": 2}, lambda value: value.update(a=value.pop("a"))),
        (lambda: ({"a": np.ones(2)},), lambda value: value[0]["a"].fill(0)),
        (lambda: np.ones(4), lambda value: value.resize((2, 2), refcheck=False)),
        (lambda: pd.Series([2, 1]), lambda value: value.sort_values(inplace=True)),
        (lambda: pd.DataFrame({"a": [1]}), lambda value: value.insert(1, "b", 2)),
        (Box, lambda value: value.items["a"].append(setattr(value, "new", 1))),
    ],
)
@pytest.mark.parametrize("padding", [0, 200_000], ids=["small", "large"])
def test_every_call_gets_any_kind_of_value_as_it_was_given(go, toy, make, spoil, padding):
    def shown(value):
        return repr(vars(value) if isinstance(value, Box) else value)

    def spoiling(data, *, pair):
        is_as_given = shown(pair[0]) == shown(make())
        spoil(pair[0])
        return {"mean": is_as_given}

    pair = make(), np.zeros(padding)
    results = go([toy.normal], [{"use": spoiling, "pair": Named("pair", pair)}], replicates=5)
    assert estimates(results) == [1] * 5
    assert shown(pair[0]) == shown(make())


def counting(function):
    @functools.wraps(function)
    def wrapper(data):
        return function(data)

    return wrapper


@counting
def with_default(data, seen=[], *, others=[]):  # noqa: B006
    seen.append(others.append(1))
    return {"mean": len(seen) + len(others)}


class Holder:
    def __init__(self, seen=[0]):  # noqa: B006
        self.items = seen

    def __call__(self, data):
        self.items.append(1)
        return {"mean": len(self.items)}


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_defaults_and_the_parameters_of_a_class_are_copied_too(go, toy, n_jobs):
    results = go([toy.normal], [with_default, Holder], n_jobs=n_jobs)
    assert set(estimates(results)) == {2}


@pytest.mark.parametrize("size", [100, 100_000], ids=["small", "large"])
@pytest.mark.parametrize("rate", [1, 0.1], ids=["always", "rarely"])
def test_data_that_are_a_changed_parameter_stay_as_they_were_returned(go, size, rate):
    def trial(rng, *, arms):
        if rng.random() < rate:
            rng.shuffle(arms)
        return {"z": arms, "y": arms * 1.0}, {"effect": 1.0}

    def difference(data):
        return {"effect": data["y"][data["z"] == 1].mean() - data["y"][data["z"] == 0].mean()}

    arms = np.repeat([0, 1], size // 2)
    results = go([{"use": trial, "arms": Named("arms", arms)}], [difference], replicates=60)
    assert set(estimates(results)) == {1}
    assert list(arms) == sorted(arms)


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.slow
def test_an_object_that_is_not_changed_keeps_its_identity_and_what_it_has_cached(go, toy, n_jobs):
    Path("p.py").write_text(
        "import functools, itertools, scipy.stats\n"
        "class Family:\n"
        "    def __init__(self): self.link = ['log']\n"
        "    @functools.cached_property\n"
        "    def slow(self): return next(CALLS)\n"
        "POISSON, CALLS = Family(), itertools.count()\n"
        "def same(data, family=POISSON): return {'mean': family is POISSON}\n"
        "def cached(data, family=Family()): return {'mean': family.slow < 5}\n"
        "def normal(data, errors=[scipy.stats.Normal(mu=1)]): return {'mean': errors[0].mean()}\n"
        "EQUAL = [1, 1]\n"
        "def unnamed(data, weights=EQUAL): return {'mean': weights[0]}\n"
        "def listed(data, weights=EQUAL): return {'mean': weights is EQUAL}\n"
        "def library(data, family=scipy.stats.t): return {'mean': family == scipy.stats.t}"
    )
    names = ("same", "cached", "normal", "unnamed", "listed", "library")
    estimators = [f"p.py:{name}" for name in names]
    assert set(estimates(go([toy.normal], estimators, n_jobs=n_jobs, replicates=50))) == {1}


def test_a_parameter_that_is_named_as_a_cache_keeps_what_it_is_given(go, toy):
    slow_calls = itertools.count()

    def cached(data, cache={}):  # noqa: B006
        if "truth" not in cache:
            cache["truth"] = next(slow_calls)
        return {"mean": cache["truth"]}

    assert set(estimates(go([toy.normal], [cached]))) == {0}


def test_a_frames_column_called_count_is_explained():
    frame = pd.DataFrame({"age": [20, 40, 60], "count": [0, 1, 5]})
    with pytest.warns(UserWarning, match="To keep it as a column, rename it"):
        data = Dataset(frame)
    with pytest.raises(InputError, match="Give an outcome another name"):
        data["count"]


@pytest.mark.filterwarnings("error")
def test_counts_that_are_meant_draw_no_warning():
    frame = pd.DataFrame({"age": [20, 40, 60], "count": [0, 1, 5]})
    assert len(Dataset(frame, count=frame["count"])) == 6
    assert Dataset(frame.rename(columns={"count": "y"}))["age"].mean() == 40


def test_two_library_objects_from_one_line_do_not_share_their_work(go, toy):
    Path("penalties.py").write_text(
        "from sklearn.linear_model import Ridge\n"
        "WEAK, STRONG = Ridge(1), Ridge(9)\n"
        "def alpha(data, model): return {'mean': model.alpha}"
    )
    own = importlib.import_module("penalties")
    estimators = {name: {"use": own.alpha, "model": vars(own)[name]} for name in ("WEAK", "STRONG")}
    assert estimates(go([toy.normal], estimators, replicates=1)) == [1, 9]


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_unchanged_object_equals_itself_wherever_else_the_code_finds_it(go, toy, n_jobs):
    Path("p.py").write_text(
        "class Link:\n    pass\n"
        "class Links:\n    LOG = Link()\n"
        "A, B = Link(), Link()\nSCALE = {A: 1}\n"
        "def as_key(data, link=A): return {'mean': SCALE.get(link, 0)}\n"
        "def in_another(data, links=[A, B], link=B): return {'mean': link in links}\n"
        "def constant(data, link=Links.LOG): return {'mean': link == Links.LOG}"
    )
    estimators = [f"p.py:{name}" for name in ("as_key", "in_another", "constant")]
    assert estimates(go([toy.normal], estimators, n_jobs=n_jobs, replicates=50)) == [1] * 150


def test_such_an_object_that_is_changed_only_now_and_then_affects_no_other_replicate(go, toy):
    def counts(data, *, box):
        box.count += bool(data["y"][0] > 1.5)
        return {"mean": box.count - (data["y"][0] > 1.5)}

    results = go([toy.normal], [{"use": counts, "box": Box()}], replicates=300)
    assert set(estimates(results)) == {0}
