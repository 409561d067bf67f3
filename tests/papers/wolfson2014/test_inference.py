"""The tests, warnings and conclusions of the estimators of Wolfson and Henn (2014)."""

import numpy as np
import pytest
from scipy import special

from simstudy import analyze
from simstudy.core.dataset import Dataset
from simstudy.core.errors import InputError
from simstudy.core.estimate import flag_text
from simstudy.estimators import bounds, closeout, crossover, estimated_likelihood
from simstudy.generators import continuous_marker, principal_strata
from simstudy.papers.wolfson2014.conclusions import Effect, assess_necessity, assess_sufficiency

pytestmark = pytest.mark.filterwarnings("ignore:.*missing values")
POINT_ESTIMATORS = [
    "baseline_imputation",
    "closeout",
    "crossover",
    "estimated_likelihood",
    "shift_sensitivity",
]
STRATA = [
    {"s0": 0, "s1": 0, "share": 0.4, "r0": 0.4, "r1": 0.4, "x": [0.6, 0.3, 0.1]},
    {"s0": 0, "s1": 1, "share": 0.6, "r0": 0.3, "r1": 0.1, "x": [0.1, 0.3, 0.6]},
]


def discrete(**parameters):
    generator = principal_strata(strata=STRATA, closeout=1, crossover=True, **parameters)
    return generator(np.random.default_rng(1), 1)[0].dataset(0).to_frame()


def continuous(**parameters):
    return continuous_marker(**parameters)(np.random.default_rng(1))[0]


def fitted(estimator, parameters=None, **options):
    analysis = analyze(discrete(), {estimator: parameters or {}}, **options)
    return analysis.estimates.set_index("estimand")


@pytest.mark.parametrize("estimator", POINT_ESTIMATORS)
@pytest.mark.parametrize("name", ["rr_0_1", "rd_0_1"])
def test_a_one_sided_test_agrees_with_the_interval_of_twice_its_size(estimator, name):
    lower, upper = fitted(estimator, level=0.9).loc[name, ["lower", "upper"]]
    step = 0.02 * (upper - lower)
    for alternative, inside, outside in [
        ("less", upper - step, upper + step),
        ("greater", lower + step, lower - step),
    ]:
        assert not fitted(estimator, null_value={name: inside}, alternative=alternative).reject[
            name
        ]
        assert fitted(estimator, null_value={name: outside}, alternative=alternative).reject[name]


@pytest.mark.parametrize("estimator", [*POINT_ESTIMATORS, "bounds"])
def test_a_ratio_keeps_its_null_of_one_and_a_risk_has_no_test(estimator):
    reject = fitted(estimator, bootstrap=20, null_value=0.01, alternative="greater").reject
    assert not reject["rr_0_1"]
    assert reject[["r0_0_1", "r1_0_1"]].isna().all()


@pytest.mark.parametrize("estimator", POINT_ESTIMATORS)
def test_an_explicit_level_reaches_every_estimand(estimator):
    fields = ["lower", "upper", "reject"]
    explicit = fitted(estimator, {"level": 0.5})
    assert explicit[fields].equals(fitted(estimator, level=0.5)[fields])
    row = explicit.loc["r1_0_1"]
    assert row.upper == pytest.approx(row.estimate + special.ndtri(0.75) * row.se)


def without_any_effect(transform, n):
    rng = np.random.default_rng(1)
    z, x = np.arange(n) % 2, rng.normal(size=n)
    s = transform(0.7 * x + 0.714 * rng.normal(size=n))
    y = rng.random(n) < special.expit(-0.5 - s)
    return Dataset(z=z, x=x, s=s * z, y=y, s_closeout=np.where(z | y, np.nan, s))


@pytest.mark.parametrize("transform", [lambda u: np.exp(0.7 * u), lambda u: np.maximum(u, 0)])
@pytest.mark.parametrize("design", [{}, {"baseline": False}, {"closeout": False}])
def test_a_skewed_marker_gets_a_warning_and_the_empirical_distribution_suits_it(transform, design):
    data = without_any_effect(transform, 20_000)
    normal = estimated_likelihood(data, at=0.5, **design)["rd_at_0.5"]
    assert "assumed to be normal given x, but it is skewed" in normal.warning
    empirical = estimated_likelihood(data, at=0.5, marker="empirical", **design)["rd_at_0.5"]
    assert abs(empirical.value) < 3 * empirical.se < 0.05
    assert not empirical.warning


def test_a_normal_marker_seldom_gets_that_warning():
    generator, rng = continuous_marker(n=300, at=[0]), np.random.default_rng(1)
    messages = [estimated_likelihood(generator(rng)[0])["r0_at_0"].warning for _ in range(100)]
    assert sum("normal" in (message or "") for message in messages) <= 3


def test_an_unknown_marker_distribution_is_rejected():
    with pytest.raises(InputError, match="unknown value of marker: 'gamma'"):
        estimated_likelihood(continuous(n=50), marker="gamma")


def test_smoothing_near_a_detection_limit_gets_a_warning():
    results = closeout(without_any_effect(lambda u: np.maximum(u, 0), 20_000), at=[0.1, 1])
    assert "detection limit" in results["rd_at_0.1"].warning
    assert not results["rd_at_1"].warning


@pytest.mark.parametrize("estimator", POINT_ESTIMATORS)
def test_few_events_get_a_warning(estimator):
    message = analyze(discrete(n=60), [estimator]).estimates.set_index("estimand").message
    assert "too few events or non-events under treatment" in message["r1_0_1"]


@pytest.mark.parametrize("estimator", [closeout, estimated_likelihood])
def test_few_closeouts_with_a_weak_predictor_get_a_warning(estimator):
    assert (
        "closeout values" in estimator(continuous(closeout=0.02, correlation=0))["rd_at_0"].warning
    )
    assert not estimator(continuous(correlation=0))["rd_at_0"].warning


@pytest.mark.parametrize("estimator", [crossover, bounds])
def test_a_second_period_without_an_event_is_not_an_early_event(estimator):
    frame = discrete(early_both=0.1)
    assert "second period" not in (flag_text(estimator(Dataset(frame))["rd_0_1"].warning) or "")
    lost = (frame.y_crossover == 0) & (frame.index % 5 == 0)
    frame.loc[lost, "s_crossover"] = np.nan
    result = estimator(Dataset(frame))["rd_0_1"]
    assert "without a second period's marker" in flag_text(result.warning)
    frame.loc[lost, "y_crossover"] = np.nan
    assert result.value == pytest.approx(estimator(Dataset(frame))["rd_0_1"].value)


@pytest.mark.parametrize(
    ("intervals", "margin", "verdicts"),
    [
        ([(0, -0.01, 0.01), (1, -0.3, -0.1)], 0, ("undecided", "holds")),
        ([(0, -0.01, 0.01), (1, -0.3, -0.1)], 0.05, ("holds", "holds")),
        ([(0, -0.01, 0.01), (0, 0.1, 0.2), (1, 0.1, 0.3)], 0.05, ("fails", "holds")),
        ([(1, -0.01, 0.01), (2, -0.3, -0.1)], 0.05, ("undecided", "holds")),
        ([(1, -0.3, -0.1), (2, -0.01, 0.01)], 0.05, ("undecided", "fails")),
        ([(1, -0.3, -0.1), (1, -0.2, 0.1)], 0, ("undecided", "undecided")),
        ([(0, 0, 0), (1, np.nan, np.nan)], 0.05, ("undecided", "undecided")),
    ],
)
def test_the_verdicts_follow_the_papers_definitions(intervals, margin, verdicts):
    effects = [Effect("rd", *interval) for interval in intervals]
    necessity, sufficiency = assess_necessity(effects, margin), assess_sufficiency(effects, margin)
    assert (necessity.verdict, sufficiency.verdict) == verdicts


def test_analyze_puts_the_criteria_into_words():
    conclusions = analyze(discrete(n=40_000), ["closeout", "bounds"], margin=0.06).conclusions
    assert conclusions["closeout"][0].startswith("Average causal necessity: holds")
    assert conclusions["closeout"][1].startswith("Average causal sufficiency: holds")
    assert "needs the bootstrap" in conclusions["bounds"][0]


def test_a_continuous_marker_is_judged_only_if_s0_is_constant():
    frame, estimators = continuous().to_frame(), {"estimated_likelihood": {"at": [0, 1]}}
    (sentences,) = analyze(frame, estimators).conclusions.values()
    assert "necessity: fails (the interval for rd_at_0 excludes 0)" in sentences[0]
    frame["s"] = frame.s.where(frame.z == 1, frame.x)
    (sentences,) = analyze(frame, estimators).conclusions.values()
    assert all("undecided (the risks are given S1 alone" in sentence for sentence in sentences)
