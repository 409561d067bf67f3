"""Report a run's most common failures and warnings, with commands to replay the failures."""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from simstudy.core.display.width import CODE_INDENT, command_lines
from simstudy.plugins.loading.find import NOT_IN_A_FILE
from simstudy.store.manifest import Manifest, Problem

_MAX_FAILURES = 5
_MAX_WARNINGS = 3
_MAX_MESSAGE_LENGTH = 300


def problem_lines(manifest: Manifest, folder: Path | None) -> Iterator[str]:
    """Yield the lines to print. ``folder`` is None if the results are not stored."""
    failures = [problem for problem in manifest.problems if problem.status != "ok"]
    warnings = [problem for problem in manifest.problems if problem.status == "ok"]
    if failures:
        yield "Most common failures (excluded from the measures, counted in n_failed):"
    for problem in failures[:_MAX_FAILURES]:
        yield _format_problem(problem)
        if folder is None:
            continue
        words = _replay_words(manifest, folder, problem)
        if words:
            yield from command_lines(words, sys.stderr, CODE_INDENT)
    if warnings:
        yield "Most common warnings (included in the measures, counted in n_warned):"
    yield from map(_format_problem, warnings[:_MAX_WARNINGS])


def _replay_words(manifest: Manifest, folder: Path, problem: Problem) -> list[str] | None:
    """Return the command that replays a problem, or None if a plug-in is not in a file."""
    study = manifest.study
    specs = study["scenarios"][problem.scenario], study["estimators"][problem.estimator]
    if any(spec["use"].startswith(NOT_IN_A_FILE) for spec in specs):
        return None
    chosen = {"scenario": problem.scenario, **problem.swept, "estimator": problem.estimator}
    pairs = [f"{key}={_as_override_value(value)}" for key, value in chosen.items()]
    return ["simstudy", "replay", str(folder), *pairs, f"replicate={problem.replicate}"]


def _format_problem(problem: Problem) -> str:
    message = " ".join(problem.message.split())
    if len(message) > _MAX_MESSAGE_LENGTH:
        message = f"{message[:_MAX_MESSAGE_LENGTH]}..."
    return f"  {problem.count:,} x {problem.estimator}: {message}"


def _as_override_value(value: Any) -> str:
    """Format a value so that Hydra's override parser reads back the same value."""
    if isinstance(value, list):
        return f"[{','.join(map(_as_override_value, value))}]"
    if isinstance(value, dict):
        entries = [f"{key}:{_as_override_value(item)}" for key, item in value.items()]
        return "{" + ",".join(entries) + "}"
    if not isinstance(value, str):
        return json.dumps(value)
    is_word = re.fullmatch(r"[A-Za-z_][\w/.-]*", value, re.ASCII)
    if is_word and value.lower() not in ("true", "false", "null", "inf", "nan"):
        return value
    # In Hydra's quoted strings, backslashes are doubled only before a quote or at the end.
    escaped = re.sub(r'(\\+)(?="|$)', r"\1\1", value)
    escaped = escaped.replace('"', '\\"')
    return f'"{escaped}"'
