"""The files that a user's strings may name, and which paths are temporary."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterable

_RANDOM_NAME = re.compile(r".*[a-z0-9_]{8}(\.\w+)*")
_MOST_FOLDERS = 20


def named_paths(strings: Iterable[str], homes: Iterable[str] = ()) -> set[str]:
    """Return the paths, existing or not, that the strings with a suffix may stand for.

    Each is tried in the working folder, in ``homes``, and in the folders that the others name.
    """
    texts = sorted({os.path.expanduser(text) for text in strings if text.isprintable()})
    bases = {"", *homes}
    folders = [os.path.join(base, text) for base in sorted(bases) for text in texts if text]
    bases.update(list(filter(os.path.isdir, folders))[:_MOST_FOLDERS])
    paths: set[str] = set()
    for text in texts:
        if os.path.splitext(text)[1][1:].isalnum():
            paths.update(os.path.abspath(os.path.join(base, text)) for base in bases)
    return paths


def is_temporary(path: str) -> bool:
    """Say whether a path is, or is in, what `tempfile` makes: private, and named at random."""
    root = os.path.join(tempfile.gettempdir(), "")
    if not path.startswith(root):
        return False
    top = root + path.removeprefix(root).split(os.sep)[0]
    if not _RANDOM_NAME.fullmatch(top) or os.path.join(os.getcwd(), "").startswith(top + os.sep):
        return False
    try:
        return os.name != "posix" or not os.stat(top).st_mode & 0o077
    except OSError:  # it has been removed
        return True
