"""An R file as a study loaded it, and the R process that has it loaded in this Python process."""

from __future__ import annotations

import faulthandler
import hashlib
import os
import signal
import sys
import uuid
import weakref
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from simstudy.core.errors import Crash, InputError
from simstudy.rbridge import serialization as r
from simstudy.rbridge.process import Process

# A function may read another file on every replicate.
_MOST_FILES = 100


class DifferentFileError(InputError):
    """A file that R's top level reads is not the one that the run began with."""

    #: The file and what reads it, as a phrase.
    subject = ""


@dataclass(frozen=True)
class Program:
    """What R found when it ran a file's top level. Files go by their absolute paths."""

    path: str
    working_folder: str
    #: The content of the file and of those that it sources. Workers run these copies.
    sources: dict[str, bytes]
    #: A digest of each of them, without comments and layout.
    code: dict[str, str]
    #: A digest of each other file that the top level read, and of R's start-up files.
    data_files: dict[str, str]
    profiles: dict[str, str]
    #: The versions of R and of the packages, and the options that change a model's meaning.
    versions: dict[str, str]
    settings: dict[str, str]
    collation: str
    #: The strings in the code, which may name data files.
    strings: list[str]


# Each R process holds much memory, and cycles can keep a finished study from being collected.
_latest: weakref.WeakValueDictionary[str, Session] = weakref.WeakValueDictionary()


class Session:
    """Runs a `Program`, and starts R again if it has ended."""

    def __init__(self, program: Program, process: Process | None, token: str) -> None:
        self.program = program
        self._process = process
        self._token = token
        self._first_files: set[str] = set()
        self._is_in_worker = process is None
        if earlier := _latest.get(program.path):
            earlier.close()
        _latest[program.path] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _in_worker, (self.program, self._token)

    def ask(self, action: str, **arguments: bytes) -> Any:
        """Send R a request, and return its reply."""
        process = self._running()
        try:
            return process.ask(action, **arguments)
        except Crash as crash:
            if self._is_in_worker:
                _die_too(crash.code)
            raise

    def announce_files(self, paths: list[str]) -> None:
        """Raise the audit event of Python's ``open``, from which a run learns of data files.

        Earlier files are announced again: one function may have cached them for another.
        """
        for path in self._first_files.union(paths):
            sys.audit("open", path, "r", os.O_RDONLY)
        if len(self._first_files) < _MOST_FILES:
            self._first_files.update(paths)

    def close(self) -> None:
        """End R, until it is needed again."""
        if self._process is not None:
            self._process.close()

    def _running(self) -> Process:
        if self._process is None or not self._process.close.alive:
            process = Process()
            found = _load(process, self.program.path, self.program)
            _require_same(self.program, found)
            self._process = process
        return self._process


def open_session(path: Path) -> Session:
    """Run an R file afresh, so that what runs is what is on disk now."""
    process = Process()
    return Session(_load(process, str(path), None), process, uuid.uuid4().hex)


def _in_worker(program: Program, token: str) -> Session:
    """Unpickle a session. R starts now, so that loading is not on a replicate's clock."""
    session = _latest.get(program.path)
    if session is None or session._token != token:
        session = Session(program, None, token)
    session._running()
    return session


def _die_too(code: int) -> NoReturn:
    """End this worker as R ended, so that the runner treats it like any other crash.

    Starting R again here would count towards the time limit of a replicate that did no wrong.
    """
    if code < 0:
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        faulthandler.disable()  # Python's traceback would only mislead
        if -code != signal.SIGKILL:
            signal.signal(-code, signal.SIG_DFL)
        signal.raise_signal(-code)
    os._exit(code)


def _load(process: Process, path: str, snapshot: Program | None) -> Program:
    """Have R run a file: from disk, or from the copies in an earlier ``snapshot``."""
    copies: dict[str, bytes] = {}
    for original, content in snapshot.sources.items() if snapshot else ():
        copy = process.folder / f"{len(copies)}.R"
        copy.write_bytes(content)
        copies[original] = r.strings([str(copy)])
    working_folder = snapshot.working_folder if snapshot else os.getcwd()
    try:
        reply = process.ask(
            "load",
            path=r.strings([path]),
            copies=r.named_list(copies),
            working_folder=r.strings([working_folder]),
            collation=r.strings([snapshot.collation] if snapshot else []),
        ).by_name()
    except Crash as crash:
        raise InputError(
            f"cannot load {Path(path).name}: R ended while it was starting or running the file's "
            f"top level ({crash})."
        ) from None
    if "error" in reply:
        process.close()
        raise InputError(f"cannot load {Path(path).name}: {reply['error'].items[0]}")
    sources = {name: Path(copy).read_bytes() for name, copy in reply["copies"].by_name().items()}
    code = {}
    for name, text in reply["code"].by_name().items():
        content = sources[name] if text is None else text.encode()
        code[name] = hashlib.sha256(content).hexdigest()[:16]
    return Program(
        path,
        working_folder,
        sources,
        code,
        _digests(reply["files"].items),
        _digests(reply["profiles"].items),
        reply["versions"].by_name(),
        reply["settings"].by_name(),
        reply["collation"].items[0],
        reply["strings"].items,
    )


def _digests(paths: list[str]) -> dict[str, str]:
    digests = {}
    for path in paths:
        if os.path.isfile(path) and os.access(path, os.R_OK):
            with open(path, "rb") as file:
                digests[path] = hashlib.file_digest(file, "sha256").hexdigest()[:16]
    return digests


def _require_same(expected: Program, found: Program) -> None:
    """Refuse to compute, under a study's keys, with anything but what those keys stand for."""
    here = found.versions | found.settings
    for name, value in (expected.versions | expected.settings).items():
        if here.get(name, value) != value:
            raise InputError(
                f"{name} is {here[name]} on {os.uname().nodename}, and was {value} where and when "
                "the run began. Every process needs the same"
            )
    # By content, since another machine may have the data in another folder.
    before = expected.code | expected.data_files
    now = found.code | found.data_files
    for files, others in ((before, now), (now, before)):
        for path, digest in files.items():
            if digest not in others.values():
                subject = f"{path}, which {Path(found.path).name} reads,"
                error = DifferentFileError(
                    f"{subject} has changed since the run began. Run it again to use the new "
                    "content, or restore the file to resume"
                )
                error.subject = subject
                raise error
