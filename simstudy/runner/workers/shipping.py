"""Send a cell's plug-ins to another process, which need not see the user's files."""

from __future__ import annotations

import contextlib
import functools
import importlib
import multiprocessing
import os
import pickle
import sys
import tempfile
import uuid
import weakref
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any

from simstudy.core.errors import InputError, describe
from simstudy.evaluation.evaluate import FAILURES
from simstudy.plugins.fingerprint.fingerprint import Fingerprint
from simstudy.plugins.fingerprint.objects import home_of
from simstudy.plugins.loading import modules
from simstudy.plugins.loading.find import running_top_level
from simstudy.plugins.parameters import is_data
from simstudy.rbridge.session import DifferentFileError
from simstudy.runner.planning.plan import Job, Plan
from simstudy.runner.workers import snapshot
from simstudy.runner.workers.pickling import Pickling, loads
from simstudy.runner.workers.worker import CellPlugins

_LONG_TEXT = 10_000


class LoadError(InputError):
    """A worker cannot load the plug-ins, and sending them another way would not help."""

    def __init__(self, cause: str, cause_elsewhere: str = "") -> None:
        super().__init__(cause)
        #: Why, in words that suit a worker on another machine.
        self.cause_elsewhere = cause_elsewhere or cause

    def __str__(self) -> str:
        return f"a worker cannot load the plug-ins: {self.args[0]}."


class UnsendableError(InputError):
    """Something that a plug-in uses cannot be pickled."""


class Parcel:
    """What all the cells share, in a temporary file that each worker reads once."""

    def __init__(self, content: bytes) -> None:
        descriptor, self.path = tempfile.mkstemp(prefix="simstudy-")
        weakref.finalize(self, Path(self.path).unlink, missing_ok=True)
        with open(descriptor, "wb") as file:
            file.write(content)


@dataclass(frozen=True)
class Setup:
    """What a worker does once, before it runs any of a study's plug-ins."""

    #: A process that has run the user's files cannot forget them. It serves only this session.
    session: str
    working_folder: str = field(compare=False)
    search_path: list[str] = field(compare=False)
    script: str = field(compare=False)
    start_method: str | None = field(compare=False)
    libraries: list[str] = field(compare=False)
    has_files: bool = field(compare=False)
    #: Whether there is one worker only.
    is_alone: bool = field(compare=False)
    run: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class Payload:
    """The pickled plug-ins of one cell."""

    setup: Setup
    content: bytes = field(compare=False)
    #: The path of the run's `Parcel`.
    parcel: str
    identifier: str = field(default_factory=lambda: uuid.uuid4().hex)

    def read_parcel(self) -> bytes:
        """Return the pickled snapshot and large data."""
        return Path(self.parcel).read_bytes()


class Shipper:
    """Packs the cells of one run.

    Workers import a snapshot of the user's files. Where that cannot work, ``by_value`` sends
    only the functions and the values that they use, as is always done for a script.
    """

    def __init__(self, plan: Plan, *, by_value: bool = False, is_alone: bool = False) -> None:
        found = plan.fingerprints
        self.by_value = by_value or any(map(_has_replaced_module, found))
        self._helpers = {}
        files = None
        if self.by_value:
            sources = {k: m for k, m in plan.modules.items() if not modules.is_extension(m)}
            self._pickling = Pickling(found, {}, list(sources.values()))
            self._helpers = _imported_late(found, sources)
        else:
            self._pickling = Pickling(found, plan.modules)
            files = snapshot.take_snapshot(found, self._pickling) if plan.modules else None
        shared = self._pickling.share(_large_data(plan, self._pickling))
        self._parcel = Parcel(pickle.dumps((files, shared)))
        late = {name for each in found for name in each.gathered("late_imports")}
        self.setup = Setup(
            uuid.uuid4().hex if plan.modules else "",
            os.getcwd(),
            list(sys.path),
            modules.file_of(sys.modules["__main__"]),
            multiprocessing.get_start_method(allow_none=True),
            sorted(name for name in late if not modules.is_users(name)),
            files is not None,
            is_alone,
        )

    def pack(self, job: Job) -> Payload:
        """Return the plug-ins of a cell, or refuse those that cannot leave this process."""
        try:
            definitions = _script_definitions(job, self._pickling)
            content = self._pickling.dumps((job.plugins, definitions, self._helpers))
        except Exception as error:
            raise UnsendableError(
                f"{self._culprit(job)} cannot be sent to the workers: {describe(error)}. Make that "
                "object inside the function, or at the top of a file that you import."
            ) from error
        return Payload(self.setup, content, self._parcel.path)

    def may_lose_meaning(self, job: Job) -> bool:
        """Say whether a worker gets copies of a cell's code or objects, not their source."""
        for step in job.steps.values():
            if step.fingerprint is None:
                continue
            if "__main__" in step.fingerprint.modules or self.by_value:
                return True
            if not is_data(step.plugin.arguments):
                return True
        return False

    def _culprit(self, job: Job) -> str:
        """Return the last global that cannot be pickled, which those before it only use."""
        for found in job.fingerprints:
            for each in reversed(found.globals):
                is_sent = self.by_value or each.namespace.get("__name__") == "__main__"
                if is_sent and not self._pickling.picklable({each.name: each.value}):
                    return f"{each.name}, which a plug-in uses,"
        return "a plug-in"


def unpack(payload: Payload) -> CellPlugins:
    """Return the plug-ins of a payload, ready to run."""
    if failure := _prepare(payload.setup, payload.parcel)[0]:
        raise failure
    try:
        plugins, definitions, helpers = _unpickled(payload)
    except DifferentFileError as error:
        elsewhere = f"its copy of {error.subject} differs from this machine's"
        raise LoadError(str(error), elsewhere) from error
    except FAILURES as error:
        # An InputError is R's, which loads its file alike however Python's code is sent.
        if not payload.setup.has_files or isinstance(error, InputError):
            cause = str(error) if isinstance(error, InputError) else describe(error)
            raise LoadError(cause.removesuffix(".")) from error
        reason = f"a worker cannot load the plug-ins: {describe(error)}"
        raise snapshot.SnapshotError(reason) from error
    sys.modules.update(helpers)
    vars(sys.modules["__main__"]).update(definitions)
    return plugins


@functools.lru_cache(maxsize=1)
def enter_folder(setup: Setup) -> str:
    """Go to the caller's working folder, once per run. Return the folder that this led to."""
    with contextlib.suppress(OSError):  # a machine of a cluster may have no such folder
        os.chdir(setup.working_folder)
    try:
        return os.getcwd()
    except FileNotFoundError:  # its own has been removed, so no relative path leads to a file
        return setup.working_folder


@functools.lru_cache(maxsize=1)
def _prepare(setup: Setup, parcel: str) -> tuple[InputError | None, bytes]:
    """Set this process up. Return any failure, so that it is remembered, and the large data."""
    files, data = pickle.loads(Path(parcel).read_bytes())
    enter_folder(setup)
    sys.path[:] = dict.fromkeys([*setup.search_path, *sys.path])
    # For a plug-in's own process pool: it starts as it would in the caller, and finds a script's
    # functions in __main__.
    multiprocessing.set_start_method(setup.start_method, force=True)
    sys.modules["__main__"] = main = ModuleType("__main__")
    if setup.script:
        main.__file__ = setup.script
    if files is not None:
        try:
            snapshot.install(files, is_alone=setup.is_alone)
        except InputError as error:
            return error, b""
    for library in setup.libraries:  # now, so that the import is not on a replicate's clock
        with contextlib.suppress(ImportError):
            importlib.import_module(library)
    return None, data


@functools.lru_cache(maxsize=1)
def _shared(setup: Setup, parcel: str) -> list[Any]:
    return loads(_prepare(setup, parcel)[1], [])  # type: ignore[no-any-return]


@functools.lru_cache(maxsize=2)
def _unpickled(payload: Payload) -> tuple[CellPlugins, dict[str, Any], dict[str, ModuleType]]:
    with running_top_level():
        return loads(payload.content, _shared(payload.setup, payload.parcel))  # type: ignore[no-any-return]


def _large_data(plan: Plan, pickling: Pickling) -> list[Any]:
    """Return what the cells may share, apart from the globals that a worker has from its files."""
    data = []
    for step in plan.steps:
        if step.fingerprint is not None:
            data += step.fingerprint.root.data
            if step.plugin.kind == "estimator":
                data += [piece for piece in step.plugin.identity if len(piece) > _LONG_TEXT]
            if copying := step.binding().copying:
                data.append(copying.known)
            for each in step.fingerprint.globals:
                if each.namespace.get("__name__") not in pickling.modules:
                    data += each.content.data
    return data


def _script_definitions(job: Job, pickling: Pickling) -> dict[str, Any]:
    """Return the functions and classes of the script or notebook that a cell uses."""
    used: dict[str, Any] = {}
    named: dict[str, Any] = {}
    for found in job.fingerprints:
        for each in found.globals:
            if getattr(each.value, "__module__", None) == "__main__" and home_of(each.value):
                definitions = named if each in found.named_in_strings else used
                definitions[each.value.__qualname__] = each.value
    return pickling.picklable(named) | used


def _has_replaced_module(found: Fingerprint) -> bool:
    """Say whether code is from a module whose name another has since taken, as two helpers can."""
    namespaces = [function.__globals__ for function in found.gathered("functions")]
    for namespace in namespaces + [each.namespace for each in found.globals]:
        name = namespace.get("__name__", "__main__")
        is_imported = name != "__main__" and namespace.get("__spec__") is not None
        if is_imported and modules.is_users(name) and vars(sys.modules[name]) is not namespace:
            return True
    return False


def _imported_late(
    fingerprints: list[Fingerprint], own: dict[str, ModuleType]
) -> dict[str, ModuleType]:
    """Return the user's modules and packages that are imported inside functions."""
    packages: set[str] = set()
    for found in fingerprints:
        packages.update(name.partition(".")[0] for name in found.gathered("late_imports"))
    return {name: module for name, module in own.items() if name.partition(".")[0] in packages}
