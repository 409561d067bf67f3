"""conditions, exclude, Named and common_random_numbers."""

import itertools
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from pandas.testing import assert_frame_equal
from scipy import stats

from simstudy import Dataset, InputError, Named, Study, load
from simstudy.runner.planning.plan import make_plan
from simstudy.runner.planning.selection import narrowed

TOY = ["scenario=toy.py:normal", "estimators=[toy.py:average,toy.py:noisy]"]
QUICK = ["replicates=4", "n_jobs=1", "output=out"]


def cells(results, *columns):
    rows = results.replicates[list(columns)].drop_duplicates().astype(object)
    return rows.where(rows.notna(), None).values.tolist()


def estimates(results, query):
    return results.replicates.query(query)["estimate"].to_numpy()


def drawn(rng, *, errors, n=5):
    return Dataset(y=errors.rvs(n, random_state=rng)), {"mean": 0.0}


def test_conditions_are_crossed_with_the_grid_and_keep_a_plain_grids_numbers(go, toy):
    rows = [{"n": 5, "sd": 2}, {"n": 8}]
    results = go([toy.normal], [toy.noisy], conditions=rows, grid={"mean": [0, 1]})
    assert cells(results, "n", "sd", "mean") == [[5, 2, 0], [5, 2, 1], [8, 1, 0], [8, 1, 1]]
    full = go([toy.normal], [toy.noisy], grid={"n": [5, 8], "sd": [2, 1], "mean": [0, 1]})
    expected = full.replicates.query("(n == 5) == (sd == 2)").reset_index(drop=True)
    assert_frame_equal(results.replicates, expected)


def test_rows_that_differ_in_an_estimators_parameter_share_a_cell(go, toy):
    rows = [{"n": 5, "scale": 1}, {"n": 8, "scale": 3}, {"n": 5, "scale": 2}]
    results = go([toy.normal], [toy.average, toy.noisy], conditions=rows)
    assert cells(results, "n", "estimator", "scale") == [
        [5, "average", None],
        [5, "noisy", 1],
        [5, "noisy", 2],
        [8, "average", None],
        [8, "noisy", 3],
    ]


@pytest.mark.parametrize("form", ["frame", "records", "csv", "parquet", "yaml", "semicolons"])
def test_every_form_of_conditions_keeps_its_types(form, tmp_path):
    def generator(rng, *, n=None, sd=None, kind="x", flag=None):
        raise NotImplementedError

    rows = [{"n": 5, "sd": 0.5, "kind": "null", "flag": True}, {"sd": 2.0, "flag": False}]
    frame, path = pd.DataFrame(rows), tmp_path / f"rows.{form}"
    if form == "csv":
        frame.to_csv(path)
    elif form == "parquet":
        frame.to_parquet(path)
    elif form == "yaml":
        path.write_text(yaml.safe_dump(rows, sort_keys=False).replace("0.5", "5e-1"))
    elif form == "semicolons":
        path.write_text("n;sd;kind;flag\n5;0,5;null;TRUE\nNA;2;NA;FALSE\n")
    conditions = {"frame": frame, "records": frame.to_dict("records")}.get(form, path)
    plan = make_plan(Study([generator], ["baker_approx"], conditions=conditions))
    assert repr([job.steps[-1].plugin.given for job in plan.jobs]) == repr(rows)


def test_a_row_without_a_key_shows_the_value_that_was_used(go, toy):
    estimators = {"level": lambda data, level=0.95: {"mean": level}}
    frame = pd.DataFrame([{"n": 5}, {"level": 0.5}])
    results = go([toy.normal], estimators, conditions=frame, level=0.8)
    assert cells(results, "n", "level", "estimate") == [[5, 0.8, 0.8], [10, 0.5, 0.5]]
    assert results.summary["n"].dtype == np.int64


def test_exclude_leaves_out_cells_and_single_estimators(go, toy):
    exclude = [{"n": 5, "mean": 0.3}, {"estimator": "average", "n": 8}, {"scenario": "b"}]
    grid = {"n": [5, 8], "mean": [0, 0.1 + 0.2]}
    scenarios = {"a": toy.normal, "b": toy.normal}
    results = go(scenarios, [toy.average, toy.noisy], grid=grid, exclude=exclude)
    assert cells(results, "scenario", "n", "mean", "estimator") == [
        ["a", 5, 0, "average"],
        ["a", 5, 0, "noisy"],
        ["a", 8, 0, "noisy"],
        ["a", 8, 0.1 + 0.2, "noisy"],
    ]


def test_an_exclusion_that_matches_nothing_gives_a_warning(go, toy):
    with pytest.warns(UserWarning, match="nothing has n=6"):
        go([toy.normal], [toy.average], grid={"n": [5]}, exclude={"n": 6})


def test_an_estimator_that_first_runs_in_a_later_cell_is_checked(go, toy):
    estimators = {"average": toy.average, "bad": lambda data: {"mean": data["x"].mean()}}
    exclude = [{"n": 5, "estimator": "bad"}, {"n": 8, "estimator": "average"}]
    with pytest.raises(InputError, match="estimator 'bad'"):
        go([toy.normal], estimators, grid={"n": [5, 8]}, exclude=exclude)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"conditions": []}, "at least one row"),
        ({"conditions": {"n": [1, 2]}}, "use grid"),
        ({"conditions": [5]}, "row 1 of conditions"),
        ({"conditions": "none.csv"}, "does not exist"),
        ({"conditions": [{"sdd": 1}]}, "Did you mean 'sd'"),
        ({"conditions": [{"n": 10}, {"n": 5}, {}]}, "rows 1 and 3"),
        ({"conditions": [{"n": 5}], "grid": {"n": [6]}}, "both conditions and grid"),
        ({"conditions": [{"n": 5}, {"scenario.n": 6}]}, "has n twice"),
        ({"conditions": itertools.repeat({"n": 5})}, "too many rows"),
        ({"conditions": [{"n": 5}] * 200, "grid": {"sd": range(500)}}, "100,000 cells"),
        ({"conditions": [{"scale": 1}, {"scale": 2}], "reference": "noisy"}, "must not be swept"),
        ({"conditions": [{"n": Named("a", 5)}, {"n": Named("a", 6)}]}, "different values of n"),
        ({"grid": {"n": [Named("a", 5), Named("a", 6)]}}, '"a" twice'),
        ({"grid": {"n": [[Named("a", 5)]]}}, "around the whole value"),
        ({"exclude": [{}]}, "at least one value"),
        ({"exclude": [{"sdd": 1}]}, "exclude: unknown parameter"),
        ({"exclude": [{"estimator": "noisi"}]}, "Did you mean 'noisy'"),
        ({"exclude": [{"n": 10}]}, "every cell"),
        ({"common_random_numbers": "no"}, "true or false"),
    ],
)
def test_an_invalid_design_is_refused(go, toy, keys, message):
    with pytest.raises(InputError, match=message):
        go([toy.normal], [toy.noisy], **keys)


def test_a_label_is_shown_and_names_the_stream(go, toy):
    values = [Named("a", stats.norm()), Named("b", stats.norm()), Named("c", stats.t(3))]
    results = go([drawn], [toy.average], grid={"errors": values}, exclude=[{"errors": "c"}])
    assert cells(results, "errors") == [["a"], ["b"]]
    first = estimates(results, "errors == 'a'")
    assert not np.isin(first, estimates(results, "errors == 'b'")).any()
    shifted = go([{"use": drawn, "errors": Named("a", stats.norm(7))}], [toy.average])
    assert shifted.replicates["estimate"].to_numpy() == pytest.approx(first + 7)


def test_the_key_covers_the_value_behind_a_label(toy):
    def key(scenario, **parameters):
        study = Study([{"use": scenario, **parameters}], ["baker_approx"])
        return make_plan(study).jobs[0].cell.units[0].key

    assert key("baker/linear", sigma=Named("a", 1)) != key("baker/linear", sigma=Named("a", 2))
    keys = [key(drawn, errors=Named("t", stats.t(df))) for df in (3, 3, 4)]
    assert keys[0] == keys[1] != keys[2]


def test_common_random_numbers_cover_every_source_of_randomness(go, toy, tmp_path):
    def legacy(rng, *, mean=0.0):
        return Dataset(y=mean + rng.normal(size=3) + stats.norm.rvs(size=3)), {"mean": mean}

    def jittered(data, rng, *, shift=0.0):
        return {"mean": data["y"].mean() + shift + rng.normal() + stats.norm.rvs()}

    keys = {"conditions": [{"mean": 1}, {"mean": 3, "shift": 1}], "output": tmp_path / "out"}
    separate = go([legacy], [jittered], **keys)
    assert np.std(estimates(separate, "mean == 3") - estimates(separate, "mean == 1")) > 0.5
    common = go([legacy], [jittered], **keys, common_random_numbers=True)
    assert estimates(common, "mean == 3") == pytest.approx(estimates(common, "mean == 1") + 3)
    assert len(set(estimates(common, "mean == 1"))) == 20


@pytest.mark.parametrize("is_common", [False, True])
def test_a_narrowed_study_has_the_same_units_and_streams(toy, is_common):
    def noisier(data, *, f=np.mean, k=(1, 2)):
        return {"mean": f(data["y"])}

    t3 = Named("t3", stats.t(3))
    rows = [
        {"errors": t3, "scale": 1, "k": (3, 4)},
        {"errors": t3, "scale": Named("wide", 2), "f": np.median},
        {"errors": stats.norm(), "n": 7},
        {"errors": stats.norm(1)},
    ]
    study = Study(
        [drawn],
        [toy.average, toy.noisy, noisier],
        conditions=rows,
        grid={"noisy.bootstrap": [0, 20]},
        exclude=[{"scale": "wide", "noisy.bootstrap": 20}],
        common_random_numbers=is_common,
    )
    for job in make_plan(study).jobs:
        for units in (job.cell.units, *([unit] for unit in job.cell.units)):
            (alone,) = make_plan(narrowed(study, job.cell, units)).jobs
            assert [unit.key for unit in alone.cell.units] == [unit.key for unit in units]
            assert alone.scenario.streams == job.scenario.streams


@pytest.mark.slow
def test_a_study_file_with_every_key_resumes_replays_and_reports(cli, toy):
    Path("design").mkdir()
    Path("design/rows.csv").write_text("n,scale\n5,1\n8,\n")
    Path("design/values.py").write_text("WIDE = 3.0\n")
    Path("design/s.yaml").write_text(
        "scenarios: [toy.py:normal]\nestimators: [toy.py:average, toy.py:noisy]\n"
        "conditions: rows.csv\nexclude: [{sd: wide, n: 8}]\ncommon_random_numbers: true\n"
        "grid: {sd: [{_named_: narrow, value: 0.5}, {_named_: wide, use: values.py:WIDE}]}\n"
    )
    assert "3 cell(s). 0 of 24" in cli("run", "design/s.yaml", *QUICK, "--dry-run").out
    assert cli("run", "design/s.yaml", *QUICK).code == 0
    results = load("out")
    assert cells(results, "n", "sd") == [[5, "narrow"], [5, "wide"], [8, "narrow"]]
    (stored,) = estimates(results, "n == 8 and estimator == 'noisy' and replicate == 2")
    Path("design/rows.csv").unlink()
    replay = cli("replay", "out", "n=8", "estimator=noisy", "replicate=2")
    assert (replay.err, f"{stored:.12g}" in replay.out) == ("", True)
    assert "24 are done already" in cli("run", "out/study.yaml", "replicates=5", "n_jobs=1").err
    assert cli("report", "out").code == 0
    report = Path("out/report.html").read_text()
    for text in ("n=5, scale=1; n=8", "sd=wide, n=8", "not independent"):
        assert text in report
    again = cli("run", "out/study.yaml", "common_random_numbers=false", "n_jobs=1")
    assert "common_random_numbers changed to false" in again.err


@pytest.mark.slow
def test_the_named_objects_of_a_script_are_found_again(cli):
    Path("script.py").write_text(
        "from scipy import stats\nfrom simstudy import *\n"
        "def drawn(rng, errors):\n"
        "    return Dataset(y=errors.rvs(5, random_state=rng)), {'mean': 0}\n"
        "def mean(data):\n    return {'mean': data['y'].mean()}\n"
        "grid = {'errors': [Named('t3', stats.t(3)), Named('normal', stats.norm())]}\n"
        "run(Study([drawn], [mean], grid=grid, replicates=3), 'out', 1)\n"
    )
    subprocess.run([sys.executable, "script.py"], check=True, capture_output=True)
    (stored,) = estimates(load("out"), "errors == 'normal' and replicate == 1")
    replay = cli("replay", "out", "errors=normal", "replicate=1")
    assert (replay.err, f"{stored:.12g}" in replay.out) == ("", True)
    assert "6 of 6 fits are done" in cli("run", "out/study.yaml", "--dry-run").out


def test_overrides_edit_the_conditions_and_exclusions(cli, toy):
    def config(*arguments):
        return yaml.safe_load(cli("run", *arguments, "--cfg", "job").out)

    Path("my rows.csv").write_text("n,sd,noisy.scale\n5,1,1\n8,1,2\n8,2,3\n")
    job = config(*TOY, "scenario.n=6,7", "conditions=my rows.csv", "~estimators.noisy")
    assert (job["conditions"], job["grid"]) == ([{"sd": 1}, {"sd": 2}], {"n": [6, 7]})
    job = config(*TOY, "conditions={n:5}", "+conditions=[{n:6}]", "exclude={n:5}", "+exclude={n:7}")
    assert (job["conditions"], job["exclude"]) == ([{"n": 5}, {"n": 6}], [{"n": 5}, {"n": 7}])
    assert config(*TOY, "exclude={estimator:noisy}", "~estimators.noisy")["exclude"] == []
    job = config("scenario=parast/setting3,parast/setting1", "scenarios.parast/setting3.n=50")
    assert [spec.get("n") for spec in job["scenarios"].values()] == [50, None]
    sweep = "scenario.sd={_named_:low,value:1},{_named_:pi,use:math.pi}"
    result = cli("run", *TOY, sweep, "exclude={sd:high}", *QUICK)
    assert "nothing has sd='high'" in result.err
    assert cells(load("out"), "sd") == [["low"], ["pi"]]


@pytest.mark.slow
def test_a_format_1_folder_can_be_extended(cli, toy):
    shutil.copytree(Path(__file__).parents[2] / "data" / "format1", "old")
    shutil.copy(toy.path, "old/toy.py")
    folder = "old/reproduction/study"
    result = cli("run", f"{folder}/study.yaml", "conditions=[{sd:1},{sd:2}]", "n_jobs=1")
    assert result.code == 0, result.err
    assert cells(load(folder), "sd", "n") == [[1, 3], [1, 5], [2, 3], [2, 5]]


def switched(rng, *, n=1, adjust=True):
    return Dataset(y=[1.0 if adjust else 0.0])


def first_y(data):
    return {"y": data["y"][0]}


def test_text_for_a_bool_is_converted_in_conditions_and_gives_a_warning_elsewhere(go, tmp_path):
    file = tmp_path / "rows.csv"
    file.write_text("n,adjust\n1,T\n2,F\n3,no\n4,Yes\n5,FALSE\n")
    rows = go([switched], [first_y], conditions=file, replicates=1).replicates
    assert list(rows["estimate"]) == list(rows["adjust"]) == [1, 0, 0, 1, 0]
    study = Study([switched], [first_y], conditions=file)
    cell = make_plan(study).jobs[1].cell
    alone = make_plan(narrowed(study, cell, cell.units)).jobs[0].cell
    assert alone.parameters == {"n": 2, "adjust": False}
    with pytest.raises(InputError, match="adjust in row 1 of conditions must be true or false"):
        go([switched], [first_y], conditions=[{"adjust": "nein"}])
    with pytest.warns(UserWarning, match="adjust as the text 'F', which Python takes as true"):
        go([switched], [first_y], grid={"adjust": ["T", "F"]})


def test_an_ambiguous_conditions_file_gets_advice_that_works(go, toy, tmp_path):
    file = tmp_path / "rows.csv"
    file.write_text("n;sd\n10;1,125\n20;2,250\n")
    with pytest.raises(InputError, match=r"row 2, column 'sd'.*add a 0 at the end"):
        go([toy.normal], [toy.average], conditions=file)
    with pd.ExcelWriter(tmp_path / "rows.xlsx") as book:
        for sheet in ("one", "two"):
            pd.DataFrame({"n": [5, 6], "sd": [1, 2]}).to_excel(book, sheet_name=sheet, index=False)
    with pytest.raises(InputError, match="takes no options such as sheet"):
        go([toy.normal], [toy.average], conditions=tmp_path / "rows.xlsx")
    file.write_text("n;sd\n10;1,1250\n20;2,250\n")
    assert cells(go([toy.normal], [toy.average], conditions=file), "sd") == [[1.125], [2.25]]


def test_rows_that_an_override_makes_equal_through_a_default_are_merged(cli, toy):
    rows = "conditions=[{n:10,sd:1},{n:20,sd:2},{n:30}]"
    result = cli("run", *TOY, rows, "scenario.n=50", *QUICK)
    assert result.code == 0, result.err
    assert cells(load("out"), "n", "sd") == [[50, 1], [50, 2]]
    assert len(load("out").replicates) == 2 * 2 * 4
