import re
import subprocess
import sys

import matplotlib
import matplotlib.image
import numpy as np
import pytest
import scipy.stats

from simstudy import InputError, load, plots
from simstudy.report import groups
from simstudy.report.drawing import zipper
from simstudy.report.drawing.overview import best_kind
from simstudy.report.drawing.wording import Wording
from simstudy.report.drawing.zipper import zip_chart
from simstudy.report.labels import Words
from simstudy.report.render.to_matplotlib import to_figure
from simstudy.report.saving import figure_bytes

ONE_SERIES = {"scenario": "=1+1", "estimator": "a_b&c%$"}


@pytest.fixture(scope="module")
def replicates(folder):
    return load(folder).replicates.query("scenario == '=1+1' and cut.isna()")


def notes(figure):
    return figure.texts[1].get_text().replace("\n", " ")


def test_a_power_curve_shows_proportions_with_wilson_intervals(folder, replicates):
    (axes,) = plots.curve(folder, "power", where=ONE_SERIES).axes
    rejections = replicates.groupby("n")["reject"].sum()
    assert axes.lines[0].get_xydata() == pytest.approx(np.c_[rejections.index, rejections / 40])
    for bar, k in zip(axes.collections[0].get_segments(), rejections, strict=True):
        wilson = scipy.stats.binomtest(int(k), 40).proportion_ci(method="wilson")
        assert bar[:, 1] == pytest.approx(wilson, abs=1e-4)


def test_an_estimator_without_the_x_parameter_is_a_horizontal_line(folder, replicates):
    (axes,) = plots.curve(folder, "mean", x="cut", where={"scenario": "=1+1", "n": 40}).axes
    assert axes.lines[0].get_ydata() == pytest.approx(
        [replicates[replicates.n == 40].estimate.mean()] * 2
    )


def test_a_lollipop_puts_each_bias_in_the_row_of_its_cell(folder, replicates):
    (axes,) = plots.lollipop(folder, where=ONE_SERIES).axes
    assert [text.get_text() for text in axes.get_yticklabels()] == ["n=5", "n=10", "n=40"]
    bias = replicates.groupby("n")["estimate"].mean() - 0.5
    assert axes.lines[0].get_xydata() == pytest.approx(np.c_[bias, range(3)])


def test_a_nested_loop_leaves_a_gap_and_a_note_where_all_replicates_failed(folder):
    figure = plots.nested_loop(folder)
    gaps = [np.isnan(line.get_ydata()).tolist() for line in figure.axes[0].lines[1:6:2]]
    assert gaps == [[False] * 6] + [[True, False, False] * 2] * 2
    assert "up to 40 of 40" in notes(figure)


@pytest.mark.parametrize("rows_at_once", [10**6, 50])
def test_the_distribution_has_each_cells_quantiles(folder, replicates, rows_at_once, monkeypatch):
    monkeypatch.setattr(groups, "_ROWS_AT_ONCE", rows_at_once)
    (axes,) = plots.distribution(folder, where=ONE_SERIES).axes
    expected = replicates.groupby("n")["estimate"].quantile([0.025, 0.975]).unstack().to_numpy()
    assert np.array(axes.collections[0].get_segments())[..., 0] == pytest.approx(expected)
    assert axes.lines[1].get_xdata() == pytest.approx([0.5] * 3)


def test_sensitivity_intervals_span_the_settings(folder, replicates):
    (axes,) = plots.sensitivity(folder, where=ONE_SERIES).axes
    expected = replicates.groupby("n")["estimate"].median().to_numpy()[:, None] + [-0.1, 0.2]
    assert np.array(axes.collections[1].get_segments())[..., 0] == pytest.approx(expected)


def test_a_zip_plot_with_too_many_panels_keeps_the_lowest_coverage(folder, monkeypatch):
    monkeypatch.setattr(zipper, "_MAX_PANELS", 1)
    figure = to_figure(zip_chart(groups.select_all(folder), Wording(Words())))
    coverage = load(folder).summary.query("measure == 'coverage'")["value"]
    assert f"coverage {coverage.min():.3f}" in figure.axes[0].get_title("left")
    assert "The 1 of 14 panels with the lowest coverage" in notes(figure)


@pytest.mark.parametrize("draw", [plots.curve, plots.lollipop, plots.nested_loop])
def test_labels_are_drawn_literally(folder, draw):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        svg = figure_bytes(draw(folder), "svg").decode()
    text = "\n".join(re.findall(r"<text[^>]*>([^<]*)</text>", svg))
    for label in ("&lt;script&gt;", "=1+1", "a_b&amp;c%$", "_$x^$, cut=2"):
        assert label in text


def test_a_partial_run_is_labelled(stopped):
    with pytest.warns(UserWarning, match="partial"):
        assert notes(plots.distribution(stopped, where=ONE_SERIES)).startswith("PARTIAL")


@pytest.mark.slow
def test_the_default_plot_suits_the_design(folder, go, toy):
    assert best_kind(groups.select_all(folder)) == "curve"
    assert best_kind(groups.filtered(groups.select_all(folder), {"n": 10})) == "lollipop"
    grid = {"n": [3, 4, 5, 6], "mean": [0, 1, 2, 3], "sd": [1, 2, 3, 4]}
    many = go([toy.normal], [toy.average, toy.noisy], grid=grid, replicates=2)
    assert best_kind(groups.select_all(many)) == "nested_loop"
    with pytest.raises(InputError, match="number of lines must be at most 12, got 16"):
        plots.curve(many, x="n", by=["mean", "sd"])


@pytest.mark.slow
def test_pyplot_is_never_imported():
    code = (
        "import sys, simstudy.plots, simstudy.figures; sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(("name", "start"), [("a.pdf", b"%PDF"), ("new/b.PNG", b"\x89PNG")])
def test_the_suffix_decides_the_format(cli, folder, tmp_path, name, start):
    assert cli("plot", folder, "kind=zip", "n=5", "scenario='=1+1'", f"output={name}").code == 0
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("kind=pie", "unknown kind 'pie'"),
        (
            "output=a.jpg",
            "a file that ends in .pdf or .svg or .png or .tiff or .tif or .eps, got 'a.jpg'",
        ),
        ("kind=zip measure=bias", "kind=zip takes no measure"),
        ("measure=powr", "Did you mean 'power'?"),
        ("x=size", "unknown label in x: 'size'"),
        ("x=n by=n", "by must be different from x"),
        ("kind=curve n=5", "no numeric parameter varies"),
        ("kind=nested_loop n=5 scenario='=1+1'", "needs more than one cell"),
        ("kind=sensitivity estimator='_$x^$'", "needs finite sensitivity estimates"),
    ],
)
def test_invalid_options_are_rejected(cli, folder, options, message):
    done = cli("plot", folder, *options.split())
    assert done.code == 2
    assert message in done.err


def test_invalid_arguments_are_rejected(folder, go, toy):
    with pytest.raises(InputError, match="a Results or its folder, got 'DataFrame'"):
        plots.lollipop(load(folder).summary)
    with pytest.raises(InputError, match="where must be a mapping from labels to values"):
        plots.lollipop(folder, where="n=5")
    estimators = {"one": {"use": toy.average, "scenarios": ["a"]}, "both": toy.average}
    limited = go({"a": toy.normal, "b": toy.normal}, estimators)
    with pytest.raises(InputError, match="no cell matches all of"):
        plots.lollipop(limited, where={"scenario": "b", "estimator": "one"})


def test_a_figure_shows_itself_in_a_notebook_and_can_still_be_changed(folder):
    figure = plots.curve(folder, "power", where=ONE_SERIES)
    png, _ = figure._repr_png_()
    assert isinstance(figure, matplotlib.figure.Figure)
    assert png.startswith(b"\x89PNG")
    assert figure.get_layout_engine() is not None


def test_a_log_axis_says_so(go, toy):
    for sizes, label in (([10, 100, 1000], "n (log scale)"), ([10, 20, 30], "n")):
        (axes,) = plots.curve(go([toy.normal], [toy.average], grid={"n": sizes})).axes
        assert axes.get_xlabel() == label
        assert (axes.get_xscale() == "log") == (label != "n")


def test_the_note_on_failures_is_about_the_panels_drawn(folder, monkeypatch):
    """Every failure is at n=5, which is not in the one panel that is kept."""
    whole = groups.select_all(folder)
    assert "Failed" in " ".join(zip_chart(whole, Wording(Words())).notes)
    others = [group for group in whole.groups if group.labels["n"] != 5 or not group.counts["n_ok"]]
    monkeypatch.setattr(zipper, "_MAX_PANELS", 1)
    chart = zip_chart(whole.subset(others), Wording(Words()))
    assert "Failed" not in " ".join(chart.notes)


def test_tiff_has_the_chosen_resolution(cli, folder):
    assert cli("plot", folder, "n=10", "output=a.tiff", "dpi=100").code == 0
    assert matplotlib.image.imread("a.tiff").shape[1] == 650
    assert "dpi must be a number from 30 to 1200, got 0" in cli("plot", folder, "dpi=0").err


@pytest.mark.slow
def test_eps_is_undated_and_keeps_translucent_bands_as_an_image(folder, caplog):
    eps = figure_bytes(plots.lollipop(folder, where=ONE_SERIES), "eps", 50)
    assert eps.startswith(b"%!PS-Adobe-3.0 EPSF")
    assert b"colorimage" in eps
    assert b"%%CreationDate" not in eps
    assert b"colorimage" not in figure_bytes(plots.curve(folder, where=ONE_SERIES), "eps")
    assert "transparency" not in caplog.text


def test_a_swept_dpi_is_a_filter(cli, go, toy):
    def scan(rng, *, dpi):
        return toy.normal(rng)

    go([scan], [toy.average], grid={"dpi": [5, 7]}, output="out")
    assert cli("plot", "out", "dpi=5", "output=a.png").code == 0
    assert "unknown value of dpi: '300'" in cli("plot", "out", "dpi=300").err
