"""The zip plot, as drawn, against counts made directly from the replicates."""

import base64
import re
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Dataset, Estimate, Study, load, plots, run
from simstudy.aggregate.replicates import Replicates
from simstudy.report.drawing import zipper
from simstudy.report.drawing.zipper import ranked_intervals, thinned
from simstudy.report.pages.html import study_html

SVG = "{http://www.w3.org/2000/svg}"


def draw(rng):
    return Dataset(y=rng.normal(3.1, 1, 1)), {"mean": 3.0}


def wald(data):
    return {"mean": Estimate(data["y"][0], se=1.0)}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    path = tmp_path_factory.mktemp("zip") / "out"
    run(Study([draw], [wald], replicates=1600), path, n_jobs=1, progress=False)
    return path


def true_sides(out):
    """Return -1 for a miss on the left, 1 on the right and otherwise 0, in order of |z|."""
    rows = load(out).replicates
    rows = rows.iloc[np.argsort(np.abs(rows.estimate - rows.truth).to_numpy())]
    return sides(rows.lower.to_numpy(), rows.upper.to_numpy(), rows.truth.to_numpy())


def sides(lower, upper, truth=0):
    return (lower > truth).astype(int) - (upper < truth)


def sides_in_figure(out):
    (axes,) = plots.zip_plot(out).axes
    ends = np.array(axes.collections[0].get_segments())
    assert ends[:, 0, 1] == pytest.approx(100 * (np.arange(len(ends)) + 0.5) / len(ends))
    return sides(ends[:, 0, 0], ends[:, 1, 0]), axes.get_title("left")


def sides_in_report(out):
    pictures = map(base64.b64decode, re.findall(r'base64,([^"]+)"', study_html(out)))
    (picture,) = [ElementTree.fromstring(each) for each in pictures if b"Zip plot" in each]
    *intervals, truth, _ = [path.get("d") for path in picture.find(f"{SVG}g/{SVG}svg")]
    left, down, right = np.array(re.findall(r"M(\S+) (\S+?)H([^M]+)", "".join(intervals)), float).T
    found = sides(left, right, float(truth[1:].split()[0]))
    return found[np.argsort(-down)], "\n".join(picture.itertext())


def assert_in_proportion(drawn, true):
    """Above each centile, each side has its share of the drawn lines, to within rounding."""
    ratio = len(drawn) / len(true)
    above = np.minimum((np.arange(len(drawn)) + 1) / ratio, len(true)).round().astype(int)
    for side in (-1, 1):
        expected = ratio * np.cumsum(true[::-1] == side)[above - 1]
        found = np.cumsum(drawn[::-1] == side)
        assert abs(found[-1] - expected[-1]) <= 1
        # A count is off by at most 1 from rounding its total and 1/2 from the spacing, and the
        # same errors of the other side and of the covering intervals shift its centile.
        assert np.abs(found - expected).max() <= 3


@pytest.mark.parametrize("read", [sides_in_figure, sides_in_report])
def test_each_of_1600_intervals_is_drawn_on_its_side_at_its_centile(out, read):
    true = true_sides(out)
    drawn, text = read(out)
    assert drawn.tolist() == true.tolist()
    assert f"misses {np.sum(true < 0)} left, {np.sum(true > 0)} right" in text


@pytest.mark.parametrize("read", [sides_in_figure, sides_in_report])
def test_a_thinned_plot_keeps_the_balance_and_counts_all_misses(out, read, monkeypatch):
    monkeypatch.setattr(zipper, "_MAX_INTERVALS", 400)
    true = true_sides(out)
    drawn, text = read(out)
    assert len(drawn) == 400
    assert_in_proportion(drawn, true)
    assert f"misses {np.sum(true < 0)} left, {np.sum(true > 0)} right" in text


@given(st.integers(1, 30_000), st.floats(0.1, 2), st.floats(-1, 1), st.floats(0, 0.5))
def test_thinning_keeps_the_ranking_and_the_balance_at_every_centile(size, se, bias, skew):
    truth, noise = np.random.default_rng(size).normal(size=(2, size))
    error = bias + noise + skew * noise**2  # the side of a miss then depends on its rank
    ends = {"lower": truth + error - 2 * se, "upper": truth + error + 2 * se}
    table = pa.table({"status": ["ok"] * size, "truth": truth, "estimate": truth + error, **ends})
    lower, upper = thinned(ranked_intervals(Replicates({}, table)), 2000)
    assert len(lower) == min(size, 2000)
    assert (np.diff(np.abs(lower + upper)) >= -1e-9).all()
    error = error[np.argsort(np.abs(error))]
    assert_in_proportion(sides(lower, upper), sides(error - 2 * se, error + 2 * se))


def test_misses_beyond_the_axis_or_without_width_remain_visible():
    def erratic(data):
        y = data["y"][0]
        if y > 5.7:
            return {"mean": Estimate(1e6, se=1.0)}
        if y < 1:
            return {"mean": Estimate(y, lower=y, upper=y)}
        return {"mean": Estimate(y, lower=-np.inf, upper=y + 3)}

    results = run(Study([draw], [erratic], replicates=1000), n_jobs=1, progress=False)
    rows = results.replicates
    (axes,) = plots.zip_plot(results).axes
    left, right = np.array(axes.collections[0].get_segments())[..., 0].T
    assert 0 < np.sum(left > 0) == np.sum(rows.lower > 3)
    assert 0 < np.sum(right < 0) == np.sum(rows.upper < 3)
    low, high = axes.get_xlim()
    assert (np.minimum(right, high) - np.maximum(left, low)).min() > 0.01 * (high - low)
