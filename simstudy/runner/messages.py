"""A run's commonest failures and warnings, each failure with the command that replays it."""

from __future__ import annotations

import json
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simstudy.plugins.loading import NOT_IN_A_FILE
from simstudy.store.manifest import Manifest, Problem

_FAILURES, _WARNINGS = 5, 3
_LONGEST = 300


def problem_lines(manifest: Manifest, folder: Path | None) -> Iterator[str]:
    """Yield the lines to print. ``folder`` is None where the results are not kept."""
    failures = [problem for problem in manifest.problems if problem.status != "ok"]
    warnings = [problem for problem in manifest.problems if problem.status == "ok"]
    if failures:
        yield "Commonest failures (left out of the measures, counted in n_failed):"
    for problem in failures[:_FAILURES]:
        yield _line(problem)
        if folder is not None and (command := replay_command(manifest, folder, problem)):
            yield f"    {command}"
    if warnings:
        yield "Commonest warnings (kept in the measures, counted in n_warned):"
    yield from map(_line, warnings[:_WARNINGS])


def replay_command(manifest: Manifest, folder: Path, problem: Problem) -> str | None:
    """Return the command that shows a problem, or None if its plug-ins are in no file."""
    study = manifest.study
    specs = study["scenarios"][problem.scenario], study["estimators"][problem.estimator]
    if any(spec["use"].startswith(NOT_IN_A_FILE) for spec in specs):
        return None
    chosen = {"scenario": problem.scenario, **problem.swept, "estimator": problem.estimator}
    pairs = [f"{key}={_typed(value)}" for key, value in chosen.items()]
    return shlex.join(["simstudy", "replay", str(folder), *pairs, f"replicate={problem.replicate}"])


def _line(problem: Problem) -> str:
    message = " ".join(problem.message.split())
    message = message if len(message) <= _LONGEST else f"{message[:_LONGEST]}..."
    return f"  {problem.count:,} x {problem.estimator}: {message}"


def _typed(value: Any) -> str:
    """Return a value as Hydra's grammar reads it back."""
    if isinstance(value, list):
        return f"[{','.join(map(_typed, value))}]"
    if isinstance(value, dict):
        return "{" + ",".join(f"{key}:{_typed(item)}" for key, item in value.items()) + "}"
    if not isinstance(value, str):
        return json.dumps(value)
    is_word = re.fullmatch(r"[A-Za-z_][\w/.-]*", value, re.ASCII)
    if is_word and value.lower() not in ("true", "false", "null", "inf", "nan"):
        return value
    return '"' + re.sub(r'(\\*)("|$)', lambda m: m[1] * 2 + "\\" * len(m[2]) + m[2], value) + '"'
