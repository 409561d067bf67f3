"""A scenario, estimator or measure with its parameters, checked before anything runs."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from simstudy.core import batching
from simstudy.core.errors import InputError, describe, require, unknown
from simstudy.core.named import ALONE, Named, contains_named
from simstudy.core.study import Spec
from simstudy.core.versions import declared_version
from simstudy.plugins import catalog, instances
from simstudy.plugins.catalog import Kind
from simstudy.plugins.loading.find import Loaded, find
from simstudy.plugins.loading.printing import prints_to_stderr
from simstudy.plugins.named import with_object
from simstudy.plugins.parameters import (
    REQUIRED,
    Parameter,
    is_data,
    name_of,
    parameters_of,
    plain,
    recorded,
)
from simstudy.plugins.randomness import fixed_global_state
from simstudy.plugins.whole_floats import subsets
from simstudy.rbridge.function import RFunction

#: Keys that every estimator takes, and the field of `Bootstrap` that each sets.
BOOTSTRAP_KEYS = {
    "bootstrap": "resamples",
    "bootstrap_interval": "interval",
    "bootstrap_max_failed": "max_failed",
    "bootstrap_cluster": "cluster",
    "bootstrap_strata": "strata",
}
_FIRST_ARGUMENT = {"scenario": "rng", "estimator": "data", "measure": "replicates"}


@dataclass(frozen=True)
class Plugin:
    """A function or a class, the parameters it takes, and the values given to them.

    ``source`` is the name it was found by, or None if it came as an object. Where it came as an
    ``instance`` of a dataclass, ``target`` is the class, and ``given`` starts as its fields.
    """

    kind: Kind
    label: str
    source: str | None
    target: Any
    parameters: Mapping[str, Parameter]
    takes_any: bool
    given: Mapping[str, Any]
    instance: Any = None
    #: The parameters that were given as a `Named`. ``given`` has their bare values.
    named: Mapping[str, Named] = dataclasses.field(default_factory=dict)
    #: Whether its random streams are the same at all values of its parameters.
    has_common_streams: bool = False
    #: The JSON text of each value, by name and id. All the cells share it, as they do large values.
    _texts: dict[tuple[str, int], tuple[Any, str | None]] = dataclasses.field(default_factory=dict)

    @property
    def title(self) -> str:
        """How messages refer to it."""
        return f"{self.kind} {self.label!r}"

    @property
    def is_built_in(self) -> bool:
        """Whether its code is part of simstudy."""
        return declared_version(self.target) is not None

    @property
    def runs_users_code(self) -> bool:
        """Whether it is the user's, or a built-in that was given an object such as a function."""
        return not (self.is_built_in and is_data(dict(self.given)))

    @property
    def caveat(self) -> str | None:
        """What every user of it has to be told, if anything."""
        return catalog.caveat(name_of(self.target)) if self.is_built_in else None

    @property
    def keys(self) -> list[str]:
        """The names that can be set or swept."""
        shared = BOOTSTRAP_KEYS if self.kind == "estimator" else ()
        return list(dict.fromkeys([*self.parameters, *shared]))

    @property
    def arguments(self) -> dict[str, Any]:
        """The given values that go to the plug-in itself, not to the bootstrap."""
        shared = set(self.keys) - set(self.parameters)
        return {name: value for name, value in self.given.items() if name not in shared}

    @property
    def values(self) -> dict[str, Any]:
        """Every parameter's value, given or default."""
        defaults = {}
        for name, parameter in self.parameters.items():
            if parameter.default is not REQUIRED:
                defaults[name] = parameter.default
        return defaults | dict(self.given)

    @property
    def own_values(self) -> dict[str, Any]:
        """The values that the plug-in itself has, given or default."""
        shared = set(self.keys) - set(self.parameters)
        return {name: value for name, value in self.values.items() if name not in shared}

    @property
    def newly_set(self) -> dict[str, Any]:
        """The arguments that differ from the fields of the instance, if it came as one."""
        fields = {} if self.instance is None else instances.init_fields(self.instance)
        changed = {}
        for name, value in self.arguments.items():
            if name not in fields or value is not fields[name]:
                changed[name] = value
        return changed

    @property
    def whole_floats(self) -> list[str]:
        """The arguments that are floats such as 1e4, and that it might need as ints."""
        if isinstance(self.target, RFunction):  # R gets a double either way
            return []
        names = []
        for name, value in self.newly_set.items():
            if self.parameters.get(name, Parameter(name)).may_need_int(value):
                names.append(name)
        # The signature's order, so that the order in which they were written decides nothing.
        known = [name for name in self.parameters if name in names]
        return known + sorted(set(names) - set(known))

    @property
    def recorded_values(self) -> dict[str, Any]:
        """Every parameter's value for a results folder, where a named object has its label."""
        shown = recorded(self.values)
        for name, named in self.named.items():
            if not is_data(named.value):
                shown[name] = named.label
        return shown

    @property
    def identity(self) -> tuple[str, ...]:
        """The JSON text that names its random streams, in pieces."""
        if self.has_common_streams:
            return (json.dumps([name_of(self.target), {}]),)
        return self.name_and_values

    @property
    def name_and_values(self) -> tuple[str, ...]:
        """Its name and the values it was given, as pieces of JSON. A `Named` counts by its label.

        The label and the file are left out, so renaming or moving changes no number. Values that
        are defaults are left out, so a parameter that is added later changes none either.
        """
        pieces: list[str] = []
        for name, given in sorted(self.arguments.items()):
            if text := self._text_unless_default(name, self.named.get(name, given)):
                pieces += [", ", f"{json.dumps(name)}: ", text]
        return f"[{json.dumps(name_of(self.target))}, {{", *pieces[1:], "}]"

    def _text_unless_default(self, name: str, given: Any) -> str | None:
        if (name, id(given)) not in self._texts:
            value, text = plain(given), None
            if name not in self.parameters or value != plain(self.parameters[name].default):
                text = json.dumps(value, sort_keys=True)
            self._texts[name, id(given)] = given, text
        return self._texts[name, id(given)][1]

    def with_ints(self, names: Iterable[str]) -> Plugin:
        """Return the plug-in with these of its `whole_floats` as ints. Its streams are the same."""
        ints = {name: int(self.given[name]) for name in names}
        return dataclasses.replace(self, given={**self.given, **ints}) if ints else self

    def with_values(self, values: Mapping[str, Any]) -> Plugin:
        """Return the plug-in with more parameters set."""
        if isinstance(self.target, RFunction):
            values = {self.target.parameter_of(name): value for name, value in values.items()}
        given = dict(self.given)
        named = {name: value for name, value in self.named.items() if name not in values}
        try:
            for name, value in values.items():
                if name not in self.keys and not self.takes_any:
                    raise unknown("parameter", name, self.keys)
                bare = value
                if isinstance(value, Named):
                    named[name] = value
                    bare = value.value
                require(not contains_named(bare), name, bare, ALONE)
                given[name] = self.parameters.get(name, Parameter(name)).convert(bare)
        except InputError as error:
            raise InputError(f"{self.title}: {error}") from None
        return dataclasses.replace(self, given=given, named=named)

    def build(self) -> Callable[..., Any]:
        """Return the callable with its parameters bound. A class checks them as it is made."""
        built: Callable[..., Any]
        if self.instance is not None and not self.newly_set:
            built = self.instance
        elif lacking := [name for name in self.parameters if name not in self.values]:
            raise InputError(
                f"{self.title} needs a value for {', '.join(lacking)}. Set it, or give it a "
                f"default: only {_FIRST_ARGUMENT[self.kind]} is passed without being set."
            )
        elif isinstance(self.target, RFunction):
            try:
                built = self.target.with_arguments(self.arguments)
            except InputError as error:
                raise InputError(f"{self.title}: {error}") from None
        elif inspect.isclass(self.target):
            built = self._new_instance()
        elif self.arguments:
            built = functools.partial(self.target, **self.arguments)
        else:
            built = self.target
        require(callable(built), self.title, built, "callable (a class needs __call__)")
        self._check_call(built)
        return built

    def _new_instance(self) -> Any:
        """Call the class, with ints for the fewest whole floats that its constructor accepts."""
        for names in subsets(self.whole_floats):
            try:
                return self.with_ints(names)._construct()
            except Exception as error:
                last = error
        reason = str(last) if isinstance(last, InputError) else describe(last)
        raise InputError(f"{self.title}: {reason}") from last

    def _construct(self) -> Any:
        if self.is_built_in:
            return self.target(**self.arguments)
        with prints_to_stderr(), fixed_global_state():
            made = self.target(**self.arguments)
            if self.instance is not None:
                instances.require_nothing_lost(self.instance, made, self.newly_set)
        return made

    def _check_call(self, built: Any) -> None:
        leading = _leading(self.kind, built)
        keywords = {"rng": None} if self.kind == "estimator" and wants_rng(built) else {}
        try:
            inspect.signature(built).bind(*leading, **keywords)
        except TypeError as error:
            raise InputError(
                f"{self.title} has the wrong signature: {error}. It must be like "
                f"{name_of(self.target)}({', '.join(leading)}, *, parameter=default)."
            ) from None


def resolve(kind: Kind, label: str, spec: Spec, loaded: Loaded | None = None) -> Plugin:
    """Return the plug-in that one entry of a study describes."""
    loaded = {} if loaded is None else loaded
    given: dict[str, Any] = {}
    if isinstance(spec, Mapping):
        given = dict(spec)
    elif spec is not None:
        given = {"use": spec}
    given.pop("_partial_", None)  # Hydra's way to say that the target is called later
    target = given.pop("use") if "use" in given else given.pop("_target_", label)
    source = None
    if isinstance(target, str):
        source = target
        target, preset = find(kind, source, loaded)
        given = preset | given
    require(callable(target), f"{kind} {label!r}", target, "a name or a callable")
    while isinstance(target, functools.partial) and not target.args:
        given = target.keywords | given
        target = target.func
    instance, fields = None, {}
    if instances.is_dataclass_instance(target):
        instance, fields, target = target, instances.init_fields(target), type(target)
    if isinstance(target, RFunction):
        takes_any = target.takes_any
        parameters = {}
        for name in target.parameters:
            parameters[name] = Parameter(name, target.defaults.get(name, REQUIRED))
    elif inspect.isclass(target):  # its parameters are those of the constructor
        parameters, takes_any = parameters_of(target, 0)
    else:
        parameters, takes_any = parameters_of(target, len(_leading(kind, target)))
        if kind == "estimator":
            parameters.pop("rng", None)
    plugin = Plugin(kind, label, source, target, parameters, takes_any, fields, instance)
    return plugin.with_values({name: with_object(value, loaded) for name, value in given.items()})


def wants_rng(estimator: Callable[..., Any]) -> bool:
    """Say whether an estimator's signature asks for a random generator."""
    return "rng" in inspect.signature(estimator).parameters


def _leading(kind: Kind, function: object) -> list[str]:
    """Return the arguments that the framework passes by position."""
    is_batch_generator = kind == "scenario" and batching.block_size(function)
    return ["rng", "size"] if is_batch_generator else [_FIRST_ARGUMENT[kind]]
