"""The processes that do the work: joblib's workers, and the ones that a `Supervisor` watches."""

from __future__ import annotations

import dataclasses
import functools
import os
import pickle
import signal
import threading
import time
from typing import Any

from simstudy.core.errors import InputError
from simstudy.runner.workers.generating import Failure
from simstudy.runner.workers.probe import perform
from simstudy.runner.workers.shipping import Payload, enter_folder, unpack
from simstudy.runner.workers.worker import Task, TaskResult


def do_task(task: Task, payload: Payload) -> TaskResult:
    """Do a task in one of joblib's worker processes."""
    return perform(task, unpack(payload))


def follow_parent(parent: int, *_: object) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even by ``kill -9``.

    joblib reuses its workers for as long as the arguments of this function stay the same.
    """

    def wait_and_exit() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere, a process keeps the id of a parent that has ended
        threading.Thread(target=wait_and_exit, daemon=True).start()


def serve() -> None:
    """Do the tasks that come on standard input, and report each step before taking it."""
    follow_parent(os.getppid())
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a plug-in prints must not get among the replies
    if os.name == "posix":  # a plug-in's own pool would keep the pipe open after a crash
        os.register_at_fork(after_in_child=lambda: os.dup2(2, replies.fileno()))

    def send(reply: Any) -> None:
        try:
            replies.write(pickle.dumps(reply))
            replies.flush()
        except BrokenPipeError:  # the parent was killed, and `follow_parent` has yet to notice
            os._exit(1)

    def watch(barred: dict[Any, Failure], start: int, size: int, step: int) -> Failure | None:
        send((start, size, step))
        return barred.get((start, step))

    while requests.peek(1):
        try:
            task, payload, barred = pickle.load(requests)
        except (EOFError, pickle.UnpicklingError):  # the parent was killed while it was writing
            os._exit(1)
        try:
            result = perform(task, unpack(payload), functools.partial(watch, barred))
            send(dataclasses.replace(result, working_folder=enter_folder(payload.setup)))
        except InputError as error:
            send(error)
