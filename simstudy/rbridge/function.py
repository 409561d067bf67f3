"""A function of an R file, as an estimator."""

from __future__ import annotations

import copy
import functools
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.core.errors import InputError, unknown
from simstudy.core.frames import TAKES_FRAME
from simstudy.evaluation.evaluate import RandomSource
from simstudy.rbridge import serialization as r
from simstudy.rbridge.conversion import data_for_r, value_for_r
from simstudy.rbridge.process import Process
from simstudy.rbridge.results import from_r, is_na
from simstudy.rbridge.session import Session

#: Increase it when a change to the conversion or the seeding changes what an R function computes.
_VERSION = 1
#: A request holds about this many bytes of data sets. It limits memory, and changes no result.
_REQUEST_BYTES = 8 << 20
# All of Mersenne Twister's state. With set.seed's 32 bits, two of 100,000 replicates would
# probably draw the same numbers.
_SEED_WORDS = 624


class RError(Exception):
    """An error in R. When one replicate is replayed, its note has R's calls."""


class RWarning(UserWarning):
    """A warning in R."""


_ERRORS = {"input": InputError, "package": ImportError, "memory": MemoryError, "other": RError}


class Expression:
    """A default that only R can evaluate. Results show it by its ``__name__``, R's own text."""

    def __init__(self, text: str) -> None:
        self.__name__ = text


@dataclass(frozen=True)
class Reply:
    """What one call gave: a result or an error, and any warnings."""

    result: Any = None
    error: Exception | None = None
    warnings: Sequence[str] = ()


class RFunction:
    """An R function of a data frame, and the values given to its other arguments.

    Attributes
    ----------
    parameters : dict
        R's name for each argument after the first, without ``...``. The keys have underscores
        for dots, since a dot in an override or a grid ends an estimator's label.
    defaults : dict
        The default of each that has one: a Python value for a constant, or else an `Expression`.
    takes_any : bool
        Whether it has ``...``.
    """

    def __init__(self, session: Session, name: str) -> None:
        self.__name__ = name
        setattr(self, TAKES_FRAME, True)  # so that `analyze` keeps a DataFrame's factors
        self._session = session
        self._arguments = r.named_list({})
        file = Path(session.program.path).name
        reply = session.ask("describe", name=r.strings([name])).by_name()
        if "functions" in reply:
            raise unknown(f"function in {file}:", name, reply["functions"].items)
        arguments = reply["arguments"].items
        if not arguments:
            raise InputError(f"{name} in {file} needs an argument for the data: function(data).")
        self.parameters: dict[str, str] = {}
        for argument in arguments[1:]:
            key = argument.replace(".", "_")
            if argument != "...":
                self.parameters[argument if key in arguments else key] = argument
        self.takes_any = "..." in arguments
        self.defaults: dict[str, Any] = {}
        for parameter, default in reply["defaults"].by_name().items():
            self.defaults[self.parameter_of(parameter)] = _default(default)
        self._integers = set(reply["integers"].items)
        self._data_argument = arguments[0]

    @property
    def versions(self) -> dict[str, str]:
        """The versions of R and of the packages that the file uses."""
        return self._session.program.versions

    @property
    def _simstudy_versions(self) -> Callable[[], dict[str, str]]:
        """A function that finds those versions on the machine of a Dask worker."""
        packages = [name.removeprefix("R package ") for name in self.versions]
        return functools.partial(_installed_versions, packages)

    @property
    def strings(self) -> list[str]:
        """The strings in its code, which may name data files."""
        return self._session.program.strings

    @property
    def parts(self) -> dict[str, str]:
        """A digest or a value for each file and setting, without folders, which may move."""
        program = self._session.program
        parts = dict(program.settings)
        for path, digest in (program.code | program.data_files | program.profiles).items():
            parts[Path(path).name] = parts.get(Path(path).name, "") + digest
        return parts

    @property
    def recipe(self) -> str:
        """What decides its results, apart from its parameters and the files that a call reads."""
        return repr([_VERSION, self.__name__, sorted((self.parts | self.versions).items())])

    def parameter_of(self, name: str) -> str:
        """Return the key in `parameters` of an argument, which may be given by R's own name."""
        for key, argument in self.parameters.items():
            if argument == name:
                return key
        return name

    def with_arguments(self, arguments: Mapping[str, Any]) -> RFunction:
        """Return the function with these values. R supplies the defaults of the others."""
        converted = {}
        for key, value in arguments.items():
            name = self.parameters.get(key, key)
            if name == self._data_argument:
                raise InputError(f"{name} is the argument for the data, so it cannot be set.")
            try:
                converted[name] = value_for_r(value, as_integer=name in self._integers)
            except InputError as error:
                raise InputError(f"{name}: {error}") from None
        bound = copy.copy(self)
        bound._arguments = r.named_list(converted)
        return bound

    def __call__(self, data: Any, rng: np.random.Generator) -> Any:
        """Return, warn or raise as R did. ``data`` is a data set, or a `Reply` of `call_on_all`."""
        reply = data
        if not isinstance(data, Reply):
            (reply,) = self._send([_replicate(data, rng)], with_calls=True)
        for message in reply.warnings:
            warnings.warn(RWarning(message), stacklevel=1)
        if reply.error is not None:
            raise reply.error
        if is_na(reply.result):
            raise RError(f"{self.__name__} returned NA")
        return from_r(reply.result)

    def call_on_all(self, datasets: Sequence[Any], rng: RandomSource) -> list[Reply]:
        """Call the function on each data set, in as few requests as memory allows."""
        replies: dict[int, Reply] = {}
        waiting: dict[int, bytes] = {}
        size = 0
        for row, data in enumerate(datasets):
            try:
                waiting[row] = _replicate(data, rng(row))
                size += len(waiting[row])
            except InputError as error:
                replies[row] = Reply(error=error)
            if waiting and (size > _REQUEST_BYTES or row == len(datasets) - 1):
                replies.update(zip(waiting, self._send(list(waiting.values())), strict=True))
                waiting, size = {}, 0
        return [replies[row] for row in range(len(datasets))]

    def _send(self, replicates: list[bytes], *, with_calls: bool = False) -> list[Reply]:
        outcomes, files = self._session.ask(
            "estimate",
            name=r.strings([self.__name__]),
            arguments=self._arguments,
            replicates=r.unnamed_list(replicates),
            with_calls=r.logicals([with_calls]),
        ).items
        self._session.announce_files(files.items)
        return [_reply(*outcome.items) for outcome in outcomes.items]


def _installed_versions(packages: list[str]) -> dict[str, str]:
    process = Process()
    try:
        return dict(process.ask("versions", packages=r.strings(packages)).by_name())
    finally:
        process.close()


def _replicate(data: Any, rng: np.random.Generator) -> bytes:
    seed = rng.bit_generator.random_raw(_SEED_WORDS // 2).astype("<u8").view("<i4")
    return r.unnamed_list([data_for_r(data), r.integers(seed)])


def _reply(result: Any, failure: r.Vector | None, messages: r.Vector) -> Reply:
    if failure is None:
        return Reply(result, None, messages.items)
    kind, message, *calls = failure.items
    error = _ERRORS[kind](message)
    if calls:
        error.add_note("\n  ".join(["R's calls (most recent last):", *calls]))
    return Reply(None, error, messages.items)


def _default(default: Any) -> Any:
    if default is None:
        return None
    if isinstance(default, r.Opaque):
        return Expression(default.description)
    return default.items[0]
