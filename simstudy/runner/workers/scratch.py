"""Tell a scratch file, which workers must not share, from a log.

Both are written by every replicate. A scratch file is also read back. For a program that does so
unannounced, the file system keeps the time of the last read.
"""

from __future__ import annotations

import contextlib
import os
import re
import tempfile
import time
from collections.abc import Iterable

# Longer than a tick of the clock that dates files.
_TICK_SECONDS = 0.02
_ENDING = 4096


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
