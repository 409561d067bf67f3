import numpy as np
import pytest

from simstudy.core.dataset import Dataset
from simstudy.core.errors import InputError
from simstudy.estimators import loglinear, multinomial
from simstudy.papers.li2010.estimands import CELLS, OBSERVED, causal_measures

pytestmark = pytest.mark.filterwarnings("error")

Z, S, Y = np.indices((2, 2, 2)).reshape(3, 8)
GLAUCOMA = [28, 29, 14, 55, 11, 8, 10, 73]
SPARSE = [5, 0, 0, 9, 0, 2, 1, 11]
HARMFUL = [5, 4, 5, 36, 25, 10, 8, 7]


def fit(counts, estimator=multinomial, **given):
    return estimator(Dataset(z=Z, s=S, y=Y, count=counts), np.random.default_rng(1), **given)


def data_augmentation(counts, concentration, chains=1000, iterations=200):
    """Return the last cells of independent chains: section 4.4's I-step, and a conjugate P-step."""
    rng = np.random.default_rng(2)
    cells = np.full((chains, 9), 1 / 9)
    for _ in range(iterations):
        complete = np.zeros((chains, 9))
        for count, row in zip(counts, OBSERVED.astype(bool), strict=True):
            possible = cells[:, row]
            complete[:, row] += rng.multinomial(count, possible / possible.sum(1, keepdims=True))
        cells = rng.gamma(concentration + complete)
        cells /= cells.sum(axis=1, keepdims=True)
    return cells.T


@pytest.mark.parametrize(
    ("counts", "concentration"),
    [(GLAUCOMA, [1] * 9), (SPARSE, [0.5] * 9), (HARMFUL, [3, 1, 1, 1, 5, 2, 1, 1, 3])],
)
@pytest.mark.slow
def test_agrees_with_data_augmentation(counts, concentration):
    result = fit(counts, draws=3000, concentration=dict(zip(CELLS, concentration, strict=True)))
    for name, values in causal_measures(data_augmentation(counts, concentration)).items():
        ours = result[name]
        if name.startswith("corner"):
            assert ours.se is None
            assert np.mean(values < ours.value) == pytest.approx(0.5, abs=0.07), name
        else:
            se = ours.se * np.sqrt(1 / ours.diagnostics["ess"] + 1 / values.size)
            assert abs(ours.value - values.mean()) < 4 * se, name
            assert ours.se == pytest.approx(values.std(), rel=0.2), name
        inside = (ours.lower < values) & (values < ours.upper)
        assert inside.mean() == pytest.approx(0.95, abs=0.035), name
        assert ("contradict monotonicity" in (ours.warning or "")) == (counts is HARMFUL)


def test_the_prior_moves_the_treatment_effect_more_than_the_log_linear_prior():
    """This is the one claim that section 8 makes about the results."""
    observed = 81 / 102 - 84 / 126
    ours, theirs = fit(GLAUCOMA), fit(GLAUCOMA, loglinear)
    assert list(ours) == list(theirs)
    margin = 0.002  # four MCSEs of a posterior mean
    assert observed + margin < theirs["cet"].value < ours["cet"].value - margin


@pytest.mark.parametrize(
    ("concentration", "message"),
    [
        (0, "concentration must be from 0.5 to 1000, got 0"),
        ([1] * 9, "concentration must be from 0.5 to 1000"),
        ({"p22": np.nan}, "concentration.p22 must be from 0.5 to 1000"),
        ({"p44": 1}, "key of concentration: 'p44'"),
    ],
)
def test_an_invalid_concentration_is_rejected(concentration, message):
    with pytest.raises(InputError, match=message):
        fit(GLAUCOMA, concentration=concentration)
