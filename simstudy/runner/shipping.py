"""Send a cell's plug-ins to another process, which need not see the user's files."""

from __future__ import annotations

import contextlib
import functools
import importlib
import multiprocessing
import os
import pickle
import sys
import uuid
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any

from simstudy.core.errors import InputError, describe
from simstudy.core.evaluation import FAILURES
from simstudy.plugins import modules
from simstudy.plugins.content import home_of
from simstudy.plugins.fingerprint import Fingerprint
from simstudy.plugins.loading import running_top_level
from simstudy.plugins.parameters import is_data
from simstudy.rbridge.session import DifferentFileError
from simstudy.runner import snapshot
from simstudy.runner.pickling import Pickling
from simstudy.runner.plan import Job, Plan
from simstudy.runner.snapshot import Snapshot
from simstudy.runner.worker import CellPlugins


class LoadError(InputError):
    """A worker cannot load the plug-ins, and sending them another way would not help."""

    def __init__(self, cause: str, cause_elsewhere: str = "") -> None:
        super().__init__(cause)
        #: Why, in words that suit a worker on another machine.
        self.cause_elsewhere = cause_elsewhere or cause

    def __str__(self) -> str:
        return f"a worker cannot load the plug-ins: {self.args[0]}."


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
    files: Snapshot | None = field(compare=False)
    run: str = field(default_factory=lambda: uuid.uuid4().hex)


@dataclass(frozen=True)
class Payload:
    """The pickled plug-ins of one cell."""

    setup: Setup
    content: bytes = field(compare=False)
    identifier: str = field(default_factory=lambda: uuid.uuid4().hex)


class Shipper:
    """Packs the cells of one run.

    Workers import a snapshot of the user's files. Where that cannot work, ``by_value`` sends
    only the functions and the values that they use, as is always done for a script.
    """

    def __init__(self, plan: Plan, *, by_value: bool = False) -> None:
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
        late = {name for each in found for name in each.gathered("late_imports")}
        self.setup = Setup(
            uuid.uuid4().hex if plan.modules else "",
            os.getcwd(),
            list(sys.path),
            modules.file_of(sys.modules["__main__"]),
            multiprocessing.get_start_method(allow_none=True),
            sorted(name for name in late if not modules.is_users(name)),
            files,
        )

    def pack(self, job: Job) -> Payload:
        """Return the plug-ins of a cell, or refuse those that cannot leave this process."""
        try:
            definitions = _script_definitions(job, self._pickling)
            content = self._pickling.dumps((job.plugins, definitions, self._helpers))
        except Exception as error:
            raise InputError(
                f"{self._culprit(job)} cannot be sent to the workers: {describe(error)}. Make that "
                "object inside the function, or at the top of a file that you import, or call run "
                "with n_jobs=1."
            ) from error
        return Payload(self.setup, content)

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
    if failure := _prepare(payload.setup):
        raise failure
    try:
        plugins, definitions, helpers = _unpickled(payload)
    except DifferentFileError as error:
        elsewhere = f"its copy of {error.subject} differs from this machine's"
        raise LoadError(str(error), elsewhere) from error
    except FAILURES as error:
        # An InputError is R's, which loads its file alike however Python's code is sent.
        if payload.setup.files is None or isinstance(error, InputError):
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
def _prepare(setup: Setup) -> InputError | None:
    """Set this process up. A failure is returned, so that it is remembered and not repeated."""
    enter_folder(setup)
    sys.path[:] = dict.fromkeys([*setup.search_path, *sys.path])
    # For a plug-in's own process pool: it starts as it would in the caller, and finds a script's
    # functions in __main__.
    multiprocessing.set_start_method(setup.start_method, force=True)
    sys.modules["__main__"] = main = ModuleType("__main__")
    if setup.script:
        main.__file__ = setup.script
    if setup.files is not None:
        try:
            snapshot.install(setup.files)
        except InputError as error:
            return error
    for library in setup.libraries:  # now, so that the import is not on a replicate's clock
        with contextlib.suppress(ImportError):
            importlib.import_module(library)
    return None


@functools.lru_cache(maxsize=2)
def _unpickled(payload: Payload) -> tuple[CellPlugins, dict[str, Any], dict[str, ModuleType]]:
    with running_top_level():
        return pickle.loads(payload.content)  # type: ignore[no-any-return]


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
