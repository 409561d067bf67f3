import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from simstudy.core.dataset import Dataset
from simstudy.core.errors import InputError
from simstudy.estimators import loglinear
from simstudy.papers.li2010.counts import contradicts_monotonicity
from simstudy.papers.li2010.estimands import (
    CELLS,
    CONTRASTS,
    DESIGN,
    OBSERVED,
    causal_measures,
    cell_probabilities,
)
from simstudy.papers.li2010.posterior import chains, coordinates, sampler
from simstudy.papers.li2010.posterior.model import Posterior, make_prior
from simstudy.papers.li2010.posterior.summaries import Marginal
from simstudy.plugins.catalog import shipped

pytestmark = pytest.mark.filterwarnings("error")

Z, S, Y = np.indices((2, 2, 2)).reshape(3, 8)
GLAUCOMA = [28, 29, 14, 55, 11, 8, 10, 73]
SPARSE = [5, 0, 0, 9, 0, 2, 1, 11]
parameters = st.lists(st.floats(-3, 3), min_size=8, max_size=8).map(np.array)


def fit(counts, seed=1, **given):
    return loglinear(Dataset(z=Z, s=S, y=Y, count=counts), np.random.default_rng(seed), **given)


def assert_same_means(result, cells, limit=4):
    """Require the means of independent posterior draws to be within ``limit`` standard errors."""
    for name, values in causal_measures(cells).items():
        if not name.startswith("corner"):
            ours = result[name]
            se = ours.se * np.sqrt(1 / ours.diagnostics["ess"] + 1 / values.size)
            assert abs(ours.value - values.mean()) < limit * se, name
            inside = (ours.lower < values) & (values < ours.upper)
            assert inside.mean() == pytest.approx(0.95, abs=0.04), name


@pytest.mark.parametrize("name", ["li2010_glaucoma.csv", "binary_sparse.csv", "binary_harmful.csv"])
def test_agrees_with_long_metropolis_runs(reference, name):
    path = reference.folder / name
    if name == "li2010_glaucoma.csv":
        path = shipped("data")["li/glaucoma"]
    frame = pd.read_csv(path)
    result = loglinear(Dataset(frame, count=frame["count"]), np.random.default_rng(1), draws=20_000)
    for estimand, expected in reference.expected["loglinear"][name].items():
        ours = {"mean": result[estimand].value, "sd": result[estimand].se}
        assert ours == pytest.approx(expected, abs=0.005)
        assert ("contradict monotonicity" in (result[estimand].warning or "")) == ("harm" in name)


@pytest.mark.slow
def test_agrees_with_the_papers_data_augmentation():
    """Run section 4.4 in 500 chains, with its gamma prior on exp(λ) and its Poisson counts."""
    rng, size, prior = np.random.default_rng(1), 500, make_prior()
    state = np.zeros((8, size))
    for _ in range(400):
        shape = np.exp(DESIGN @ state)
        # I-step: divide each observed count among its cells.
        complete = sum(
            rng.multinomial(count, (shape.T * row) / (row @ shape)[:, None]).T
            for count, row in zip(SPARSE, OBSERVED, strict=True)
            if count
        )
        # P-step: draw exp(λ) directly, and the other parameters by Metropolis steps.
        scale = rng.gamma(sum(SPARSE) + 0.001, 1 / (2 * shape.sum(axis=0) + 1 / 1000))

        def log_density(values, complete=complete, scale=scale):
            logs = DESIGN @ values
            poisson = (complete * logs - 2 * scale * np.exp(logs)).sum(axis=0)
            return poisson - np.square(values.T - prior.mean).sum(axis=1) / (2 * 9 / 4)

        for index in range(8):
            proposed = state.copy()
            proposed[index] += rng.standard_normal(size)
            accepted = np.log(rng.random(size)) < log_density(proposed) - log_density(state)
            state = np.where(accepted, proposed, state)
    assert_same_means(fit(SPARSE), cell_probabilities(state))


@pytest.mark.parametrize("min_efficiency", [0.15, 0.64], ids=["weights", "chains"])
def test_agrees_with_rejection_sampling_under_a_vague_prior(monkeypatch, min_efficiency):
    monkeypatch.setattr(sampler, "_MIN_EFFICIENCY", min_efficiency)
    rng, counts = np.random.default_rng(1), np.array([1, 0, 0, 0, 0, 0, 0, 1])
    cells = make_prior(prior_variance=100).sample(rng, 100_000).cells
    likelihood = ((OBSERVED @ cells) ** counts[:, None]).prod(axis=0)
    exact = cells[:, rng.random(likelihood.size) < likelihood]
    result = fit(counts, draws=1000, prior_variance=100)
    assert result["ap"].warning is None
    assert_same_means(result, exact)


@pytest.mark.slow
def test_chains_converge_from_poor_starting_values():
    rng, prior = np.random.default_rng(1), make_prior()
    harmful = np.array([10, 20, 10, 80, 50, 10, 25, 35])
    draws = chains.run_chains(Posterior(prior, harmful), prior.sample(rng, 1000), rng, 1500)
    assert draws.converged
    assert np.unique(draws.cells[0]).size >= 1500
    assert_same_means(fit(harmful), draws.cells)


def test_the_draws_cover_all_modes_of_a_multimodal_posterior(monkeypatch):
    """These counts and the prior are symmetric in S and T, but no single mode is."""
    monkeypatch.setattr(chains, "_SWEEPS", (16,))
    result = fit([7, 0, 0, 0, 50, 300, 300, 0], draws=1000)
    assert result["p13"].value == pytest.approx(result["p31"].value, abs=0.04)
    assert min(result["p13"].upper, result["p31"].upper) > 0.35
    assert "did not converge" in result["p13"].warning


def test_chains_that_do_not_converge_give_a_warning(monkeypatch):
    monkeypatch.setattr(chains, "_SWEEPS", (1,))
    monkeypatch.setattr(sampler, "_MIN_EFFICIENCY", 0.64)
    assert "did not converge" in fit(SPARSE, draws=1000, prior_variance=100)["ap"].warning


@pytest.mark.slow
def test_intervals_are_calibrated_when_the_truth_comes_from_the_prior():
    rng, size = np.random.default_rng(1), 120
    covered = []
    for cells in make_prior().sample(rng, size).cells.T:
        arms = rng.multinomial(int(10 ** rng.uniform(1, 5)), (OBSERVED @ cells).reshape(2, 4))
        result = loglinear(Dataset(z=Z, s=S, y=Y, count=arms.ravel()), rng, draws=200, level=0.5)
        truth = causal_measures(cells)
        covered.append([e.lower < truth[name] < e.upper for name, e in result.items()])
    assert np.abs(np.mean(covered, axis=0) - 0.5).max() < 3.5 * np.sqrt(0.25 / size)


@pytest.mark.slow
def test_the_effective_sample_size_predicts_the_monte_carlo_error():
    runs = [fit(GLAUCOMA, seed, draws=500)["ap"] for seed in range(80)]
    predicted = np.mean([run.se / np.sqrt(run.diagnostics["ess"]) for run in runs])
    assert np.std([run.value for run in runs]) == pytest.approx(predicted, rel=0.25)
    assert np.median([run.diagnostics["ess"] for run in runs]) >= 500


@given(
    parameters,
    parameters,
    st.sampled_from([coordinates.log_odds_coordinates, coordinates.anchored_coordinates]),
)
def test_the_jacobians_of_a_coordinate_system_match_finite_differences(values, shift, system):
    transform, point, jacobian = system(values)
    assert transform(point[:, None])[1][:, 0] == pytest.approx(values, abs=1e-6)

    def numerical_jacobian(at):
        steps = 1e-7 * np.eye(8)
        return (transform(at[:, None] + steps)[1] - transform(at[:, None] - steps)[1]) / 2e-7

    assert jacobian @ numerical_jacobian(point) == pytest.approx(np.eye(8), abs=1e-3)
    moved = point + np.r_[np.zeros(6), shift[6:]]
    cells, _, log_jacobian = transform(moved[:, None])
    assert OBSERVED @ cells[:, 0] == pytest.approx(OBSERVED @ cell_probabilities(values))
    assert (CONTRASTS @ np.log(cells))[6:, 0] == pytest.approx(moved[6:], abs=1e-9)
    assert np.linalg.slogdet(numerical_jacobian(moved))[1] == pytest.approx(
        log_jacobian[0], abs=0.01
    )


@settings(max_examples=10)
@given(st.lists(st.sampled_from([0, 1, 7, 30]), min_size=8, max_size=8))
def test_any_table_gives_valid_probabilities_or_a_failure_message(counts):
    result = fit(counts, draws=100)
    if not sum(counts[:4]) or not sum(counts[4:]):
        assert {e.failure for e in result.values()} == {"an arm has no patient with both s and y"}
    else:
        assert sum(result[name].value for name in CELLS) == pytest.approx(1)
        assert all(0 < e.lower < e.upper < np.inf for e in result.values())


def test_a_huge_trial_identifies_the_effect_but_not_the_associative_proportion():
    result = fit(np.multiply(GLAUCOMA, 10**5), draws=2000)
    assert result["cet"].value == pytest.approx(81 / 102 - 84 / 126, abs=1e-4)
    assert result["cet"].diagnostics["overlap"] < 0.01
    assert result["ap"].se > 0.08
    assert result["corner_or2"].diagnostics["overlap"] > 0.8


def test_the_posterior_equals_a_very_tight_prior():
    given = {"association": 1.0, "prior_mean": {"lambda_31": 2}, "prior_variance": 1e-6}
    result = fit(SPARSE, point="median", level=0.8, **given)
    for number, log_odds in {1: 1, 2: 1, 3: -2, 4: 1}.items():
        estimate = result[f"corner_or{number}"]
        logs = np.log([estimate.lower, estimate.value, estimate.upper])
        assert logs == pytest.approx(stats.norm.ppf([0.1, 0.5, 0.9], log_odds, 1e-3), abs=1e-4)
        assert estimate.diagnostics["overlap"] > 0.96


def test_a_variance_can_be_given_to_one_parameter():
    result = fit(SPARSE, draws=1000, prior_variance={"lambda_13": 1e-4})
    assert result["corner_or2"].se == pytest.approx(0.01 * np.exp(0.7), rel=0.1)
    assert result["corner_or3"].se > 1


def test_the_median_of_a_skewed_posterior_is_below_its_mean():
    median, mean = (fit(GLAUCOMA, point=point)["corner_or2"] for point in ("median", "mean"))
    assert median.value < 0.6 * mean.value
    assert (median.se, median.lower) == (mean.se, mean.lower)


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (1, 1), (0, 0.1), (1.5, 0.3)])
def test_overlap_is_the_area_under_both_densities(mean, sd):
    grid = np.linspace(-7, 7, 20_001)
    density = stats.norm.pdf(grid, mean, sd)
    expected = np.trapezoid(np.minimum(density, stats.norm.pdf(grid)), grid)
    prior = stats.norm.ppf(np.linspace(0, 1, 20_001)[1:-1])
    overlap = Marginal(grid, density / density.sum()).overlap(prior)
    assert overlap == pytest.approx(expected, abs=0.005)


def test_the_monotonicity_test_has_size_at_most_5_percent():
    tables = np.random.default_rng(1).multinomial(200, [0.3, 0.2, 0.2, 0.3], (2000, 2))
    rate = np.mean([contradicts_monotonicity(table.reshape(2, 2, 2)) for table in tables])
    assert 0.0125 < rate < 0.06


@pytest.mark.parametrize(
    "treated", [[30, 45, 0, 25], [30, 0, 45, 25], [0, 45, 45, 10], [45, 0, 0, 55]]
)
def test_each_implication_of_monotonicity_is_tested(treated):
    table = np.array([[25] * 4, treated]).reshape(2, 2, 2)
    assert contradicts_monotonicity(10 * table)


def test_patients_with_a_missing_value_are_left_out_with_a_warning():
    data = Dataset(z=[*Z, 1], s=[*S, np.nan], y=[*Y, 0], count=[*GLAUCOMA, 40])
    estimate = loglinear(data, np.random.default_rng(1), draws=100)["ap"]
    assert estimate.value == fit(GLAUCOMA, draws=100)["ap"].value
    assert "left out" in estimate.warning


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"draws": 10}, "draws must be a whole number of at least 100, got 10"),
        ({"point": "mode"}, "point must be 'mean' or 'median', got 'mode'"),
        ({"level": 95}, r"level must be in \(0, 1\), got 95"),
        ({"association": 50}, "association must be from -20 to 20, got 50"),
        ({"prior_mean": 0.7}, "prior_mean must be numbers by name, as in"),
        ({"prior_mean": {"lambda_1S": 0}}, "unknown key of prior_mean: 'lambda_1S'. Did you mean"),
        ({"prior_mean": {"lambda_11": "a"}}, "prior_mean.lambda_11 must be from -20 to 20"),
        ({"prior_variance": 0}, "prior_variance must be from 1e-08 to 100, got 0"),
        ({"prior_variance": {"lambda_11": -1}}, "prior_variance.lambda_11 must be from"),
    ],
)
def test_invalid_parameters_are_rejected(given, message):
    with pytest.raises(InputError, match=message):
        fit(GLAUCOMA, **given)
