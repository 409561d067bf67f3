"""Observe which files a user's code reads and writes, during a probe.

Python announces each file that it opens. Compiled code and other programs do not. So the files
that the code names are watched for changes, and so are the arguments and the folder of a program.
"""

from __future__ import annotations

import contextlib
import os
import re
import sys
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
