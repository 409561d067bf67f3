"""The user's source files as they were when a run began, for its workers to import.

A worker runs each file's top level, so the file means there what it means here. It then compares
the globals that the plug-ins use with those of the calling process, and takes the caller's value
where they differ: one that was drawn at random, or that a script has set since.
"""

from __future__ import annotations

import importlib
import os
import pickle
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.abc import MetaPathFinder
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from simstudy.core.errors import InputError, describe
from simstudy.evaluation.evaluate import FAILURES
from simstudy.plugins.fingerprint.content import Content, Memory, content_of
from simstudy.plugins.fingerprint.fingerprint import Fingerprint, Global
from simstudy.plugins.loading import modules
from simstudy.plugins.loading.auditing import observing
from simstudy.plugins.loading.find import running_top_level
from simstudy.plugins.loading.importing import SourceLoader
from simstudy.plugins.loading.paths import is_temporary
from simstudy.plugins.loading.scripts import is_library_importing
from simstudy.runner.workers.pickling import Pickling

#: A module and the name of a global in it.
Place = tuple[str, str]

_MISSING = object()


class SnapshotError(InputError):
    """A worker cannot make of the files what the calling process made of them."""


class _Rewriting(BaseException):
    """A worker is about to empty a file, which the others may be reading."""


@dataclass(frozen=True)
class SourceFile:
    """A module's file. ``content`` is None for a package that has none, only ``folders``."""

    path: str
    content: bytes | None
    folders: list[str] | None


@dataclass(frozen=True)
class Snapshot:
    """Source files by module, the modules to import, and the globals as the caller has them."""

    files: dict[str, SourceFile]
    imports: list[str]
    #: The digest and the key of each global.
    digests: dict[Place, tuple[str, str]]
    #: The pickle of two dicts by place: the globals that can be pickled, and the data of classes.
    values: bytes
    #: The globals that the code assigns while it runs, such as a connection opened on first use.
    assigned: set[str]


def modules_in_files(fingerprints: Iterable[Fingerprint]) -> dict[str, ModuleType]:
    """Return the user's modules that these plug-ins need, and that a worker can import."""
    names = set()
    for found in fingerprints:
        names |= found.modules
    found_modules = {}
    for name in modules.with_imports(names):
        module = sys.modules[name]
        if name != "__main__" and (modules.source_of(module) or hasattr(module, "__path__")):
            found_modules[name] = module
    return found_modules


def take_snapshot(fingerprints: Sequence[Fingerprint], pickling: Pickling) -> Snapshot:
    """Return the snapshot of ``pickling.modules``, which these plug-ins use."""
    files = {}
    for name, module in pickling.modules.items():
        folders = list(module.__path__) if hasattr(module, "__path__") else None
        files[name] = SourceFile(modules.file_of(module), modules.source_of(module), folders)
        while (name := name.rpartition(".")[0]) and not name.startswith("simstudy"):
            files.setdefault(name, SourceFile("", None, []))  # a test runner invents such parents
    needed: set[str] = set()
    assigned: set[str] = set()
    for found in fingerprints:
        needed |= found.modules
        assigned |= found.assigned_globals
    if "__main__" in needed:  # a module that the script imports may make a library setting
        needed.update(modules.with_imports(["__main__"]))
    # In the order in which they ran here, in case two of them set the same thing.
    imports = [name for name in list(sys.modules) if name in needed and name in files]
    used: dict[Place, Global] = pickling.globals_in_files
    digests = {place: (each.content.digest, each.content.key) for place, each in used.items()}
    values = pickling.picklable({place: each.value for place, each in used.items()})
    attributes = {}
    for place, each in used.items():
        if isinstance(each.value, type) and each.value.__module__ == place[0]:
            attributes[place] = pickling.picklable(_class_data(each.value))
    content = pickling.dumps((values, attributes), by_place=False)
    return Snapshot(files, imports, digests, content, assigned)


def _class_data(kind: type) -> dict[str, Any]:
    """Return the attributes of a class that are settings, not code."""
    data = {}
    for name, value in vars(kind).items():
        if not name.startswith("_") and not hasattr(value, "__get__") and type(value) is not kind:
            data[name] = value
    return data


def install(snapshot: Snapshot, *, is_alone: bool) -> None:
    """Import the files of a snapshot in a worker that has not run the user's code before."""
    sys.meta_path.insert(0, _SnapshotFinder(snapshot.files))
    for name in snapshot.imports:
        file = Path(snapshot.files[name].path).name
        try:
            with running_top_level(), observing([] if is_alone else ["open"], _refuse_rewriting):
                importlib.import_module(name)
        except _Rewriting as error:
            raise SnapshotError(f"the top level of {file} would rewrite {error}") from None
        except FAILURES as error:
            raise SnapshotError(f"the top level of {file} raised {describe(error)}") from error
    _take_callers_values(snapshot)


def _refuse_rewriting(event: str, arguments: tuple[Any, ...]) -> None:
    file, _, flags = arguments
    if flags & os.O_TRUNC and not isinstance(file, int) and not is_library_importing():
        path = os.path.abspath(os.fsdecode(file))
        has_content = os.path.isfile(path) and os.path.getsize(path) > 0
        if has_content and not (is_temporary(path) or path.endswith(".log")):
            raise _Rewriting(os.fsdecode(file))


def _take_callers_values(snapshot: Snapshot) -> None:
    differing = []
    for place, (digest, _) in snapshot.digests.items():
        if _content(place).digest != digest:
            differing.append(place)
    if not differing:
        return
    try:
        values, attributes = pickle.loads(snapshot.values)
    except FAILURES as error:
        raise SnapshotError(f"the globals cannot be restored: {describe(error)}") from error
    for place in differing:
        module, name = place
        namespace = vars(sys.modules[module])
        # A function or a class is pickled by its name, so it comes back as the worker's own.
        own = namespace.get(name, _MISSING)
        if values.get(place, own) is not own:
            namespace[name] = values[place]
            continue
        for attribute, value in attributes.get(place, {}).items():
            setattr(own, attribute, value)
        # What is left, such as a time or an address, differs in every process.
        is_same = _content(place, Memory()).key == snapshot.digests[place][1]
        if name not in snapshot.assigned and not is_same:
            file = Path(snapshot.files[module].path).name
            raise SnapshotError(f"{name} is not what running {file} makes of it")


def _content(place: Place, memory: Memory | None = None) -> Content:
    namespace, name = vars(sys.modules[place[0]]), place[1]
    if name not in namespace:
        return Content()
    return content_of(namespace[name], (namespace, name), memory=memory)


class _SnapshotFinder(MetaPathFinder):
    def __init__(self, files: dict[str, SourceFile]) -> None:
        self._files = files
        self._copies: tempfile.TemporaryDirectory[str] | None = None

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        file = self._files.get(name)
        if file is None:
            return None
        if file.content is None:
            spec = ModuleSpec(name, None, is_package=True)
            spec.submodule_search_locations = file.folders
            return spec
        if file.path.endswith(tuple(EXTENSION_SUFFIXES)):
            return spec_from_file_location(name, self._on_disk(name, file.path, file.content))
        loader = SourceLoader(name, file.path, file.content)
        return spec_from_file_location(
            name, file.path, loader=loader, submodule_search_locations=file.folders
        )

    def _on_disk(self, name: str, path: str, content: bytes) -> Path:
        """Return a file with this compiled code: the original, or a copy if that has changed."""
        original = Path(path)
        if original.is_file() and original.read_bytes() == content:
            return original
        self._copies = self._copies or tempfile.TemporaryDirectory(prefix="simstudy-")
        copy = Path(self._copies.name, name, original.name)
        copy.parent.mkdir(exist_ok=True)
        copy.write_bytes(content)
        return copy
