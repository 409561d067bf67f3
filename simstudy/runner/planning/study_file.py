"""A plan as study.yaml, from which `simstudy run` repeats it."""

from __future__ import annotations

import dataclasses
import functools
import json
import re
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import yaml

from simstudy.core.named import Named, NamedInFile
from simstudy.plugins import catalog, instances
from simstudy.plugins.loading import modules
from simstudy.plugins.loading.find import NOT_IN_A_FILE, split_file
from simstudy.plugins.named import NAMED, named_in
from simstudy.plugins.parameters import TUPLE, is_data, name_of, plain, recorded
from simstudy.plugins.plugin import Plugin
from simstudy.runner.planning.plan import Plan
from simstudy.store.folder import relative_path


def study_config(plan: Plan, folder: Path | None) -> dict[str, Any]:
    """Return the keys of the study file in ``folder``, which is None if it will not be kept."""
    study = plan.study
    config: dict[str, Any] = {"name": study.name, "description": study.description}
    for field in dataclasses.fields(study):
        config[field.name] = getattr(study, field.name)
    writer = _NamedWriter(plan, folder)
    for kind in ("scenario", "estimator", "measure"):
        plugins = [plugin for plugin in plan.plugins if plugin.kind == kind]
        config[f"{kind}s"] = {
            plugin.label: _spec(plugin, plan, writer, folder) for plugin in plugins
        }
    for label, scenarios in plan.limited.items():
        config["estimators"][label]["scenarios"] = scenarios
    config["grid"] = {}
    config["conditions"] = [{} for _ in plan.rows]  # the rows, since their file may change
    for axis in plan.axes:
        is_users = any(axis.applies(plugin) and not plugin.is_built_in for plugin in plan.plugins)
        if not axis.in_conditions:
            values = [writer.written(value) for value in axis.values]
            config["grid"][axis.key] = _as_data(values, marks_tuples=is_users)
            continue
        for row, written in zip(plan.rows, config["conditions"], strict=True):
            if axis.key in row:
                written[axis.key] = _as_data(writer.written(row[axis.key]), marks_tuples=is_users)
    # Without these keys, a study that does not use them has the same file as in release 0.1.
    for key in ("conditions", "exclude", "common_random_numbers"):
        if not config[key]:
            del config[key]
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


class _NamedWriter:
    """Writes each `Named` as a study file has it, if its value is data or can be found again."""

    def __init__(self, plan: Plan, folder: Path | None) -> None:
        self._plan = plan
        self._folder = folder

    def written(self, value: Any) -> Any:
        """Return the form of a `Named` in a study file. Any other value is returned as it is."""
        if not isinstance(value, Named):
            return value
        if isinstance(value, NamedInFile):
            return {NAMED: value.label, "use": _from_folder(value.source, self._folder)}
        if is_data(value.value):
            return {NAMED: value.label, "value": value.value}
        source = _source_by_own_name(value.value) or self._variables.get(value)
        if source is None:
            return value
        return {NAMED: value.label, "use": _from_folder(source, self._folder)}

    @functools.cached_property
    def _variables(self) -> dict[Named, str | None]:
        """The global that holds each `Named`, in the running script or a plug-in's module."""
        # A variable with the bare object would not do: in a loop, it can mean another one later.
        names = [getattr(plugin.target, "__module__", "") for plugin in self._plan.plugins]
        sources: dict[Named, str | None] = {}
        for name in dict.fromkeys([*names, "__main__"]):
            module = sys.modules.get(name)
            if module is None or not modules.is_users(name):
                continue
            for variable, content in list(vars(module).items()):
                labels = set()
                for named in named_in(content):
                    if named.label not in labels:  # reading takes the first with the label
                        sources.setdefault(named, _source(module, variable))
                    labels.add(named.label)
        return sources


def _source_by_own_name(value: Any) -> str | None:
    """Return the name by which a study file finds a function or a class."""
    module = sys.modules.get(getattr(value, "__module__", ""))
    if module is None or getattr(module, name_of(value), None) is not value:
        return None
    return _source(module, name_of(value))


def _spec(plugin: Plugin, plan: Plan, writer: _NamedWriter, folder: Path | None) -> dict[str, Any]:
    source, given = plugin.source, dict(plugin.given)
    if source is not None and plugin.instance is not None:
        given = plugin.newly_set
    elif source is None:
        source, given = _found_again(plugin, is_kept=folder is not None)
    for name, named in plugin.named.items():
        given[name] = writer.written(named)
    swept = []
    for axis in plan.axes:
        if axis.applies(plugin):
            swept += [writer.written(value) for value in axis.values]
    if source is None or not is_data([given, swept]):
        parameters = recorded(plugin.given) | plain(plugin.named)
        return {"use": f"{NOT_IN_A_FILE}{name_of(plugin.target)}", **parameters}
    parameters = _as_data(given, marks_tuples=not plugin.is_built_in)
    return {"use": _from_folder(source, folder), **parameters}


def _from_folder(source: str, folder: Path | None) -> str:
    """Make the path of ``file.py:name`` relative to the results folder."""
    in_file = split_file(source)
    if not in_file or folder is None:
        return source
    file = Path(in_file[0]).expanduser().resolve()
    return f"{relative_path(file, folder.resolve())}:{in_file[1]}"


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
