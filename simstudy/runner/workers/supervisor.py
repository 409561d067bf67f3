"""Do a task in a supervised process, to survive a replicate that crashes or hangs."""

from __future__ import annotations

import contextlib
import dataclasses
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections import Counter
from typing import Any

from simstudy.core.errors import Crash, InputError
from simstudy.rbridge.process import ONE_THREAD
from simstudy.runner.workers import child
from simstudy.runner.workers.generating import Failure
from simstudy.runner.workers.shipping import LoadError, Payload
from simstudy.runner.workers.worker import Task, TaskResult

# One death may be the machine's doing. A second on the same replicate is the replicate's.
_DEATHS = 2
_KILL = 9
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {child.__name__} import serve; serve()"


class _Lost(Exception):
    """The process died or ran out of time in ``step``: (first replicate, size, position)."""

    def __init__(self, step: tuple[int, int, int] | None, status: str, reason: str) -> None:
        self.step = step
        self.status = status
        self.reason = reason


class _Supervised:
    def __init__(self, session: str) -> None:
        self.session = session
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD,
            start_new_session=True,  # so that kill() reaches what the plug-in started, too
        )
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        with self._process.stdout as replies, contextlib.suppress(EOFError, pickle.PickleError):
            while True:
                self._replies.put(pickle.load(replies))
        self._replies.put(None)

    def do(self, request: object, limit: float | None) -> TaskResult:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # it has died, as the reply will say
            self._process.stdin.write(pickle.dumps(request))
            self._process.stdin.flush()
        step = None
        while True:
            try:
                reply = self._replies.get(timeout=limit if step else None)
            except queue.Empty:
                raise _Lost(step, "timeout", f"took longer than {limit:g} s") from None
            if reply is None:
                raise _Lost(step, "crashed", str(Crash(self._process.wait())))
            if isinstance(reply, InputError):
                raise reply
            if isinstance(reply, TaskResult):
                return reply
            step = reply

    def kill(self) -> None:
        with contextlib.suppress(OSError):
            if os.name == "posix" and self._process.returncode is None:
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        with contextlib.suppress(OSError):
            if self._process.stdin:
                self._process.stdin.close()


class Supervisor:
    """Supervised processes, one for each thread that is doing a task."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Supervised] = []
        self._all: set[_Supervised] = set()
        self._is_closed = False

    def do_task(self, task: Task, payload: Payload, limit: float | None) -> TaskResult:
        """Do a task. After a loss, go one replicate at a time, to find whose fault it is."""
        barred: dict[tuple[int, int], Failure] = {}
        deaths: Counter[tuple[int, int] | None] = Counter()
        attempt = task
        while True:
            try:
                result = self._try((attempt, payload, barred), payload.setup.session, limit)
            except _Lost as error:
                lost = error
            else:
                was_killed = any(each.reason == str(Crash(-_KILL)) for each in barred.values())
                return dataclasses.replace(result, task=task, was_killed=was_killed)
            if lost.step is None:
                deaths[None] += 1
                if deaths[None] > _DEATHS:
                    raise LoadError(lost.reason)
                continue
            start, size, position = lost.step
            if size == 1:
                deaths[start, position] += 1
                if lost.status == "timeout" or deaths[start, position] >= _DEATHS:
                    barred[start, position] = Failure(lost.status, lost.reason, position)
            if not attempt.one_by_one:
                stop = min(task.stop, max(start + size, task.start + 1))
                attempt = dataclasses.replace(task, stop=stop, seconds=math.inf, one_by_one=True)

    def close(self) -> None:
        """End every process, busy or not."""
        with self._lock:
            self._is_closed = True
            processes, self._all = self._all, set()
        for process in processes:
            process.kill()

    def _try(self, request: object, session: str, limit: float | None) -> TaskResult:
        with self._lock:
            if self._is_closed:
                raise InterruptedError
            while self._idle and self._idle[-1].session != session:  # it ran another study's files
                self._all.discard(self._idle[-1])
                self._idle.pop().kill()
            process = self._idle.pop() if self._idle else _Supervised(session)
            self._all.add(process)
        try:
            done = process.do(request, limit)
        except BaseException:
            process.kill()
            self._all.discard(process)
            raise
        self._idle.append(process)
        return done
