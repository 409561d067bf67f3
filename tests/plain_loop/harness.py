"""Compare a study of each piece of code with a literal loop: at first, again, and after an edit.

usage: python tests/plain_loop/harness.py FOLDER N_JOBS [PIECE.toml ...]

A piece is a TOML file under pieces/. Its ``files`` have an ``m.py`` with the generator ``gen``, a
list ``ESTIMATORS``, and perhaps ``PARAMETERS`` by plug-in and a ``GRID``. Its ``home`` says whether
that is a plug-in file or a script. ``setup`` makes data files, ``env`` sets variables, and ``edit``
changes a file or either of those. Those in pieces/newcomer were written from the manual alone.

Each stage has a new interpreter, with its own hash seed, which forks for each piece.
"""

import contextlib
import copy
import importlib
import itertools
import json
import multiprocessing
import os
import pickle
import runpy
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import numpy as np

PIECES = sorted(Path(__file__).with_name("pieces").glob("*/*.toml"))
STAGES = ("first", "again", "edited")
REPLICATES, SEED = 12, 5
# Imported once, for all the forks.
_PRELOADED = ("simstudy.api.run", "lifelines", "sklearn.ensemble", "statsmodels.formula.api")
LAUNCH = """
import os
import simstudy
simstudy.run(study_of(globals(), globals().get), "out", int(os.environ["N_JOBS"]))
"""


def study_of(own, use):
    from simstudy import Study

    given = own.get("PARAMETERS", {})
    specs = {
        name: {"use": use(name), **given.get(name, {})} for name in ["gen", *own["ESTIMATORS"]]
    }
    scenario = {"gen": specs.pop("gen")}
    grid = {f"scenario.{name}": values for name, values in own.get("GRID", {}).items()}
    # With common random numbers, a stream is named by the seed and the generator's name alone.
    options = {"replicates": REPLICATES, "seed": SEED, "common_random_numbers": True}
    return Study(scenario, specs, grid=grid, **options)


def plain_loop():
    from simstudy.core.streams import Streams

    own = runpy.run_path("m.py", run_name="m")
    given, grid = own.get("PARAMETERS", {}), own.get("GRID", {})
    streams = Streams().named(
        SEED, [getattr(own["gen"], "__name__", type(own["gen"]).__name__), {}]
    )
    found = {}
    for cell, replicate in itertools.product(itertools.product(*grid.values()), range(REPLICATES)):
        parameters = copy.deepcopy(given.get("gen", {})) | dict(zip(grid, cell, strict=True))
        data, truths = own["gen"](streams.at(replicate), **parameters)
        for name in own["ESTIMATORS"]:
            result = own[name](copy.deepcopy(data), **copy.deepcopy(given.get(name, {})))
            for estimand, value in result.items():
                numbers = float(value), float(truths.get(estimand, np.nan))
                found[*cell, name, estimand, replicate] = numbers
    return found, list(grid)


def in_a_study(piece):
    import simstudy

    if piece["home"] == "script":
        main = sys.modules["__main__"] = type(sys)("__main__")
        main.__file__, main.study_of = os.path.abspath("script.py"), study_of
        Path("script.py").write_text(Path("m.py").read_text() + LAUNCH)
        exec(compile(Path("script.py").read_text(), main.__file__, "exec"), vars(main))
    else:
        own = {"ESTIMATORS": piece["own"]["ESTIMATORS"], "GRID": piece["own"].get("GRID", {})}
        if piece["own"].get("PARAMETERS"):  # a user would import the file for these objects
            own = vars(__import__("m"))
        simstudy.run(study_of(own, "m.py:{}".format), "out", int(os.environ["N_JOBS"]))
    fits = json.loads(Path("out/manifest.json").read_text())["timings"]["fits_computed"]
    return simstudy.load("out").replicates, fits


def _prepare(piece, stage):
    edit = piece["edit"] if stage == "edited" else {}
    for name, text in piece["files"].items() if stage == "first" else ():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    if "file" in edit:
        path = Path(edit["file"])
        path.write_text(path.read_text().replace(edit["old"], edit["new"]))
    exec(piece.get("setup", "") if stage == "first" else edit.get("setup", ""), {})


def _apart(folder, name, work, *arguments):
    """Return the result or the exception of some work, done in a fork."""

    def target():
        os.chdir(folder)
        sys.path.insert(0, os.getcwd())
        with open(folder.parent / f"{name}.txt", "w") as output:
            for descriptor in (1, 2):
                os.dup2(output.fileno(), descriptor)
            try:
                result = work(*arguments)
            except Exception as error:
                result = f"{type(error).__name__}: {error}"
        (folder.parent / f"{name}.pickle").write_bytes(pickle.dumps(result))
        with contextlib.suppress(KeyError, AttributeError):  # or the fork waits for idle workers
            sys.modules["joblib.externals.loky.reusable_executor"]._executor.shutdown()

    process = multiprocessing.get_context("fork").Process(target=target)
    process.start()
    process.join()
    return pickle.loads((folder.parent / f"{name}.pickle").read_bytes())


def _declared():
    own = runpy.run_path("m.py", run_name="m")
    return {key: own.get(key, {}) for key in ("ESTIMATORS", "GRID")} | {
        "PARAMETERS": bool(own.get("PARAMETERS"))
    }


def _stage(stage, root, paths):
    for name in _PRELOADED:
        importlib.import_module(name)
    environment = dict(os.environ)
    for path in map(Path, paths):
        piece = tomllib.loads(path.read_text())
        os.environ.clear()
        os.environ.update(environment | piece.get("env", {}))
        os.environ.update(piece["edit"].get("env", {}) if stage == "edited" else {})
        # The loop has a folder of its own, so that it leaves nothing for the study to use.
        loop, study = (Path(root, path.stem, name) for name in ("loop", "study"))
        for folder in (loop, study):
            folder.mkdir(parents=True, exist_ok=True)
            if error := _apart(folder, "setup", _prepare, piece, stage):
                raise RuntimeError(error)
        if stage != "again":
            _apart(loop, f"loop {stage}", lambda: (*plain_loop(), _declared()))
        piece["own"] = _loop_of(loop.parent, stage)[2]
        _apart(study, stage, in_a_study, piece)


def _loop_of(folder, stage):
    name = "edited" if stage == "edited" else "first"
    return pickle.loads((folder / f"loop {name}.pickle").read_bytes())


def _verdict(folder, piece):
    if _loop_of(folder, "first")[0] == _loop_of(folder, "edited")[0]:
        return "the edit changes nothing"
    for stage in STAGES:
        expected, swept, _ = _loop_of(folder, stage)
        result = pickle.loads((folder / f"{stage}.pickle").read_bytes())
        if isinstance(result, str):
            return f"{'refused' if result.startswith('InputError') else 'crashed'}: {result}"
        rows, fits = result
        rows = rows.set_index([*swept, "estimator", "estimand", "replicate"])
        found = rows.reindex(list(expected))[["estimate", "truth"]].to_numpy()
        if piece.get("draws_its_truth"):  # from a state that a study seeds, and the loop does not
            is_right = len(set(found[:, 1])) == 1
        else:
            is_right = np.allclose(found, list(expected.values()), 1e-9, 1e-12, equal_nan=True)
        if not is_right:
            is_said = "\nWarning: " in "\n" + (folder / f"{stage}.txt").read_text()
            return f"{'warned' if is_said else 'silently wrong'}: {stage}"
        if stage == "again" and fits:
            return f"repeated: {fits} fits"
    return "right"


def compare(root, n_jobs, paths=PIECES):
    """Return the verdict on each piece, by its name."""
    for seed, stage in enumerate(STAGES, 1):
        variables = os.environ | {"PYTHONHASHSEED": str(seed), "N_JOBS": str(n_jobs)}
        command = [sys.executable, "-B", __file__, stage, root, *paths]
        subprocess.run(command, env=variables, check=True)
    return {p.stem: _verdict(Path(root, p.stem), tomllib.loads(p.read_text())) for p in paths}


if __name__ == "__main__":
    first, second, *others = sys.argv[1:]
    if first in STAGES:
        _stage(first, second, others)
    else:
        verdicts = compare(Path(first).absolute(), second, list(map(Path, others)) or PIECES)
        for name, verdict in verdicts.items():
            print(f"{name}: {verdict}")
        print(dict(Counter(verdict.partition(":")[0] for verdict in verdicts.values())))
