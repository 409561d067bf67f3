"""Observe which files a user's code reads and writes, during a probe.

Python announces each file that it opens. Compiled code and other programs do not. So the files
that the code names are watched for changes, and so are the arguments and the folder of a program.

A scratch file, which workers must not share, differs from a log in that it is read back. For a
program that does so unannounced, the file system keeps the time of the last read.
"""

from __future__ import annotations

import contextlib
import os
import re
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from simstudy.plugins.loading import modules
from simstudy.plugins.loading.auditing import PROGRAM_EVENTS, observing
from simstudy.runner.workers.generating import GENERATOR
from simstudy.store.probes import signature_of

# Libraries use these for their own purposes: time zones, fonts, settings and caches.
_SYSTEM_FOLDERS = (
    *("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/"),
    *(os.path.expanduser(f"~/.{name}/") for name in ("cache", "config")),
)
_WORD = re.compile(r"[\w./\\:~-]+")
# Longer than a tick of the clock that dates files.
_TICK_SECONDS = 0.02
_ENDING = 4096


class FileAccess:
    """The files that each step opens to read, and those that it writes."""

    def __init__(self, named: Iterable[str]) -> None:
        self.read: defaultdict[int, set[str]] = defaultdict(set)
        self.written: defaultdict[int, set[str]] = defaultdict(set)
        self._signatures = {path: signature_of(path) for path in named}
        self._folders: set[str] = set()
        self._step = GENERATOR

    @contextlib.contextmanager
    def observed(self) -> Iterator[None]:
        """Note what is read and written meanwhile."""
        with observing(["open"], self._on_open), observing(PROGRAM_EVENTS, self._on_program):
            yield
        self.begin_step(GENERATOR)

    def begin_step(self, position: int) -> None:
        """Ascribe the changes so far to the step that has ended, and what follows to another."""
        for path in self._signatures.keys() | _files_in(self._folders):
            before, self._signatures[path] = self._signatures.get(path), signature_of(path)
            if self._signatures[path] != before:
                self.written[self._step].add(path)
        self._step = position

    def _on_open(self, event: str, arguments: tuple[Any, ...]) -> None:
        file, _, flags = arguments
        if isinstance(file, int):  # a descriptor
            return
        path = os.path.abspath(os.fsdecode(file))
        if path.startswith(_SYSTEM_FOLDERS) or modules.is_installed(path) or "__pycache__" in path:
            return
        # Python reads source for imports and tracebacks. A plug-in may also read it to run it.
        if path.endswith(".py") and modules.is_installed(sys._getframe(2).f_code.co_filename):
            return
        self._watch([path])
        uses = self.written if flags & (os.O_WRONLY | os.O_CREAT) else self.read
        uses[self._step].add(path)

    def _on_program(self, event: str, arguments: tuple[Any, ...]) -> None:
        folder = arguments[2] if event == "subprocess.Popen" else None
        folder = os.path.abspath(os.fsdecode(folder or "."))
        words = _WORD.findall(str(arguments[:2]))
        self._watch(os.path.normpath(os.path.join(folder, word)) for word in words)
        self._watch(_files_in([folder]))
        self._folders.add(folder)

    def _watch(self, paths: Iterable[str]) -> None:
        for path in set(paths) - self._signatures.keys():
            self._signatures[path] = signature_of(path)


def _files_in(folders: Iterable[str]) -> set[str]:
    return {str(path) for folder in folders for path in Path(folder).glob("*")}


class WrittenFiles:
    """The files that one replicate has written, as they are before the next."""

    def __init__(self, paths: Iterable[str]) -> None:
        self._before: dict[str, tuple[os.stat_result, bytes]] = {}
        for path in paths:
            with contextlib.suppress(OSError):
                if os.path.isfile(path):
                    ending = _ending(path, os.path.getsize(path))
                    self._before[path] = os.stat(path), ending
        time.sleep(_TICK_SECONDS)

    def is_scratch(self, path: str, *, was_opened_to_read: bool) -> bool:
        """Judge a file that the next replicate has written too."""
        is_of_this_process = re.search(rf"(?<!\d){os.getpid()}(?!\d)", path)
        if is_of_this_process or (os.path.exists(path) and not os.path.isfile(path)):
            return False
        if was_opened_to_read or path not in self._before:  # no one deletes a log
            return True
        before, ending = self._before[path]
        try:
            now = os.stat(path)
            if _ending(path, before.st_size) == ending and now.st_size > before.st_size:
                return False  # it was added to
            return now.st_atime > before.st_atime or not _dates_reads(os.path.dirname(path))
        except OSError:
            return True


def _ending(path: str, size: int) -> bytes:
    """Return the last of a file's first ``size`` bytes."""
    unnoticed = getattr(os, "O_NOATIME", 0)  # another worker may be judging the same file
    with open(path, "rb", opener=lambda name, flags: os.open(name, flags | unnoticed)) as file:
        start = file.seek(max(0, size - _ENDING))
        return file.read(_ENDING)[: size - start]


def _dates_reads(folder: str) -> bool:
    """Say whether a read leaves a trace here. On a disk mounted with noatime, none does."""
    with tempfile.NamedTemporaryFile(dir=folder, buffering=0) as file:
        file.write(b".")
        os.utime(file.name, (0, time.time()))
        file.seek(0)
        file.read()
        return os.stat(file.name).st_atime > 0
