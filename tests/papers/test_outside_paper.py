"""A paper that lives outside simstudy gets all that the built-in ones get."""

import json
import sys
from pathlib import Path

import pandas as pd
import pytest

import simstudy

FILES = {
    "dose_paper/__init__.py": "",
    "dose_paper/methods.py": """\
import numpy as np
from simstudy import Dataset, Estimate, declare

def trial(rng, *, n=10):
    dose = np.ones(n)
    return Dataset(dose=dose, y=2 * dose + rng.standard_normal(n)), {"slope": 2.0}

@declare(
    columns={"dose": "complete"},
    conclusions="dose_paper.conclusions.in_words",
    figure="dose_paper.figures.draw",
    figure_size=(4, 3),
)
def through_origin(data, *, unit="mg"):
    dose, y = data["dose"], data["y"]
    return {"slope": Estimate((dose @ y) / (dose @ dose), se=(dose @ dose) ** -0.5)}
""",
    "dose_paper/conclusions.py": """\
def in_words(fit):
    return [f"Each {fit.parameters['unit']} adds {fit.number('slope'):g}."]
""",
    "dose_paper/figures.py": """\
def draw(subfigure, fit):
    axes = subfigure.subplots()
    axes.set_gid("dose-response")
    return {"patients": axes.scatter(fit.data["dose"], fit.data["y"])}
""",
    "study.yaml": """\
scenarios: [dose_paper.methods.trial]
estimators: [dose_paper.methods.through_origin]
grid: {n: [25, 100]}
replicates: 200
""",
    "paper.yaml": """\
title: A dose-response paper
tables:
  - name: Table 1
    printed: table1.csv
    study: study.yaml
    replicates: 1000
    keys: [n]
    columns:
      mean: {estimand: slope, measure: mean}
      coverage: {estimand: slope, measure: coverage}
  - name: Example
    estimator: dose_paper.methods.through_origin
    numbers:
      - {row: Patients, data: patients.csv, column: slope, estimand: slope, published: "3.00"}
""",
    "table1.csv": "n,mean,coverage\n25,2.00,0.95\n100,2.00,0.95\n",
    # Only the declaration makes "Dose" the column dose, and leaves out the last row.
    "patients.csv": "Dose,y\n1,3\n2,6\nNA,100\n",
}
ESTIMATOR = "dose_paper.methods.through_origin"

pytestmark = pytest.mark.filterwarnings("always:.*missing value")


@pytest.fixture(autouse=True)
def paper(cli):
    Path("dose_paper").mkdir()
    for name, text in FILES.items():
        Path(name).write_text(text)
    yield
    for name in list(sys.modules):
        if name.startswith("dose_paper"):
            del sys.modules[name]


@pytest.mark.slow
def test_reproduce_compares_its_printed_numbers(cli):
    result = cli("reproduce", "paper.yaml", "output=out", "n_jobs=1")
    assert result.code == 0, result.out + result.err
    (file,) = Path("out").rglob("comparison.parquet")
    comparison = pd.read_parquet(file)
    assert comparison["ours"].tolist() == pytest.approx([2, 0.95, 2, 0.95, 3], abs=0.05)


def test_analyze_reads_its_column_and_states_its_conclusion(cli):
    result = cli("analyze", "patients.csv", f"estimators={ESTIMATOR}", "format=json")
    assert json.loads(result.out)[0]["estimate"] == 3
    assert "leaving out 1 row" in result.err
    assert "dose = Dose" in result.err
    assert "Each mg adds 3." in result.err
    assert "dose_paper.figures" not in sys.modules


def test_analyze_saves_its_figure(cli):
    assert cli("analyze", "patients.csv", f"estimators={ESTIMATOR}", "plot=fit.svg").code == 0
    assert 'id="dose-response"' in Path("fit.svg").read_text()


def test_its_figure_has_the_declared_width_and_its_legend():
    with pytest.warns(UserWarning, match="missing value"):
        analysis = simstudy.analyze("patients.csv", [ESTIMATOR])
    figure = simstudy.figures.of_analysis(analysis)
    assert figure.get_figwidth() == 4
    assert figure.axes[0].collections[0].get_offsets().tolist() == [[1, 3], [2, 6]]
    assert figure.subfigs[0].legends[0].get_texts()[0].get_text() == "patients"
