import numpy as np
import pytest

from simstudy.core.errors import InputError
from simstudy.generators import li_loglinear

# Table 3, column TRUE
PRINTED = [0.166, 0.136, 0.030, 0.087, 0.117, 0.058, 0.071, 0.158, 0.175]
PRINTED += [0.285, 0.715, 0.447, 0.399, 0.211, 0.412]
NAMES = [f"p{j}{k}" for j in "123" for k in "123"] + ["ap", "dp", "sap", "sdp", "cap", "cet"]


def test_the_true_values_are_those_of_table_3():
    _, truth = li_loglinear(np.random.default_rng(1), 2)
    assert [round(truth[name], 3) for name in NAMES] == PRINTED


def test_counts_are_poisson_with_the_means_of_section_4_1():
    trials, _ = li_loglinear(np.random.default_rng(1), 20_000)
    p11, p12, p13, p21, p22, p23, p31, p32, p33 = PRINTED[:9]
    control = [p11 + p12 + p21 + p22, p13 + p23, p31 + p32, p33]
    treated = [p11, p12 + p13, p21 + p31, p22 + p23 + p32 + p33]
    counts = np.array([trials.tally(z=z, s=s, y=y) for z, s, y in np.ndindex(2, 2, 2)])
    means = 565 / 2 * np.array(control + treated)
    assert counts.mean(axis=1) == pytest.approx(means, rel=0.015)  # the printed rounding
    assert counts.var(axis=1) == pytest.approx(means, rel=0.05)
    assert counts.sum(axis=0).var() == pytest.approx(565, rel=0.05)


def test_log_size_changes_the_sample_size_but_not_the_true_values():
    small, truth = li_loglinear(np.random.default_rng(1), 1000, log_size=2)
    assert small.counts.sum(axis=1).mean() == pytest.approx(565 * np.exp(-1.5), rel=0.01)
    assert truth == pytest.approx(li_loglinear(np.random.default_rng(1), 1)[1])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"log_size": 565}, "log_size must be a logarithm from -30 to 30, got 565"),
        ({"lambda_13": float("nan")}, "lambda_13 must be a logarithm"),
        ({"log_size": 20, "lambda_11": 20}, "log_size plus a cell's lambdas must be at most 30"),
    ],
)
def test_invalid_parameters_are_rejected(given, message):
    with pytest.raises(InputError, match=message):
        li_loglinear(np.random.default_rng(1), 2, **given)
