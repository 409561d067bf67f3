"""A study file and overrides in; a Study, and where and how to run it, out."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy.config import editing
from simstudy.config.files import Config, compose, find_file, read_yaml, resolved
from simstudy.config.overrides import Override
from simstudy.core.errors import InputError, require, unknown
from simstudy.core.study import Study
from simstudy.plugins.loading import split_file
from simstudy.plugins.parameters import with_tuples
from simstudy.store.folder import MANIFEST, STUDY


@dataclass(frozen=True)
class Request:
    """The composed config of one run."""

    config: Config

    @property
    def study(self) -> Study:
        """What to run."""
        for key, example in (("scenarios", "scenario=NAME"), ("estimators", "estimators=[NAME]")):
            if not self.config[key]:
                raise InputError(
                    f"the study has no {key}. Give study=NAME, a study file, or {example}. "
                    "`simstudy list` shows the names."
                )
        given = {f.name: self.config[f.name] for f in dataclasses.fields(Study)}
        for key in ("grid", "target_mcse"):
            given[key] = given[key] or {}
        return Study(**with_tuples(given))

    @property
    def output(self) -> Path:
        """Where to store it."""
        output = self.config["output"]
        require(isinstance(output, str | int) and output != "", "output", output, "a folder")
        return Path(str(output)).expanduser()

    @property
    def resources(self) -> dict[str, Any]:
        """How to run it, as the arguments of `run`."""
        runner = self.config["runner"]
        require(isinstance(runner, dict), "runner", runner, "local or dask")
        for key in runner.keys() - {"name", "address"}:
            raise unknown("key", f"runner.{key}", ["runner.name", "runner.address"])
        shared = {key: self.config[key] for key in ("n_jobs", "time_limit")}
        return shared | {"runner": runner.get("name"), "address": runner.get("address")}


def make_request(
    source: str | Mapping[str, Any] | None,
    overrides: Sequence[Override] = (),
    folders: Sequence[Path] = (),
    base: Path = Path(),
) -> Request:
    """Compose a study, given by name, by a path from ``base`` or by its keys, with overrides."""
    groups = {o.key: o.single() for o in overrides if o.key in ("study", "runner")}
    if source is not None and "study" in groups:
        raise InputError(f"give one study, got both {source} and study={groups['study']}.")
    source = groups.get("study", source)
    file, content = None, dict(source) if isinstance(source, Mapping) else {}
    if source is not None and not isinstance(source, Mapping):
        file = find_file("study", source, folders, base)
        content, base = read_yaml(file), file.parent
    if "study" in content:  # a file that builds on another study, as the command line does
        content["defaults"] = [content.pop("study"), *content.get("defaults", [])]
    named_runner = content.pop("runner") if isinstance(content.get("runner"), str) else None

    config = compose(content, groups.get("runner", named_runner), folders)
    for key, value in (config.pop("study", None) or {}).items():
        if key not in (*config, "scenario"):
            raise unknown(f"key in {file or 'the study'}:", key, config)
        if key != "runner" or "runner" not in groups:
            is_runner = key == "runner" and isinstance(value, dict)
            config[key] = config[key] | value if is_runner else value
    editing.normalise(config)
    _anchor_files(config, base)
    editing.apply(config, [override for override in overrides if override.key not in groups])
    config = resolved(config)
    _name(config, file)
    return Request(config)


def _anchor_files(config: Config, base: Path) -> None:
    """Look for a study file's plug-in files beside it first, then in the working folder."""
    for spec in (spec for key in editing.KINDS for spec in config[key].values()):
        if isinstance(spec["use"], str) and (in_file := split_file(spec["use"])):
            path, function = in_file[0].replace("\\", "/"), in_file[1]
            if (base / path).exists() or not Path(path).expanduser().exists():
                spec["use"] = f"{base / path}:{function}"


def _name(config: Config, file: Path | None) -> None:
    """Fill in the name and the output that were not given."""
    first, *others = list(config["scenarios"]) or ["study"]
    given = config["name"] if config["name"] is not None else file and file.stem
    name = first if given is None else str(given)
    # The folder is named after the first scenario alone, so that adding one resumes the run.
    config["name"] = f"{name} and {len(others)} more" if given is None and others else name
    if config["output"] is None:
        is_stored = file is not None and file.name == STUDY and (file.parent / MANIFEST).exists()
        config["output"] = str(
            file.parent if file and is_stored else Path("results", folder_name(name))
        )


def folder_name(name: str) -> str:
    """Return any text as the name of one folder."""
    return re.sub(r"[^\w.-]+", "_", name).strip("._")[:100] or "study"
