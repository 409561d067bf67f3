"""A digest of everything that decides what a plug-in computes.

The user's own code is followed in memory, from the function through the globals, closures,
classes and helper modules that it uses. So the digest is of what will run, and an edit to
another function in the file, or to a comment, leaves it alone. A library counts by its version.
"""

from __future__ import annotations

import copyreg
import dis
import functools
import importlib
import importlib.util
import site
import sys
import sysconfig
import types
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from hashlib import blake2b
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.core.evaluation import FAILURES
from simstudy.core.versions import declared_version
from simstudy.plugins.loading import FILE_MODULE, mark_helpers, without_bytecode
from simstudy.plugins.parameters import name_of

_PACKAGE = Path(__file__).resolve().parent.parent
_METHODS = ("generators", "estimators", "estimands")
_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    *site.getsitepackages([sys.prefix, sys.base_prefix]),
    site.getusersitepackages(),
)
# What Python keeps on a class about its place and its making, rather than its behaviour.
_BOOKKEEPING = {
    *("__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__"),
    *("__dataclass_fields__", "__annotations__", "__annotate_func__", "__annotations_cache__"),
    "_abc_impl",
}


@dataclass
class Fingerprint:
    """A digest, the user's modules behind it, and the modules imported inside its functions."""

    digest: str
    modules: set[str] = field(default_factory=set)
    late_imports: set[str] = field(default_factory=set)


def fingerprint(root: object) -> Fingerprint:
    """Return the fingerprint of a plug-in, or of any value."""
    walk = _Walk(str(getattr(root, "__module__", "")).partition(".")[0])
    walk.add(root)
    walk.finish()
    return Fingerprint(walk.hash.hexdigest(), walk.modules, walk.late_imports)


@functools.cache
def source_digest(*parts: str) -> str:
    """Return a digest of files and folders of simstudy itself."""
    return _digest_of(_PACKAGE / part for part in parts)


def is_users(name: str) -> bool:
    """Say whether a module is the user's own code, rather than an installed library."""
    top = name.partition(".")[0]
    if top == "simstudy" or name not in sys.modules:
        return name.startswith(FILE_MODULE)
    contents = getattr(sys.modules[name], "__dict__", {})
    place = contents.get("__file__") or next(iter(contents.get("__path__", ())), None)
    if place is None:
        return top == "__main__"
    installed = place.startswith(_LIBRARY_FOLDERS) or "site-packages" in Path(place).parts
    return top == "__main__" or not (installed or place.endswith((".so", ".pyd")))


class _Walk:
    def __init__(self, own_package: str) -> None:
        self.hash = blake2b(digest_size=8)
        self.modules: set[str] = set()
        self.late_imports: set[str] = set()
        self._own_package = own_package
        self._waiting: deque[Any] = deque()
        self._seen: dict[int, tuple[int, object]] = {}  # holds each object, so no id is reused

    def add(self, *values: Any) -> None:
        """Queue the parts of the object in hand."""
        self._waiting.extend(values)

    def finish(self) -> None:
        """Work through the queue. Recursion would overflow on a large package."""
        while self._waiting:
            value = self._waiting.popleft()
            before = len(self._waiting)
            if value is None or type(value) in (bool, int, float, complex, str):
                self._write(repr(value).encode(errors="backslashreplace"))
            elif isinstance(value, bytes | bytearray):
                self._write(value)
            elif type(value) is tuple:
                self.add("tuple", *value)
            elif id(value) in self._seen:
                self.add("again", self._seen[id(value)][0])
            else:
                self._seen[id(value)] = len(self._seen), value
                self._object(value)
            self._write(b"%d parts" % (len(self._waiting) - before))

    def _write(self, data: bytes | bytearray) -> None:
        self.hash.update(len(data).to_bytes(8, "little"))
        self.hash.update(data)

    def _object(self, value: Any) -> None:
        if (version := declared_version(value)) is not None:
            self.add("built-in", name_of(value), version)
        elif type(value) is list:
            self.add("list", *value)
        elif type(value) in (dict, types.MappingProxyType):
            self.add("dict", *value.items())
        elif isinstance(value, set | frozenset):
            self.add("set", *sorted(value, key=repr))
        elif type(value) is np.ndarray and not value.dtype.hasobject:
            self.add(str(value.dtype), value.shape, value.tobytes())
        elif isinstance(value, types.CodeType):
            self.add(value.co_code, value.co_consts, value.co_names, value.co_varnames)
            self.add(value.co_freevars, value.co_exceptiontable, value.co_argcount)
        elif isinstance(value, types.FunctionType):
            self._function(value)
        elif isinstance(value, types.ModuleType):
            if self._is_followed(value.__name__):
                self.add({k: v for k, v in vars(value).items() if not k.startswith("__")})
        elif isinstance(value, type):
            self.add(value.__qualname__)
            if self._is_followed(value.__module__):
                self.add(
                    value.__bases__, {k: v for k, v in vars(value).items() if k not in _BOOKKEEPING}
                )
        else:
            self._instance(value)

    def _instance(self, value: Any) -> None:
        self.add(type(value))
        if isinstance(value, property):
            self.add(value.fget)
        elif isinstance(value, functools.cached_property):
            self.add(value.func)
        elif isinstance(value, staticmethod | classmethod):
            self.add(value.__func__)
        elif isinstance(value, types.MethodType):
            self.add(value.__func__, value.__self__)
        elif "__wrapped__" in getattr(value, "__dict__", ()):  # a cache or a compiler
            self.add(value.__wrapped__)
        # SciPy's distributions hold NumPy's global generator, whose state differs in every process.
        elif value is not np.random.mtrand._rand:
            try:
                reduce = copyreg.dispatch_table.get(type(value))
                state = reduce(value) if reduce else value.__reduce_ex__(4)
            except Exception:  # a lock or an open file says nothing about results
                state = name_of(value)
            parts = [state] if isinstance(state, str) else state
            self.add(*(list(part) if isinstance(part, Iterator) else part for part in parts))

    def _function(self, function: types.FunctionType) -> None:
        self.add(function.__name__, *_closure(function))
        if not self._is_followed(function.__globals__.get("__name__") or "__main__"):
            return
        self.add(function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
        instructions = list(_instructions(function.__code__))
        for position, instruction in enumerate(instructions):
            name = instruction.argval
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not name.startswith("__"):
                self.add(function.__globals__.get(name))
            elif instruction.opname == "IMPORT_NAME":
                level, members = (instructions[position - back].argval for back in (2, 1))
                self._late_import(function.__globals__, name, members or (), level)

    def _late_import(
        self, namespace: dict[str, Any], name: str, members: tuple[str, ...], level: int
    ) -> None:
        known = set(sys.modules)
        try:
            with without_bytecode():
                name = importlib.util.resolve_name("." * level + name, namespace.get("__package__"))
                importlib.__import__(name, fromlist=members)
        except FAILURES:  # the plug-in will meet this itself
            self.add("cannot import", name)
            return
        if folder := _plugin_folder(namespace):
            mark_helpers(set(sys.modules) - known, folder)
        self.late_imports.add(name)
        self.add(sys.modules[name.partition(".")[0]], sys.modules[name])

    def _is_followed(self, module: str) -> bool:
        """Say whether to look inside a module. If not, add what stands for it."""
        if is_users(module) or (module not in sys.modules and module != "builtins"):
            self.modules.add(module)
            return True
        top, _, rest = module.partition(".")
        part = rest.partition(".")[0]
        if top == "simstudy":
            # Through the package itself, a plug-in can reach any built-in method.
            self.add(top, source_digest(".") if part in (*_METHODS, "") else None)
        elif top in sys.stdlib_module_names:
            self.add(module)
        else:
            contents = vars(sys.modules[top])
            version = None if top == self._own_package else contents.get("__version__")
            places = contents.get("__path__") or [contents.get("__file__") or ""]
            self.add(module, str(version or _library_digest(*places)))
        return False


def _plugin_folder(namespace: Mapping[str, Any]) -> Path | None:
    is_plugin = namespace["__name__"].startswith(FILE_MODULE) or "__simstudy_helper__" in namespace
    return Path(namespace["__file__"]).parent if is_plugin else None


def _closure(function: types.FunctionType) -> Iterator[object]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:  # not assigned yet
            yield None


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


@functools.cache
def _library_digest(*places: str) -> str:
    return _digest_of(Path(place) for place in places if place)


def _digest_of(places: Iterable[Path]) -> str:
    digest = blake2b(digest_size=8)
    for place in places:
        for file in sorted(place.rglob("*.py")) if place.is_dir() else [place]:
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
