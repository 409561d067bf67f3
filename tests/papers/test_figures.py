import numpy as np
import pandas as pd
import pytest
import scipy.stats

from simstudy import Estimate, InputError, analyze, figures
from simstudy.cli.commands import plot


def line(axes, colour):
    return next(each for each in axes.lines if each.get_color() == colour)


def estimates(analysis):
    return analysis.estimates.set_index("estimand")


BLUE, RED = "#0072B2", "#D55E00"


def test_bakers_outermost_predictions_are_apart_only_in_figure_2b():
    panels = figures.baker2018_figure2().axes
    ends = [np.array(axes.collections[1].get_segments())[..., 1] for axes in panels]
    assert [left[1] < right[0] for left, right in ends] == [False, True, False]
    assert "separation score 0.84" in panels[0].texts[0].get_text()


def test_bakers_simulated_trials_depend_on_the_seed_alone():
    first, again, other = (
        line(figures.baker2018_figure1(seed=seed).axes[3], BLUE).get_ydata() for seed in (1, 1, 2)
    )
    assert list(first) == list(again) != list(other)


def test_the_gap_is_0_for_equal_distances_and_a_quarter_at_most():
    heights = figures.carlotti2026_figure1().axes[0].collections[0].get_array()
    assert np.diagonal(heights).max() == 0
    assert heights[len(heights) // 2, -1] == pytest.approx(0.25)


def test_the_posterior_of_theta_is_the_one_that_was_printed(reference):
    analysis = analyze(reference.folder / "trial_gaussian.csv", ["bayes_imputation"], seed=5)
    (axes,), printed = figures.of_analysis(analysis).axes, estimates(analysis)
    shares, edges, _ = axes.patches[0].get_data()
    assert np.diff(edges) == pytest.approx(1 / 50)
    assert shares @ (edges[1:] - 0.01) == pytest.approx(printed["estimate"]["theta"], abs=1e-12)
    assert line(axes, RED).get_xdata()[0] == printed["estimate"]["threshold"]


def test_lis_densities_have_the_papers_means():
    panels = {axes.get_xlabel(): axes for axes in figures.li2010_figure1().axes}
    for name, printed in {"p33": 0.437, "ap": 0.328, "cet": 0.143}.items():
        x, density = line(panels[name], BLUE).get_data()
        assert np.trapezoid(density, x) == pytest.approx(1, abs=0.01)
        assert np.trapezoid(x * density, x) == pytest.approx(printed, abs=0.01)


def test_the_risk_difference_curve_has_the_generators_truth():
    x, truth = line(figures.wolfson2014_curves().axes[0], "black").get_data()
    risk0, risk1 = (
        scipy.stats.logistic.cdf(scipy.stats.logistic.ppf(risk) + slope * x)
        for risk, slope in ((0.3, -0.2), (0.15, -0.8))
    )
    assert truth == pytest.approx(risk1 - risk0)


def test_bounds_are_drawn_without_their_middle():
    analysis = analyze("li/glaucoma", {"mine": {"use": "bounds", "estimands": ["rd"]}})
    (axes,) = figures.of_analysis(analysis).axes
    drawn = np.array(axes.collections[0].get_segments())[..., 1]
    assert drawn.tolist() == analysis.estimates["sensitivity"].tolist()
    assert BLUE not in [each.get_color() for each in axes.lines]


def test_any_estimator_gets_its_intervals_and_a_failed_one_its_reason():
    def bounds(data):
        return {"a": Estimate(1.0, lower=0.5, upper=np.inf), "b": 3.0}

    def broken(data):
        raise ValueError("no luck")

    figure = figures.of_analysis(analyze(pd.DataFrame({"y": [1.0, 2.0]}), [bounds, broken]))
    axes = figure.axes[0]
    assert axes.lines[0].get_xdata().tolist() == [1, 3]
    assert axes.collections[0].get_segments()[0][:, 0].tolist() == [0.5, axes.get_xlim()[1]]
    assert len(figure.axes) == 1
    assert "no luck" in figure.subfigs[1].get_supxlabel()


@pytest.mark.parametrize("name", ["carlotti2026_posterior", "wolfson2014_bounds"])
@pytest.mark.slow
def test_a_figure_is_saved_by_its_name(cli, tmp_path, name):
    assert cli("plot", name, "seed=2").code == 0
    assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_the_help_names_every_figure():
    assert [name for name in figures.__all__ if name not in plot.__doc__] == ["of_analysis"]


def test_bad_input_is_refused(cli):
    assert "Did you mean 'li2010_figure1'" in cli("plot", "li2010_figure2").err
    assert "seed must be a whole number" in cli("plot", "baker2018_figure1", "seed=-1").err
    with pytest.raises(InputError, match="analyze returns, got 'str'"):
        figures.of_analysis("baker/table1")
