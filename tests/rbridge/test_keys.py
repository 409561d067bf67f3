"""Stored work is recomputed when anything that an R function depends on changes, and only then."""

import pickle
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from simstudy import Dataset, InputError, Study, run
from simstudy.plugins.fingerprint.fingerprint import fingerprint
from simstudy.plugins.loading.find import find
from simstudy.runner.dask import requirements as versions
from simstudy.runner.planning.plan import make_plan


def constant(rng):
    return Dataset(y=[0.0])


@pytest.mark.slow
def test_an_edit_of_any_file_recomputes_and_a_comment_does_not(write, capsys):
    main = """source("helper.R")
    top <- scan("top.txt", quiet = TRUE)
    fit <- function(data) {
      source("code/late.R", local = TRUE)
      cat("called\\n", file = "calls.txt", append = TRUE)
      c(sum = 1 + helper + top + late + read.csv(paste0("inner", ".csv"))$x + profile)
    }"""
    write("code/fit.R", main)
    write("code/helper.R", "helper <- 1")
    write("code/late.R", "late <- 1")
    write("top.txt", "1\n")
    write("inner.csv", "x\n1\n")
    write(".Rprofile", "cat('Welcome\\n'); profile <- 1\n")

    def total_and_messages():
        study = Study([constant], ["code/fit.R:fit"], replicates=1)
        return run(study, "out", n_jobs=1).replicates["estimate"][0], capsys.readouterr().err

    assert total_and_messages()[0] == 6
    write("code/fit.R", f"# A comment\n{main}")
    assert "Computed 0 fits" in total_and_messages()[1]
    edits = {
        "code/fit.R": main.replace("1 +", "2 +"),
        "code/helper.R": "helper <- 2",
        "code/late.R": "late <- 2",
        "top.txt": "2\n",
        "inner.csv": "x\n2\n",
        ".Rprofile": "profile <- 2\n",
    }
    for expected, (name, text) in enumerate(edits.items(), 7):
        write(name, text)
        total, messages = total_and_messages()
        assert total == expected
        assert Path(name).name in messages


@pytest.mark.filterwarnings("ignore:some replicates failed")
@pytest.mark.slow
def test_a_file_counts_if_it_is_missing_or_if_another_function_cached_it(write, go):
    write(
        "a.R",
        """kept <- NULL
        one <- two <- function(data) {
          if (is.null(kept)) kept <<- scan(paste0("x", ".txt"), quiet = TRUE)
          c(x = kept)
        }""",
    )
    without = go([constant], ["a.R:one", "a.R:two"], replicates=1, output="out")
    assert set(without.replicates["status"]) == {"error"}
    for value in (1, 22):
        write("x.txt", f"{value}\n")
        results = go([constant], ["a.R:one", "a.R:two"], replicates=1, output="out")
        assert list(results.replicates["estimate"]) == [value, value]


@pytest.mark.slow
def test_the_version_of_a_package_that_is_used_only_in_a_call_counts(write, monkeypatch):
    write("tiny/DESCRIPTION", "Package: tiny\nVersion: 1.0\n")
    write("tiny/NAMESPACE", "")
    Path("library").mkdir()
    install = ["R", "CMD", "INSTALL", "--no-test-load", "--no-help", "-l", "library", "tiny"]
    subprocess.run(install, check=True, capture_output=True)
    monkeypatch.setenv("R_LIBS", "library")
    write("a.R", "fit <- function(data) if (nrow(data) > 99) tiny::f(data[, 1])")
    before, _ = find("estimator", "a.R:fit", {})
    sent = pickle.dumps(before)
    write("library/tiny/DESCRIPTION", "Package: tiny\nVersion: 1.1\n")
    after, _ = find("estimator", "a.R:fit", {})
    assert after.versions.keys() == {"R", "R package tiny"}
    assert fingerprint(before).digest != fingerprint(after).digest
    with pytest.raises(InputError, match=r"R package tiny is 1\.1 on .*, and was 1\.0"):
        pickle.loads(sent)


@pytest.mark.slow
def test_a_worker_runs_the_code_as_it_was_and_refuses_other_data(write):
    write("a.R", 'source("b.R"); x <- scan("x.txt"); fit <- function(data) c(a = b + x)')
    write("b.R", "b <- 1")
    write("x.txt", "10\n")
    sent = pickle.dumps(find("estimator", "a.R:fit", {})[0])
    write("a.R", "fit <- function(data) c(a = 0)")
    Path("b.R").unlink()
    assert pickle.loads(sent)(Dataset(y=[0.0]), np.random.default_rng(1))["a"].value == 11
    write("x.txt", "20\n")
    with pytest.raises(InputError, match=r"x\.txt, which a\.R reads, has changed"):
        pickle.loads(sent)


@pytest.mark.slow
def test_a_dask_worker_is_asked_for_its_versions_of_r_and_the_packages(write):
    write("fit.R", "library(survival)\nfit <- function(data) list(z = 1)")
    required = versions.requirements_of(make_plan(Study(["trial/binary"], ["fit.R:fit"])))
    assert versions.differences(required) == []
    required.of_plugins["R package survival"] = "0.1"
    (difference,) = versions.differences(required)
    assert re.fullmatch(r"it has R package survival 3\S+, and this machine has 0.1", difference)
