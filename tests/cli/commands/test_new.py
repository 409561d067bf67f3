import shlex
from pathlib import Path

import pytest

import simstudy


def create_and_run(cli, kind):
    """Write a new file, run the commands that are suggested, and return the summary."""
    _, *commands = cli("new", kind, "my work/mine").out.splitlines()
    for command in commands:
        words = shlex.split(command)[1:]
        if words[0] == "run":
            words += ["replicates=100", "n_jobs=1", "output=out"]
        result = cli(*words)
        assert result.code == 0, result
    return simstudy.load("out").summary


@pytest.mark.slow
def test_the_new_estimator_agrees_with_the_rank_test(cli):
    summary = create_and_run(cli, "estimator").query("estimand == 'u_y'")
    values = summary.pivot(index="measure", columns="estimator", values="value")
    for measure in ("mean", "model_se", "power"):
        assert values.loc[measure, "mine"] == pytest.approx(values.loc[measure, "rank_test"])


@pytest.mark.slow
def test_the_new_scenario_has_correct_true_values(cli):
    bias = create_and_run(cli, "scenario").query("measure == 'bias'")
    assert len(bias) == 6
    assert (bias["value"].abs() < 4 * bias["mcse"]).all()


def test_the_new_measure_lies_between_bias_and_rmse(cli):
    values = (
        create_and_run(cli, "measure").query("estimand == 'delta'").set_index("measure")["value"]
    )
    assert abs(values["bias"]) < values["mine"] < values["rmse"]


def test_the_new_study_runs(cli):
    assert set(create_and_run(cli, "study")["estimator"]) == {"strict", "lenient"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["estimator", "mine.py"], "exists already"),
        (["estimator"], "like `new estimator my_method`"),
        (["model", "a"], "unknown kind"),
        (["estimator", "my-method"], "a Python name"),
        (["scenario", "random"], "such as my_random"),
        (["study", ""], "the name of a file"),
    ],
)
def test_nothing_is_written_for_invalid_arguments(cli, arguments, message):
    Path("mine.py").write_text("precious")
    result = cli("new", *arguments)
    assert result.code == 2
    assert message in result.err
    assert [path.read_text() for path in Path().iterdir()] == ["precious"]
