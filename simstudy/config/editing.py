"""Apply overrides to a study's config. Each sweep becomes an axis of the study's grid."""

from __future__ import annotations

import json
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence

from hydra.core.override_parser.types import Glob

from simstudy.config.files import Config
from simstudy.config.overrides import Override, is_typed_null
from simstudy.core.conditions import Row, condition_rows, exclusion_rows
from simstudy.core.errors import InputError, require, unknown
from simstudy.core.study import labelled
from simstudy.plugins import catalog
from simstudy.plugins.loading.find import Loaded
from simstudy.plugins.named import decoded
from simstudy.plugins.parameters import Parameter, plain
from simstudy.plugins.plugin import Plugin, resolve

#: The keys that hold plug-ins, and the kind that each holds.
KINDS: dict[str, catalog.Kind] = {
    "scenarios": "scenario",
    "estimators": "estimator",
    "measures": "measure",
}
#: The keys that say which plug-in to use. All other keys of a plug-in are its parameters.
_NAMING_KEYS = {"use", "_target_"}


def normalise(config: Config) -> None:
    """Rewrite each plug-in in the long form, ``label: {use: name, parameter: value}``.

    The key ``scenario`` is shorthand: it names one scenario, or sets parameters for all.
    """
    scenario = config.pop("scenario", None)
    shared_parameters = {}
    if isinstance(scenario, Mapping) and not scenario.keys() & _NAMING_KEYS:
        shared_parameters = dict(scenario)
    elif scenario:
        require(not config["scenarios"], "scenario", scenario, "left out where scenarios is given")
        if isinstance(scenario, Mapping):
            scenario = [scenario]
        config["scenarios"] = scenario
    for key in KINDS:
        config[key] = _long_form(key, config[key] or [])
    config["grid"] = config["grid"] or {}
    require(isinstance(config["grid"], dict), "grid", config["grid"], "a list for each parameter")
    for parameter, value in shared_parameters.items():
        _set_parameter(config, "scenario", Override(f"scenario.{parameter}", value))


def apply(config: Config, overrides: Sequence[Override]) -> bool:
    """Apply overrides, and return whether they took a key out of the conditions.

    Those that choose plug-ins or rows go first, since others may refer to them.
    """
    has_lost_key = False
    choosing_keys = ("scenario", "conditions", *KINDS)
    choosing = [override for override in overrides if override.key in choosing_keys]
    others = [override for override in overrides if override.key not in choosing_keys]
    for override in choosing + others:
        head, _, rest = override.key.partition(".")
        conditions = config.get("conditions")
        if head == "scenario" and rest:
            _set_parameter(config, "scenario", override)
        elif head == "scenario":
            _choose_plugins(config, "scenarios", override)
        elif head in KINDS and rest:
            _edit_plugin(config, head, rest, override)
        elif head in KINDS:
            _choose_plugins(config, head, override)
        elif head not in config:
            raise unknown("key", override.key, [*config, "scenario", "study"])
        elif rest:
            _set_entry(config, head, rest, override)
        elif override.removes:
            config[head] = False if head == "common_random_numbers" else None
        elif head in ("conditions", "exclude"):
            _set_rows(config, override)
        elif head == "alpha" and override.is_sweep:
            config[head] = override.many()
        else:
            config[head] = override.single()
        if head != "conditions" and config.get("conditions") is not conditions:
            has_lost_key = True
    if is_typed_null(overrides, "reference") and "null" in config["estimators"]:
        config["reference"] = "null"
    for override in others:
        _warn_if_swept(config, override)
    return has_lost_key


def plugins_of(
    specs: Mapping[str, Mapping[str, Config]],
    *,
    with_values: bool = False,
    skip_invalid: bool = False,
) -> Iterator[Plugin]:
    """Load the plug-ins under some keys of a normalised config.

    Until a config is final, its values can be marked words or interpolations. So the plug-ins get
    them only ``with_values``.
    """
    loaded: Loaded = {}
    for key, by_label in specs.items():
        for label, spec in by_label.items():
            entry = decoded(spec) if with_values else spec["use"]
            if with_values and key == "estimators":
                entry.pop("scenarios", None)  # it limits the estimator, and is not a parameter
            try:
                yield resolve(KINDS[key], label, entry, loaded)
            except InputError:
                if not skip_invalid:
                    raise


def _warn_if_swept(config: Config, override: Override) -> None:
    """Warn if the grid or the conditions replace the value that an override gave to one plug-in."""
    key, _, path = override.key.partition(".")
    label, _, parameter = path.rpartition(".")
    if key not in ("scenarios", "estimators") or override.removes or override.is_sweep:
        return
    if parameter in _NAMING_KEYS or parameter not in config[key].get(label, {}):
        return
    if key == "scenarios":
        spellings = {parameter, f"scenario.{parameter}"}
    else:
        spellings = {parameter, override.key, path}

    grid = config.get("grid") or {}
    for axis in sorted(spellings.intersection(grid)):
        if grid[axis] not in (override.value, [override.value]):
            warnings.warn(
                f"{override.key}={override.value} has no effect, because the grid sets {axis}. "
                f"To remove it from the grid, add ~grid.{axis}.",
                stacklevel=1,
            )
    for axis in sorted(spellings & _condition_keys(config)):
        advice = "To use it, remove that column from the conditions."
        if key == "scenarios":
            advice = f"To remove it from the conditions, put ~scenario.{parameter} first."
        warnings.warn(
            f"{override.key}={override.value} has no effect in the rows of conditions that set "
            f"{axis}. {advice}",
            stacklevel=1,
        )


def _set_rows(config: Config, override: Override) -> None:
    """Replace the conditions or the exclusions or, with the prefix +, add to them."""
    value = override.value
    if isinstance(value, dict):
        value = [value]
    if override.adds and override.key == "conditions":
        value = _rows(config["conditions"]) + _rows(value)
    elif override.adds:
        value = exclusion_rows(config["exclude"]) + exclusion_rows(value)
    config[override.key] = value


def _rows(conditions: object) -> list[Row]:
    """Return the rows of the key ``conditions``, reading their file if they are in one."""
    if isinstance(conditions, str):
        from simstudy.readers.conditions import read_conditions

        return read_conditions(conditions)
    return [] if conditions is None else condition_rows(conditions)


def _condition_keys(config: Config) -> set[str]:
    keys: set[str] = set()
    for row in _rows(config.get("conditions")):  # `analyze` has no such key
        keys.update(row)
    return keys


def _drop_condition_keys(config: Config, keys: Collection[str]) -> None:
    """Delete keys from the conditions, and merge the rows that then are the same."""
    if not keys:
        return
    distinct: dict[str, Row] = {}
    for row in _rows(config["conditions"]):
        rest = {key: value for key, value in row.items() if key not in keys}
        distinct.setdefault(json.dumps(plain(rest), sort_keys=True), rest)
    config["conditions"] = list(distinct.values()) if any(distinct.values()) else None


def _long_form(key: str, specs: object) -> dict[str, Config]:
    entries = {}
    for label, spec in labelled(key, specs).items():
        if isinstance(spec, Mapping):
            entry = dict(spec)
            target = entry.pop("_target_", label)
            entries[label] = {"use": target} | entry
        else:
            entries[label] = {"use": spec or label}
    return entries


def _choose_plugins(config: Config, key: str, override: Override) -> None:
    """Replace the plug-ins or, with the prefix +, add to them."""
    before = config[key]
    if isinstance(override.value, dict) and not override.value.keys() & _NAMING_KEYS:
        chosen = _long_form(key, override.value)
    elif override.removes:
        chosen = {}
    else:
        available = dict.fromkeys([*before, *catalog.names(KINDS[key])])
        chosen = _long_form(key, override.many(available))
    for label, spec in chosen.items():
        # A plug-in that the study already has keeps its parameters if it is only named.
        if label in before and spec == {"use": label}:
            chosen[label] = before[label]
    if override.adds:
        chosen = before | chosen
    config[key] = chosen
    _drop_references(config, key, before.keys() - chosen.keys())


def _drop_references(config: Config, key: str, removed: set[str]) -> None:
    """Delete the parts of the config that refer to removed plug-ins."""
    if removed and config.get("exclude"):
        mappings = exclusion_rows(config["exclude"])
        config["exclude"] = [each for each in mappings if not _refers_to(each, key, removed)]
    if key == "scenarios":
        for label, spec in list(config["estimators"].items()):
            limited_to = spec.get("scenarios")
            if not isinstance(limited_to, list):
                continue
            spec["scenarios"] = [name for name in limited_to if name not in removed]
            if not spec["scenarios"]:
                del config["estimators"][label]
                _drop_references(config, "estimators", {label})
    elif key == "estimators":
        grid = {}
        for axis, values in config["grid"].items():
            if _owner(axis) not in removed:
                grid[axis] = values
        config["grid"] = grid
        owned = [name for name in _condition_keys(config) if _owner(name) in removed]
        _drop_condition_keys(config, owned)
        reference = str(config["reference"])
        if config["reference"] and not removed.isdisjoint(
            [reference, reference.rpartition("/")[0]]
        ):
            config["reference"] = None


def _owner(key: object) -> str:
    """Return the label in a key such as estimators.LABEL.draws, or "" if it has none."""
    return str(key).removeprefix("estimators.").rpartition(".")[0]


def _refers_to(mapping: Row, key: str, labels: set[str]) -> bool:
    """Say whether a mapping of ``exclude`` names one of these scenarios or estimators."""
    if key == "estimators" and any(_owner(name) in labels for name in mapping):
        return True
    return str(mapping.get(KINDS[key])) in labels


def _edit_plugin(config: Config, key: str, path: str, override: Override) -> None:
    """Apply an override of one plug-in. ``path`` is LABEL or LABEL.PARAMETER."""
    specs = config[key]
    if path in specs or "." not in path:  # a label can contain a dot
        label, parameter = path, ""
    else:
        label, _, parameter = path.rpartition(".")
    defines_plugin = not parameter and not override.removes
    may_be_new = defines_plugin or parameter in _NAMING_KEYS or override.adds
    if label not in specs and not may_be_new:
        raise unknown(f"{KINDS[key]} in {override.key}:", label, specs)

    if defines_plugin:
        specs |= _long_form(key, {label: override.single()})
    elif not parameter:
        del specs[label]
        _drop_references(config, key, {label})
    elif parameter in _NAMING_KEYS:
        target = _long_form(key, {label: {"use": override.single()}})[label]
        specs[label] = specs.get(label, {}) | target
    elif key == "estimators" and parameter != "scenarios":
        specs.setdefault(label, {"use": label})
        _set_parameter(config, f"estimators.{label}", override)
    elif override.removes:
        specs[label].pop(parameter, None)
    elif key == "scenarios" and override.is_sweep:
        raise InputError(
            f"{override.key} takes one value: a parameter cannot be swept for one scenario alone. "
            f"Write scenario.{parameter}=... to sweep it in every scenario that has it, and leave "
            "out cells with exclude. Write a list as [a,b]."
        )
    elif key == "estimators" and isinstance(override.single(), list):  # the scenarios it runs on
        specs.setdefault(label, {"use": label})[parameter] = override.many(config["scenarios"])
    else:
        specs.setdefault(label, {"use": label})[parameter] = override.single()


def _set_parameter(config: Config, owner: str, override: Override) -> None:
    """Set or sweep a parameter. ``owner`` is "scenario" (all of them) or "estimators.LABEL"."""
    parameter = override.key.removeprefix(f"{owner}.")
    label = owner.removeprefix("estimators.")
    if owner == "scenario":
        key = "scenarios"
        specs = config[key]
    else:
        key = "estimators"
        specs = {label: config[key][label]}

    # The study may sweep this parameter already, under any of its spellings.
    grid = config["grid"]
    spellings = [override.key, f"{label}.{parameter}"]
    in_conditions = _condition_keys(config)
    swept = in_conditions.union(grid)
    if parameter in swept and _find_parameter(key, specs, parameter):
        spellings.append(parameter)
    axis = next((spelling for spelling in spellings if spelling in swept), None)
    _drop_condition_keys(config, in_conditions & {axis})  # the grid takes it over

    if override.removes:
        grid.pop(axis, None)
        for spec in specs.values():
            spec.pop(parameter, None)
    elif isinstance(override.value, Glob):
        found = _find_parameter(key, specs, parameter)
        choices = found.choices if found else ()
        grid[axis or override.key] = override.many(map(str, choices))
    elif override.is_sweep:
        grid[axis or override.key] = override.value
    elif axis:
        grid[axis] = [override.value]
    else:
        for spec in specs.values():
            spec[parameter] = override.value


def _find_parameter(key: str, specs: Mapping[str, Config], name: str) -> Parameter | None:
    """Return the parameter of the first of these plug-ins that has it, or None."""
    for plugin in plugins_of({key: specs}):
        if name in plugin.parameters:
            return plugin.parameters[name]
    return None


def _set_entry(config: Config, key: str, name: str, override: Override) -> None:
    """Set or remove one entry of a mapping, as in target_mcse.bias=0.01."""
    if key == "runner" and name not in config[key]:
        raise unknown("key", override.key, [f"runner.{each}" for each in config[key]])
    if key not in ("runner", "grid", "target_mcse", "null_value"):
        raise InputError(f"{key} takes one value, as in {key}=VALUE, got {override.key}.")
    entries = {}
    if isinstance(config[key], dict):
        entries = dict(config[key])
    if override.removes:
        entries.pop(name, None)
    elif key == "grid":
        entries[name] = override.many()
    else:
        entries[name] = override.single()
    config[key] = entries
