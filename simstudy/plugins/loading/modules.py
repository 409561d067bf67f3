"""Which modules are the user's own, what their source is, and what they import."""

from __future__ import annotations

import ast
import contextlib
import functools
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from hashlib import blake2b
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

#: The modules of plug-in files have names that start so. See `simstudy._files`.
FILE_MODULE = "simstudy._files."
PACKAGE = Path(__file__).resolve().parents[2]

_SOURCE = "__simstudy_source__"
_LIBRARY_FOLDERS = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    *site.getsitepackages([sys.prefix, sys.base_prefix]),
    site.getusersitepackages(),
    str(PACKAGE / "_")[:-1],  # with the separator, so that simstudy_extras/ is not in it
)


def is_installed(path: str) -> bool:
    """Say whether a file is part of Python, of an installed library or of simstudy."""
    return path.startswith(_LIBRARY_FOLDERS) or "site-packages" in Path(path).parts


def is_users(name: str) -> bool:
    """Say whether a module is the user's own, rather than an installed library."""
    if name.startswith(FILE_MODULE) or name == "__main__":
        return True
    contents = getattr(sys.modules.get(name), "__dict__", {})
    place = contents.get("__file__") or next(iter(contents.get("__path__", ())), None)
    return isinstance(place, str) and not is_installed(place)


def file_of(module: object) -> str:
    """Return the path of a module, or "" if it has none."""
    return str(getattr(module, "__dict__", {}).get("__file__") or "")


def is_extension(module: object) -> bool:
    """Say whether a module is compiled."""
    return file_of(module).endswith(tuple(EXTENSION_SUFFIXES))


def remember_source(module: ModuleType, source: bytes) -> None:
    """Record what a module was loaded from, since its file may be edited afterwards."""
    vars(module)[_SOURCE] = module.__spec__, source


def source_of(module: ModuleType) -> bytes | None:
    """Return the content of a module's file as it was first seen, or None if it has no file."""
    spec, source = vars(module).get(_SOURCE, (None, None))
    if source is not None and spec is module.__spec__:  # a reload makes a new spec
        return bytes(source)
    if not (file_of(module).endswith(".py") or is_extension(module)):
        return None
    try:
        content = Path(file_of(module)).read_bytes()
    except OSError:
        return None
    remember_source(module, content)
    return content


def syntax_of(module: ModuleType) -> ast.Module:
    """Return a module's syntax tree, which is empty if it has no readable Python source."""
    if is_extension(module):
        return parse(b"")
    return parse(source_of(module) or b"")


@functools.lru_cache(maxsize=1024)
def parse(source: bytes) -> ast.Module:
    """Return the syntax tree of some source, which is empty if that is not valid."""
    try:
        return ast.parse(source)
    except (SyntaxError, ValueError):  # edited since it was imported
        return ast.parse("")


def with_imports(names: Iterable[str]) -> list[str]:
    """Return these modules of the user's, and all others of the user's that they import."""
    found: dict[str, None] = {}
    waiting = sorted(names)
    while waiting:
        name = waiting.pop(0)
        if name in found or name not in sys.modules or not is_users(name):
            continue
        found[name] = None
        waiting.append(name.rpartition(".")[0])
        waiting.extend(_imported_names(sys.modules[name]))
    return list(found)


def _imported_names(module: ModuleType) -> Iterator[str]:
    for node in ast.walk(syntax_of(module)):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield alias.name
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                relative = "." * node.level + (node.module or "")
                package = importlib.util.resolve_name(relative, module.__package__)
                yield package
                for alias in node.names:
                    yield f"{package}.{alias.name}"


@functools.cache
def code_digest(*places: str) -> str:
    """Return a digest of the Python and compiled code in these files and folders."""
    digest = blake2b(digest_size=8)
    for place in map(Path, filter(None, places)):
        files = sorted(place.rglob("*")) if place.is_dir() else [place]
        for file in files:
            if file.name.endswith((".py", *EXTENSION_SUFFIXES)) and file.is_file():
                digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
