"""A plan as study.yaml, from which `simstudy run` repeats it."""

from __future__ import annotations

import dataclasses
import json
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import yaml

from simstudy.plugins import catalog, instances, modules
from simstudy.plugins.loading import NOT_IN_A_FILE, split_file
from simstudy.plugins.parameters import TUPLE, is_data, name_of, plain, recorded
from simstudy.plugins.plugin import Plugin
from simstudy.runner.plan import Plan
from simstudy.store.folder import relative_path


def study_config(plan: Plan, folder: Path | None) -> dict[str, Any]:
    """Return the keys of the study file in ``folder``, which is None if it will not be kept."""
    study = plan.study
    config: dict[str, Any] = {"name": study.name, "description": study.description}
    for field in dataclasses.fields(study):
        config[field.name] = getattr(study, field.name)
    for kind in ("scenario", "estimator", "measure"):
        plugins = [plugin for plugin in plan.plugins if plugin.kind == kind]
        config[f"{kind}s"] = {plugin.label: _spec(plugin, plan, folder) for plugin in plugins}
    for label, scenarios in plan.limited.items():
        config["estimators"][label]["scenarios"] = scenarios
    config["grid"] = {}
    for axis in plan.axes:
        is_users = any(axis.applies(plugin) and not plugin.is_built_in for plugin in plan.plugins)
        config["grid"][axis.key] = _as_data(list(axis.values), marks_tuples=is_users)
    return dict(_as_data(config, marks_tuples=False))


def study_text(config: dict[str, Any]) -> str:
    """Return a study file. Text that looks like an interpolation or a number stays text."""

    class Dumper(yaml.SafeDumper):
        pass

    def text(dumper: Dumper, value: str) -> yaml.Node:
        style = "'" if value[:1].isdigit() else None
        return dumper.represent_scalar("tag:yaml.org,2002:str", value, style)

    Dumper.add_representer(str, text)
    return yaml.dump(_escaped(config), Dumper=Dumper, sort_keys=False, allow_unicode=True)


def _escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", value)
    return value


def _as_data(value: Any, *, marks_tuples: bool) -> Any:
    """Return a value as JSON can hold it. Floats stay floats, and mappings keep their order."""
    if isinstance(value, dict):
        return {str(k): _as_data(item, marks_tuples=marks_tuples) for k, item in value.items()}
    if isinstance(value, list | tuple):
        items = [_as_data(item, marks_tuples=marks_tuples) for item in value]
        return {TUPLE: items} if marks_tuples and isinstance(value, tuple) else items
    if isinstance(value, float | np.floating):
        return float(value)
    return json.loads(json.dumps(plain(value)))  # an enum becomes its value


def _spec(plugin: Plugin, plan: Plan, folder: Path | None) -> dict[str, Any]:
    source, given = plugin.source, dict(plugin.given)
    if source is not None and plugin.instance is not None:
        given = plugin.newly_set
    elif source is None:
        source, given = _found_again(plugin, is_kept=folder is not None)
    swept = [list(axis.values) for axis in plan.axes if axis.applies(plugin)]
    if source is None or not is_data([given, swept]):
        return {"use": f"{NOT_IN_A_FILE}{name_of(plugin.target)}", **recorded(plugin.given)}
    if (in_file := split_file(source)) and folder is not None:
        file = Path(in_file[0]).expanduser().resolve()
        source = f"{relative_path(file, folder.resolve())}:{in_file[1]}"
    return {"use": source, **_as_data(given, marks_tuples=not plugin.is_built_in)}


def _found_again(plugin: Plugin, *, is_kept: bool) -> tuple[str | None, dict[str, Any]]:
    """Return the name by which a study file finds a Python object, and the parameters it needs."""
    module = sys.modules.get(getattr(plugin.target, "__module__", ""))
    if module is None:
        return None, {}
    if plugin.instance is not None and is_kept and not instances.can_be_rebuilt(plugin.instance):
        # Its fields do not tell all about it, so only a variable that holds it will do.
        for name, value in vars(module).items():
            if value is plugin.instance:
                return _source(module, name), plugin.newly_set
        return None, {}
    name = name_of(plugin.target)
    if getattr(module, name, None) is not plugin.target:
        return None, {}
    path = catalog.public_path(plugin.target) if plugin.is_built_in else None
    return path or _source(module, name), dict(plugin.given)


def _source(module: ModuleType, name: str) -> str | None:
    if not modules.is_users(module.__name__):
        return f"{module.__name__}.{name}"
    if module.__package__:
        return f"{module.__spec__.name if module.__spec__ else module.__name__}.{name}"
    file = modules.file_of(module)
    if file.endswith(".py") and Path(file).is_file():
        return f"{file}:{name}"
    return None
