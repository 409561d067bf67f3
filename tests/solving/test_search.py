"""The search alone, on replicates drawn from known distributions."""

import functools
import math

import numpy as np
import pytest
from scipy import optimize, stats

from simstudy.solving.plot import plot_searches
from simstudy.solving.points import Point, Question
from simstudy.solving.search import Search
from simstudy.solving.solver import LabelledSearch


@functools.cache
def t_power(n, d=0.5):
    df, shift = 2 * n - 2, abs(d) * math.sqrt(n / 2)
    return float(stats.ncf.sf(stats.f.isf(0.05, 1, df), 1, df, shift**2)) if shift else 0.05


@functools.cache
def binomial_power(n):
    return stats.binom.sf(stats.binom.isf(0.025, n, 0.5), n, 0.7)


def proportion(probability):
    return lambda rng, at, size: rng.random(size) < probability(at)


def search(draw, low, high, target, *, seed=0, is_integer=True, replicates=30_000):
    """Run a search. A replicate that is NaN has failed."""
    rng = np.random.default_rng(seed)
    found = Search(Question("n", low, high, "power", target, is_integer), replicates)
    drawn = {}
    while found.answer is None:
        points = []
        for at, size in found.wanted.items():
            earlier = drawn.get(at, [])
            drawn[at] = np.concatenate([earlier, draw(rng, at, size - len(earlier))])
            used = drawn[at][~np.isnan(drawn[at])]
            mcse = used.std() / math.sqrt(len(used))
            points.append(Point(at, size, used.mean(), mcse, len(used)))
        found.record(points)
    return found


def answers(seeds, *arguments, **options):
    return [search(*arguments, seed=seed, **options).answer for seed in range(seeds)]


@pytest.mark.parametrize("high", [200, 2000])
@pytest.mark.slow
def test_the_sample_size_of_a_t_test_is_precise_unbiased_and_covered(high):
    exact = 63.7656  # power.t.test(delta = 0.5, power = 0.8) in R
    found = answers(200, proportion(t_power), 10, high, 0.8)
    solutions = np.array([answer.solution for answer in found])
    assert solutions.std() < 0.5
    # Given exact powers, the quadratic misses the root by up to 0.04. The mean's SE is 0.03.
    assert abs(solutions.mean() - exact) < 0.04 + 3 * 0.03
    coverage = np.mean([answer.lower < exact < answer.upper for answer in found])
    assert 0.905 < coverage < 0.995  # 0.95, within 3 standard errors


def test_the_replicates_are_spent_on_whole_numbers_near_the_root():
    points = search(proportion(t_power), 10, 2000, 0.8).points
    assert sum(point.replicates for point in points) == 30_000
    assert sum(point.replicates for point in points if 50 < point.at < 80) > 20_000
    assert all(point.at % 1 == 0 for point in points)


@pytest.mark.parametrize(
    ("low", "high", "target"), [(10, 200, 0.95), (10, 66, 0.8), (62, 500, 0.8)]
)
@pytest.mark.slow
def test_a_high_target_and_a_root_near_an_end_are_covered(low, high, target):
    exact = optimize.brentq(lambda n: t_power(n) - target, 10, 200)
    found = answers(40, proportion(t_power), low, high, target)
    assert sum(answer.lower < exact < answer.upper for answer in found) >= 34


@pytest.mark.slow
def test_a_falling_skewed_measure_is_covered():
    found = answers(40, lambda rng, n, size: rng.normal(size=size) ** 2 / n, 5, 2000, 0.01)
    assert sum(answer.lower < 100 < answer.upper for answer in found) >= 34


@functools.cache
def z_undercoverage(n):
    """The probability that a two-sample t interval covers and the z interval does not."""
    return 2 * stats.t.sf(stats.norm.isf(0.025), 2 * n - 2) - 0.05


def paired_difference(gain, loss):
    def draw(rng, n, size):
        uniform = rng.random(size)
        return (uniform < gain).astype(float) - (uniform > 1 - loss(n))

    return draw


@pytest.mark.parametrize("replicates", [8000, 30_000])
@pytest.mark.parametrize("gain", [0, 0.002])
@pytest.mark.slow
def test_a_difference_with_few_discordant_pairs_is_covered(gain, replicates):
    exact = optimize.brentq(lambda n: z_undercoverage(n) - 0.005, 5, 200)
    assert exact == pytest.approx(28.91, abs=0.005)
    draw = paired_difference(gain, lambda n: gain + z_undercoverage(n))
    found = answers(100, draw, 5, 200, -0.005, replicates=replicates)
    assert {answer.status for answer in found} <= {"solved", "undetermined"}
    solved = [answer for answer in found if answer.status == "solved"]
    if replicates == 30_000:
        assert len(solved) > 85
    misses = sum(not answer.lower < exact < answer.upper for answer in solved)
    assert misses <= stats.binom.isf(0.005, len(solved), 0.05)


def test_a_scan_without_discordant_pairs_does_not_rule_out_a_solution():
    found = answers(30, paired_difference(0, z_undercoverage), 5, 200, -0.005, replicates=1000)
    assert {answer.status for answer in found} == {"undetermined"}


def test_the_bars_of_a_negative_difference_enclose_their_points():
    found = search(paired_difference(0, z_undercoverage), 5, 200, -0.005)
    axes = plot_searches([LabelledSearch({"scenario": "trial"}, 0, 0, found)]).axes[0]
    bars = {}
    for line in axes.lines:
        if len(line.get_xdata()) == 2:
            bars.setdefault(line.get_xdata()[0], line.get_ydata())
    for point in found.points:
        assert min(bars[point.at]) - 1e-12 <= point.value <= max(bars[point.at]) + 1e-12
        assert max(bars[point.at]) < 1e-12


def test_the_sign_of_a_measure_does_not_change_the_answer():
    def squared_error(rng, n, size):
        return rng.normal(size=size) ** 2 / n

    positive = search(squared_error, 5, 2000, 0.01)
    negative = search(lambda *arguments: -squared_error(*arguments), 5, 2000, -0.01)
    assert negative.answer.formatted() == positive.answer.formatted()
    assert negative.evidence.measure(np.zeros(1)) == pytest.approx(-0.01)


@pytest.mark.slow
def test_a_curved_measure_with_a_wide_bracket_is_covered():
    exact = optimize.brentq(lambda n: z_undercoverage(n) - 0.02, 3, 200)
    found = answers(200, paired_difference(0, z_undercoverage), 3, 200, -0.02, replicates=8000)
    assert sum(answer.lower < exact < answer.upper for answer in found) >= 178


def test_no_solution_gives_the_measure_at_both_ends():
    for answer in answers(10, proportion(lambda n: t_power(n, 0.05)), 10, 200, 0.8):
        assert "At n = 10 it is" in answer.message
        assert "At n = 200 it is" in answer.message


@pytest.mark.parametrize("is_integer", [True, False])
def test_a_measure_without_noise_is_interpolated(is_integer):
    def width(rng, n, size):
        return np.full(size, 3.92 / math.sqrt(n))

    answer = search(width, 5, 2000, 0.5, is_integer=is_integer).answer
    assert answer.solution == pytest.approx((3.92 / 0.5) ** 2, abs=1e-3)


@pytest.mark.parametrize(("low", "high"), [(5, 200), (35, 70)])
def test_the_sawtooth_of_an_exact_test_is_not_a_false_alarm(low, high):
    reaching = [n for n in range(5, 200) if binomial_power(n) >= 0.8]
    short = [n for n in range(5, 200) if binomial_power(n) < 0.8]
    for answer in answers(10, proportion(binomial_power), low, high, 0.8):
        assert min(reaching) - 1 < answer.solution < max(short) + 1


@pytest.mark.parametrize(
    ("probability", "low", "high", "target", "status", "words"),
    [
        (t_power, 10, 40, 0.8, "no solution", "stays below 0.8"),
        (t_power, 100, 400, 0.8, "no solution", "stays above 0.8"),
        (lambda d: t_power(64, d), -1, 1, 0.8, "not monotone", "rises and falls"),
        (lambda x: 0.5 - (x - 0.5) ** 2 * 1.9, 0, 1, 0.8, "not monotone", "rises and falls"),
        (lambda x: 0.05, 0, 1, 0.05, "undetermined", "too flat"),
    ],
)
def test_a_search_without_a_solution_says_why(probability, low, high, target, status, words):
    answer = search(proportion(probability), low, high, target, is_integer=False).answer
    assert answer.status == status
    assert words in answer.message
    assert np.isnan([answer.solution, answer.lower, answer.upper]).all()


def test_a_plateau_just_short_of_the_target_is_not_a_solution():
    found = answers(20, proportion(lambda n: 0.95 - 0.5 / n), 5, 500, 0.95)
    assert not any(answer.status == "solved" for answer in found)


def test_failures_matter_only_near_the_root():
    def failing_below(limit):
        def draw(rng, n, size):
            rejects = (rng.random(size) < t_power(n)).astype(float)
            if n < limit:
                rejects[::2] = np.nan
            return rejects

        return draw

    assert search(failing_below(20), 10, 200, 0.8).answer.solution == pytest.approx(63.77, abs=1.5)
    assert search(failing_below(80), 10, 200, 0.8).answer.status == "too many failures"
