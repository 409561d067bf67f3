"""What a results folder is told of a plan: study.yaml, the manifest, and why work is redone."""

from __future__ import annotations

import dataclasses
import json
import os
import platform
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import yaml

import simstudy
from simstudy.plugins import catalog
from simstudy.plugins.fingerprint import is_users
from simstudy.plugins.loading import NOT_IN_A_FILE, split_file
from simstudy.plugins.parameters import is_data, name_of, plain, recorded
from simstudy.plugins.plugin import Plugin
from simstudy.runner.plan import Plan, environment
from simstudy.runner.schedule import Finished
from simstudy.store.manifest import Cell, Manifest, Unit


def make_manifest(plan: Plan, folder: Path) -> Manifest:
    """Return the manifest of a run that has not started."""
    libraries = environment()
    code = {"framework": libraries.pop("simstudy")} | {k: v.digest for k, v in plan.code.items()}
    versions = {"simstudy": simstudy.__version__, "python": platform.python_version()}
    versions |= libraries | {"pyarrow": pa.__version__}
    swept = [axis.column for axis in plan.axes]
    cells = [job.cell for job in plan.jobs]
    caveats = [f"{p.label}: {caveat}" for p in plan.plugins if (caveat := p.caveat)]
    return Manifest(_config(plan, folder), swept, cells, plan.study.seed, versions, code, caveats)


def study_text(config: dict[str, Any]) -> str:
    """Return a study file. Text that looks like an interpolation or a number stays text."""

    class Dumper(yaml.SafeDumper):
        pass

    def text(dumper: Dumper, value: str) -> yaml.Node:
        return dumper.represent_scalar("tag:yaml.org,2002:str", value, "'" * value[:1].isdigit())

    Dumper.add_representer(str, text)
    return yaml.dump(_escaped(config), Dumper=Dumper, sort_keys=False, allow_unicode=True)


def _escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def reasons_to_redo(earlier: Manifest, manifest: Manifest, finished: Finished) -> list[str]:
    """Return a line for each reason why cells of the earlier run do not serve this one."""
    before = {_name(cell, unit): (cell, unit) for cell in earlier.cells for unit in cell.units}
    lines: dict[str, None] = {}
    for cell in manifest.cells:
        for unit in cell.units:
            old = before.get(_name(cell, unit))
            if old and old[1].key != unit.key and finished.gaps(unit.key, cell.replicates):
                changes = [*_run_changes(earlier, manifest), *_changes("scenario", old[0], cell)]
                changes += _changes("estimator", old[1], unit)
                reason = "; ".join(changes) or "one of its settings changed"
                lines[f"Recomputing {unit.estimator}: {reason}."] = None
    return list(lines)


def _name(cell: Cell, unit: Unit) -> str:
    return json.dumps(
        plain([cell.scenario, cell.swept, unit.estimator, unit.swept]), sort_keys=True
    )


def _run_changes(earlier: Manifest, now: Manifest) -> Iterator[str]:
    if earlier.seed != now.seed:
        yield f"the seed changed from {earlier.seed} to {now.seed}"
    for name in ("numpy", "scipy"):
        if earlier.versions[name] != now.versions[name]:
            yield f"{name} changed from {earlier.versions[name]} to {now.versions[name]}"
    if earlier.fingerprints["framework"] != now.fingerprints["framework"]:
        yield "simstudy's arithmetic changed"


def _changes(kind: str, old: Cell | Unit, new: Cell | Unit) -> Iterator[str]:
    title = f"{kind} {getattr(new, kind)!r}"
    if old.code != new.code:
        yield f"the code of {title} changed"
    for name in dict.fromkeys([*old.parameters, *new.parameters]):
        if (was := old.parameters.get(name)) != (now := new.parameters.get(name)):
            yield f"{name} of {title} changed from {json.dumps(was)} to {json.dumps(now)}"


def _config(plan: Plan, folder: Path) -> dict[str, Any]:
    config = {f.name: getattr(plan.study, f.name) for f in dataclasses.fields(plan.study)}
    for kind in ("scenario", "estimator", "measure"):
        config[f"{kind}s"] = {
            p.label: _spec(p, plan, folder) for p in plan.plugins if p.kind == kind
        }
    for label, scenarios in plan.limited.items():
        config["estimators"][label]["scenarios"] = scenarios
    config["grid"] = {axis.key: axis.values for axis in plan.axes}
    first = {key: config.pop(key) for key in ("name", "description")}
    return dict(json.loads(json.dumps(first | config, default=plain)))


def _spec(plugin: Plugin, plan: Plan, folder: Path) -> dict[str, Any]:
    swept = [value for axis in plan.axes if axis.applies(plugin) for value in axis.values]
    source = plugin.source or _source_of(plugin.target)
    if source is None or not is_data([dict(plugin.given), swept]):
        return {"use": f"{NOT_IN_A_FILE}{name_of(plugin.target)}", **recorded(plugin.given)}
    if in_file := split_file(source):
        source = f"{_seen_from(folder, Path(in_file[0]))}:{in_file[1]}"
    return {"use": source, **plugin.given}


def _source_of(target: Any) -> str | None:
    """Return the name by which a study file finds a Python object again, if it has one."""
    module = sys.modules.get(getattr(target, "__module__", ""))
    name = name_of(target)
    if module is None or getattr(module, name, None) is not target:
        return None
    if not is_users(module.__name__):
        return catalog.public_path(target) or f"{module.__name__}.{name}"
    file = getattr(module, "__file__", None) or ""
    if module.__package__:
        return f"{module.__spec__.name if module.__spec__ else module.__name__}.{name}"
    return f"{file}:{name}" if file.endswith(".py") and Path(file).is_file() else None


def _seen_from(folder: Path, file: Path) -> str:
    """Return a relative path if there is one, so that a project can move with its results."""
    file = file.expanduser().resolve()
    try:
        return Path(os.path.relpath(file, folder.resolve())).as_posix()
    except ValueError:  # another drive
        return file.as_posix()
