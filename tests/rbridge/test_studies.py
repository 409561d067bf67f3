"""Estimators in R in whole studies and commands."""

import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simstudy
from simstudy import Dataset, InputError, Study, analyze

pytestmark = pytest.mark.slow


def normal(rng, *, n=10):
    return Dataset(y=rng.standard_normal(n)), {"mean": 0.0}


def test_coxph_agrees_with_statsmodels(write, go):
    if subprocess.run(
        ["Rscript", "-e", "find.package('survival')"], capture_output=True
    ).returncode:
        pytest.skip("needs the R package survival")
    from statsmodels.duration.hazard_regression import PHReg

    def trial(rng):
        arm = pd.Categorical.from_codes(np.arange(40) % 2, ["placebo", "drug"])
        event = rng.random(40) < 0.8
        return pd.DataFrame({"arm": arm, "time": rng.exponential(size=40), "event": event})

    def in_python(frame):
        fit = PHReg(frame["time"], (frame[["arm"]] == "drug") * 1.0, frame["event"]).fit()
        return {"armdrug": simstudy.Estimate(fit.params[0], se=fit.bse[0])}

    write(
        "cox.R",
        """library(survival)
        fit <- function(data) {
          fit <- coxph(Surv(time, event) ~ arm, data)
          list(value = coef(fit), se = sqrt(diag(vcov(fit))))
        }""",
    )
    table = go([trial], ["cox.R:fit", in_python], replicates=5).replicates
    ours, theirs = (table[table["estimator"] == name] for name in ("fit", "in_python"))
    assert set(ours["estimand"]) == {"armdrug"}
    np.testing.assert_allclose(ours[["estimate", "se"]], theirs[["estimate", "se"]], rtol=1e-6)


def test_parameters_come_from_the_signature(write, go):
    write(
        "p.R",
        """c <- list <- NULL  # the driver has its own
        fit <- function(data, lambda, conf.level = 0.9, k = 2L, d = nrow(data), level = 0.95, w) {
          stopifnot(is.double(lambda), is.integer(k), missing(w), !length(commandArgs(TRUE)))
          base::c(lambda = lambda, conf = conf.level, k = k, d = d, level = level)
        }
        dots <- function(data, ...) unlist(base::list(...))""",
    )
    estimators = {
        "fit": {"use": "p.R:fit", "conf.level": 0.5, "k": 3},
        "dots": {"use": "p.R:dots", "d": 7, "rng": 8},
    }
    table = go([normal], estimators, grid={"lambda": [1, 2]}, level=0.8, replicates=1).replicates
    assert list(table["estimate"]) == [1, 0.5, 3, 10, 0.8, 2, 0.5, 3, 10, 0.8, 7, 8]
    with pytest.raises(InputError, match=r"unknown parameter 'lamda'\. Did you mean 'lambda'"):
        go([normal], [{"use": "p.R:fit", "lamda": 1}])
    with pytest.raises(InputError, match="needs a value for lambda"):
        go([normal], ["p.R:fit"])


RANDOM = """
set.seed(1)
offset <- runif(1)
draw <- function(data) c(mean = runif(1), normal = rnorm(1), offset = offset)
"""


@pytest.mark.parametrize("kind", ["", "RNGkind(\"L'Ecuyer-CMRG\", 'Box-Muller')"])
def test_random_numbers_depend_on_the_replicate_alone(write, go, toy, kind):
    normal = f"{toy.path}:normal"
    write("r.R", kind + RANDOM)
    whole = go([normal], ["r.R:draw"], replicates=300).replicates
    go([normal], ["r.R:draw"], replicates=7, output="out")
    n_jobs = 1 if kind else 2
    resumed = go([normal], ["r.R:draw"], replicates=300, output="out", n_jobs=n_jobs).replicates
    pd.testing.assert_frame_equal(resumed, whole)
    uniform = whole.query("estimand == 'mean'")["estimate"]
    assert uniform.is_unique
    assert stats.kstest(uniform, "uniform").pvalue > 0.001


def test_the_bootstrap_and_analyze_work(write, capfd):
    write("b.R", "print('top'); fit <- function(d) c(mean = mean(d$v), g = as.integer(d$g[1]))")
    v = np.random.default_rng(1).normal(size=50)
    frame = pd.DataFrame({"v": v, "g": pd.Categorical(["a"] * 50, ["b", "a"])})
    estimates = analyze(frame, ["b.R:fit"], bootstrap=1000).estimates
    assert list(estimates["estimate"]) == pytest.approx([v.mean(), 2])
    # The bootstrap's own error is about 1 / sqrt(2 * 1000) of the standard error.
    assert estimates["se"][0] == pytest.approx(v.std() / 50**0.5, rel=0.09)
    assert capfd.readouterr() == ("", '[1] "top"\n')


@pytest.mark.filterwarnings("ignore:some replicates failed")
def test_a_crash_and_an_endless_loop_fail_their_own_replicates(write, go, toy):
    scenarios = [{"use": f"{toy.path}:normal", "n": 1}]
    y = go(scenarios, {"y": lambda data: {"y": data["y"][0]}}, replicates=4).replicates["estimate"]
    write(
        "c.R",
        f"""fit <- function(data) {{
          if (abs(data$y - {y[2]}) < 1e-9) tools::pskill(Sys.getpid(), 11)
          if (abs(data$y - {y[3]}) < 1e-9) repeat {{}}
          c(y = data$y)
        }}""",
    )
    table = go(scenarios, ["c.R:fit"], replicates=4, time_limit=1.5).replicates
    assert list(table["status"]) == ["ok", "ok", "crashed", "timeout"]
    assert "signal 11" in table["message"][2]


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True)
    return state.stdout.strip()[:1] not in ("", "Z")


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_a_busy_r_does_not_outlive_python(write, number):
    write(
        "loop.R",
        """fit <- function(data) {
          writeLines(c(Sys.getpid(), tempdir()), "new"); file.rename("new", "started")
          repeat {}
        }""",
    )
    code = (
        "import signal, simstudy; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "simstudy.run(simstudy.Study(['parast/setting1'], ['loop.R:fit']), n_jobs=1)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.DEVNULL) as python:
        try:
            wait_for(Path("started").exists)
        finally:
            python.send_signal(number)
    pid, folder = Path("started").read_text().splitlines()
    wait_for(lambda: not os.path.exists(folder))
    wait_for(lambda: not is_running(pid))


def test_new_check_run_and_replay(write, cli):
    _, *commands = cli("new", "estimator", "my work/mine.R").out.splitlines()
    check, run = (shlex.split(command)[1:] for command in commands)
    assert cli(*check).code == 0
    assert cli(*run, "replicates=20", "n_jobs=1", "output=out").code == 0
    table = simstudy.load("out").replicates.query("estimand == 'u_y'")
    ours, built_in = (table[table["estimator"] == name] for name in ("mine", "rank_test"))
    np.testing.assert_allclose(ours[["estimate", "se"]], built_in[["estimate", "se"]])

    Path("my work/mine.R").write_text(
        "mine <- function(data) {\n  inner()\n}\ninner <- \\() log('a')"
    )
    replayed = cli("replay", "out", "estimator=mine", "replicate=3")
    assert replayed.code == 1
    assert "have changed since the run" in replayed.err
    assert "RError: non-numeric argument" in replayed.err
    assert "mine.R, line 2: inner()" in replayed.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("fitt <- function(data) 1", "unknown function in bad.R: 'fit'. Did you mean 'fitt'"),
        ("fit <- function() 1", "needs an argument for the data"),
        ("x <- 1\nfit <- )", r"cannot load bad.R: .*bad.R:2:8: unexpected"),
        ("source('gone.R')", "cannot open file 'gone.R'"),
        ("quit()", "R ended while"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused(write, go, text, message):
    write("bad.R", text)
    with pytest.raises(InputError, match=message):
        go([normal], ["bad.R:fit"])


def test_a_missing_rscript_is_explained(tmp_path, monkeypatch, go):
    (tmp_path / "a.R").touch()
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(InputError, match="needs the program Rscript, which is not on the PATH"):
        go([normal], [f"{tmp_path}/a.R:fit"])


def test_only_estimators_can_be_in_r(cli):
    with pytest.raises(InputError, match="only an estimator can be written in R"):
        simstudy.run(Study(["a.R:draw"], ["rank_test"]))
    assert "must be estimator" in cli("new", "scenario", "a.R").err
    assert "such as my_mean" in cli("new", "estimator", "mean.R").err
    assert "an R name" in cli("new", "estimator", "_a.R").err
