"""The six models against R's stored fits, and against statsmodels and lifelines on random data."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from formulaic import model_matrix
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from simstudy import Dataset, analyze
from simstudy.estimators import cox, exponential, linear, logistic, poisson, weibull

REFERENCE = Path(__file__).parent.parent / "data" / "reference"
R_FITS = json.loads((REFERENCE / "models.json").read_text())
R_NAMES = {"(Intercept)": "Intercept", "gb": "g[T.b]", "gc": "g[T.c]"}
SURV = "Surv(time, event) ~ "
CALLS = {
    "linear: y ~ z + x + g": (linear, "y ~ z + x + g", {}),
    "linear, HC3: y ~ z + x + g": (linear, "y ~ z + x + g", {"se": "HC3"}),
    "linear: y ~ z * x": (linear, "y ~ z * x", {}),
    "logistic: b ~ z + x + g": (logistic, "b ~ z + x + g", {}),
    "poisson, exposure: k ~ z + x": (poisson, "k ~ z + x", {"exposure": "exposure"}),
    "poisson, exposure, HC0: k ~ z + x": (
        poisson,
        "k ~ z + x",
        {"exposure": "exposure", "se": "HC0"},
    ),
    "cox, Efron: z + x + g": (cox, SURV + "z + x + g", {}),
    "cox, Breslow: z + x + g": (cox, SURV + "z + x + g", {"ties": "breslow"}),
    "cox, Efron, strata g: z + x": (cox, SURV + "z + x", {"strata": "g"}),
    "weibull, log hazard ratios: z + x": (weibull, SURV + "z + x", {}),
    "exponential, log hazard ratios: z + x": (exponential, SURV + "z + x", {}),
}
TERMS = st.sampled_from(["z", "z + x", "z * x", "z + g", "x + C(g) + I(x**2)", "z + bs(x, df=3)"])
SEEDS = st.integers(0, 10**6)
quick = settings(max_examples=25, deadline=None, derandomize=True)


def small_trial(seed):
    """Return 30 to 70 patients, with tied times and tied covariates."""
    rng = np.random.default_rng(seed)
    n = rng.integers(30, 70)
    z, x = rng.integers(0, 2, n), rng.normal(size=n).round(1)
    risk = np.exp(0.4 * z + 0.3 * x)
    return pd.DataFrame(
        {
            "z": z,
            "x": x,
            "g": rng.permutation(np.resize(["a", "b", "c"], n)),
            "site": rng.integers(0, 3, n),
            "y": z + risk * rng.normal(size=n),
            "b": (rng.random(n) < risk / (1 + risk)).astype(int),
            "k": rng.poisson(2 * risk),
            "years": rng.uniform(0.5, 2, n),
            "time": np.ceil(4 * rng.exponential(1 / risk)) / 4,
            "event": (rng.random(n) < 0.75).astype(int),
        }
    )


def assert_agrees(fit, names, values, errors, tolerance=1e-6):
    assume(all(term.failure is None for term in fit.values()))
    assert list(fit) == list(names)
    np.testing.assert_allclose([term.value for term in fit.values()], values, tolerance, tolerance)
    np.testing.assert_allclose([term.se for term in fit.values()], errors, tolerance)


@pytest.mark.parametrize("name", R_FITS)
@pytest.mark.parametrize("way", ["frame", "analyze"])
def test_the_fits_are_those_of_r(name, way):
    model, formula, options = CALLS[name]
    expected = pd.DataFrame(R_FITS[name]).T.rename(index=R_NAMES)
    if way == "frame":
        fit = model(pd.read_csv(REFERENCE / "models.csv"), formula=formula, **options)
        rows = {term: (each.value, each.se, each.df) for term, each in fit.items()}
        found = pd.DataFrame.from_dict(rows, "index", columns=["estimate", "se", "df"])
    else:
        estimator = {"use": model.__name__, "formula": formula, **options}
        with warnings.catch_warnings(action="error"):
            found = analyze(REFERENCE / "models.csv", [estimator]).estimates.set_index("estimand")
    assert list(found.index) == list(expected.index)
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-6)


@quick
@given(SEEDS, TERMS, st.sampled_from(["model", "HC0", "HC3"]))
def test_linear_agrees_with_statsmodels(seed, terms, se):
    frame = small_trial(seed)
    x = model_matrix(terms, frame)
    other = sm.OLS(frame["y"], x).fit(cov_type=se.replace("model", "nonrobust"))
    fit = linear(frame, formula=f"y ~ {terms}", se=se)
    assert_agrees(fit, x.columns, other.params, other.bse, 1e-9)
    assert fit["Intercept"].df == other.df_resid


@quick
@given(SEEDS, TERMS, st.sampled_from(["model", "HC0", "HC3"]), st.booleans())
def test_logistic_and_poisson_agree_with_statsmodels(seed, terms, se, is_logistic):
    frame = small_trial(seed)
    x = model_matrix(terms, frame)
    if is_logistic:
        fit = logistic(frame, formula=f"b ~ {terms}", se=se)
        model = sm.GLM(frame["b"], x, sm.families.Binomial())
    else:
        fit = poisson(frame, formula=f"k ~ {terms}", se=se, exposure="years")
        model = sm.GLM(frame["k"], x, sm.families.Poisson(), exposure=frame["years"])
    other = model.fit(tol=1e-13)
    bread = np.linalg.inv(-model.hessian(other.params))
    scores = model.score_obs(other.params)
    if se == "HC3":  # statsmodels' own HC3 for these models is only HC0
        scores = scores / (1 - other.get_hat_matrix_diag())[:, None]
    covariance = bread if se == "model" else bread @ scores.T @ scores @ bread
    assert_agrees(fit, x.columns, other.params, np.sqrt(np.diag(covariance)), 1e-5)


@quick
@given(SEEDS, TERMS, st.sampled_from(["efron", "breslow"]), st.sampled_from([None, "site"]))
@pytest.mark.slow
def test_cox_agrees_with_statsmodels_on_tied_times(seed, terms, ties, strata):
    frame = small_trial(seed)
    x = model_matrix(terms, frame).iloc[:, 1:]
    groups = None if strata is None else frame[strata]
    other = sm.PHReg(frame["time"], x, frame["event"], strata=groups, ties=ties).fit(tol=1e-12)
    fit = cox(frame, formula=SURV + terms, ties=ties, strata=strata)
    assert_agrees(fit, x.columns, other.params, other.bse)


def efron_likelihood(beta, x, frame, weights, is_efron):
    """The weighted partial likelihood, one event time at a time."""
    total = 0.0
    for (site, time), tied in frame[frame["event"] == 1].groupby(["site", "time"]):
        at_risk = (frame["site"] == site) & (frame["time"] >= time)
        hazard = weights * np.exp(x @ beta)
        total += weights[tied.index] @ x[tied.index] @ beta
        for number in range(len(tied)):
            gone = is_efron * number / len(tied) * hazard[tied.index].sum()
            total -= weights[tied.index].mean() * np.log(hazard[at_risk].sum() - gone)
    return total


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_cox_sandwich_is_the_infinitesimal_jackknife(ties):
    frame = small_trial(3).head(24)
    x = frame[["x"]].to_numpy()
    fit = cox(frame, formula=SURV + "x", ties=ties, strata="site", se="HC0")["x"]

    def score(beta, weights, h=1e-4):
        ends = [efron_likelihood([beta + s], x, frame, weights, ties == "efron") for s in (h, -h)]
        return (ends[0] - ends[1]) / (2 * h)

    ones = np.ones(len(frame))
    information = (score(fit.value - 1e-3, ones) - score(fit.value + 1e-3, ones)) / 2e-3
    moved = [score(fit.value, ones + 1e-4 * unit) for unit in np.eye(len(frame))]
    influence = (np.array(moved) - score(fit.value, ones)) / 1e-4 / information
    assert fit.se == pytest.approx(np.linalg.norm(influence), rel=1e-3)


@quick
@given(SEEDS, TERMS, st.sampled_from(["model", "HC0"]))
def test_exponential_is_a_poisson_model_of_the_events(seed, terms, se):
    frame = small_trial(seed)
    x = model_matrix(terms, frame)
    model = sm.GLM(frame["event"], x, sm.families.Poisson(), exposure=frame["time"])
    other = model.fit(tol=1e-13, cov_type=se.replace("model", "nonrobust"))
    fit = exponential(frame, formula=SURV + terms, se=se)
    assert_agrees(fit, x.columns[1:], other.params[1:], other.bse[1:], 1e-5)


@settings(quick, max_examples=8)
@given(SEEDS, st.sampled_from(["model", "HC0"]), st.sampled_from([0.2, 1, 7]))
@pytest.mark.slow
def test_weibull_maximises_the_likelihood_of_scipys_distribution(seed, se, power):
    frame = small_trial(seed)
    x = model_matrix("z + x", frame).to_numpy()

    def by_patient(parameters):
        shape = np.exp(parameters[-1])
        times = stats.weibull_min(shape, scale=np.exp(-x @ parameters[:-1] / shape))
        return np.where(frame["event"], times.logpdf(frame["time"]), times.logsf(frame["time"]))

    found = optimize.minimize(lambda p: -by_patient(p).sum(), np.zeros(4), tol=1e-10).x
    bread = np.linalg.inv(-sm.tools.numdiff.approx_hess(found, lambda p: by_patient(p).sum()))
    scores = sm.tools.numdiff.approx_fprime(found, by_patient, centered=True)
    covariance = bread if se == "model" else bread @ scores.T @ scores @ bread
    # A power of time, in any unit, has the same hazard ratios.
    fit = weibull(frame, formula=f"Surv(1000 * time**{power}, event) ~ z + x", se=se)
    assert_agrees(fit, ["z", "x"], found[1:3], np.sqrt(np.diag(covariance))[1:3], 1e-4)


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (linear, "y ~ z + g", {"se": "HC3"}),
        (linear, "y ~ z + I(x - x.mean())", {}),
        (logistic, "b ~ z + x", {"se": "HC3"}),
        (poisson, "k ~ z + x", {"exposure": "years", "se": "HC0"}),
        (cox, SURV + "z + x", {"strata": "g", "se": "HC0"}),
        (weibull, SURV + "z + x", {"se": "HC0"}),
        (exponential, SURV + "z + x", {}),
    ],
)
def test_counts_are_repeated_rows(model, formula, options):
    frame = small_trial(1)
    counts = np.random.default_rng(1).integers(0, 4, len(frame))
    expected = model(frame.loc[frame.index.repeat(counts)], formula=formula, **options)
    fit = model(Dataset(frame, count=counts), formula=formula, **options)
    for name, term in expected.items():
        assert (fit[name].value, fit[name].se) == pytest.approx((term.value, term.se), rel=1e-6)
        assert (fit[name].df, fit[name].warning) == (term.df, None)


@pytest.mark.parametrize(
    ("model", "outcome"), [(linear, "y"), (logistic, "b"), (cox, "Surv(time, event)")]
)
@pytest.mark.parametrize(("shift", "unit"), [(1e7, 1), (0, 1e-9), (0, 1e9)])
def test_the_origin_and_unit_of_a_covariate_do_not_matter(model, outcome, shift, unit):
    frame = small_trial(2)
    expected = model(frame, formula=f"{outcome} ~ z + x")
    fit = model(frame.assign(x=shift + unit * frame["x"]), formula=f"{outcome} ~ z + x")
    assert fit["z"].value == pytest.approx(expected["z"].value, rel=1e-6)
    assert fit["x"].se * unit == pytest.approx(expected["x"].se, rel=1e-6)


def test_the_two_by_two_table_of_a_huge_trial_has_woolfs_standard_error():
    counts = np.array([10**9, 7, 2 * 10**9, 3])
    fit = logistic(Dataset(z=[0, 0, 1, 1], y=[0, 1, 0, 1], count=counts))["z"]
    assert fit.value == pytest.approx(np.log(3 / 14), rel=1e-6)
    assert fit.se == pytest.approx(np.sqrt((1 / counts).sum()), rel=1e-6)


def test_times_that_differ_only_by_rounding_error_are_tied():
    frame = small_trial(4).assign(time=lambda frame: frame["time"] * 0.4)
    entry = np.random.default_rng(0).uniform(0, 3, len(frame))
    computed = frame.assign(time=(entry + frame["time"]) - entry)
    assert computed["time"].nunique() > frame["time"].nunique()
    assert cox(computed)["z"].value == pytest.approx(cox(frame)["z"].value, rel=1e-12)


def test_a_cox_model_of_many_patients_has_the_root_of_its_score():
    rng = np.random.default_rng(1)
    z, time = rng.integers(0, 2, 40_000), rng.integers(1, 6, 40_000)
    ratio = np.exp(cox(Dataset(z=z, time=time, event=time < 5), ties="breslow")["z"].value)
    expected = 0
    for t in range(1, 5):
        control, treated = np.bincount(z[time >= t])
        expected += (time == t).sum() * treated * ratio / (control + treated * ratio)
    assert expected == pytest.approx(z[time < 5].sum(), rel=1e-10)


@pytest.mark.parametrize(
    ("ties", "expected"),
    [("efron", (0.8679147928, 0.7327001410)), ("breslow", (0.7462581638, 0.7315132224))],
)
def test_events_at_the_same_time_in_different_strata_are_not_tied(ties, expected):
    # Each site's first event is at the time of the next site's last event. The expected values are
    # from coxph(Surv(time, event) ~ z + strata(site), ties = ties) in R's survival 3.5.3.
    trial = Dataset(
        site=[1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 4],
        time=[3, 3, 4, 2, 3, 3, 1, 2, 2, 1, 1, 1],
        event=[1, 1, 0, 1, 1, 1, 1, 0, 1, 1, 1, 0],
        z=[1, 0, 0, 1, 0, 1, 0, 0, 1, 1, 1, 0],
    )
    effect = cox(trial, ties=ties, strata="site")["z"]
    assert (effect.value, effect.se) == pytest.approx(expected, rel=1e-6)
