"""Find the callable that a name, a ``file.py:function`` or a dotted path stands for."""

from __future__ import annotations

import pkgutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from hashlib import blake2b
from pathlib import Path
from types import ModuleType
from typing import Any

from simstudy.core.errors import InputError, describe, unknown
from simstudy.core.evaluation import FAILURES
from simstudy.plugins import catalog

#: The modules of plug-in files have names that start so.
FILE_MODULE = "_simstudy_file_"
#: What study.yaml says of a plug-in that no name can find again.
NOT_IN_A_FILE = "only in Python: "
#: The files that one study has loaded, so that each runs once.
Loaded = dict[Path, ModuleType]


def split_file(name: str) -> tuple[str, str] | None:
    """Return the path and the function of ``file.py:function``, or None for another name."""
    path, _, attribute = name.rpartition(":")
    if path.endswith(".py"):
        return path, attribute
    return (name, "") if name.endswith(".py") else None


def find(kind: catalog.Kind, name: str, loaded: Loaded) -> tuple[Any, dict[str, Any]]:
    """Return the callable behind a name, and the parameters that the name presets."""
    if name.startswith(NOT_IN_A_FILE):
        raise InputError(
            f"the {kind} {name.removeprefix(NOT_IN_A_FILE)!r}, or a parameter of it, was a Python "
            "object that no file defines. Run the study from Python, or name it as file.py:name."
        )
    if in_file := split_file(name):
        return _from_file(Path(in_file[0]).expanduser(), in_file[1], loaded), {}
    if path := catalog.shipped(kind).get(name):
        preset = catalog.read_shipped(path)
        preset = {k: v for k, v in preset.items() if k not in ("description", "caveat")}
        return _from_module(preset.pop("_target_")), preset
    if point := catalog.installed(kind).get(name):
        with _loading(f"the installed {kind} {name!r}"):
            return point.load(), {}
    if "/" not in name and ("." in name or ":" in name):
        return _from_module(name), {}
    if kind == "measure":
        raise InputError(
            f"unknown measure {name!r}. `measures` adds your own, as file.py:function or by an "
            "installed name. The built-in ones are always computed: choose with show=[...]."
        )
    error = unknown(kind, name, catalog.names(kind))
    raise InputError(f"{error} Your own is named as file.py:function.")


def _from_module(name: str) -> Any:
    if not name.startswith("simstudy."):
        _search(Path.cwd(), first=False)  # as `python -m` would, and console scripts do not
    with _loading(repr(name)):
        return pkgutil.resolve_name(name)


def _from_file(path: Path, attribute: str, loaded: Loaded) -> Any:
    if not path.is_file():
        raise InputError(f"the plug-in file {str(path)!r} does not exist.")
    path = path.resolve()
    module = loaded[path] = loaded.get(path) or load_file(path)
    if not hasattr(module, attribute):
        own = [k for k, v in vars(module).items() if getattr(v, "__module__", 0) == module.__name__]
        raise unknown(f"function in {path.name}:", attribute, own)
    return getattr(module, attribute)


def load_file(path: Path) -> ModuleType:
    """Run a file afresh, so that what runs is what is on disk now."""
    module = ModuleType(FILE_MODULE + blake2b(bytes(path), digest_size=6).hexdigest())
    module.__file__ = str(path)
    _forget_helpers()
    _search(path.parent, first=True)
    sys.modules[module.__name__] = module  # dataclasses look their module up there
    known = set(sys.modules)
    try:
        with _loading(path.name):
            exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    finally:
        mark_helpers(set(sys.modules) - known, path.parent)
    return module


def mark_helpers(names: set[str], folder: Path) -> None:
    """Mark the modules that a plug-in imported from beside it, to be read afresh next time."""
    for name in names:
        module, top = sys.modules[name], name.partition(".")[0]
        file = Path(getattr(module, "__file__", None) or "")
        if top != "simstudy" and (
            file == folder / f"{top}.py" or file.is_relative_to(folder / top)
        ):
            vars(module)["__simstudy_helper__"] = True


def _forget_helpers() -> None:
    for name, module in list(sys.modules.items()):
        if "__simstudy_helper__" in getattr(module, "__dict__", ()):
            del sys.modules[name]


def _search(folder: Path, *, first: bool) -> None:
    """Let imports find the files in a folder, for as long as the process lives."""
    if str(folder) in sys.path and first:
        sys.path.remove(str(folder))
    if str(folder) not in sys.path:
        sys.path.insert(0 if first else len(sys.path), str(folder))
    sys.path_importer_cache.pop(str(folder), None)


@contextmanager
def without_bytecode() -> Iterator[None]:
    """Import without writing .pyc files, which miss an edit within the same second."""
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before


@contextmanager
def _loading(what: str) -> Iterator[None]:
    try:
        with without_bytecode():
            yield
    except FAILURES as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [
            f"{Path(f.filename).name}, line {f.lineno}" for f in frames if f.name == "<module>"
        ]
        place = f" ({lines[-1]})" if lines else ""
        raise InputError(f"cannot load {what}: {describe(error)}{place}") from error
