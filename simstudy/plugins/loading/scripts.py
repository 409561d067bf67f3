"""Run the top level of a user's file, without starting a study that it starts.

A plug-in file runs whole. A script calls `run` at its top level, and need not have a main guard.
When it is loaded for its functions, that statement is abandoned, and after it only new names are
defined. So is a statement that would change a file or start a program. In any file, so is one that
would delete stored results. A warning names the lines.
"""

from __future__ import annotations

import ast
import contextlib
import os
import sys
import traceback
from collections.abc import Mapping
from contextvars import ContextVar
from pathlib import Path
from types import FrameType, ModuleType, TracebackType
from typing import Any

from simstudy.core.display.width import say
from simstudy.core.errors import InputError
from simstudy.plugins.loading.auditing import PROGRAM_EVENTS, observing
from simstudy.plugins.loading.launchers import starts_study
from simstudy.plugins.loading.modules import is_installed, remember_source
from simstudy.plugins.loading.paths import is_temporary

_TOP_LEVEL = "__simstudy_top_level__"
_DELETIONS = ("shutil.rmtree", "os.remove", "os.rename", "os.rmdir")
_WRITERS = ("write_", "sink_", "to_", "save", "dump", "export")
_DEFINITIONS = (ast.FunctionDef, ast.ClassDef)
_BINDINGS = (*_DEFINITIONS, ast.Assign, ast.AnnAssign)

_is_loading = ContextVar("is_loading", default=False)


class _Abandon(BaseException):
    """Not an Exception, so that a script's own ``except Exception`` lets it through."""


class _StudyStarted(_Abandon):
    pass


def execute(module: ModuleType, source: bytes, *, is_in_worker: bool) -> None:
    """Run the source of a module in its namespace."""
    path = str(module.__file__)
    remember_source(module, source)
    tree = ast.parse(source, path)
    top_level = vars(module)[_TOP_LEVEL] = _TopLevel(vars(module), tree.body)
    with contextlib.ExitStack() as stack:
        if starts_study(tree):
            top_level.watches_calls = sys.getprofile() is None  # a profiler has the only slot
            events = ("open", "os.truncate", *_DELETIONS, *PROGRAM_EVENTS)
            stack.enter_context(observing(events, top_level.protect_files))
        stack.enter_context(observing(_DELETIONS, _protect_results))
        stack.callback(_is_loading.reset, _is_loading.set(True))
        stack.callback(setattr, sys, "argv", sys.argv)
        sys.argv = [path]  # simstudy's arguments are not for the file's own parser
        tree.body = [_controlled(statement, number) for number, statement in enumerate(tree.body)]
        # Compiling the whole file gives each function the bytecode that it has in a script.
        code = compile(ast.fix_missing_locations(tree), path, "exec", dont_inherit=True)
        exec(code, vars(module))
    if top_level.notes and not is_in_worker:
        say(
            f"Warning: {Path(path).name} was loaded for its definitions, and not run whole: "
            f"{'; '.join(top_level.notes)}. Put what only the script should do under "
            'if __name__ == "__main__".'
        )


def refuse_study_while_loading() -> None:
    """Abandon the statement that calls `run`, if its file is only being loaded."""
    if _is_loading.get():
        raise _StudyStarted


def line_of_study(namespace: Mapping[str, Any]) -> int | None:
    """Return the line at which a script starts its study, or None if it is not such a script."""
    for frame, line in traceback.walk_stack(None):
        if frame.f_globals is namespace and frame.f_code.co_name == "<module>":
            return line
    return getattr(namespace.get(_TOP_LEVEL), "stopped_at", None)


def require_defined(namespace: Mapping[str, Any], name: str) -> None:
    """Refuse a global that a plug-in needs, and that only the script's own study would define."""
    top_level = namespace.get(_TOP_LEVEL)
    if name not in namespace and top_level is not None and name in top_level.skipped_names:
        raise InputError(
            f"{Path(namespace['__file__']).name} defines {name} only in or after its own call of "
            "run(), or by changing a file or starting a program. None of that is done when it is "
            'loaded for its plug-ins. Put its call of run() under if __name__ == "__main__".'
        )


class _TopLevel:
    """Decides which top-level statements run, and is the context in which each does."""

    def __init__(self, namespace: dict[str, Any], statements: list[ast.stmt]) -> None:
        self._namespace = namespace
        self._statements = statements
        self._created: set[str] = set()
        self.stopped_at: int | None = None
        self.skipped_names: set[str] = set()
        self.watches_calls = False
        #: What was left undone, as phrases.
        self.notes: list[str] = []

    def runs(self, number: int) -> bool:
        statement = self._current = self._statements[number]
        if self.stopped_at is None or isinstance(statement, ast.Import | ast.ImportFrom):
            return True
        names = _bound_names(statement)
        self.skipped_names |= names
        is_new = bool(names) and names.isdisjoint(self._namespace)
        if not (isinstance(statement, _BINDINGS) and is_new):
            self._note_after_study()
        return isinstance(statement, _BINDINGS) and is_new

    def __enter__(self) -> None:
        if self.watches_calls and not isinstance(self._current, ast.Import | ast.ImportFrom):
            sys.setprofile(self._on_call)

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType) -> bool:
        if self.watches_calls:
            sys.setprofile(None)
        # What follows an abandoned statement often needs its results.
        has_skipped = self.notes or self.stopped_at is not None
        if not (isinstance(error, _Abandon) or (has_skipped and isinstance(error, Exception))):
            return False
        names = _bound_names(self._current)
        self.skipped_names |= names
        if self.stopped_at is not None:
            self._note_after_study()
        elif isinstance(error, _StudyStarted):
            self.stopped_at = trace.tb_lineno
        else:
            reason = error if isinstance(error, _Abandon) else f"then raised {error!r}"
            self.notes.append(f"line {trace.tb_lineno} {reason}")
            for name in names:  # an earlier value is not the one that the script would use
                self._namespace.pop(name, None)
        return True

    def _note_after_study(self) -> None:
        note = f"after line {self.stopped_at}, which starts a study, only new names are defined"
        if note not in self.notes:
            self.notes.append(note)

    def protect_files(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Abandon a statement that is about to change a file that it did not create."""
        is_reading = event == "open" and not arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if is_reading or not _is_loading.get() or is_library_importing():
            return
        if event in PROGRAM_EVENTS:
            raise _Abandon("would start a program")
        for file in arguments[: 2 if event == "os.rename" else 1]:
            if isinstance(file, int):  # a descriptor
                continue
            path = os.path.abspath(os.fsdecode(file))
            if not os.path.exists(path) or is_temporary(path):
                self._created.add(path)
            if path not in self._created and (os.path.isfile(path) or os.path.isdir(path)):
                raise _Abandon(f"would change {os.fsdecode(file)}")

    def _on_call(self, frame: FrameType, event: str, _: object) -> None:
        """Compiled code writes unannounced, so look at the paths that a library is to write."""
        if event == "call" and frame.f_code.co_name.startswith(_WRITERS):
            for value in frame.f_locals.values() if is_installed(frame.f_code.co_filename) else ():
                if isinstance(value, str | os.PathLike) and os.path.isfile(value):
                    self.protect_files("write", (value,))


def _controlled(statement: ast.stmt, number: int) -> ast.stmt:
    """Return ``if top_level.runs(number): with top_level: statement``."""
    is_docstring = isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    is_future = isinstance(statement, ast.ImportFrom) and statement.module == "__future__"
    if is_docstring or is_future:
        return statement
    top_level = ast.Name(_TOP_LEVEL, ast.Load())
    runs = ast.Call(ast.Attribute(top_level, "runs", ast.Load()), [ast.Constant(number)], [])
    inner = ast.With([ast.withitem(top_level)], [statement])
    return ast.copy_location(ast.If(runs, [inner], []), statement)


def _bound_names(statement: ast.stmt) -> set[str]:
    if isinstance(statement, _DEFINITIONS):
        return {statement.name}
    names = set()
    for node in ast.walk(statement):
        if isinstance(node, ast.comprehension):
            break  # the statement's own targets come first, and these are local
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
    return names


def is_library_importing() -> bool:
    """Say whether a library is being imported, which may be renewing its own caches."""
    for frame, _ in traceback.walk_stack(None):
        if frame.f_code.co_name == "<module>":
            return is_installed(frame.f_code.co_filename)
    return False


def _protect_results(event: str, arguments: tuple[Any, ...]) -> None:
    if not _is_loading.get() or isinstance(arguments[0], int):  # another thread, or a descriptor
        return
    path = Path(os.fsdecode(arguments[0])).absolute()
    manifests = [path.parent / "manifest.json"]
    if path.is_dir():
        manifests.extend(path.rglob("manifest.json"))
    for manifest in manifests:
        if manifest.is_file() and b'"simstudy"' in manifest.read_bytes()[:100]:
            raise _Abandon("would delete stored results")
