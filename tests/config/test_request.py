from pathlib import Path

import pytest
import yaml

BAKER = "study=baker2018_table4"


@pytest.fixture
def config(cli):
    def composed(*arguments):
        result = cli("run", *arguments, "--cfg", "job")
        assert result.code == 0, result.err
        return yaml.safe_load(result.out)

    return composed


def test_sweeps_become_one_grid(config):
    job = config(
        "-m",
        "scenario=glob(parast/*1)",
        "+scenario=baker/linear",
        "scenario.n=range(50,151,50)",
        "estimators.baker_mle.reml=true,false",
        "estimators=[baker_mle,baker_approx]",
        "estimators.baker_approx.x_new=1e1",
    )
    assert list(job["scenarios"]) == ["parast/setting1", "baker/linear"]
    assert (job["name"], Path(job["output"]).name) == (
        "parast/setting1 and 1 more",
        "parast_setting1",
    )
    assert job["grid"] == {"scenario.n": [50, 100, 150], "estimators.baker_mle.reml": [True, False]}
    assert job["estimators"]["baker_approx"] == {"use": "baker_approx", "x_new": 10}


def test_an_override_replaces_the_studys_own_sweep(config):
    job = config(BAKER, "scenario.trials=20", "scenario.sigma=1,3", "~scenario.size_ratio")
    assert job["grid"] == {"trials": [20], "sigma": [1, 3]}


def test_a_glob_sweeps_the_choices_of_a_parameter(config):
    job = config("scenario=wolfson/low", "scenario.selection_bias=glob(*,exclude=none)")
    assert job["grid"] == {"scenario.selection_bias": ["low", "moderate", "high"]}


def test_plugins_can_be_added_and_removed_along_with_references_to_them(config):
    Path("s.yaml").write_text(
        "scenario: {use: baker/linear, w: 4}\nreference: baker_mle\n"
        "grid: {baker_mle.reml: [true]}\nestimators: [baker_mle, baker_approx: {x_new: 2}]"
    )
    job = config("s.yaml", "~estimators.baker_mle", "+estimators.mine._target_=pkg.f")
    assert job["estimators"] == {
        "baker_approx": {"use": "baker_approx", "x_new": 2},
        "mine": {"use": "pkg.f"},
    }
    assert (job["grid"], job["reference"]) == ({}, None)
    assert job["scenarios"] == {"baker/linear": {"use": "baker/linear", "w": 4}}
    assert config("s.yaml", "estimators=baker_approx")["estimators"]["baker_approx"]["x_new"] == 2


@pytest.mark.parametrize("base", ["defaults: [baker2018_table4]", "study: baker2018_table4"])
def test_a_file_builds_on_another_study(config, base):
    Path("s.yaml").write_text(f"{base}\nrunner: dask\noutput: out/${{seed}}\ngrid: {{trials: [5]}}")
    job = config("s.yaml", "seed=3", "runner.address=tcp://127.0.0.1:1")
    assert (job["grid"]["trials"], job["grid"]["sigma"], job["output"]) == ([5], [5, 2], "out/3")
    assert job["runner"] == {"name": "dask", "address": "tcp://127.0.0.1:1"}


def test_a_config_dir_adds_studies_and_finds_plugins_next_to_them(config):
    Path("my conf/study").mkdir(parents=True)
    Path("my conf/study/base.yaml").write_text("seed: 8")
    Path("my conf/study/mine.yaml").write_text("defaults: [base]\nscenarios: [toy.py:normal]")
    job = config("study=mine", "--config-dir", "my conf")
    assert job["scenarios"]["normal"]["use"] == str(Path("my conf/study/toy.py:normal"))
    assert (job["seed"], job["output"]) == (8, str(Path("results/mine")))


def test_text_with_special_characters_is_not_parsed(config):
    job = config("output=a b/ü=1,(2)", "estimators=[méthode.py:f]", "name=Größe (cm)")
    assert (job["output"], job["name"]) == ("a b/ü=1,(2)", "Größe (cm)")
    assert job["estimators"] == {"f": {"use": "méthode.py:f"}}
    assert config("name=../../x")["output"] == str(Path("results/x"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "the study has no scenarios"),
        (["scenario=baker/linear"], "the study has no estimators"),
        (["study=baker2018"], "Did you mean 'baker2018_table4'"),
        (["nothing.yaml"], "'nothing.yaml' does not exist"),
        (["a.yaml", "b.yaml"], "give one study file"),
        (["a.yaml", BAKER], "give one study"),
        ([BAKER, "replicate=5"], "unknown key 'replicate'. Did you mean 'replicates'"),
        ([BAKER, "replicates=0"], "replicates must be a whole number of at least 1, got 0"),
        ([BAKER, "replicates=many"], "got 'many'"),
        ([BAKER, "seed=1,2"], "seed takes one value"),
        ([BAKER, "seed.x=1"], "seed takes one value"),
        ([BAKER, "scenario=baker/liner"], "Did you mean 'baker/linear'"),
        ([BAKER, "scenario=glob(x*)"], "for the glob"),
        ([BAKER, "scenario.w=-9"], "w must be a variance above 0, got -9"),
        ([BAKER, "scenario.sigma=2,-1"], "sigma must be at least 0, got -1"),
        ([BAKER, "scenario.sigma=nan"], "sigma must be a number"),
        ([BAKER, "scenario.trials=2.5"], "trials must be a whole number, got 2.5"),
        ([BAKER, "scenario.trails=5"], "Did you mean 'trials'"),
        ([BAKER, "scenario.w=range(1,1e12)"], "the limit"),
        ([BAKER, "scenario.w=range(1,999)", "scenario.n=range(1,999)"], "7,968,032 cells"),
        ([BAKER, "scenario.w=range(1,9,0)"], "must not be 0"),
        ([BAKER, "scenario.w=interval(1,9)"], "has no values to run"),
        ([BAKER, "estimators=[baker_mle"], "cannot read the argument"),
        ([BAKER, "estimators=[bakr_mle]"], "Did you mean 'baker_mle'"),
        ([BAKER, "estimators.baker.reml=true"], "unknown estimator in"),
        ([BAKER, "estimators.baker_mle.reml=3"], "reml must be true or false, got 3"),
        ([BAKER, "estimators.baker_mle.n_new=0"], "n_new must be above 0"),
        ([BAKER, "estimators.baker_mle.bootstrap_interval=bca"], "set bootstrap"),
        ([BAKER, "estimators=[rank_test]"], "the data have no column"),
        ([BAKER, "runner=slurm"], "unknown runner"),
        ([BAKER, "runner.adress=x"], "Did you mean 'runner.address'"),
        ([BAKER, "show=bais"], "Did you mean 'bias'"),
        ([BAKER, "measures=[bias]"], "built-in ones are always computed"),
        ([BAKER, "output="], "output must be a folder"),
        ([BAKER, "output=toy.py/out"], "is a file, not a folder"),
        ([BAKER, "--dryrun"], "Did you mean '--dry-run'"),
        ([BAKER, "--cfg", "all"], "invalid choice"),
        ([BAKER, "--config-dir", "nowhere"], "must be a folder"),
    ],
)
def test_invalid_arguments_give_a_one_line_error_and_write_nothing(cli, toy, arguments, message):
    result = cli("run", *arguments)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert not Path("results").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("scenarios: [a\nseed: 1", "s.yaml, line 2, column 5 is not valid YAML"),
        ("seed: 1\nseed: 2", "duplicate key seed"),
        ("- a", "key: value"),
        ("3", "key: value"),
        ("", "key: value"),
        ("replicats: 3", "unknown key in s.yaml: 'replicats'"),
        ("seed: ${nothing}", "cannot compose the config at seed"),
        ("defaults: [nothing]", "nothing"),
        ("scenario: a\nscenarios: [b]", "left out where scenarios is given"),
        ("grid: [n]", "grid must be"),
        ("seed: !!python/object/apply:os.getcwd []", "not valid YAML"),
    ],
)
def test_an_invalid_study_file_gives_a_one_line_error(cli, text, message):
    Path("s.yaml").write_text(text)
    result = cli("run", "s.yaml")
    assert (result.code, result.err.count("\n")) == (2, 1)
    assert message in result.err


LINEAR = ["scenario=baker/linear", "estimators=[baker_approx]", "--dry-run"]


@pytest.mark.parametrize(
    ("sweep", "remedy"),
    [("grid.trials=10,20", "~grid.trials"), ("conditions=[{trials:10}]", "~scenario.trials")],
)
def test_a_sweep_that_replaces_one_scenarios_value_gives_a_warning(cli, sweep, remedy):
    own = "scenarios.baker/linear.trials=50"
    result = cli("run", *LINEAR, sweep, own)
    assert result.code == 0
    assert f"{own} has no effect" in result.err
    assert remedy in result.err
    remedied = cli("run", *LINEAR, sweep, remedy, own)
    assert (remedied.code, remedied.err) == (0, "")


@pytest.mark.parametrize(
    ("argument", "hint"),
    [
        ("scenarios.baker/linear.sigma=3,4", "Write scenario.sigma=..."),
        ("scenario.sigma={_named_:null,value:0}", "Put quotes around"),
    ],
)
def test_a_refused_override_says_what_to_write(cli, argument, hint):
    result = cli("run", *LINEAR, argument)
    assert result.code == 2
    assert hint in result.err
