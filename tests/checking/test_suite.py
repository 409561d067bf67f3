from pathlib import Path

import pytest

from simstudy.checking.suite import check
from simstudy.plugins import catalog

BUILT_IN = [("estimator", name) for name in catalog.shipped("estimator")]
BUILT_IN += [("scenario", name) for name in catalog.shipped("scenario")]
PREAMBLE = "import random\nimport numpy as np\nfrom simstudy import *\ncalls = []\n"


@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
def test_every_built_in_passes_all_checks(kind, name):
    report = check(name)
    assert report.title.startswith(kind)
    assert report.faults == []
    assert len(report.verdicts) >= 5


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("f = lambda: 1", "wrong signature"),
        ("f = lambda data, k: 1", "needs a value for k"),
        ("f = lambda data: 1.0", "must return a dict"),
        ("f = lambda data: {'u_y': data['y']}", "must be a number"),
        ("f = lambda data: {'u_y': np.nan}", "no data set gave an estimate"),
        ("f = lambda data: {'a': data['age']}", "No built-in scenario is suitable"),
        ("f = lambda data: {'u_y': Estimate(0, lower=1, upper=-1)}", "runs from 1 down to -1"),
        ("f = lambda data: {'u_y': Estimate(0, se=-1)}", "the standard error of 'u_y' is -1"),
        ("f = lambda data: {'u_y': np.random.default_rng().random()}", "FAILED gives the same"),
        ("f = lambda data: {'u_y': calls.append(1) or len(calls)}", "FAILED gives the same"),
        ("f = lambda data: {'u_y': np.random.seed(0) or np.random.rand()}", "uses numpy.random"),
        ("f = lambda data: {'u_y': 0 * random.random()}", "uses the module random"),
        ("f = batched(lambda data: {'u_y': data['y'][:, 0] - data['y'].mean()})", "in a batch."),
        ("f = batched(lambda data: {'u_y': data['y'].mean()})", "one number a data set"),
        ("f = lambda rng: None", "returned None"),
        ("f = lambda rng: (Dataset(y=np.random.rand(3)), {})", "uses numpy.random"),
        ("f = lambda rng: (Dataset(y=[1]), {'a': calls.append(1) or len(calls)})", "the true a"),
        ("f = lambda rng: (Dataset(y=[1]), {'a': 1})", "every replicate is the same"),
        ("f = lambda replicates: replicates['estimate']", "it returned a Series"),
        ("f = lambda replicates: (1, -1)", "its MCSE is -1"),
        ("f = lambda replicates: replicates['estimate'].sample(5).mean()", "uses numpy.random"),
    ],
)
def test_each_broken_rule_is_reported(cli, code, message):
    Path("m.py").write_text(PREAMBLE + code)
    result = cli("check", "m.py:f")
    assert result.code == 1
    assert message in " ".join(result.out.split())


def test_a_class_is_checked_with_its_parameters_on_the_users_scenario(cli, toy):
    code = """
from dataclasses import dataclass

@dataclass(frozen=True)
class Nth:
    place: int

    def __call__(self, data, rng):
        return {"value": data["y"][self.place] + rng.random()}
"""
    Path("m.py").write_text(code)
    arguments = ["check", "m.py:Nth", "parameters.place=15", "scenario=toy.py:normal"]
    assert "IndexError" in cli(*arguments).out
    result = cli(*arguments, "scenario.n=20")
    assert result.code == 0
    assert "no true value of value" in result.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "the plug-in to check must be given"),
        ("rank_tst", "Did you mean 'rank_test'"),
        ("baker/linea", "Did you mean 'baker/linear'"),
        ("toy.py:average kind=model", "unknown kind"),
        ("toy.py:average scenario.n=5", "name the scenario"),
        ("toy.py:normal scenario=baker/linear", "is a scenario"),
        ("toy.py:average scenario=toy.py:normal scenario.sd=-1", "failed to generate data"),
    ],
)
def test_invalid_arguments_are_explained(cli, toy, arguments, message):
    result = cli("check", *arguments.split())
    assert result.code == 2
    assert message in result.err
