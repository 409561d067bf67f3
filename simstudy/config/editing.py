"""Apply overrides to a study's config. A sweep becomes an axis of the study's one grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from hydra.core.override_parser.types import Glob

from simstudy.config.files import Config
from simstudy.config.overrides import Override
from simstudy.core.errors import InputError, require, unknown
from simstudy.core.study import labelled
from simstudy.plugins import catalog
from simstudy.plugins.plugin import resolve

#: The keys that hold plug-ins, and the kind that each holds.
KINDS: dict[str, catalog.Kind] = {
    "scenarios": "scenario",
    "estimators": "estimator",
    "measures": "measure",
}
_NAMING_KEYS = ("use", "_target_")


def normalise(config: Config) -> None:
    """Give each plug-in the long form, ``label: {use: name, parameter: value}``.

    ``scenario`` is a short way to name one, or to set parameters for all.
    """
    scenario = config.pop("scenario", None)
    is_shared = isinstance(scenario, Mapping) and not scenario.keys() & set(_NAMING_KEYS)
    if scenario and not is_shared:
        require(not config["scenarios"], "scenario", scenario, "left out where scenarios is given")
        config["scenarios"] = [scenario] if isinstance(scenario, Mapping) else scenario
    for key in KINDS:
        config[key] = _long_form(key, config[key] or [])
    config["grid"] = config["grid"] or {}
    require(isinstance(config["grid"], dict), "grid", config["grid"], "a list for each parameter")
    for parameter, value in scenario.items() if is_shared else ():
        _set_parameter(config, "scenario", Override(f"scenario.{parameter}", value))


def apply(config: Config, overrides: Sequence[Override]) -> None:
    """Apply overrides: first those that choose plug-ins, then those that set anything."""
    for override in sorted(overrides, key=lambda each: each.key not in ("scenario", *KINDS)):
        head, _, rest = override.key.partition(".")
        if head == "scenario" and rest:
            _set_parameter(config, "scenario", override)
        elif head == "scenario" or (head in KINDS and not rest):
            _choose(config, "scenarios" if head == "scenario" else head, override)
        elif head in KINDS:
            _edit_plugin(config, head, rest, override)
        elif head not in config:
            raise unknown("key", override.key, [*config, "scenario", "study"])
        elif rest:
            _set_entry(config, head, rest, override)
        else:
            config[head] = None if override.prefix == "~" else override.single()


def _long_form(key: str, specs: object) -> dict[str, Config]:
    entries = {}
    for label, spec in labelled(key, specs).items():
        entry = dict(spec) if isinstance(spec, Mapping) else {"use": spec or label}
        entries[label] = {"use": entry.pop("_target_", label)} | entry
    return entries


def _choose(config: Config, key: str, override: Override) -> None:
    """Replace or, with +, extend the plug-ins. One that the study has keeps its parameters."""
    before = config[key]
    if isinstance(override.value, dict) and not override.value.keys() & set(_NAMING_KEYS):
        chosen = _long_form(key, override.value)
    else:
        names = override.many(dict.fromkeys([*before, *catalog.names(KINDS[key])]))
        chosen = _long_form(key, [] if override.prefix == "~" else names)
    kept = {k: before[k] for k, spec in chosen.items() if k in before and spec == {"use": k}}
    config[key] = (before if override.prefix == "+" else {}) | chosen | kept
    _drop_orphans(config, key, before.keys() - config[key].keys())


def _drop_orphans(config: Config, key: str, gone: set[str]) -> None:
    """Remove what the study said about plug-ins that it no longer has."""
    if key == "scenarios":
        for label, spec in list(config["estimators"].items()):
            if isinstance(limit := spec.get("scenarios"), list):
                spec["scenarios"] = [name for name in limit if name not in gone]
                if not spec["scenarios"]:
                    del config["estimators"][label]
                    _drop_orphans(config, "estimators", {label})
    elif key == "estimators":
        owner = {k: str(k).removeprefix("estimators.").rpartition(".")[0] for k in config["grid"]}
        config["grid"] = {k: v for k, v in config["grid"].items() if owner[k] not in gone}
        if isinstance(config["reference"], str) and config["reference"] in gone:
            config["reference"] = None


def _edit_plugin(config: Config, key: str, path: str, override: Override) -> None:
    specs = config[key]
    label, _, parameter = (
        (path, "", "") if path in specs or "." not in path else path.rpartition(".")
    )
    is_naming = parameter in _NAMING_KEYS or not (parameter or override.prefix == "~")
    if label not in specs and not (is_naming or override.prefix == "+"):
        raise unknown(f"{KINDS[key]} in {override.key}:", label, specs)
    if not parameter and override.prefix == "~":
        del specs[label]
        _drop_orphans(config, key, {label})
    elif is_naming:
        value = {"use": override.single()} if parameter else override.single()
        specs[label] = (specs.get(label, {}) if parameter else {}) | _long_form(
            key, {label: value}
        )[label]
    elif key == "estimators" and parameter != "scenarios":
        specs.setdefault(label, {"use": label})
        _set_parameter(config, f"estimators.{label}", override)
    elif override.prefix == "~":
        specs[label].pop(parameter, None)
    else:
        specs.setdefault(label, {"use": label})[parameter] = override.single()


def _set_parameter(config: Config, owner: str, override: Override) -> None:
    """Set or sweep a parameter of all scenarios, or of one estimator."""
    parameter, grid = override.key.removeprefix(f"{owner}."), config["grid"]
    label = owner.removeprefix("estimators.")
    key = "scenarios" if owner == "scenario" else "estimators"
    specs = config[key] if owner == "scenario" else {label: config[key][label]}
    spellings = [override.key, f"{label}.{parameter}"]
    if parameter in grid and _parameter(key, specs, parameter):
        spellings.append(parameter)
    axis = next((spelling for spelling in spellings if spelling in grid), None)
    if override.prefix == "~":
        grid.pop(axis, None)
        for spec in specs.values():
            spec.pop(parameter, None)
    elif isinstance(override.value, Glob):
        found = _parameter(key, specs, parameter)
        grid[axis or override.key] = override.many(map(str, found.choices if found else ()))
    elif override.is_sweep or axis:
        grid[axis or override.key] = override.value if override.is_sweep else [override.value]
    else:
        for spec in specs.values():
            spec[parameter] = override.value


def _parameter(key: str, specs: Mapping[str, Config], name: str) -> Any:
    """Return the parameter of the first of these plug-ins that has it, or None."""
    plugins = (resolve(KINDS[key], label, spec["use"]) for label, spec in specs.items())
    return next((p.parameters[name] for p in plugins if name in p.parameters), None)


def _set_entry(config: Config, key: str, name: str, override: Override) -> None:
    if key == "runner" and name not in config[key]:
        raise unknown("key", override.key, [f"runner.{each}" for each in config[key]])
    if key not in ("runner", "grid", "target_mcse", "null_value"):
        raise InputError(f"{key} takes one value, as in {key}=VALUE, got {override.key}.")
    entries = config[key] = dict(config[key]) if isinstance(config[key], dict) else {}
    if override.prefix == "~":
        entries.pop(name, None)
    else:
        entries[name] = override.many() if key == "grid" else override.single()
