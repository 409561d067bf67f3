import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Dataset, Estimate, batched
from simstudy.core.inference import Inference
from simstudy.core.streams import Streams
from simstudy.evaluation.default_tests import add_defaults
from simstudy.evaluation.evaluate import Estimator, evaluate


def evaluate_one(result, inference=None):
    """Return the numbers, status and message that are recorded for the estimand a."""
    outcomes = evaluate(Estimator(lambda data: result), [Dataset(y=[1])], Streams().at)
    add_defaults(outcomes, inference or Inference())
    status, message = outcomes.verdicts("a")
    numbers = {k: outcomes.get("a", k)[0] for k in ("estimate", "se", "lower", "upper", "reject")}
    return {k: v for k, v in numbers.items() if not np.isnan(v)}, status[0], message[0]


@pytest.mark.parametrize(
    ("estimate", "expected"),
    [
        (2, {}),
        (Estimate(2, se=1), {"se": 1, "lower": 0.040036, "upper": 3.959964, "reject": 1}),
        (Estimate(2, se=1, lower=-1, upper=5), {"se": 1, "lower": -1, "upper": 5, "reject": 0}),
        (Estimate(2, lower=1, upper=5), {"lower": 1, "upper": 5}),
        (Estimate(2, upper=5, reject=True), {"lower": -np.inf, "upper": 5, "reject": 1}),
        (Estimate(2, se=0, reject=np.nan), {"se": 0, "lower": 2, "upper": 2}),
    ],
)
def test_wald_intervals_and_tests_are_added_only_where_absent(estimate, expected):
    assert evaluate_one({"a": estimate}) == (
        pytest.approx({"estimate": 2} | expected, abs=1e-6),
        "ok",
        None,
    )


def test_the_default_test_uses_the_null_value_and_the_alternative():
    def rejects(value, **inference):
        return evaluate_one({"a": Estimate(value, se=1)}, Inference(**inference))[0]["reject"]

    assert [rejects(v, alternative="less") for v in (-1.7, -1.6, 3)] == [1, 0, 0]
    assert [rejects(v, null_value={"a": 5}) for v in (5, 3)] == [0, 1]


@pytest.mark.parametrize(
    ("result", "status", "message"),
    [
        ({"a": np.inf}, "non_finite", "not finite"),
        ({"a": None}, "non_finite", "not finite"),
        ({"a": Estimate(1, sensitivity=[1, np.nan])}, "non_finite", "sensitivity"),
        ({"a": Estimate(1, failure="no events")}, "failed", "no events"),
        ({"b": 1}, "missing", "did not return"),
        (1.5, "bad_input", "must return a dict"),
        ({1: 1}, "bad_input", "name must be text"),
        ({"a": "1.5"}, "bad_input", "must be a number, got '1.5'"),
        ({"a": (1, 2)}, "bad_input", "must be a number"),
        ({"a": Estimate(1, reject=0.03)}, "bad_input", "True or False, got 0.03"),
        ({"a": Estimate(1, sensitivity=3)}, "bad_input", "a number for each setting"),
        ({"a": Estimate(1, diagnostics={"se": 1})}, "bad_input", "cannot be named 'se'"),
    ],
)
def test_an_unusable_result_fails_with_its_reason(result, status, message):
    numbers, found, text = evaluate_one(result)
    assert (numbers, found) == ({}, status)
    assert message in text


@pytest.mark.parametrize(
    ("estimate", "message"),
    [
        (Estimate(1, se=np.nan), "standard error"),
        (Estimate(1, se=-1), "standard error"),
        (Estimate(1, lower=2, upper=0), "reversed"),
        (Estimate(1, warning={"separation": True, "other": False}), "separation"),
    ],
)
def test_a_warning_or_an_invalid_se_or_interval_leaves_the_estimate_usable(estimate, message):
    numbers, status, text = evaluate_one({"a": estimate})
    assert (numbers, status) == ({"estimate": 1}, "ok")
    assert message in text


@given(st.lists(st.integers(0, 4), min_size=1, max_size=12))
def test_each_data_set_has_the_same_outcome_in_a_batch_as_alone(values):
    @batched
    def fragile(data, rng):
        y = data["y"][:, 0]
        if (y == 0).any():
            raise ZeroDivisionError("zero")
        if (y == 1).any():
            warnings.warn("one", stacklevel=1)
        return {"a": Estimate(y + [each.random() for each in rng], failure={"two": y == 2})}

    datasets = []
    for value in values:
        rows = 2 if value == 4 else 1  # data sets of different sizes cannot be stacked
        datasets.append(Dataset(y=[value] * rows))
    outcomes = evaluate(Estimator(fragile, True, True), datasets, Streams().at)
    status, message = outcomes.verdicts("a")
    assert list(status) == [{0: "error", 2: "failed"}.get(value, "ok") for value in values]
    texts = {0: "ZeroDivisionError: zero", 1: "UserWarning: one", 2: "two"}
    assert list(message) == [texts.get(value) for value in values]
    expected = [
        np.nan if v in (0, 2) else v + Streams().at(i).random() for i, v in enumerate(values)
    ]
    np.testing.assert_array_equal(outcomes.get("a", "estimate"), expected)


def test_a_batched_estimator_that_omits_the_axis_still_gives_correct_results():
    without_axis = Estimator(batched(lambda data: {"a": data["y"].mean()}), is_batched=True)
    outcomes = evaluate(without_axis, [Dataset(y=[1, 3]), Dataset(y=[5, 7])], Streams().at)
    assert list(outcomes.get("a", "estimate")) == [2, 6]
