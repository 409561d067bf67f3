from pathlib import Path

import pandas as pd
import pytest
import yaml


def comparison():
    return pd.read_parquet("out/comparison.parquet")


@pytest.mark.slow
def test_bakers_numbers_reproduce(cli):
    result = cli("reproduce", "baker2018", "output=out", "n_jobs=1")
    assert result.code == 0
    assert comparison()["table"].value_counts().to_dict() == {"Table 4": 40, "Tables 1 to 3": 9}
    assert "0 differ" in result.out.splitlines()[-1]
    assert max(map(len, result.out.splitlines())) <= 100
    assert Path("out/baker2018_table4/summary.parquet").exists()


# w = 18 moves the mean of sigma by 0.3 at most. The tolerance is 0.35 with the paper's 1,000
# replicates on both sides, and falls towards 0.25 as ours grow.
@pytest.mark.parametrize(
    ("changes", "column"),
    [(["scenario.w=18", "replicates=10000"], "sigma_mle"), (["scenario.slope=2.02"], "slope_mle")],
)
@pytest.mark.slow
def test_a_changed_design_is_reported_to_differ(cli, changes, column):
    result = cli("reproduce", "baker2018", "output=out", "n_jobs=1", *changes)
    assert result.code == 1
    wrong = comparison().query("verdict == 'differs'")
    assert column in set(wrong["column"])
    assert wrong["note"].str.contains("five times").all()
    assert f"changed by: {changes[0]}" in result.out


@pytest.fixture
def paper(cli, toy, monkeypatch):
    monkeypatch.setattr(
        "simstudy.runner.planning.plan.Plan.is_built_in", True
    )  # no worker processes
    Path("s.yaml").write_text(
        "scenarios: [toy.py:normal]\nestimators: [toy.py:average]\ngrid: {mean: [0, 1]}\n"
        "replicates: 100"
    )
    Path("t.csv").write_text("mean,average,true\n0.0,0.00,0\n1.0,1.90,1\n")
    Path("f.py").write_text("def f(rng, *, top):\n    return rng.uniform(0, top)")

    def reproduce(**more):
        table = {"name": "T", "printed": "t.csv", "keys": ["mean"], "study": "s.yaml"}
        columns = {"average": {"measure": "mean"}, "true": {"measure": "truth"}}
        table |= {"replicates": 100, "columns": columns} | more
        Path("p.yaml").write_text(yaml.safe_dump({"tables": [table]}))
        return cli("reproduce", "p.yaml", "output=out", "n_jobs=1")

    return reproduce


def test_known_difference_applies_only_to_a_cell_that_would_differ(paper):
    assert (
        paper(cells=[{"where": {"column": "average"}, "known_difference": "A misprint."}]).code == 0
    )
    rows = comparison()
    assert list(rows["verdict"]) == ["matches", "matches", "known_difference", "matches"]
    assert rows["mcse"][2] == pytest.approx((0.1 / 500) ** 0.5, rel=0.15)
    assert rows["note"][2].startswith("A misprint.")


def test_a_paper_file_declares_calibrated_and_repeated_cells(paper):
    calibrated = {"where": {"mean": 0}, "calibrated": True}
    repeated = {"where": {"column": "true"}, "repeated": "As in the text."}
    result = paper(cells=[calibrated, repeated])
    assert list(comparison()["evidence"]) == ["calibrated", "calibrated", "sharp", "repeated"]
    assert "calibrated on" in comparison()["note"][0]
    # The sharp cell differs, so it is not among the matches.
    assert "0 sharp, 0 weak, 1 repeated, 2 calibrated; no column leans" in result.out


def test_text_entries_and_random_functions_are_compared(paper):
    function = {"study": None, "function": "f.py:f", "parameters": {"top": 4}, "repeats": 50}
    words = {"study": None, "published": "hard", "not_comparable": "Only words."}
    result = paper(
        numbers=[words, function | {"published": "200%"}, function | {"published": "3.0"}]
    )
    assert list(comparison()["verdict"][4:]) == ["not_comparable", "matches", "differs"]
    assert '"hard"' in result.out


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"replicates": None}, "replicates must be the paper's number"),
        ({"replicate": 5}, "Did you mean 'replicates'"),
        ({"printed": "none.csv"}, "does not exist"),
        ({"keys": ["means"]}, "Did you mean 'mean'"),
        ({"columns": {"true": {"measure": "truth"}}}, "'average' of T is in neither"),
        ({"keys": [], "columns": dict.fromkeys(["mean", "average", "true"])}, "distinct"),
        ({"cells": [{"where": {"mean": 7}, "note": "x"}]}, "no published number matches where"),
        ({"cells": [{"where": {"mean": 1}, "measure": "bais"}]}, "Did you mean 'bias'"),
        ({"same_seeds": ["means"]}, "unknown key in same_seeds: 'means'"),
        ({"calibrated": 3}, "calibrated must be text"),
        ({"printed_mcse": "no"}, "printed_mcse must be true or false"),
        ({"at": {"n": 11}}, "unknown n in study s: 11"),
        ({"at": {"m": 1}}, "unknown parameter in `at`"),
        ({"scenario": "{size}"}, "unknown name in '{size}'"),
        ({"data": "baker/table1"}, "give one of study, data and function"),
        ({"numbers": [{"published": 0.5}]}, "in quotes"),
        ({"numbers": [{"published": "n/a", "measure": "mean"}]}, "95.4% (0.5), or not_comparable"),
        ({"numbers": [{"published": "1", "measure": "mean"}]}, "Specify mean"),
        ({"numbers": [{"published": "1", "study": None, "function": "f.py:f"}]}, "f.py:f failed"),
    ],
)
def test_an_invalid_paper_file_is_rejected_before_any_work(paper, keys, message):
    result = paper(**keys)
    assert result.code == 2
    assert message in result.err
    assert not Path("out").exists()


@pytest.mark.slow
def test_a_row_can_name_one_of_an_estimators_methods(cli, toy):
    Path("m.py").write_text("def f(data): return {'a': {'mean': 1}, 'b': {'mean': 2}}")
    Path("s.yaml").write_text("scenarios: [toy.py:normal]\nestimators: [m.py:f]\nreplicates: 5")
    table = "{name: T, printed: t.csv, study: s.yaml, replicates: 5, keys: [estimator], "
    Path("p.yaml").write_text(f"tables: [{table} columns: {{bias: {{measure: bias}}}}}}]")
    Path("t.csv").write_text("estimator,bias\nf/a,1.0\nf/b,2.0")
    assert cli("reproduce", "p.yaml", "output=out", "n_jobs=1").code == 0
    assert list(pd.read_parquet("out/comparison.parquet")["ours"]) == [1, 2]
    Path("t.csv").write_text("estimator,bias\nf,1.0")
    result = cli("reproduce", "p.yaml", "output=out", "n_jobs=1")
    assert "name one of the estimators f/a, f/b" in result.err
