"""The grid of panels, the options for print, and the report's SVG against matplotlib's figure."""

import itertools
import re
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Dataset, Estimate, InputError, Study, load, plots, run
from simstudy.report.drawing import curve, grid
from simstudy.report.drawing.overview import overview
from simstudy.report.groups import filtered, select_all
from simstudy.report.render import text
from simstudy.report.render.chart import padded
from simstudy.report.render.to_matplotlib import to_figure
from simstudy.report.render.to_svg import to_svg
from simstudy.report.saving import figure_bytes

SVG = "{http://www.w3.org/2000/svg}"
ONE_PANEL = {"target": 1, "title": "a"}


def trial(rng, *, n=10, target=1, title="a"):
    return Dataset(y=rng.normal(0.3 * target, 1, n)), {"mean": 0.3 * target}


def mean(data):
    return {"mean": Estimate(data["y"].mean(), se=len(data["y"]) ** -0.5)}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """A run whose parameters are named like options, and in which one combination is missing."""
    path = tmp_path_factory.mktemp("layout") / "out"
    sweep = {"n": [10, 20, 40], "target": [1, 2], "title": ["a", "b", "c", "d"]}
    exclude = [{"target": 1, "title": "b"}]
    study = Study([trial], {"one": mean, "two": mean}, grid=sweep, exclude=exclude, replicates=20)
    run(study, path, n_jobs=1, progress=False)
    return path


def places(figure):
    found = {}
    for axes in figure.axes:
        spec = axes.get_subplotspec()
        found[spec.rowspan.start, spec.colspan.start] = axes
    return found


def titles(figure):
    return {
        place: axes.get_title("left").split("\ncov")[0] for place, axes in places(figure).items()
    }


def saved_text(cli, tmp_path, *arguments):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        done = cli("plot", *arguments, "output=a.svg")
    assert done.code == 0, done.err
    return [each.text for each in ElementTree.parse(tmp_path / "a.svg").iter(f"{SVG}text")]


def test_panels_form_a_grid_with_a_gap_for_a_missing_combination(out):
    expected = {}
    for row, column in itertools.product(range(2), range(4)):
        expected[row, column] = f"target={row + 1}, title={'abcd'[column]}"
    del expected[0, 1]
    figure = plots.curve(out)
    assert {at: title.replace("\n", " ") for at, title in titles(figure).items()} == expected
    assert len({(axes.get_xlim(), axes.get_ylim()) for axes in figure.axes}) == 1


@pytest.mark.slow
def test_a_zip_plot_has_a_row_per_cell_and_keeps_whole_rows_with_the_lowest_coverage(out):
    found = titles(plots.zip_plot(out))
    assert len(found) == 24
    cells = set()
    for row in range(12):
        left, right = (found[row, column].replace("\n", " ") for column in range(2))
        assert right == left.removesuffix("one") + "two"
        cells.add(left)
    coverage = {}
    for each in load(out).summary.query("measure == 'coverage'").itertuples():
        coverage[f"n={each.n}, target={each.target}, title={each.title}, one"] = each.value
    assert max(coverage[cell] for cell in cells) <= min(map(coverage.get, coverage.keys() - cells))


@given(st.lists(st.integers(2, 7), min_size=2, max_size=4), st.integers(0, 3), st.integers(1, 60))
def test_each_label_is_constant_along_either_the_rows_or_the_columns(sizes, missing, limit):
    keys = list(itertools.product(*map(range, sizes)))
    del keys[missing]
    found = grid.arrange("abcd"[: len(sizes)], keys, limit)
    assert 0 < len(set(found.values())) == len(found) <= limit
    for i in range(len(sizes)):
        is_constant = []
        for side in range(2):
            pairs = {(place[side], key[i]) for key, place in found.items()}
            is_constant.append(len(pairs) == len({place[side] for place in found.values()}))
        assert any(is_constant)


def test_labels_that_change_together_are_listed_and_not_put_on_a_diagonal():
    found = grid.arrange(["n1", "n2"], [(10, 40), (25, 25), (40, 10)], 9)
    assert list(found.values()) == [(0, 0), (0, 1), (0, 2)]


@pytest.mark.parametrize(
    ("draw", "axis", "line"),
    [(plots.curve, "y", 0), (plots.lollipop, "x", 0), (plots.nested_loop, "y", 1)],
)
def test_one_figure_shows_several_measures_each_in_its_own_units(out, draw, axis, line):
    where = ONE_PANEL | {"estimator": "one"}
    figure = draw(out, ["bias", "coverage"], where=where, percent=True, labels={"bias": "Error"})
    rows = load(out).replicates.query("target == 1 and title == 'a' and estimator == 'one'")
    covers = (rows.lower <= 0.3) & (rows.upper >= 0.3)
    expected = {"Error": (rows.estimate - 0.3, 0), "Coverage (%)": (100 * covers, 95)}
    for axes, (name, (values, reference)) in zip(figure.axes[:2], expected.items(), strict=True):
        assert getattr(axes, f"get_{axis}label")() == name
        drawn = [getattr(each, f"get_{axis}data")() for each in axes.lines]
        assert drawn[line] == pytest.approx(values.groupby(rows.n).mean().to_numpy())
        assert drawn[-1] == pytest.approx([reference] * 2)


@pytest.mark.parametrize(("percent", "at", "entry"), [(False, 0.99, "0.99"), (True, 99, "99%")])
def test_a_power_curve_shows_its_target_even_beyond_its_values(out, percent, at, entry):
    figure = plots.curve(out, ["bias", "power"], where=ONE_PANEL, target=0.99, percent=percent)
    bias, power = figure.axes
    assert power.lines[-1].get_ydata() == pytest.approx([at] * 2)
    assert power.get_ylim()[1] > at
    assert len(bias.lines) == len(power.lines)  # bias has its line at 0, and no target
    assert figure.legends[0].get_texts()[-1].get_text() == f"target, {entry}"


@pytest.mark.parametrize("name", plots.__all__)
def test_the_title_and_the_notes_can_be_turned_off(folder, name):
    draw = getattr(plots, name)
    where = {"scenario": "=1+1", "estimator": "a_b&c%$"}
    assert not draw(folder, where=where, title=False, notes=False).texts
    (caption,) = draw(folder, where=where, caption="Mine", notes=False).texts
    assert caption.get_text() == "Mine"


def test_without_notes_an_incomplete_figure_still_says_so(stopped, out, monkeypatch):
    with pytest.warns(UserWarning, match="partial"):
        (note,) = plots.lollipop(stopped, title=False, notes=False).texts
    assert note.get_text().startswith("PARTIAL")
    monkeypatch.setattr(curve, "_MAX_PANELS", 5)
    with pytest.warns(UserWarning, match="Showing the first 3 of 7 panels"):
        plots.curve(out, notes=False)


def test_the_command_draws_the_users_words_as_typed(cli, folder, tmp_path):
    caption = "It's $5, or $6 <b>_γ"
    options = [f"caption={caption}", "labels.n=Size, $n$", "labels={coverage:Hits}", "notes=false"]
    options += ["measure=coverage,power", "percent=true", "target=0.8", "scenario='=1+1'"]
    found = saved_text(cli, tmp_path, folder, *options)
    assert {caption, "Size, $n$", "Hits (%)", "Power (%)", "target, 80%"} <= set(found)
    assert "Monte Carlo" not in " ".join(found)


def test_a_parameter_named_like_an_option_still_filters(cli, out, tmp_path):
    found = saved_text(cli, tmp_path, out, "target=2", "title=c")
    assert "target=2, title=c" in " ".join(found)
    found = saved_text(cli, tmp_path, out, "target=2", "title=false")
    assert "title=d" in found
    assert "Bias by n" not in " ".join(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "power", "target": 80}, "target must be a proportion, such as 0.8, got 80"),
        ({"target": "high"}, "target must be a finite number"),
        ({"measure": ["bias", "mse"], "target": 0.8}, "target applies to power"),
        ({"measure": []}, "measure must be the name of a measure, or a list of names"),
        ({"title": "Mine"}, "caption sets the text of the title"),
        ({"notes": "no"}, "notes must be true or false"),
        ({"caption": 3}, "caption must be text"),
    ],
)
def test_invalid_options_are_rejected(out, options, message):
    with pytest.raises(InputError, match=message):
        plots.curve(out, **options)


@pytest.mark.slow
def test_the_reports_svg_has_the_points_and_the_text_of_the_matplotlib_figure(folder):
    for _, _, chart in overview(filtered(select_all(folder), {"scenario": "=1+1"})):
        figure = to_figure(chart)
        picture = ElementTree.fromstring(to_svg(chart)[0])
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            saved = ElementTree.fromstring(figure_bytes(figure, "svg"))
        texts = [sorted(each.text for each in svg.iter(f"{SVG}text")) for svg in (picture, saved)]
        assert texts[0] == texts[1]

        for axes, panel in zip(figure.axes, picture.findall(f"{SVG}g/{SVG}svg"), strict=True):
            expected = []
            for line in axes.lines:
                if line.get_marker() not in ("", "None"):
                    expected.extend(line.get_xydata()[np.isfinite(line.get_xydata()).all(axis=1)])
            to_fraction = axes.transData + axes.transAxes.inverted()
            expected = to_fraction.transform(np.reshape(expected, (-1, 2)))
            moves = [path.get("transform") for path in panel.iterfind(f"{SVG}g/{SVG}path")]
            found = np.array(re.findall(r"translate\((\S+) (\S+)\)", "".join(moves)), float)
            across, down = found.reshape(-1, 2).T
            width, height = float(panel.get("width")), float(panel.get("height"))
            assert across == pytest.approx(width * expected[:, 0], abs=2.6)  # series are shifted
            assert down == pytest.approx(height * (1 - expected[:, 1]), abs=0.1)


@pytest.mark.slow
def test_the_report_does_not_import_matplotlib(out):
    code = (
        "import sys; from simstudy.report.pages.html import study_html;"
        f"sys.exit('<img' not in study_html({str(out)!r}) or 'matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@given(st.lists(st.floats(), min_size=1, max_size=3), st.integers(2, 8))
def test_any_values_get_distinct_ticks_whose_text_is_their_value(values, most_steps):
    low, high = padded(np.array(values))
    ticks = text.round_ticks((low, high), most_steps)
    texts = text.tick_texts(ticks)
    assert 2 <= len(set(texts)) == len(ticks)
    numbers = [float(each.replace("−", "-")) for each in texts]
    assert numbers == pytest.approx(ticks, rel=0, abs=(high - low) / 500)


@given(st.text("ab_/, $W", max_size=120), st.floats(0.3, 4))
def test_wrapping_loses_nothing_and_fits_the_width(words, inches):
    wrapped = text.wrap(words, inches, 8)
    assert "".join(wrapped.split()) == "".join(words.split())
    assert text.width_of(wrapped, 8) <= inches
