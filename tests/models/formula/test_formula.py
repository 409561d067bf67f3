import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

from simstudy import Batch, Dataset, InputError, takes_frame
from simstudy.estimators import cox, linear, logistic, poisson
from simstudy.models.formula.expression import parse_expression


def trial(seed=1, n=50):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "z": np.arange(n) % 2,
            "x": rng.uniform(1, 3, n) + seed,
            "body mass": rng.normal(size=n),
            "age.group": rng.normal(size=n),
            "g": rng.choice(["a", "b", "c"], n),
            "dose": rng.choice([1, 5, 10], n),
            "old": rng.random(n) < 0.5,
            "y": rng.normal(size=n),
        }
    )


@pytest.mark.parametrize(
    "terms",
    [
        "x + z + x",
        "0 + z + x",
        "g - 1",
        "1",
        "(z + x + old)**2",
        "z * g",
        "g:x + z",
        "`body mass` + I(`body mass`**2) + age.group + Q('body mass'):z",
        "np.log(x) + {x**2} + I(x > 3.5) + np.maximum(x, 3.2)",
        "C(dose) + dose:z",
        "C(g, contr.treatment('b')) + C(dose, contr.sum)",
        "C(g, levels=['c', 'a', 'b'])",
        "C(x > 3.5) + I(g == 'b')",
        "bs(x, df=4) + z",
        "poly(x, 2) + scale(`body mass`)",
        "I(x - x.mean()) * z",
        "I(x - np.mean(x)) + I(x / x.max()):z",
        "np.cumsum(x)",
        "z * I(x - x[old].mean())",
        "I(old | (x > 3.5)) + I(~old):x",
    ],
)
def test_each_data_set_of_a_batch_has_formulaics_own_terms(terms):
    frames = [trial(seed) for seed in (1, 2)]
    batch = Batch({name: [frame[name] for frame in frames] for name in frames[0]})
    fit = linear(batch, formula=f"y ~ {terms}")
    for row, frame in enumerate(frames):
        x = model_matrix(terms, frame)
        if np.linalg.matrix_rank(x.astype(float)) < x.shape[1]:
            assert row == 1  # where x is above 3, and a comparison can be constant
            continue
        assert list(fit) == list(x.columns)
        expected = np.linalg.lstsq(x.to_numpy(float), frame["y"])[0]
        np.testing.assert_allclose([each.value[row] for each in fit.values()], expected, 1e-7)


@pytest.mark.parametrize(
    "text",
    ["x[::-1]", "x @ x", "np.matmul(x, x)", "np.add.accumulate(x)", "lag(x)"],
)
def test_only_what_is_known_to_be_elementwise_is_stacked(text):
    assert not parse_expression(text).is_elementwise
    assert parse_expression("I(np.exp(-x) * (z == 1) + abs(x) ** 2)").is_elementwise


@pytest.mark.parametrize("convert", [lambda frame: frame, Dataset])
def test_the_first_category_is_the_reference(convert):
    frame = trial()
    frame["g"] = pd.Categorical(frame["g"], ["c", "b", "a"])
    frame["dose"] = pd.Categorical(frame["dose"], [10, 1, 5])
    means = frame.groupby("g", observed=True)["y"].mean()
    fit = linear(convert(frame), formula="y ~ g")
    assert fit["g[T.a]"].value == pytest.approx(means["a"] - means["c"])
    assert list(linear(convert(frame), formula="y ~ dose")) == [
        "Intercept",
        "dose[T.1]",
        "dose[T.5]",
    ]
    same = takes_frame(lambda frame: frame)(Dataset(frame))
    assert list(same["g"].cat.categories) == ["c", "b", "a"]
    assert same.attrs == {}


@pytest.mark.parametrize("other", ["z", "g"])  # without formulaic, and with it
def test_a_sum_of_conditions_counts_them(other):
    frame = trial()
    frame["score"] = frame["old"].astype(int) + (frame["x"] > 3) + (frame["dose"] > 1)
    expected = linear(frame, formula=f"y ~ score + {other}")["score"].value
    fit = linear(frame, formula=f"y ~ I(old + (x > 3) + (dose > 1)) + {other}")
    assert list(fit.values())[1].value == pytest.approx(expected)


def test_columns_of_0_and_1_can_be_joined_into_an_event():
    frame = trial()
    expected = cox(
        frame.assign(event=frame["old"] | (frame["z"] == 1)), formula="Surv(x, event) ~ y"
    )
    for event in ("old | z", "~(~old & ~z)"):
        assert cox(frame, formula=f"Surv(x, {event}) ~ y")["y"].value == expected["y"].value


def test_expressions_can_make_and_order_labels():
    frame = trial()
    frame["stage"] = pd.Categorical(frame["g"], ["c", "b", "a"], ordered=True)
    frame["known"] = frame["g"].where(frame["g"] != "c")
    expected = linear(frame, formula="y ~ I(g != 'c')")["I(g != 'c')"].value
    for term in ("I(stage > 'c')", "np.where(g == 'c', 'a', 'b')", "C(known.fillna('x') != 'x')"):
        _, effect = linear(frame, formula=f"y ~ {term}").values()
        assert effect.value == pytest.approx(expected)


def test_a_label_that_an_expression_leaves_missing_is_not_the_reference():
    frame = trial()
    _, effect = linear(frame, formula="y ~ C(g.where(g != 'c'))").values()
    expected = linear(frame[frame["g"] != "c"], formula="y ~ g")["g[T.b]"]
    assert effect.value == pytest.approx(expected.value)
    assert "left out" in effect.warning


def test_a_label_that_no_row_has_is_named():
    frame = trial()
    assert "'A' of g has no rows" in cox(frame, formula="Surv(x, g != 'A') ~ z")["z"].warning
    without_a = frame[frame["g"] != "a"]
    fit = linear(without_a, formula="y ~ z + C(g, contr.treatment('a'))")
    assert fit["z"].value == pytest.approx(linear(without_a, formula="y ~ z + g")["z"].value)
    assert "'a' of g has no rows" in fit["z"].warning
    assert fit["C(g, contr.treatment('a'))[T.c]"].failure


def test_rs_true_is_understood():
    raw = linear(trial(), formula="y ~ poly(x, 2, raw=TRUE)")
    expected = linear(trial(), formula="y ~ x + I(x**2)")
    assert [each.value for each in raw.values()] == pytest.approx(
        [each.value for each in expected.values()]
    )


def test_a_natural_spline_has_the_terms_that_the_advice_for_ns_promises():
    fit = linear(trial(), formula="y ~ cr(x, df=3, constraints='center')")
    assert [term.failure for term in fit.values()] == [None] * 4


def test_a_missing_value_does_not_rename_the_levels_of_a_number():
    frame = trial()
    frame.loc[0, "dose"] = np.nan
    assert "C(dose)[T.5]" in linear(frame, formula="y ~ C(dose)")


def test_the_left_side_is_arithmetic():
    frame = trial()
    change = linear(frame.assign(change=frame["y"] - frame["x"]), formula="change ~ z")["z"]
    assert linear(frame, formula="y - x ~ z")["z"].value == pytest.approx(change.value)
    odds = (frame["g"] == "b").groupby(frame["z"]).mean().pipe(lambda risk: risk / (1 - risk))
    fit = logistic(frame, formula="g == 'b' ~ z")["z"]
    assert fit.value == pytest.approx(np.log(odds[1] / odds[0]))


def test_the_columns_of_a_matrix_have_numbered_names():
    frame = trial()
    data = Dataset(y=frame["y"], x=frame[["x", "body mass"]])
    expected = linear(frame, formula="y ~ x + `body mass`")["body mass"].value
    assert linear(data, formula="y ~ x1 + x2")["x2"].value == pytest.approx(expected)
    with pytest.raises(InputError, match="as x1, x2"):
        linear(data, formula="y ~ x")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (linear, {"formula": "z"}, "must be like 'y ~ z"),
        (linear, {"formula": None}, "must be like"),
        (linear, {"formula": "y ~ z +"}, "cannot read 'z \\+'"),
        (linear, {"formula": "y ~ z ~ x"}, "one ~"),
        (linear, {"formula": "y ~ 0"}, "no term"),
        (linear, {"formula": "y ~ y + z"}, "both sides"),
        (linear, {"formula": "y ~ ."}, "Name the terms"),
        (linear, {"formula": "y ~ z + (1 | g)"}, "random effect"),
        (linear, {"formula": "y ~ I(dose^2)"}, "Write \\*\\*"),
        (linear, {"formula": "y ~ factor(g)"}, "Write C"),
        (linear, {"formula": "y ~ 2:x"}, "write I"),
        (linear, {"formula": "y ~ age"}, "no column 'age'"),
        (linear, {"formula": "y ~ mine(x)"}, "'mine' is not defined"),
        (linear, {"formula": "y ~ log(g)"}, "cannot evaluate"),
        (linear, {"formula": "y ~ C(g, levels=['a', 'b'])"}, "'c'"),
        (linear, {"formula": "g ~ z"}, "is a factor"),
        (linear, {"formula": "Surv(x, z) ~ z"}, "needs cox"),
        (linear, {"formula": "y ~ as.factor(g)"}, "Write C"),
        (linear, {"formula": "y ~ I(x > 0 & z == 1)"}, "put each in brackets"),
        (linear, {"formula": "y ~ I(x > 0 and old)"}, "join conditions"),
        (linear, {"formula": "y ~ I(dose | old)"}, "column of 0 and 1"),
        (linear, {"formula": "y ~ exp(age.group)"}, "in backticks"),
        (cox, {"formula": "Surv(x, g != 0) ~ z"}, "compares labels.*codes="),
        (linear, {"se": "HC1"}, "HC0, HC3, model"),
        (logistic, {"formula": "dose ~ z"}, "dose must be 0 or 1"),
        (poisson, {}, "y must be at least 0"),
        (poisson, {"formula": "dose ~ z + offset(x)"}, "exposure"),
        (cox, {"formula": "y ~ z"}, "must begin with Surv"),
        (cox, {"formula": "Surv(y, x, z) ~ z"}, "right censoring"),
        (cox, {"formula": "Surv(x, dose) ~ z"}, "Say which value is an event"),
        (cox, {"formula": "Surv(x, old) ~ 0 + g"}, "baseline hazard"),
        (cox, {"formula": "Surv(x, old) ~ z + strata(g)"}, "parameter strata"),
        (cox, {"strata": 3}, "the name of a column"),
    ],
)
def test_invalid_input_is_refused_with_its_cause(model, options, message):
    with pytest.raises(InputError, match=message):
        model(trial(), **options)


def test_a_sum_of_numeric_columns_does_not_import_formulaic():
    code = (
        "import sys, simstudy; from simstudy.estimators import linear;"
        "linear(simstudy.Dataset(z=[0, 1, 1], x=[1, 2, 4], y=[1, 2, 3]), formula='y ~ z + x');"
        "sys.exit('formulaic' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
