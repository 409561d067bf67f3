"""Two-phase sampling of the marker, in the generators and the estimators."""

import numpy as np
import pytest
from scipy import optimize, special

from simstudy import analyze
from simstudy.core.dataset import Dataset
from simstudy.core.errors import InputError
from simstudy.core.estimate import flag_text
from simstudy.estimators import (
    baseline_imputation,
    bounds,
    closeout,
    crossover,
    estimated_likelihood,
    shift_sensitivity,
)
from simstudy.generators import continuous_marker, principal_strata

ESTIMATORS = [
    baseline_imputation,
    bounds,
    closeout,
    crossover,
    estimated_likelihood,
    shift_sensitivity,
]
STRATA = [
    {"s0": 0, "s1": 0, "share": 0.4, "r0": 0.4, "r1": 0.35, "x": [0.6, 0.3, 0.1]},
    {"s0": 0, "s1": 1, "share": 0.6, "r0": 0.3, "r1": 0.1, "x": [0.1, 0.3, 0.6]},
]
VARYING = [*STRATA[:1], STRATA[1] | {"share": 0.3}, STRATA[1] | {"share": 0.3, "s0": 1, "r0": 0.2}]
MARKERS = ("s", "s_closeout", "s_crossover")


def discrete(strata=STRATA, **parameters):
    parameters = {"closeout": 0.8, "crossover": True, "n": 4000} | parameters
    batch, _ = principal_strata(strata=strata, **parameters)(np.random.default_rng(1), 1)
    return columns_of(batch.dataset(0))


def continuous(**parameters):
    return continuous_marker(**parameters)(np.random.default_rng(1))[0]


def columns_of(data):
    return {name: data.rows(name) for name in data.columns} | {"count": data.counts}


def values(results):
    return {name: result.value for name, result in results.items()}


def warnings_of(results):
    return "".join(flag_text(result.warning) or "" for result in results.values())


def sampled_exactly(columns, weight):
    """Return data in which 1 / ``weight`` of each row is sampled. The weights must divide 12."""
    twice = {name: np.tile(column, 2) for name, column in columns.items()}
    sampled = columns["count"] * 12 // weight
    twice["count"] = np.concatenate([sampled, columns["count"] * 12 - sampled])
    twice["sampling_weight"] = np.tile(weight, 2)
    for name in twice.keys() & MARKERS:
        twice[name][len(weight) :] = np.nan
    return Dataset(twice)


def test_the_generator_samples_all_cases_and_leaves_the_trial_as_it_was():
    full, data = continuous(), continuous(sampling_fraction=0.25)
    sampled, case = ~np.isnan(data["s"]), data["y"] == 1
    assert "sampling_weight" not in full
    assert (data["y"] == full["y"]).all()
    assert (data["s"][sampled] == full["s"][sampled]).all()
    assert sampled[case].all()
    assert sampled[~case].mean() == pytest.approx(0.25, abs=0.024)  # 3 SE
    assert np.isnan(data["s_closeout"][~sampled]).all()
    assert (data["sampling_weight"] == np.where(case, 1, 4)).all()


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("strata", [STRATA, VARYING])
def test_a_huge_second_phase_gives_the_result_of_the_whole_trial(estimator, strata):
    scenario = {"n": 10**14, "early_both": 0.1}
    expected = values(estimator(Dataset(discrete(strata, **scenario))))
    result = estimator(Dataset(discrete(strata, sampling_fraction=0.2, **scenario)))
    assert values(result) == pytest.approx(expected, abs=1e-4, nan_ok=True)
    assert "sampl" not in warnings_of(result)


@pytest.mark.parametrize(
    ("estimator", "parameters"),
    [
        *[(estimator, {}) for estimator in ESTIMATORS],
        (bounds, {"baseline": False, "crossover": False}),
        (bounds, {"baseline": False, "crossover": False, "sa2": True}),
        (bounds, {"baseline": False, "sa2": True}),
    ],
)
def test_the_weights_may_depend_on_the_baseline_predictor(estimator, parameters):
    columns = discrete(n=10**14)
    weight = np.where(columns["y"], 1 + (columns["x"] == 0), 2 + columns["x"]).astype(int)
    expected = values(estimator(Dataset(columns), **parameters))
    result = estimator(sampled_exactly(columns, weight), **parameters)
    assert values(result) == pytest.approx(expected, abs=1e-4, nan_ok=True)


def test_the_likelihood_warns_of_sampling_on_a_variable_that_it_does_not_use():
    columns = discrete()
    data = sampled_exactly(columns, (2 + columns["x"]).astype(int))
    assert "depends on more than" in warnings_of(estimated_likelihood(data, baseline=False))
    assert not warnings_of(estimated_likelihood(data))


@pytest.mark.parametrize(
    ("estimator", "parameters", "strata"),
    [
        (closeout, {"bandwidth": 0.8}, None),
        (shift_sensitivity, {"shift": 0.4, "scale": 1.3, "bandwidth": 0.8}, None),
        (estimated_likelihood, {}, None),
        (estimated_likelihood, {"marker": "empirical", "baseline": False}, None),
        (estimated_likelihood, {}, STRATA),
        (baseline_imputation, {}, STRATA),
        (baseline_imputation, {}, VARYING),
        (crossover, {}, STRATA),
    ],
)
def test_standard_errors_match_the_infinitesimal_jackknife(estimator, parameters, strata):
    if strata is None:
        columns = columns_of(continuous(n=70, risk1=0.4, sampling_fraction=0.6))
        parameters = parameters | {"at": [0.3]}
    else:
        columns = discrete(strata, crossover=estimator is crossover, sampling_fraction=0.4)
    fitted = estimator(Dataset(columns), **parameters)
    # A negative ratio, which a linear risk can give, has no standard error.
    errors = {name: result.se for name, result in fitted.items() if result.se is not None}
    copies, step = 10**7, 10**4

    def estimates(count):
        results = estimator(Dataset(columns | {"count": count}), **parameters)
        return np.array([results[name].value for name in errors])

    original, variance = estimates(columns["count"] * copies), 0
    for row, patients in enumerate(columns["count"]):
        if patients:
            perturbed = columns["count"] * copies
            perturbed[row] += step
            variance += patients * ((estimates(perturbed) - original) * copies / step) ** 2
    assert list(errors.values()) == pytest.approx(np.sqrt(variance), rel=3e-3)


def test_analyze_maximises_the_likelihood_with_a_weighted_model_for_the_marker():
    """A probit risk integrates over a normal S1 in closed form."""
    frame = continuous(n=800, closeout=0, link="probit", sampling_fraction=0.4).to_frame()
    treated = frame.query("z == 1")
    measured = treated.dropna()
    line = np.polyfit(measured.x, measured.s, 1, w=np.sqrt(measured.sampling_weight))
    squares = (measured.s - np.polyval(line, measured.x)) ** 2
    variance = np.average(squares, weights=measured.sampling_weight) * treated.s.isna()
    mean = treated.s.fillna(line[1] + line[0] * treated.x)

    def loss(beta):
        eta = (beta[0] + beta[1] * mean) / np.sqrt(1 + beta[1] ** 2 * variance)
        return -special.log_ndtr((2 * treated.y - 1) * eta).sum()

    expected = special.ndtr(optimize.minimize(loss, [0, 0]).x.sum())
    estimators = {"estimated_likelihood": {"link": "probit", "at": [1]}}
    renamed = frame.rename(columns={"sampling_weight": "wt"})
    with pytest.warns(UserWarning, match="missing values"):
        analysis = analyze(renamed, estimators, columns={"sampling_weight": "wt"})
    estimates = analysis.estimates.set_index("estimand").estimate
    assert estimates["r1_at_1"] == pytest.approx(expected, abs=1e-5)


def test_the_quartiles_are_those_of_the_whole_arm():
    data = Dataset(continuous(n=40_000, slope1=-2, sampling_fraction=0.1).to_frame())
    quartile = closeout(data)["rd_percentile_25"].diagnostics["s1"]
    assert quartile == pytest.approx(special.ndtri(0.25), abs=0.07)  # 3 SE


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_missing_or_wrong_weights_get_a_warning(estimator):
    columns = discrete(sampling_fraction=0.25)
    assert "sampling_weight" not in warnings_of(estimator(Dataset(columns)))
    only_sampled = columns | {"count": columns["count"] * ~np.isnan(columns["s"])}
    assert "does not agree" in warnings_of(estimator(Dataset(only_sampled)))
    del columns["sampling_weight"]
    assert "no column sampling_weight" in warnings_of(estimator(Dataset(columns)))


@pytest.mark.parametrize("weight", [0.4, np.nan])
def test_a_weight_must_be_the_inverse_of_a_probability(weight):
    columns = discrete(sampling_fraction=0.4)
    columns["sampling_weight"] = np.where(np.isnan(columns["s"]), weight, 1)
    with pytest.raises(InputError, match="sampling_weight must be at least 1 in every row"):
        closeout(Dataset(columns))


def test_the_sampling_fraction_must_be_positive():
    for generate in (discrete, continuous):
        with pytest.raises(InputError, match=r"sampling_fraction must be in \(0, 1\]"):
            generate(sampling_fraction=0)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.filterwarnings("error")
def test_a_tiny_second_phase_gets_an_estimate_or_a_failure_message(estimator):
    rng = np.random.default_rng(1)
    designs = [discrete(sampling_fraction=0.3)]
    if estimator not in (bounds, crossover):
        designs.append(columns_of(continuous(n=80, sampling_fraction=0.3)))
    for columns in designs:
        for n in range(2, 30):
            count = rng.multinomial(n, columns["count"] / columns["count"].sum())
            for result in estimator(Dataset(columns | {"count": count})).values():
                assert flag_text(result.failure) or np.isfinite(result.value)
