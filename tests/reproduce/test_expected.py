from pathlib import Path

import pandas as pd
import pytest
import yaml

from simstudy.store.reproduction import read_reproduction

CODE = """\
from simstudy import Estimate

def design(rng, *, n=1):
    return n, {"a": 0.0, "b": 0.0}

def fit(n):
    if n == 3:
        raise ValueError("few events")
    first = Estimate(0.0, warning=f"few events ({n}); odd")
    return {"a": first, "b": Estimate(0.0, warning="few events")}
"""
FEW = {"study": "s.yaml", "message": "few events", "reason": "The trial is <small>."}
ODD = FEW | {"message": "odd"}


@pytest.fixture
def reproduce(cli, monkeypatch):
    monkeypatch.setattr(
        "simstudy.runner.planning.plan.Plan.is_built_in", True
    )  # no worker processes
    Path("m.py").write_text(CODE)

    def call(expected, *overrides, sizes=(1, 2)):
        study = {"scenarios": ["m.py:design"], "estimators": ["m.py:fit"], "replicates": 5}
        Path("s.yaml").write_text(yaml.safe_dump(study | {"grid": {"n": list(sizes)}}))
        number = {"published": "0.0", "measure": "mean", "estimand": "a", "at": {"n": 1}}
        table = {"study": "s.yaml", "replicates": 5, "numbers": [number]}
        Path("p.yaml").write_text(
            yaml.safe_dump({"tables": [table], "expected_warnings": expected})
        )
        return cli("reproduce", "p.yaml", "output=out", "n_jobs=1", *overrides)

    return call


def test_expected_warnings_go_to_the_report_with_their_count_and_reason(reproduce):
    done = reproduce([FEW, ODD], "seed=2")
    assert "few events" not in done.err + done.out
    assert "Unexpected" not in done.err
    assert done.err.splitlines()[-1].endswith("report.html.")
    stored = read_reproduction(Path("out")).expected_warnings
    assert [(each.message, each.replicates) for each in stored] == [("few events", 10), ("odd", 10)]
    assert "The trial is &lt;small&gt;." in Path("out/report.html").read_text(encoding="utf-8")
    assert pd.read_parquet("out/s/replicates.parquet")["message"].notna().all()


def test_another_warning_in_the_same_replicate_is_printed(reproduce):
    done = reproduce([FEW])
    assert "10 x fit: odd\n" in done.err
    assert "few events" not in done.err
    assert "Unexpected failures or warnings in s:" in done.err


def test_the_same_warning_in_another_cell_is_printed(reproduce):
    done = reproduce([FEW, ODD | {"where": {"n": 1}}])
    assert "  5 x fit: odd\n" in done.err


def test_a_failure_is_printed_even_if_its_message_is_declared(reproduce):
    done = reproduce([FEW, ODD, FEW | {"message": "ValueError"}], sizes=(1, 3))
    assert "5 x fit: ValueError: few events" in done.err


def test_a_changed_design_has_no_expected_warnings(reproduce):
    assert "x fit: few events" in reproduce([FEW, ODD], "scenario.n=1,4").err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reason": None}, "reason in expected_warnings must be text"),
        ({"message": " "}, "message in expected_warnings must be text"),
        ({"study": "t.yaml"}, "unknown study in expected_warnings: 't.yaml'"),
        ({"where": {"n": 7}}, "nothing in s.yaml matches where: {'n': 7}"),
        ({"where": "n"}, "where in expected_warnings must be a mapping"),
        ({"why": "x"}, "unknown key in expected_warnings: 'why'"),
    ],
)
def test_an_invalid_declaration_is_refused_before_any_work(reproduce, change, message):
    done = reproduce([FEW | change])
    assert (done.code, Path("out").exists()) == (2, False)
    assert message in done.err
