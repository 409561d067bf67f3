"""The bootstrap, checked against scipy.stats.bootstrap and the definitions of its intervals."""

from itertools import count

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Batch, Dataset, Estimate, InputError, batched
from simstudy.bootstrap import bootstrap as _bootstrap
from simstudy.bootstrap.resampling import Resampler
from simstudy.core.dataset import stack_one
from simstudy.core.inference import Inference
from simstudy.core.streams import Streams
from simstudy.plugins.method import make_method
from simstudy.plugins.plugin import resolve

INTERVALS = ["percentile", "basic", "wald", "bca"]


def apply(estimator, data, *, inference=None, first=0, **keys):
    """Run an estimator with bootstrap options on a data set, a list of them or a batch."""
    plugin = resolve("estimator", "mine", {"use": estimator, **keys})
    data = [data] if isinstance(data, Dataset) else data
    return make_method(plugin, inference or Inference()).apply(data, Streams(), first)


def first_result(outcomes, estimand="effect"):
    """Return the fields of one estimand in the first data set."""
    status, message = outcomes.verdicts(estimand)
    fields = {name: column[0] for name, column in outcomes.columns[estimand].items()}
    return fields | {"status": status[0], "message": message[0]}


def mean(data):
    return {"effect": data["y"].mean()}


@batched
def difference(data):
    y, z, counts = data.rows("y"), data.rows("z"), data.counts
    means = [(y * counts * (z == arm)).sum(1) / (counts * (z == arm)).sum(1) for arm in (0, 1)]
    return {"effect": means[1] - means[0]}


def scripted(results):
    """An estimator that returns the first result for the data, and the others for resamples."""
    remaining = iter(results)

    def estimator(data):
        result = next(remaining)
        if isinstance(result, BaseException):
            raise result
        return {"effect": result}

    return estimator


def skewed_trial(seed=0, as_counts=False):
    rng = np.random.default_rng(seed)
    z = rng.permutation(np.repeat([0, 1], [25, 12]))
    y = rng.lognormal(z, 0.9)
    if as_counts:
        return Dataset(z=z, y=y, count=rng.integers(0, 3, 37))
    return Dataset(z=z, y=y)


SMALL = Dataset(y=[1.0, 2.0, 4.0], count=[7, 7, 6])  # just enough patients for no warning


@pytest.mark.parametrize("as_counts", [False, True])
@pytest.mark.parametrize("interval", ["percentile", "basic", "bca"])
def test_standard_errors_and_intervals_agree_with_scipy(interval, as_counts):
    data = skewed_trial(as_counts=as_counts)
    from_scipy = scipy.stats.bootstrap(
        [data["y"][data["z"] == arm] for arm in (0, 1)],
        lambda control, treated, axis: treated.mean(axis) - control.mean(axis),
        n_resamples=60_000,
        method=interval,
        random_state=np.random.default_rng(1),
    )
    ours = first_result(apply(difference, data, bootstrap=60_000, bootstrap_interval=interval))
    # Two runs differ by about 0.4% in the SE, and by 0.02 to 0.04 SE in a limit.
    assert ours["se"] == pytest.approx(from_scipy.standard_error, rel=0.015)
    limits = pytest.approx(
        tuple(from_scipy.confidence_interval), abs=0.1 * from_scipy.standard_error
    )
    assert (ours["lower"], ours["upper"]) == limits


@pytest.mark.parametrize("as_counts", [False, True])
def test_bca_uses_scipys_levels_on_the_same_resamples(as_counts):
    data, seen = skewed_trial(as_counts=as_counts), []

    def recording(data):
        seen.append(difference(data)["effect"].value)
        return {"effect": seen[-1]}

    ours = first_result(apply(recording, data, bootstrap=400, bootstrap_interval="BCa"))
    resampled = np.array(seen[1:401])
    from_scipy = scipy.stats.bootstrap(
        [data["y"][data["z"] == arm] for arm in (0, 1)],
        lambda control, treated: treated.mean() - control.mean(),
        n_resamples=0,
        bootstrap_result=type("Result", (), {"bootstrap_distribution": resampled}),
    )
    # SciPy interpolates quantiles differently, so turn its limits back into levels.
    levels = np.interp(from_scipy.confidence_interval, np.sort(resampled), np.linspace(0, 1, 400))
    expected = np.quantile(resampled, levels, method="weibull")
    assert [ours["lower"], ours["upper"]] == pytest.approx(expected, abs=1e-9)


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=60), st.sampled_from([0.5, 0.8, 0.95]))
@pytest.mark.slow
def test_intervals_follow_their_definitions(values, level):
    se, z = np.std(values, ddof=1), scipy.stats.norm.ppf((1 + level) / 2)
    low, high = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], method="weibull")
    expected = {
        "percentile": (low, high),
        "basic": (6 - high, 6 - low),
        "wald": (3 - z * se, 3 + z * se),
    }
    for interval, limits in expected.items():
        keys = {"bootstrap": len(values), "bootstrap_interval": interval}
        ours = first_result(
            apply(scripted([3.0, *values]), SMALL, inference=Inference(level), **keys)
        )
        assert (ours["se"], ours["lower"], ours["upper"]) == pytest.approx((se, *limits), abs=1e-6)


@pytest.mark.parametrize(
    "z", [[1, 0, 1, 1, 0], ["b", "a", "b", "b", "a"], [1, np.nan, 1, 1, np.nan]]
)
@pytest.mark.parametrize("counts", [{}, {"count": [3, 2, 0, 4, 5]}])
def test_whole_patients_are_resampled_within_arms(z, counts):
    x = np.arange(10).reshape(5, 2)
    data = Dataset(z=z, y=[10, 0, 11, 12, 1], x=x, design={"new": 7}, **counts)
    seen = []

    def recording(resample):
        seen.append(resample)
        return mean(resample)

    apply(recording, data, bootstrap=50)
    patients = {(y, *x) for y, x in zip(data["y"], data["x"], strict=True)}
    for resample in seen:
        assert (len(resample), (resample["y"] >= 10).sum()) == (len(data), (data["y"] >= 10).sum())
        assert {(y, *x) for y, x in zip(resample["y"], resample["x"], strict=True)} <= patients
        assert (resample.design, resample.has_counts) == ({"new": 7}, bool(counts))
    assert len({resample["y"].sum() for resample in seen}) > 3


@pytest.mark.parametrize("other", [{"w": np.ones(30)}, {"z": np.linspace(0, 1, 30)}])
def test_all_rows_are_resampled_where_there_are_no_arms(other):
    y = np.arange(30.0)
    ours = first_result(apply(mean, Dataset(y=y, **other), bootstrap=3000))
    assert ours["se"] == pytest.approx(y.std() / 30**0.5, rel=0.05)


@batched
def noisy(data, rng):
    value = difference(data)["effect"] + [each.normal() for each in rng]
    return {"effect": value, "range": Estimate(value, sensitivity=np.c_[value - 1, value**2])}


@pytest.mark.parametrize("interval", INTERVALS)
@pytest.mark.parametrize("as_counts", [False, True])
def test_a_result_depends_on_neither_the_batch_nor_the_call_size(interval, as_counts, monkeypatch):
    datasets = [skewed_trial(seed, as_counts) for seed in range(4)]
    keys = {"bootstrap": 230, "bootstrap_interval": interval}
    together = apply(noisy, datasets, **keys)
    ragged = apply(noisy, [*datasets, Dataset(z=[0, 0, 1, 1], y=[1, 2, 3, 5])], **keys)
    monkeypatch.setattr(_bootstrap, "_CALL_SIZE", 600)
    alone = apply(noisy, datasets[2:3], first=2, **keys)
    for estimand in ("effect", "range"):
        for field in ("se", "lower", "upper", "reject"):
            expected = together.get(estimand, field)[2]
            assert alone.get(estimand, field)[0] == ragged.get(estimand, field)[2] == expected


def test_a_batch_with_shared_rows_equals_its_data_sets_and_takes_one_call():
    counts = np.random.default_rng(0).integers(1, 30, (6, 4))
    batch, sizes = Batch(z=[[0, 1, 0, 1]], y=[[0, 0, 1, 1]], count=counts), []

    @batched
    def recording(data):
        sizes.append(data.size)
        return difference(data)

    together = apply(recording, batch, bootstrap=50)
    assert sizes == [6, 300]
    apart = apply(recording, [batch.dataset(i) for i in range(6)], bootstrap=50)
    assert together.get("effect", "lower").tolist() == apart.get("effect", "lower").tolist()


def test_each_resample_has_a_random_stream_of_its_own():
    outcomes = apply(lambda data, rng: {"effect": rng.normal()}, [SMALL, SMALL], bootstrap=2000)
    first, second = outcomes.get("effect", "se")
    assert first != second
    assert [first, second] == pytest.approx([1, 1], abs=0.06)


def test_a_wald_test_is_used_unless_the_estimator_has_its_own():
    def reject(estimate, **inference):
        estimator = scripted([estimate, -1.0, 0.0, 1.0])  # an SE of 1
        outcomes = apply(estimator, SMALL, inference=Inference(**inference), bootstrap=3)
        return first_result(outcomes)["reject"]

    assert (reject(1.9), reject(2.0), reject(2.0, null_value=1)) == (0, 1, 0)
    assert (reject(1.7, alternative="greater"), reject(1.7, alternative="less")) == (1, 0)
    assert (reject(Estimate(1.0, se=0.01)), reject(Estimate(9.0, reject=False))) == (0, 0)
    assert np.isnan(reject(Estimate(9.0, reject=np.nan)))


def test_failed_resamples_are_counted_and_left_out():
    results = [0.0, ValueError("no"), np.inf, Estimate(5.0, failure="why"), *range(47)]
    ours = first_result(apply(scripted(results), SMALL, bootstrap=50))
    assert (ours["status"], ours["bootstrap_failed"]) == ("ok", 3)
    assert ours["message"] == "some bootstrap resamples failed and were left out"
    assert ours["se"] == pytest.approx(np.std(range(47), ddof=1))


@pytest.mark.parametrize(("allowed", "status"), [(0.3, "ok"), (0.29, "failed")])
def test_too_many_failed_resamples_fail_the_replicate(allowed, status):
    results = [0.0, np.nan, ValueError("empty"), ValueError("empty"), *range(7)]
    ours = first_result(apply(scripted(results), SMALL, bootstrap=10, bootstrap_max_failed=allowed))
    assert (ours["status"], ours["bootstrap_failed"]) == (status, 3)
    if status == "failed":
        assert ours["message"].endswith("resamples failed (most often: ValueError: empty)")
        assert np.isnan([ours[name] for name in ("estimate", "se", "lower", "reject")]).all()


def test_a_system_error_in_one_resample_fails_the_replicate():
    ours = first_result(apply(scripted([0.0, MemoryError(), *range(99)]), SMALL, bootstrap=100))
    assert (ours["status"], "MemoryError" in ours["message"]) == ("system_error", True)


def test_a_failed_replicate_is_not_resampled():
    calls = count()

    def needs_positive_y(data):
        next(calls)
        return {"effect": data["y"].mean() if data["y"].min() > 0 else np.nan}

    outcomes = apply(needs_positive_y, [Dataset(y=[0.0, 1.0, 2.0]), SMALL], bootstrap=40)
    assert outcomes.verdicts("effect")[0].tolist() == ["non_finite", "ok"]
    assert next(calls) == 2 + 40
    assert apply(scripted([ValueError()]), SMALL, bootstrap=40).estimands == []


@pytest.mark.parametrize(
    ("data", "keys", "message"),
    [
        (Dataset(y=[0.1] * 20), {}, "every bootstrap resample gave the same estimate"),
        (Dataset(z=[0, 1, 1], y=[1, 2, 3]), {}, "an arm of one patient cannot be resampled"),
        (Dataset(y=range(19)), {}, "with fewer than 20 rows, a bootstrap interval is too short"),
        (Dataset(y=[1, 2], count=[9, 10]), {}, "with fewer than 20 rows"),
        (SMALL, {"bootstrap": 38}, "too few bootstrap resamples for this level"),
    ],
)
def test_an_unreliable_interval_gets_a_warning(data, keys, message):
    assert first_result(apply(mean, data, **{"bootstrap": 39} | keys))["message"].startswith(
        message
    )
    assert first_result(apply(mean, SMALL, bootstrap=39))["message"] is None


@pytest.mark.parametrize(
    ("own", "is_warned"),
    [
        ({"se": 2.1}, True),
        ({"se": 1.9}, False),
        ({"lower": -4.0, "upper": 4.0}, True),
        ({"lower": -3.8, "upper": 3.8}, False),
        ({"lower": -np.inf, "upper": 4.0}, False),
        ({}, False),
    ],
)
def test_a_standard_error_under_half_of_the_estimators_own_gets_a_warning(own, is_warned):
    estimator = scripted([Estimate(0.0, **own), -1.0, 0.0, 1.0])  # an SE of 1
    ours = first_result(apply(estimator, SMALL, bootstrap=3, bootstrap_interval="wald"))
    assert ("less than half of the estimator's own" in str(ours["message"])) == is_warned


def test_bca_gives_percentiles_where_all_resamples_lie_on_one_side():
    estimator = scripted([0.0, *range(1, 40), 1, 2, 3])
    ours = first_result(apply(estimator, SMALL, bootstrap=39, bootstrap_interval="bca"))
    assert (ours["lower"], ours["upper"]) == (1, 39)
    assert ours["message"] == "the bca interval is undefined: percentiles are given"


@pytest.mark.parametrize("interval", INTERVALS)
def test_the_sensitivity_interval_is_the_union_over_settings(interval):
    def shifted(data):
        m = data["y"].mean()
        return {"low": m - 9, "high": 3 * m, "effect": Estimate(m, sensitivity=[m, 3 * m, m - 9])}

    outcomes = apply(shifted, skewed_trial(), bootstrap=99, bootstrap_interval=interval)
    ours = first_result(outcomes)
    assert ours["lower"] == pytest.approx(first_result(outcomes, "low")["lower"])
    assert ours["upper"] == pytest.approx(first_result(outcomes, "high")["upper"])
    assert ours["estimate"] > 3 * ours["se"]
    assert not ours["reject"]  # 0 lies between settings that each reject it


@pytest.mark.parametrize("interval", INTERVALS)
@pytest.mark.parametrize(("alternative", "reject"), [(None, 1), ("greater", 1), ("less", 0)])
def test_an_identified_set_may_be_unbounded(interval, alternative, reject):
    def unbounded(data):
        m = data["y"].mean()
        return {"end": m, "effect": Estimate(m, sensitivity=[m, np.inf])}

    keys = {"bootstrap": 50, "bootstrap_interval": interval}
    outcomes = apply(unbounded, skewed_trial(), inference=Inference(0.9, 0, alternative), **keys)
    ours = first_result(outcomes)
    assert (ours["lower"], ours["upper"]) == (first_result(outcomes, "end")["lower"], np.inf)
    assert (ours["reject"], ours["message"]) == (reject, None)


@pytest.mark.parametrize(("infinite", "upper"), [(1, 77), (2, np.inf)])
def test_an_infinite_bound_in_a_resample_ranks_as_the_largest_value(infinite, upper):
    ends = [5.0, *range(79 - infinite), *[np.inf] * infinite]
    estimator = scripted([Estimate(0.0, sensitivity=[-1, end]) for end in ends])
    ours = first_result(apply(estimator, SMALL, bootstrap=79, bootstrap_interval="wald"))
    assert (ours["lower"], ours["upper"], ours["bootstrap_failed"]) == (-1, upper, 0)
    assert ours["message"] == "the wald interval is undefined: percentiles are given"


def test_a_resample_with_a_different_number_of_settings_fails():
    results = [Estimate(0.0, sensitivity=range(number)) for number in (2, 2, 3, 1, 2)]
    ours = first_result(apply(scripted(results), SMALL, bootstrap=4))
    assert ours["bootstrap_failed"] == 2
    assert ours["message"].endswith("(most often: the number of settings changed)")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bootstrap": 1}, "bootstrap must be a whole number of at least 2, got 1"),
        ({"bootstrap": True}, "bootstrap must be a whole number of at least 2, got True"),
        ({"bootstrap_interval": "basik"}, "unknown bootstrap_interval 'basik'. Did you mean"),
        (
            {"bootstrap_max_failed": 5},
            r"bootstrap_max_failed must be a proportion in \[0, 1\), got 5",
        ),
    ],
)
def test_invalid_options_are_rejected(keys, message):
    with pytest.raises(InputError, match=message):
        apply(mean, SMALL, **{"bootstrap": 10} | keys)


def test_resamples_come_from_a_stream_that_the_data_and_the_estimator_do_not_use():
    data = skewed_trial()
    own_stream = Streams().named("bootstrap", ["mean", {}]).at(3)
    means = Resampler(stack_one(data), [own_stream]).draw(50)["y"].mean(axis=1)
    assert first_result(apply(mean, data, first=3, bootstrap=50))["se"] == pytest.approx(
        means.std(ddof=1)
    )


@pytest.mark.parametrize(
    ("alternative", "null", "reject"),
    [
        ("greater", 9.5, True),
        ("greater", 10.5, False),
        ("less", 91.5, True),
        ("less", 90.5, False),
        ("two-sided", 4.5, True),
        ("two-sided", 5.5, False),
    ],
)
def test_a_one_sided_sensitivity_test_puts_its_whole_size_in_one_tail(alternative, null, reject):
    # The resamples are 1 to 99, so the quantile p of the two settings is 100 p and 100 p + 1.
    values = [50, *range(1, 100)]
    estimator = scripted(Estimate(value, sensitivity=[value, value + 1]) for value in values)
    outcomes = apply(estimator, SMALL, inference=Inference(0.9, null, alternative), bootstrap=99)
    assert first_result(outcomes)["reject"] == reject
