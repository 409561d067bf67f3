"""Observe what code does to files, through Python's audit events."""

import contextlib
import functools
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any

Observer = Callable[[str, tuple[Any, ...]], None]

#: The events by which Python starts another program.
PROGRAM_EVENTS = ("subprocess.Popen", "os.system", "os.posix_spawn", "os.spawn")

# An audit hook cannot be removed, so one hook serves every observer that comes and goes.
_observers: dict[str, list[Observer]] = {}


@contextlib.contextmanager
def observing(events: Iterable[str], observer: Observer) -> Iterator[None]:
    """Call ``observer`` with the name and the arguments of each of these audit events."""
    # The first call opens a file while it holds a lock, so an observer must not be the first.
    tempfile.gettempdir()
    _install_hook()
    with contextlib.ExitStack() as stack:
        for event in events:
            _observers.setdefault(event, []).append(observer)
            stack.callback(_observers[event].remove, observer)
        yield


@functools.cache
def _install_hook() -> None:
    observers = _observers  # the hook is still called while Python clears this module at exit

    def dispatch(event: str, arguments: tuple[Any, ...]) -> None:
        if event in observers:
            for observer in reversed(observers[event]):  # the innermost first
                observer(event, arguments)

    sys.addaudithook(dispatch)
