"""What the user typed in a study file or an override keeps its plain meaning."""

from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from simstudy.config.overrides import split
from simstudy.readers.conditions import read_conditions
from simstudy.readers.yaml_meaning import with_plain_values

BAKER = "scenarios: [baker/linear]\nestimators: [baker_approx]\n"
LABELLED = """\
scenarios:
  null: {use: baker/linear, slope: 0}
  no: {use: baker/linear}
estimators:
  baker_approx: {scenarios: [null]}
  baker_mle:
"""


@pytest.fixture
def composed(cli):
    def call(text, *arguments, encoding="utf-8"):
        Path("s.yaml").write_text(text, encoding=encoding)
        result = cli("run", "s.yaml", "--cfg", "job", *arguments)
        assert (result.code, result.err) == (0, "")
        return yaml.safe_load(result.out)

    return call


@given(st.integers(-999, 999), st.integers(1, 6))
def test_leading_zeros_do_not_change_a_number(number, width):
    text = f"{number:0{width}d}"
    assert yaml.safe_load(with_plain_values(f"n: [{text}]")) == {"n": [number]}
    assert split([f"scenario.n={text}"])[1][0].value == number


def test_text_stays_text(composed):
    config = composed(BAKER + "grid: {a: ['050', !!str 050, 2:1, 050, 1e2]}", "name=007")
    assert config["grid"]["a"] == ["050", "050", "2:1", 50, 100]
    assert config["name"] == "007"
    assert split(["scenario.code='050'", "columns.y=050"])[1][0].value == "050"


def test_an_included_study_and_a_file_of_conditions_are_read_in_the_same_way(composed):
    Path("conf/study").mkdir(parents=True)
    Path("conf/study/base.yaml").write_text(BAKER + "replicates: 050\n")
    assert composed("study: base", "--config-dir", "conf")["replicates"] == 50
    Path("rows.yaml").write_text("- {n: 050, on: true}")
    assert read_conditions("rows.yaml") == [{"n": 50, "on": True}]


def test_null_and_no_can_label_a_scenario(composed, cli):
    config = composed(LABELLED + "exclude: [{scenario: null, estimator: baker_mle}]")
    assert list(config["scenarios"]) == ["null", "no"]
    assert config["estimators"]["baker_approx"]["scenarios"] == ["null"]
    assert config["exclude"][0]["scenario"] == "null"
    assert composed(LABELLED, "exclude={scenario:null}")["exclude"] == [{"scenario": "null"}]
    assert list(composed(LABELLED, "scenario=null")["scenarios"]) == ["null"]
    assert cli("run", "s.yaml", "replicates=3", "n_jobs=1", "output=out").code == 0
    assert cli("replay", "out", "scenario=null", "estimator=baker_mle", "replicate=0").code == 0


def test_an_empty_key_means_its_default(composed):
    defaults = composed(BAKER)
    keys = [key for key in defaults if key not in ("scenarios", "estimators")]
    empty = "".join(f"{key}:\n" for key in [*keys, "study", "defaults", "encoding", "scenario"])
    assert composed(BAKER + empty) == defaults
    text = "scenarios: [baker/linear]\nestimators:\n  baker_mle:\n    reml:\n    x_new: null\n"
    assert composed(text)["estimators"] == {"baker_mle": {"use": "baker_mle", "x_new": None}}


def test_a_repeated_key_is_reported_on_its_own_line(cli):
    Path("s.yaml").write_text("# A comment\n\nseed: 010\nseed: 2\n")
    assert "line 4, column 1 is not valid YAML: found duplicate key" in cli("run", "s.yaml").err


def test_a_study_and_its_conditions_take_an_encoding(composed, cli):
    Path("rows.csv").write_text("доза\nвысокая\n", encoding="cp1251")
    text = BAKER + "description: Опыт\nconditions: rows.csv\n"
    for config in (
        composed(text, "encoding=cp1251", encoding="cp1251"),
        composed(text + "encoding: cp1251", encoding="cp1251"),
        composed(text + "encoding: cp1251", "conditions=rows.csv"),  # only the rows are in cp1251
    ):
        assert (config["description"], config["conditions"]) == ("Опыт", [{"доза": "высокая"}])
    assert "encoding must be a name" in cli("run", "s.yaml", "encoding=klingon").err
