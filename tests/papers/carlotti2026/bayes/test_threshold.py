import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from simstudy.papers.carlotti2026.bayes.threshold import bayes_factor, critical_count, detectable_v


@given(st.integers(10, 10**6), st.floats(0.8, 0.99), st.floats(0.5, 0.99))
def test_the_critical_count_and_v_s_give_the_nominal_size_and_power(n, level, power):
    count = critical_count(n, level)
    assert count == stats.binom.ppf(level, n, 0.5)
    assert stats.binom.sf(count, n, detectable_v(n, level, power)) == pytest.approx(power)


@pytest.mark.parametrize(("n", "a", "b"), [(50, 1, 1), (20, 3, 2), (5000, 2, 1)])
def test_the_bayes_factor_is_the_ratio_of_marginal_likelihoods(n, a, b):
    count, prior = critical_count(n, 0.95), stats.beta(a, b)
    marginal, _ = integrate.quad(
        lambda v: stats.binom.pmf(count, n, v) * prior.pdf(v), 0.5, 1, points=[count / n]
    )
    expected = marginal / prior.sf(0.5) / stats.binom.pmf(count, n, 0.5)
    assert bayes_factor(count, n, a, b) == pytest.approx(expected)
