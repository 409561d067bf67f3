"""What the user typed in a study file or an override keeps its plain meaning."""

from pathlib import Path

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from simstudy.config.overrides import split
from simstudy.readers.conditions import read_conditions
from simstudy.readers.yaml_text import with_plain_values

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


WORDS = """\
def gen(rng, *, country="SE", flag=True, bare=None, either: bool | str = "auto", some=("SE",)):
    return rng.normal(size=5) + 10 * (country == "NO"), {"mean": 0.0}

def est(y):
    return {"mean": y.mean()}
"""
OF_WORDS = "estimators: ['words.py:est']\nscenarios:\n  a:\n    use: words.py:gen\n"


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("country: NO", "NO"),
        ("country: false", False),
        ("flag: no", False),
        ("bare: On", True),
        ("either: no", False),
        ("some: [SE, NO]", ["SE", "NO"]),
        ("bare: [yes, no]", [True, False]),
        ("bare: {SE: fast, NO: off}", {"SE": "fast", "NO": False}),
        ("country: {_named_: no, value: NO}", {"_named_": "no", "value": "NO"}),
    ],
)
def test_no_is_text_only_for_a_parameter_that_takes_text(composed, line, value):
    Path("words.py").write_text(WORDS)
    config = composed(f"{OF_WORDS}    {line}\ncommon_random_numbers: yes")
    assert config["scenarios"]["a"][line.partition(":")[0]] == value
    assert config["common_random_numbers"] is True


def test_no_is_text_among_swept_text(composed):
    Path("words.py").write_text(WORDS)
    grid = "grid: {bare: [SE, NO], flag: [yes, no], country: [NO]}\nexclude: {bare: NO, flag: no}"
    config = composed(OF_WORDS + grid)
    assert config["grid"] == {"bare": ["SE", "NO"], "flag": [True, False], "country": ["NO"]}
    assert config["exclude"] == {"bare": "NO", "flag": False}
    rows = "[{bare: SE, flag: no}, {bare: NO, flag: yes}]"
    expected = [{"bare": "SE", "flag": False}, {"bare": "NO", "flag": True}]
    assert composed(f"{OF_WORDS}conditions: {rows}")["conditions"] == expected
    Path("rows.yaml").write_text(rows)
    assert read_conditions("rows.yaml") == expected


def test_no_keeps_its_meaning_through_an_included_study_and_an_override(composed, cli):
    Path("words.py").write_text(WORDS)
    Path("conf/study").mkdir(parents=True)
    Path("conf/study/base.yaml").write_text(OF_WORDS + "grid: {country: [SE, NO]}")
    config = composed("study: base", "--config-dir", "conf")
    assert config["grid"] == {"country": ["SE", "NO"]}
    result = cli("run", "conf/study/base.yaml", "exclude=[{country:NO}]", "--dry-run")
    assert "1 cell" in result.out + result.err


def test_no_in_a_list_that_may_be_of_text_gets_a_warning(cli):
    Path("words.py").write_text(WORDS)
    Path("s.yaml").write_text(OF_WORDS + "    bare: [SE, NO]")
    assert "NO in a list with text was read as false" in cli("run", "s.yaml", "--cfg", "job").err


NUMERALS = """\
scenarios: {1.1: baker/linear, 1.10: baker/linear}
estimators: {null: baker_approx, 2.50: baker_approx, true: baker_approx}
"""


@pytest.mark.parametrize("label", ["1.1", "1.10"])
def test_a_label_that_looks_like_a_number_is_matched_as_typed(composed, label):
    assert list(composed(NUMERALS, f"scenario={label}")["scenarios"]) == [label]
    assert composed(NUMERALS, f"exclude={{scenario:{label}}}")["exclude"] == [{"scenario": label}]
    (of_table,) = split([f"version={label},2"])[1]
    assert of_table.many(["1.1", "1.10", "2"]) == [label, "2"]


def test_reference_names_the_estimator_of_that_label(composed):
    for label in ("null", "2.50", "true"):
        assert composed(NUMERALS, f"reference={label}")["reference"] == label
    assert composed(NUMERALS + "reference: 2.50", "~reference")["reference"] is None
    assert composed(BAKER + "reference: baker_approx", "reference=null")["reference"] is None
