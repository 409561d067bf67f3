"""Observe which data files a user's code reads, while it is first tried.

Python announces each file that it opens. Compiled readers, such as those of Parquet and HDF5, do
not, so the paths that the user's code passes to a library are noted as well.
"""

from __future__ import annotations

import contextlib
import functools
import glob
import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from types import CodeType, FrameType
from typing import Any

from simstudy.plugins import modules
from simstudy.plugins.auditing import observing
from simstudy.runner.generating import GENERATOR
from simstudy.store.trials import signature_of

#: Who read a file: a step by its position, or a function of the user's by its qualified name.
Reader = int | str

# Libraries read these for their own purposes: time zones, fonts, settings and caches.
_SYSTEM_FOLDERS = (
    *("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/"),
    *(os.path.expanduser(f"~/.{name}/") for name in ("cache", "config")),
)
_WRITING = os.O_WRONLY | os.O_APPEND | os.O_TRUNC | os.O_CREAT
# Of the functions that only handle paths, these are the ones whose answer depends on the disk.
_PATH_MODULES = ("pathlib", "posixpath", "ntpath", "genericpath", "os", "glob")
_EXISTENCE = ("exists", "is_file", "isfile")
_LISTINGS = {"glob": "", "rglob": "**", "iterdir": ""}
# Watching calls slows them, so it ends after this many in a step. Data are read early on.
_MOST_EVENTS = 50_000


class FileAccess:
    """The files that each step reads. A folder or a pattern stands for the files in it."""

    def __init__(self) -> None:
        self.read: defaultdict[Reader, set[str]] = defaultdict(set)
        self._signatures: dict[str, object] = {}
        self._step = GENERATOR
        self._modules = set(sys.modules)
        self._can_watch_calls = sys.getprofile() is None  # a profiler has the only slot
        self._events = 0

    @contextlib.contextmanager
    def observed(self) -> Iterator[None]:
        """Note what is read meanwhile."""
        try:
            with (
                observing(["open"], self._on_open),
                observing(["sqlite3.connect"], self._on_use),
                observing(["os.listdir"], self._on_listing),
            ):
                yield
            self._note_imports()
        finally:
            if self._can_watch_calls:
                sys.setprofile(None)

    def begin_step(self, position: int) -> None:
        """Ascribe what follows to another step."""
        self._note_imports()
        self._step = position
        self._events = 0
        if self._can_watch_calls:
            sys.setprofile(self._on_call)

    def changed(self) -> set[str]:
        """Return the files that are output, such as a log or the reply of another program."""
        return {path for path, first in self._signatures.items() if signature_of(path) != first}

    def _note_imports(self) -> None:
        """A module that is imported by a computed name is in no fingerprint."""
        if len(sys.modules) == len(self._modules):
            return
        for name in set(sys.modules) - self._modules:
            if modules.is_users(name) and modules.file_of(sys.modules[name]):
                self.read[self._step].add(modules.file_of(sys.modules[name]))
        self._modules = set(sys.modules)

    def _on_open(self, arguments: tuple[Any, ...]) -> None:
        file, _, flags = arguments
        if isinstance(file, int):  # a descriptor
            return
        # Python reads source for imports and tracebacks. A plug-in may also read it to run it.
        is_code = os.fsdecode(file).endswith((".py", ".pyc")) or "__pycache__" in os.fsdecode(file)
        if not is_code or _is_users(sys._getframe(2).f_code):
            self._note(file, is_read=not flags & _WRITING)

    def _on_use(self, arguments: tuple[Any, ...]) -> None:
        self._note(arguments[0])

    def _on_listing(self, arguments: tuple[Any, ...]) -> None:
        if isinstance(arguments[0], str | os.PathLike) and _is_users(sys._getframe(2).f_code):
            self._note(os.path.join(glob.escape(os.fspath(arguments[0])), "*"))

    def _on_call(self, frame: FrameType, event: str, _: object) -> None:
        self._events += 1
        if self._events > _MOST_EVENTS:
            sys.setprofile(None)
        caller = frame.f_back
        if event != "call" or caller is None or not _is_users(caller.f_code):
            return
        if _is_users(frame.f_code):
            return
        name, arguments = frame.f_code.co_name, dict(frame.f_locals)
        module = str(frame.f_globals.get("__name__")).partition(".")[0]
        if module not in _PATH_MODULES:
            self._note_paths_among(arguments)
        elif name in _EXISTENCE:
            self._note(next(iter(arguments.values())))
        elif module == "glob" and "pathname" in arguments:
            self._note(os.path.join(arguments.get("root_dir") or "", arguments["pathname"]))
        elif name in _LISTINGS:
            folder = glob.escape(os.fspath(arguments["self"]))
            self._note(os.path.join(folder, _LISTINGS[name], arguments.get("pattern", "*")))

    def _note_paths_among(self, arguments: dict[str, Any]) -> None:
        for name, value in arguments.items():
            if not isinstance(value, str | os.PathLike):
                continue
            # A bare word is most often a column or an option, whatever the folder holds.
            is_meant = any(word in name for word in ("path", "file", "source", "dir"))
            is_meant = is_meant or not str(value).isidentifier()
            if is_meant and str(value).strip(".") and os.path.exists(value):
                self._note(value, folders=True)

    def _note(self, file: Any, *, is_read: bool = True, folders: bool = False) -> None:
        if not isinstance(file, str | bytes | os.PathLike):
            return
        path = os.path.abspath(os.fsdecode(file))
        if path.startswith(_SYSTEM_FOLDERS) or modules.is_installed(path):
            return
        if os.path.isdir(path):
            holds_project = os.path.join(os.getcwd(), "").startswith(os.path.join(path, ""))
            if holds_project or not folders:
                return
        elif os.path.exists(path) and not os.path.isfile(path):  # such as a pipe
            return
        if path not in self._signatures:
            self._signatures[path] = signature_of(path)
        if is_read:
            self.read[self._step].add(path)
            if function := _innermost_users_function():
                self.read[function].add(path)


def _is_users(code: CodeType) -> bool:
    return _is_users_file(code.co_filename)


@functools.lru_cache(maxsize=4096)
def _is_users_file(name: str) -> bool:
    return not name.startswith("<frozen") and not modules.is_installed(name)


def _innermost_users_function() -> str | None:
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_name != "perform":
        if _is_users(frame.f_code):
            return frame.f_code.co_qualname.partition(".<locals>.<")[0]  # not its comprehension
        frame = frame.f_back
    return None
