"""Keep what a plug-in prints out of the results on standard output."""

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def prints_to_stderr() -> Iterator[None]:
    """Send standard output to standard error, also that of compiled code and of subprocesses."""
    with contextlib.ExitStack() as stack:
        _flush()
        # A notebook or a windowed program may have no such descriptors.
        with contextlib.suppress(OSError):
            original = os.dup(1)
            stack.callback(os.close, original)
            os.dup2(2, 1)
            stack.callback(os.dup2, original, 1)
        stack.callback(_flush)
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        yield


def _flush() -> None:
    """Empty Python's and C's buffers, so that text goes where it was meant to when printed."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()
    if os.name == "posix":
        ctypes.pythonapi.fflush(None)
