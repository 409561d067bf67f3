"""The standard models on users' files, whose columns have names of their own."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from simstudy import InputError, analyze
from simstudy.estimators import cox, linear, poisson

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def frame(reference):
    return pd.read_csv(reference.folder / "models.csv")


def estimates(data, model, others=(), columns=None, treated=None, **parameters):
    analysis = analyze(
        data, [{"use": model, **parameters}, *others], columns=columns, treated=treated
    )
    rows = analysis.estimates
    return rows[rows["estimator"] == model].set_index("estimand")["estimate"].to_dict()


def values(fit):
    return pytest.approx({name: term.value for name, term in fit.items()})


def mean(data):
    return {"mean": data["y"].mean()}


def test_a_missing_value_in_a_column_that_the_model_does_not_use_costs_no_row(frame):
    holed = frame.assign(y=frame["y"].where(frame["time"] > 2), s="text")
    assert estimates(holed, "cox") == values(cox(frame))


def test_columns_maps_the_names_of_the_default_formula(frame):
    renamed = frame.rename(columns={"time": "os", "event": "dead", "z": "arm"})
    renamed["arm"] = np.where(frame["z"], "drug", "placebo")
    columns = {"time": "os", "event": "dead", "z": "arm"}
    assert estimates(renamed, "cox", columns=columns, treated="drug") == values(cox(frame))
    with pytest.raises(InputError, match="Name the columns in formula"):
        estimates(renamed, "cox")


def test_a_covariate_that_the_formula_leaves_out_is_refused(frame):
    with pytest.raises(InputError, match="unknown name in columns: 'x'"):
        estimates(frame, "linear", columns={"x": "exposure"})


@pytest.mark.parametrize("others", [(), [mean]])
def test_a_formula_can_use_the_files_own_names(frame, others):
    for model, formula, name in ((linear, "Y ~ Z + x + g", "k"), (poisson, "count ~ Z", "count")):
        capitals = frame.rename(columns={"y": "Y", "z": "Z", "k": name})
        found = estimates(capitals, model.__name__, others, formula=formula)
        assert found == values(model(capitals, formula=formula))


def test_a_categorical_keeps_its_reference_level(frame):
    frame["g"] = pd.Categorical(frame["g"], ["c", "b", "a"])
    frame["dose"] = pd.Categorical(frame["k"] % 3, [2, 1, 0])
    found = estimates(frame, "linear", formula="y ~ g + dose")
    assert list(found) == ["Intercept", "g[T.b]", "g[T.a]", "dose[T.1]", "dose[T.0]"]


def test_a_trial_can_have_three_arms(frame):
    three = frame.assign(z=frame["g"])
    assert estimates(three, "linear") == values(linear(three))
    with pytest.warns(UserWarning, match="enters the model as a number"):
        estimates(frame.assign(z=frame["k"] % 3), "linear")
    assert len(estimates(frame.assign(z=frame["k"] % 3), "linear", formula="y ~ C(z)")) == 3


def test_a_files_factor_that_becomes_a_trend_is_named(frame, tmp_path):
    frame["site"] = pd.Categorical((frame["k"] % 3).map({0: "01", 1: "02", 2: "10"}))
    frame.to_stata(tmp_path / "trial.dta")
    with pytest.warns(UserWarning, match="as C\\(site\\)"):
        estimates(tmp_path / "trial.dta", "linear", formula="y ~ z + site")


def test_a_count_column_makes_a_frequency_table():
    table = pd.DataFrame({"z": [0, 0, 1, 1], "y": [0, 1, 0, 1], "count": [30, 20, 40, 10]})
    stated = estimates(table, "logistic", columns={"count": "count"})
    assert stated["z"] == pytest.approx(np.log(10 / 40 * 30 / 20))
    with pytest.warns(UserWarning, match="read as the number of patients"):
        assert estimates(table, "logistic") == stated
    assert estimates(table, "logistic", columns={"count": None})["z"] == pytest.approx(0)


def test_a_typing_error_that_makes_a_number_a_factor_is_named(frame):
    frame["k"] = frame["k"].astype(str).mask(frame.index == 4, "1O")
    with pytest.warns(UserWarning, match="read as a factor.*row 5.*'1O'"):
        estimates(frame, "linear", formula="y ~ z + k")


def test_comparing_numbers_with_a_label_is_refused(frame):
    frame["cured"] = np.where(frame["b"], "yes", "no")
    with pytest.raises(InputError, match="yes and no are read as 1 and 0"):
        estimates(frame, "logistic", formula="cured == 'yes' ~ z")


def test_formulas_need_no_second_quotes_on_the_command_line(cli, frame):
    frame.to_csv(Path("trial.csv"), index=False)
    formulas = ["Surv(time, event) ~ z", "Surv(time,event) ~ z + C(g, contr.treatment('b'))"]
    override = f"estimators.cox.formula={', '.join(formulas)}"
    printed = cli("analyze", "trial.csv", "estimators=cox", override, "format=csv").out
    rows = pd.read_csv(io.StringIO(printed)).query("estimand == 'z'")
    assert rows["formula"].tolist() == formulas
    expected = [cox(frame, formula=formula)["z"].value for formula in formulas]
    assert rows["estimate"].tolist() == pytest.approx(expected)


def test_a_measurement_with_a_cell_that_is_no_number_is_refused(frame):
    frame["x"] = frame["x"].astype(str).mask(frame.index == 4, "#DIV/0!")
    with pytest.raises(InputError, match=r"row 5.*#DIV/0!"):
        estimates(frame, "linear", formula="y ~ z + x")
