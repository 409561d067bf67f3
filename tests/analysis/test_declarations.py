import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from simstudy import Estimate, InputError, analyze, batched, declare, estimators

FRAME = pd.DataFrame({"y": [1.0, 2.0]})

pytestmark = pytest.mark.filterwarnings("ignore:.*missing value")


def conclusions(data, estimator, **options):
    return analyze(data, {"mine": estimator}, **options).conclusions["mine"]


def estimator_with(**declaration):
    return declare(**declaration)(lambda data: {"rows": len(data)})


def test_an_undeclared_estimator_with_bakers_estimands_gets_his_criteria():
    def mine(data):
        return {"sample_size_multiplier": 1.2, "separation_score": 0.5}

    sentences = conclusions(FRAME, mine, criteria={"no_late_harm": "yes"})
    verdicts = [sentence.split(".")[0].partition(": ")[2] for sentence in sentences[:5]]
    assert verdicts == ["met", "not met", "unknown", "unknown", "met"]


def test_declared_conclusions_replace_the_conventional_ones():
    def mine(data):
        return {"delta1": Estimate(0, se=0.01), "delta2": Estimate(-0.5, se=0.01)}

    assert "necessity: holds" in conclusions(FRAME, mine, margin=0.1)[0]
    assert conclusions(FRAME, declare(conclusions=lambda fit: ["Mine."])(mine)) == ["Mine."]


def test_a_declaration_works_on_a_class_and_under_another_decorator():
    with_conclusions = declare(conclusions=lambda fit: [f"It is {fit.number('a'):g}."])

    @with_conclusions
    @dataclass
    class Constant:
        value: float = 1.0

        def __call__(self, data):
            return {"a": self.value}

    @batched
    @with_conclusions
    def mean(data):
        return {"a": data["y"].mean(axis=1)}

    assert conclusions(FRAME, Constant(4.0)) == ["It is 4."]
    assert conclusions(FRAME, mean) == ["It is 1.5."]


def test_a_wrapper_inherits_the_conclusions_of_a_built_in(reference):
    @functools.wraps(estimators.rank_test)
    def wrapper(data, **parameters):
        return estimators.rank_test(data, **parameters)

    assert conclusions(reference.folder / "trial_gaussian.csv", wrapper)[0].startswith(
        "The surrogate is"
    )


@pytest.mark.parametrize(
    ("columns", "kept"),
    [
        ({"a": "optional"}, [1, 2, 3]),
        ({"a": "complete"}, [1]),
        ({"a": "complete", "died": "early_event"}, [1, 3]),
        ({"a": "per_trial", "died": "per_trial"}, [1]),
        ({"a": "per_trial", "absent": "per_trial"}, [1, 2, 3]),
    ],
)
def test_a_columns_rule_decides_which_rows_are_kept(columns, kept):
    frame = pd.DataFrame({"y": [1, 2, 3], "a": [5, np.nan, np.nan], "died": [0, 0, 1]})
    assert analyze(frame, {"mine": estimator_with(columns=columns)}).data["y"].tolist() == kept


@pytest.mark.parametrize(
    ("declaration", "message"),
    [
        ({"columns": ["a"]}, "columns must be a mapping"),
        ({"columns": {"a": "compete"}}, "Did you mean 'complete'"),
        ({"figure": 3}, "figure must be a function or its dotted name"),
        ({"figure_size": (4, 0)}, "figure_size must be"),
        ({"conclusions": "no_such_module.words"}, "cannot load 'no_such_module.words'"),
        ({"conclusions": lambda fit: "Fine."}, "must be a list of sentences"),
        ({"conclusions": lambda fit: 1 / 0}, "conclusions of estimator 'mine' failed: ZeroDiv"),
    ],
)
def test_a_bad_declaration_is_explained(declaration, message):
    with pytest.raises(InputError, match=message):
        conclusions(FRAME, estimator_with(**declaration))


def test_a_misspelt_field_is_an_error_and_not_a_true_nan():
    def with_field(field):
        declared = declare(conclusions=lambda fit: [f"{fit.number('a', field):g}"])
        return declared(lambda data: {"a": Estimate(1, p_value=0.25)})

    assert conclusions(FRAME, with_field("reject")) == ["0"]
    assert conclusions(FRAME, with_field("p_value")) == ["0.25"]
    with pytest.raises(InputError, match=r"'rejected'.*'reject'"):
        conclusions(FRAME, with_field("rejected"))


def test_check_finds_a_declared_function_that_cannot_be_imported(cli):
    source = "from simstudy import declare\n"
    source += "f = declare(conclusions='no_such.words')(lambda data: {'u_y': 0.5})\n"
    Path("m.py").write_text(source)
    result = cli("check", "m.py:f")
    assert result.code == 1
    assert "no_such.words" in result.out
