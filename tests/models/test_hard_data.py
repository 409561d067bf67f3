"""Data that a model cannot fit affect only their own data set, and the reason is recorded."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from simstudy import Batch, Dataset, Study, analyze, run
from simstudy.estimators import cox, exponential, linear, logistic, poisson, weibull
from simstudy.evaluation.evaluate import Estimator, evaluate

SURV = "Surv(time, event)"
MODELS = [
    (linear, "y"),
    (logistic, "b"),
    (poisson, "b"),
    (cox, SURV),
    (weibull, SURV),
    (exponential, SURV),
]


def patients(rng, *, n=60):
    event = rng.integers(0, 2, n)
    return pd.DataFrame(
        {
            "z": np.arange(n) % 2,
            "x": rng.normal(size=n),
            "g": rng.choice(["a", "b", "c"], n),
            "y": rng.normal(size=n),
            "b": event,
            "time": rng.exponential(size=n),
            "event": event,
        }
    )


@pytest.fixture
def frame():
    return patients(np.random.default_rng(1))


def replicates(scenario, estimator, number=40):
    study = Study([scenario], [estimator], replicates=number)
    return run(study, n_jobs=1, progress=False).replicates


@pytest.mark.parametrize(("model", "outcome"), MODELS)
@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    n=st.sampled_from([4, 9, 40]),
    terms=st.sampled_from(
        ["z + x", "z * g", "z + I(x - x.mean())", "scale(x) + C(z)", "log(x + 2)"]
    ),
    se=st.sampled_from(["model", "HC0"]),
)
@pytest.mark.slow
def test_a_data_set_has_the_same_results_alone_and_in_a_batch(model, outcome, seed, n, terms, se):
    rng = np.random.default_rng(seed)
    frames = [patients(rng, n=n) for _ in range(6)]
    frames[1].loc[0, "x"] = np.nan
    frames[2]["time"] = np.ceil(3 * frames[2]["time"])
    frames[3]["b"] = frames[3]["event"] = frames[3]["z"]
    frames[4]["x"] = np.nan
    options = {"formula": f"{outcome} ~ {terms}", "se": se}
    if model is cox and seed % 2:
        options["strata"] = "g"
    estimator = Estimator(lambda data: model(data, **options), is_batched=True)

    for together in (frames, frames[:4]):  # an error in the fifth may split the batch
        batch = evaluate(estimator, together, None)
        for row, each in enumerate(together):
            alone = evaluate(estimator, [each], None)
            for estimand in batch.estimands:
                for field in ("estimate", "se", ":df"):
                    found = batch.get(estimand, field)[row]
                    np.testing.assert_equal(found, alone.get(estimand, field)[0])
                verdict = [texts[row] for texts in batch.verdicts(estimand)]
                assert verdict == [texts[0] for texts in alone.verdicts(estimand)]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(6, 25))
@pytest.mark.slow
def test_the_terms_that_separation_fails_are_those_that_linear_programming_finds(seed, n):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.integers(0, 2, n), rng.normal(size=n).round(1)])
    y = (rng.random(n) < 1 / (1 + np.exp(1 - 2 * x[:, 1] - 2 * x[:, 2]))).astype(int)
    fit = logistic(Dataset(z=x[:, 1], x=x[:, 2], y=y), formula="y ~ z + x")

    # A coefficient is not finite if it can move along a direction that lowers no likelihood.
    against = (1 - 2 * y)[:, None] * x
    for unit, term in zip(np.eye(3), fit.values(), strict=True):
        reach = [linprog(s * unit, against, np.zeros(n), bounds=(-1, 1)).fun for s in (1, -1)]
        assert (term.failure is not None) == (min(reach) < -1e-9)


@pytest.mark.parametrize(("model", "outcome"), MODELS[1:])
def test_a_level_with_no_events_fails_its_own_term_and_flags_the_rest(model, outcome, frame):
    frame.loc[frame["g"] == "c", ["b", "event"]] = 0
    fit = model(frame, formula=f"{outcome} ~ z + g")
    assert "no finite estimate" in fit["g[T.c]"].failure
    assert np.isnan(fit["g[T.c]"].value)
    assert "another term has no estimate" in fit["z"].warning
    # In the limit, those patients say nothing about the other terms.
    limit = model(frame[frame["g"] != "c"], formula=f"{outcome} ~ z + g")["z"]
    assert (fit["z"].value, fit["z"].se) == pytest.approx((limit.value, limit.se), rel=1e-6)


def test_a_covariate_that_orders_the_times_has_no_hazard_ratio(frame):
    fit = cox(frame.assign(x=-frame["time"]), formula=f"{SURV} ~ x")
    assert "monotone likelihood" in fit["x"].failure


@pytest.mark.parametrize(("model", "outcome"), MODELS[1:])
def test_no_events_is_the_reason_given(model, outcome, frame):
    reason = model(frame.assign(b=0, event=0), formula=f"{outcome} ~ z")["z"].failure
    assert reason in ("there are no events", "the outcome is the same in every row")


@pytest.mark.parametrize(("model", "outcome"), MODELS)
@pytest.mark.parametrize("extra", ["I(3 * x + 1)", "I(0 * x)", "I(0 * x + 0.1)"])
def test_collinear_terms_fail_and_the_others_are_estimated(model, outcome, extra, frame):
    fit = model(frame, formula=f"{outcome} ~ z + x + {extra}")
    expected = model(frame, formula=f"{outcome} ~ z + x")
    assert "collinear" in fit[extra].failure
    assert (fit["x"].failure is not None) == (extra == "I(3 * x + 1)")
    assert fit["z"].value == pytest.approx(expected["z"].value, rel=1e-6)
    assert (fit["z"].se, fit["z"].df) == pytest.approx((expected["z"].se, expected["z"].df))
    assert "collinear" in fit["z"].warning


def test_a_term_that_is_constant_within_strata_fails(frame):
    fit = cox(frame, formula=f"{SURV} ~ z + x", strata="z")
    assert "constant within strata" in fit["z"].failure
    assert fit["x"].value == pytest.approx(cox(frame, formula=f"{SURV} ~ x", strata="z")["x"].value)
    assert "constant within strata" in cox(frame, strata=["z", "g"])["z"].failure


@pytest.mark.parametrize(("model", "outcome"), MODELS)
@pytest.mark.parametrize("terms", ["z + I(x > 0)", "z + x + g", "z + center(x)"])
def test_incomplete_rows_are_left_out_with_a_warning(model, outcome, terms, frame):
    holed = frame.astype({"z": "Int64"}).assign(unused=np.nan)
    holed.loc[0, "x"], holed.loc[1, "z"] = np.nan, pd.NA
    holed.loc[2, ["y", "b", "time"]] = np.nan
    holed.loc[2, "g"] = None
    fit = model(holed, formula=f"{outcome} ~ {terms}")
    expected = model(frame[3:], formula=f"{outcome} ~ {terms}")
    for name, term in expected.items():
        assert (fit[name].value, fit[name].se) == pytest.approx((term.value, term.se), rel=1e-6)
        assert fit[name].warning == "rows with a missing value were left out"


def test_a_formula_can_handle_missing_values_itself(frame):
    frame.loc[:9, "x"] = np.nan
    fit = linear(frame, formula="y ~ z + I(x.fillna(0)) + I(x.isna())")
    filled = frame.assign(lost=frame["x"].isna(), x=frame["x"].fillna(0))
    assert fit["z"].value == pytest.approx(linear(filled, formula="y ~ z + x + lost")["z"].value)
    assert fit["z"].warning is None


@pytest.mark.parametrize(
    ("model", "formula", "change", "reason"),
    [
        (linear, "y ~ log(x)", {}, "log(x) is not finite"),
        (linear, "y ~ x", {"y": np.inf}, "y is not finite"),
        (linear, "y ~ x", {"y": np.nan}, "no row is complete"),
        (cox, f"{SURV} ~ x", {"time": -1.0}, "time is negative"),
        (weibull, f"{SURV} ~ x", {"time": 0.0}, "an event is at time 0"),
        (weibull, f"{SURV} ~ x", {"time": 2.0}, "the shape has no finite estimate"),
    ],
)
def test_impossible_values_fail_with_their_reason(model, formula, change, reason, frame):
    for term in model(frame.assign(**change), formula=formula).values():
        assert reason in term.failure


def test_an_exact_fit_has_no_standard_error(frame):
    fit = linear(frame.assign(y=0.1))["z"]
    assert np.isnan(fit.se)
    assert fit.warning == "the model fits exactly"


def rare_reference(rng, *, categorical=False):
    g = rng.choice(["a", "b", "c"], 12, p=[0.1, 0.45, 0.45])
    g[:2] = ["b", "c"]
    y = 10 * (g == "b") + 30 * (g == "c") + rng.normal(0, 0.01, 12)
    frame = pd.DataFrame({"g": g, "z": np.arange(12) // 6, "y": y})
    if categorical:
        frame["g"] = pd.Categorical(g, ["a", "b", "c"])
    return frame, {"g[T.c]": 30, "z": float("a" in g)}  # z's true value tells the test


@pytest.mark.parametrize("categorical", [False, True])
@pytest.mark.parametrize("is_wrapped", [False, True])
@pytest.mark.filterwarnings("ignore:some replicates failed")
def test_an_absent_reference_level_never_changes_what_a_term_means(categorical, is_wrapped):
    def wrapped(frame):
        return linear(frame, formula="y ~ z + g")

    estimator = wrapped if is_wrapped else {"use": "linear", "formula": "y ~ z + g"}
    rows = replicates({"use": rare_reference, "categorical": categorical}, estimator)
    z, c = (rows[rows["estimand"] == name].reset_index() for name in ("z", "g[T.c]"))
    has_reference = z["truth"] == 1
    assert 5 < has_reference.sum() < 35
    assert ((c["status"] == "ok") == has_reference).all()
    assert c["estimate"].dropna().between(29, 31).all()
    assert (z["status"] == "ok").all()
    assert z.loc[~has_reference, "message"].str.contains("has no rows").all()


def test_a_resample_without_the_reference_level_does_not_count():
    rng = np.random.default_rng(1)
    g = np.array(["a"] * 3 + ["b", "c"] * 20)
    frame = pd.DataFrame({"g": g, "y": 100.0 * (g != "a") + rng.normal(size=43)})
    estimator = {"use": "linear", "formula": "y ~ g", "bootstrap": 200}
    rows = analyze(frame, [estimator]).estimates.set_index("estimand")
    assert rows.loc["g[T.c]", "se"] < 2  # one resample of c against b would make it 7


def test_a_batch_of_counts_is_fitted_table_by_table():
    tables = Batch(z=[[0, 0, 1, 1]], y=[[0, 1, 0, 1]], count=[[30, 20, 40, 10], [30, 20, 50, 0]])
    fit = logistic(tables)["z"]
    assert fit.value[0] == pytest.approx(np.log(10 / 40 / (20 / 30)))
    ((reason, where),) = fit.failure.items()
    assert "separation" in reason
    assert where.tolist() == [False, True]
