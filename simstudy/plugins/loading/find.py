"""Find the callable behind a name, ``file.py:function``, ``file.R:function`` or a dotted path."""

from __future__ import annotations

import importlib
import os
import pkgutil
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from simstudy.core.errors import InputError, describe, unknown
from simstudy.evaluation.evaluate import FAILURES
from simstudy.plugins import catalog
from simstudy.plugins.loading.importing import importing_from_source, module_name
from simstudy.plugins.loading.modules import FILE_MODULE, file_of
from simstudy.plugins.loading.printing import prints_to_stderr
from simstudy.plugins.loading.scripts import require_defined
from simstudy.plugins.randomness import preserved_global_state
from simstudy.rbridge.function import RFunction
from simstudy.rbridge.session import Session, open_session

#: What study.yaml says of a plug-in that no name can find again.
NOT_IN_A_FILE = "only in Python: "
#: The files that one study has loaded, so that each runs once.
Loaded = dict[Path, ModuleType | Session]
R_SUFFIXES = (".R", ".r")

# Marks a module that a plug-in file imported from its own folder.
_HELPER = "__simstudy_helper__"


def split_file(name: str) -> tuple[str, str] | None:
    """Return the path and the function of ``file.py:name`` or ``file.R:name``, or else None."""
    path, _, attribute = name.rpartition(":")
    if path.endswith((".py", *R_SUFFIXES)):
        return path, attribute
    # A dotted path can end in .r too, as my_package.r does.
    if name.endswith(".py") or (name.endswith(R_SUFFIXES) and os.path.isfile(name)):
        return name, ""
    return None


def is_in_r(name: str) -> bool:
    """Say whether a name is of the form ``file.R:function``."""
    in_file = split_file(name)
    return in_file is not None and in_file[0].endswith(R_SUFFIXES)


def find(kind: catalog.Kind, name: str, loaded: Loaded) -> tuple[Any, dict[str, Any]]:
    """Return the callable behind a name, and the parameters that the name presets."""
    if name.startswith(NOT_IN_A_FILE):
        raise InputError(
            f"the {kind} {name.removeprefix(NOT_IN_A_FILE)!r}, or a parameter of it, was a Python "
            "object that no file defines. Run the study from Python, or name it as file.py:name."
        )
    if kind != "estimator" and is_in_r(name):
        raise InputError(f"only an estimator can be written in R, so {name!r} cannot be used here.")
    if in_file := split_file(name):
        return _from_file(Path(in_file[0]).expanduser(), in_file[1], loaded), {}
    if path := catalog.built_in_file(kind, name):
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
    is_r = path.name.endswith(R_SUFFIXES)
    path = path.resolve()
    if path not in loaded and is_r:
        loaded[path] = open_session(path)
    elif path not in loaded:
        is_first_file = not any(isinstance(each, ModuleType) for each in loaded.values())
        _forget_helpers(path.parent, is_first_file=is_first_file)
        loaded[path] = _load_file(path)
    module = loaded[path]
    if isinstance(module, Session):
        return RFunction(module, attribute)
    require_defined(vars(module), attribute)
    if not hasattr(module, attribute):
        own = []
        for name, value in vars(module).items():
            if getattr(value, "__module__", None) == module.__name__:
                own.append(name)
        raise unknown(f"function in {path.name}:", attribute, own)
    return getattr(module, attribute)


def _load_file(path: Path) -> ModuleType:
    """Run a file afresh, so that what runs is what is on disk now."""
    _search(path.parent, first=True)
    sys.modules.pop(module_name(path), None)
    with _loading(path.name), _marking_helpers(path.parent):
        return importlib.import_module(module_name(path))


def import_for(namespace: Mapping[str, Any], name: str, members: tuple[str, ...]) -> None:
    """Do an import that a function with these globals would do when it is called."""
    folder = None
    if namespace["__name__"].startswith(FILE_MODULE) or _HELPER in namespace:
        folder = Path(namespace["__file__"]).parent
    with running_top_level(), _marking_helpers(folder):
        importlib.__import__(name, fromlist=members)


@contextmanager
def running_top_level() -> Iterator[None]:
    """Import the user's modules without touching standard output or the global random state."""
    with importing_from_source(), prints_to_stderr(), preserved_global_state():
        yield


@contextmanager
def _marking_helpers(folder: Path | None) -> Iterator[None]:
    """Mark the modules that are imported from a plug-in's folder, to be read afresh next time."""
    known = set(sys.modules)
    try:
        yield
    finally:
        for name in set(sys.modules) - known:
            file, top = Path(file_of(sys.modules[name])), name.partition(".")[0]
            if folder is None or top == "simstudy" or file.suffix != ".py":
                continue
            if file == folder / f"{top}.py" or file.is_relative_to(folder / top):
                vars(sys.modules[name])[_HELPER] = folder


def _forget_helpers(folder: Path, *, is_first_file: bool) -> None:
    """Forget an earlier study's helpers, and those that would hide a namesake in ``folder``."""
    for name, module in list(sys.modules.items()):
        home = getattr(module, "__dict__", {}).get(_HELPER)
        if home is None:
            continue
        top = name.partition(".")[0]
        has_namesake = (folder / f"{top}.py").exists() or (folder / top).is_dir()
        if is_first_file or (home != folder and has_namesake):
            del sys.modules[name]


def _search(folder: Path, *, first: bool) -> None:
    """Let imports find the files in a folder, for as long as the process lives."""
    if str(folder) in sys.path and first:
        sys.path.remove(str(folder))
    if str(folder) not in sys.path:
        sys.path.insert(0 if first else len(sys.path), str(folder))
    sys.path_importer_cache.pop(str(folder), None)


@contextmanager
def _loading(what: str) -> Iterator[None]:
    try:
        with running_top_level():
            yield
    except FAILURES as error:
        place = ""
        for frame in traceback.extract_tb(error.__traceback__):
            if frame.name == "<module>":
                place = f" ({Path(frame.filename).name}, line {frame.lineno})"
        raise InputError(f"cannot load {what}: {describe(error)}{place}") from error
