"""A scenario, estimator or measure with its parameters, checked before anything runs."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, cast

from simstudy.core import batching
from simstudy.core.errors import InputError, describe, require, unknown
from simstudy.core.study import Spec
from simstudy.core.versions import declared_version
from simstudy.plugins import catalog
from simstudy.plugins.catalog import Kind
from simstudy.plugins.loading import Loaded, find
from simstudy.plugins.parameters import REQUIRED, Parameter, name_of, parameters_of, plain

#: Keys that every estimator takes, and the field of `Bootstrap` that each sets.
BOOTSTRAP_KEYS = {
    "bootstrap": "resamples",
    "bootstrap_interval": "interval",
    "bootstrap_max_failed": "max_failed",
}
_FIRST_ARGUMENT = {"scenario": "rng", "estimator": "data", "measure": "replicates"}


@dataclass(frozen=True)
class Plugin:
    """A function or a class, the parameters it takes, and the values given to them.

    ``source`` is the name it was found by, or None if it came as an object.
    """

    kind: Kind
    label: str
    source: str | None
    target: Any
    parameters: Mapping[str, Parameter]
    takes_any: bool
    given: Mapping[str, Any]

    @property
    def title(self) -> str:
        """How messages refer to it."""
        return f"{self.kind} {self.label!r}"

    @property
    def is_built_in(self) -> bool:
        """Whether its code is part of simstudy."""
        return declared_version(self.target) is not None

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
        defaults = {k: p.default for k, p in self.parameters.items() if p.default is not REQUIRED}
        return defaults | dict(self.given)

    @property
    def identity(self) -> list[Any]:
        """What names its random streams: its own name, and the values that are not defaults.

        The label and the file are left out, so renaming or moving changes no number. Defaults
        are left out, so a parameter that is added later changes none either.
        """
        defaults = {name: plain(parameter.default) for name, parameter in self.parameters.items()}
        given = plain(self.arguments)
        changed = {k: v for k, v in given.items() if k not in defaults or v != defaults[k]}
        return [name_of(self.target), changed]

    def with_values(self, values: Mapping[str, Any]) -> Plugin:
        """Return the plug-in with more parameters set."""
        given = dict(self.given)
        try:
            for name, value in values.items():
                if name not in self.keys and not self.takes_any:
                    raise unknown("parameter", name, self.keys)
                given[name] = self.parameters.get(name, Parameter(name)).convert(value)
        except InputError as error:
            raise InputError(f"{self.title}: {error}") from None
        return dataclasses.replace(self, given=given)

    def build(self) -> batching.Plugin:
        """Return the callable with its parameters bound. A class checks them as it is made."""
        if lacking := [name for name in self.parameters if name not in self.values]:
            raise InputError(
                f"{self.title} needs a value for {', '.join(lacking)}. Set it, or give it a "
                f"default: only {_FIRST_ARGUMENT[self.kind]} is passed without being set."
            )
        arguments = self.arguments
        built: Any
        try:
            if inspect.isclass(self.target):
                built = self.target(**arguments)
            else:
                built = functools.partial(self.target, **arguments) if arguments else self.target
        except Exception as error:
            reason = str(error) if isinstance(error, InputError) else describe(error)
            raise InputError(f"{self.title}: {reason}") from error
        require(callable(built), self.title, built, "callable (a class needs __call__)")
        self._check_call(built)
        return cast(batching.Plugin, built)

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
    given = dict(spec) if isinstance(spec, Mapping) else {"use": label if spec is None else spec}
    given.pop("_partial_", None)  # Hydra's way to say that the target is called later
    target = given.pop("use") if "use" in given else given.pop("_target_", label)
    source = target if isinstance(target, str) else None
    if source is not None:
        target, preset = find(kind, source, {} if loaded is None else loaded)
        given = preset | given
    require(callable(target), f"{kind} {label!r}", target, "a name or a callable")
    while isinstance(target, functools.partial) and not target.args:
        given = target.keywords | given
        target = target.func
    if dataclasses.is_dataclass(target) and not inspect.isclass(target):
        fields = {f.name: getattr(target, f.name) for f in dataclasses.fields(target) if f.init}
        target, given = type(target), fields | given
    is_class = inspect.isclass(target)
    parameters, takes_any = parameters_of(target, 0 if is_class else len(_leading(kind, target)))
    if kind == "estimator" and not is_class:
        parameters.pop("rng", None)
    return Plugin(kind, label, source, target, parameters, takes_any, {}).with_values(given)


def wants_rng(estimator: batching.Plugin) -> bool:
    """Say whether an estimator's signature asks for a random generator."""
    return "rng" in inspect.signature(estimator).parameters


def _leading(kind: Kind, function: object) -> list[str]:
    """Return the arguments that the framework passes by position."""
    is_batch_generator = kind == "scenario" and batching.block_size(function)
    return ["rng", "size"] if is_batch_generator else [_FIRST_ARGUMENT[kind]]
