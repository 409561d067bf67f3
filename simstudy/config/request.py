"""Turn a study file and overrides into a Study, its output folder and its resources."""

from __future__ import annotations

import codecs
import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy.config import editing
from simstudy.config.files import Config, compose, find_file, read_study, resolved
from simstudy.config.overrides import Override
from simstudy.config.parameters import distinct_rows, with_settled_words
from simstudy.core.errors import InputError, require, unknown
from simstudy.core.study import Study
from simstudy.plugins.named import decoded, locate_objects, located
from simstudy.store.folder import MANIFEST, STUDY


@dataclass(frozen=True)
class Request:
    """The composed config of one run."""

    config: Config
    #: The results folder whose study.yaml this is, if it is one.
    stored_in: Path | None = None

    @property
    def study(self) -> Study:
        """The study to run."""
        for key, example in (("scenarios", "scenario=NAME"), ("estimators", "estimators=[NAME]")):
            if not self.config[key]:
                raise InputError(
                    f"the study has no {key}. Give study=NAME, a study file, or {example}. "
                    "`simstudy list` shows the names."
                )
        given = {field.name: self.config[field.name] for field in dataclasses.fields(Study)}
        for key in ("grid", "target_mcse"):
            given[key] = given[key] or {}
        return Study(**decoded(given))

    @property
    def output(self) -> Path:
        """The folder for the results."""
        output = self.config["output"]
        require(isinstance(output, str | int) and output != "", "output", output, "a folder")
        return Path(str(output)).expanduser()

    @property
    def resources(self) -> dict[str, Any]:
        """The workers, runner and time limit, as keyword arguments of `run`."""
        runner = self.config["runner"]
        require(isinstance(runner, dict), "runner", runner, "local or dask")
        for key in runner.keys() - {"name", "address"}:
            raise unknown("key", f"runner.{key}", ["runner.name", "runner.address"])
        return {
            "n_jobs": self.config["n_jobs"],
            "time_limit": self.config["time_limit"],
            "runner": runner.get("name"),
            "address": runner.get("address"),
        }


def make_request(
    source: str | Mapping[str, Any] | None,
    overrides: Sequence[Override] = (),
    folders: Sequence[Path] = (),
    base: Path = Path(),
) -> Request:
    """Compose a study with overrides. ``source`` is a name, a path from ``base``, or its keys."""
    # study= and runner= select a file of a config group, and encoding= says how to read files.
    # The other overrides edit the result.
    groups = {}
    edits = []
    for override in overrides:
        if override.key in ("study", "runner", "encoding"):
            groups[override.key] = override.single()
        else:
            edits.append(override)
    if source is not None and "study" in groups:
        raise InputError(f"give one study, got both {source} and study={groups['study']}.")
    source = groups.get("study", source)

    encoding = _checked_encoding(groups.get("encoding"))
    file = None
    content: Config = {}
    if isinstance(source, Mapping):
        content = dict(source)
    elif source is not None:
        file = find_file("study", source, folders, base)
        content = read_study(file, encoding)
        base = file.parent
    in_file = _checked_encoding(content.pop("encoding", None))
    encoding = encoding or in_file
    for key in ("study", "defaults"):
        if content.get(key) is None:
            content.pop(key, None)
    if "study" in content:  # a file can build on another study, as study= does
        content["defaults"] = [content.pop("study"), *content.get("defaults", [])]
    runner = None
    if isinstance(content.get("runner"), str):
        runner = content.pop("runner")

    config = compose(content, groups.get("runner", runner), folders)
    _merge_study(config, file, keep_runner="runner" in groups)
    _locate_conditions(config, base)  # normalising may have to read them
    if encoding is not None:
        edits = _read_conditions(config, edits, encoding)
    conditions = config["conditions"]
    editing.normalise(config)
    has_lost_key = config["conditions"] is not conditions  # to the key `scenario` of a file
    _locate_code(config, base)
    has_lost_key |= editing.apply(config, edits)
    config = resolved(with_settled_words(config))
    if has_lost_key and isinstance(config["conditions"], list):
        config["conditions"] = distinct_rows(config)
    stored_in = None
    if file is not None and file.name == STUDY and (file.parent / MANIFEST).exists():
        stored_in = file.parent
    _fill_name_and_output(config, file, stored_in)
    return Request(config, stored_in)


def _checked_encoding(encoding: Any) -> str | None:
    if encoding is None:
        return None
    try:
        return codecs.lookup(str(encoding)).name
    except LookupError:
        raise InputError(f"encoding must be a name such as cp1251, got {encoding!r}.") from None


def _read_conditions(config: Config, edits: Sequence[Override], encoding: str) -> list[Override]:
    """Replace each file of conditions by its rows, because a `Study` has no encoding."""
    from simstudy.readers.conditions import read_conditions

    if isinstance(config["conditions"], str):
        config["conditions"] = read_conditions(config["conditions"], encoding)
    with_rows = []
    for edit in edits:
        if edit.key == "conditions" and isinstance(edit.value, str):
            edit = dataclasses.replace(edit, value=read_conditions(edit.value, encoding))
        with_rows.append(edit)
    return with_rows


def _merge_study(config: Config, file: Path | None, *, keep_runner: bool) -> None:
    """Move the study's keys from ``config["study"]`` to the top level, replacing the defaults."""
    study = config.pop("study", None) or {}
    for key, value in study.items():
        if key not in (*config, "scenario"):
            raise unknown(f"key in {file or 'the study'}:", key, config)
        if value is None or (key == "runner" and keep_runner):  # an empty key means the default
            continue
        if key == "runner" and isinstance(value, dict):
            config[key] = config[key] | value
        else:
            config[key] = value


def _locate_code(config: Config, base: Path) -> None:
    """Look for each Python file next to the study file first, then in the working folder."""
    for key in editing.KINDS:
        for spec in config[key].values():
            if isinstance(spec["use"], str):
                spec["use"] = located(spec["use"], base)
    locate_objects(config, base)


def _locate_conditions(config: Config, base: Path) -> None:
    """Look for a file of conditions next to the study file first, then in the working folder."""
    if isinstance(config["conditions"], str):
        path = Path(config["conditions"].replace("\\", "/")).expanduser()
        if (base / path).exists() or not path.exists():
            config["conditions"] = str(base / path)


def _fill_name_and_output(config: Config, file: Path | None, stored_in: Path | None) -> None:
    """Set the default name and output folder, unless they were given."""
    first, *others = list(config["scenarios"]) or ["study"]
    if config["name"] is not None:
        name = config["name"] = str(config["name"])
    elif file is not None:
        name = config["name"] = file.stem
    else:
        # The folder is named after the first scenario only, so that adding one resumes the run.
        name = config["name"] = first
        if others:
            config["name"] = f"{first} and {len(others)} more"

    if config["output"] is not None:
        return
    if stored_in is not None:
        config["output"] = str(stored_in)  # the study file of a results folder resumes there
    else:
        config["output"] = str(Path("results", folder_name(name)))


def folder_name(name: str) -> str:
    """Convert any text to a safe folder name."""
    return re.sub(r"[^\w.-]+", "_", name).strip("._")[:100] or "study"
