import numpy as np
import pyarrow as pa
import pytest
import scipy.stats

from simstudy.aggregate.measures import measure
from simstudy.aggregate.replicates import Replicates
from simstudy.aggregate.tails import few_replicates_decide, kurtosis_of, kurtosis_z
from simstudy.core.inference import Inference

DISTRIBUTIONS = {
    "normal": scipy.stats.norm(),
    "t": scipy.stats.t(6),
    "skewed": scipy.stats.expon(),
    "uniform": scipy.stats.uniform(),
}


def group(estimate, **columns):
    n = len(estimate)
    columns |= {"estimate": estimate, "replicate": np.arange(n), "status": pa.repeat("ok", n)}
    return Replicates({"estimator": "e", "estimand": "a"}, pa.table(columns))


def empirical_se(estimate):
    return measure(group(estimate), Inference())["empirical_se"]


def assert_honest(studies, name):
    values, mcses = np.array([study[name][:2] for study in studies]).T
    # An SD from 300 studies has a relative SE of about 5%.
    assert np.sqrt(np.mean(mcses**2)) == pytest.approx(values.std(ddof=1), rel=0.15), name


@pytest.mark.parametrize("shape", DISTRIBUTIONS)
def test_mcses_equal_the_sd_over_repeated_studies_for_any_shape(shape):
    rng = np.random.default_rng(1)
    studies = []
    for estimate, other in DISTRIBUTIONS[shape].rvs((300, 2, 1000), random_state=rng):
        se = rng.uniform(0.5, 1, 1000)
        if shape == "skewed":
            se *= estimate  # as for an odds ratio
        studies.append(measure(group(estimate, se=se), Inference(), group(estimate + other / 2)))
    for name in ("empirical_se", "model_se_error", "relative_precision"):
        assert_honest(studies, name)


def test_relative_precision_allows_for_normal_estimators_that_mostly_agree():
    rng = np.random.default_rng(2)
    studies = []
    for estimate, other in rng.standard_normal((300, 2, 1000)):
        # The second estimator changes the sign of small values and replaces a few others.
        mixed = np.where(abs(estimate) < 0.6, -estimate, estimate)
        mixed[:10] = other[:10]
        studies.append(measure(group(estimate), Inference(), group(mixed)))
    assert_honest(studies, "relative_precision")


@pytest.mark.parametrize("n", [5, 20, 100, 2000])
def test_normal_estimates_keep_the_mcse_of_rsimsum_and_are_trusted(n):
    found = [empirical_se(row) for row in np.random.default_rng(3).standard_normal((200, n))]
    kept = [mcse == value / np.sqrt(2 * (n - 1)) for value, mcse, _ in found]
    assert np.mean(kept) >= 0.98
    assert not any(few_replicates_decide(*each) for each in found)


def test_a_significant_but_slight_excess_of_kurtosis_keeps_the_mcse_of_rsimsum():
    value, mcse, n = empirical_se(np.random.default_rng(4).standard_t(16, 50_000))
    assert mcse == value / np.sqrt(2 * (n - 1))


@pytest.mark.parametrize("shape", DISTRIBUTIONS)
@pytest.mark.parametrize("n", [20, 150])
def test_the_kurtosis_and_its_test_equal_scipys(shape, n):
    values = DISTRIBUTIONS[shape].rvs(n, random_state=np.random.default_rng(5))
    kurtosis = kurtosis_of(values)
    assert kurtosis == pytest.approx(scipy.stats.kurtosis(values, fisher=False))
    assert kurtosis_z(kurtosis, n) == pytest.approx(scipy.stats.kurtosistest(values).statistic)


@pytest.mark.parametrize("n", [200, 5000])
def test_a_few_replicates_decide_the_variance_of_cauchy_but_not_exponential_estimates(n):
    rng = np.random.default_rng(6)
    cauchy = [few_replicates_decide(*empirical_se(row)) for row in rng.standard_cauchy((50, n))]
    skewed = [few_replicates_decide(*empirical_se(row)) for row in rng.exponential(size=(50, n))]
    assert np.mean(cauchy) > 0.9
    assert np.mean(skewed) < 0.1


def test_rounding_errors_in_a_constant_are_not_heavy_tails():
    assert not few_replicates_decide(*empirical_se(np.array([0.3] * 99 + [0.1 + 0.2])))
