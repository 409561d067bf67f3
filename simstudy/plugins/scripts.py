"""Run the top level of a user's file, without starting a study that it starts.

A script calls `run` at its top level, and need not have a main guard. When it is loaded for its
functions, that statement is abandoned. After it, only new names are defined. A statement that
would delete stored results is abandoned too, since scripts often clear their output first. In a
script without a main guard, so is one that would overwrite or delete any file.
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
from types import ModuleType, TracebackType
from typing import Any

from simstudy.core.errors import InputError
from simstudy.plugins.auditing import observing
from simstudy.plugins.modules import is_installed, remember_source

_TOP_LEVEL = "__simstudy_top_level__"
_DELETIONS = ("shutil.rmtree", "os.remove", "os.rename", "os.rmdir")
_DEFINITIONS = (ast.FunctionDef, ast.ClassDef)
_BINDINGS = (*_DEFINITIONS, ast.Import, ast.ImportFrom, ast.Assign, ast.AnnAssign)

_is_loading = ContextVar("is_loading", default=False)


# Not Exceptions, so that a script's own `except Exception` lets them through.
class _StudyStarted(BaseException):
    pass


class _FileEndangered(BaseException):
    pass


def execute(module: ModuleType, source: bytes) -> None:
    """Run the source of a module in its namespace."""
    path = str(module.__file__)
    remember_source(module, source)
    tree = ast.parse(source, path)
    vars(module)[_TOP_LEVEL] = _TopLevel(vars(module), tree.body)
    is_script = _starts_a_study(tree)
    tree.body = [_controlled(statement, number) for number, statement in enumerate(tree.body)]
    # One compilation of the whole file gives each function the bytecode that it has in a script.
    code = compile(ast.fix_missing_locations(tree), path, "exec", dont_inherit=True)
    with contextlib.ExitStack() as stack:
        stack.callback(_is_loading.reset, _is_loading.set(True))
        stack.callback(setattr, sys, "argv", sys.argv)
        sys.argv = [path]  # simstudy's arguments are not for the file's own parser
        stack.enter_context(observing(_DELETIONS, _protect_results))
        if is_script:
            stack.enter_context(observing(_DELETIONS, _protect_file))
            stack.enter_context(observing(["open"], _protect_from_truncation))
        exec(code, vars(module))


def refuse_study_while_loading() -> None:
    """Abandon the statement that calls `run`, if its file is only being loaded."""
    if _is_loading.get():
        raise _StudyStarted


def line_of_study(namespace: Mapping[str, Any]) -> int | None:
    """Return the line at which a script starts its study, or None if it is not such a script."""
    for frame, line in traceback.walk_stack(None):
        if frame.f_globals is namespace and frame.f_code.co_name == "<module>":
            return line
    top_level = namespace.get(_TOP_LEVEL)
    return None if top_level is None else top_level.stopped_at


def require_defined(namespace: Mapping[str, Any], name: str) -> None:
    """Refuse a global that a plug-in needs, and that only the script's own study would define."""
    top_level = namespace.get(_TOP_LEVEL)
    if name not in namespace and top_level is not None and name in top_level.skipped_names:
        raise InputError(
            f"{Path(namespace['__file__']).name} defines {name} only in or after its own call of "
            "run(), or by overwriting a file. Neither is done when it is loaded for its plug-ins. "
            "Compute it earlier, or in a function with @functools.cache."
        )


class _TopLevel:
    """Decides which top-level statements run, and is the context in which each does."""

    def __init__(self, namespace: Mapping[str, Any], statements: list[ast.stmt]) -> None:
        self._namespace = namespace
        self._statements = statements
        self.stopped_at: int | None = None
        self.skipped_names: set[str] = set()
        self._has_skipped = False

    def runs(self, number: int) -> bool:
        statement = self._current = self._statements[number]
        if self.stopped_at is None:
            return True
        names = _bound_names(statement)
        self.skipped_names |= names
        if isinstance(statement, ast.Import | ast.ImportFrom):
            return True
        is_new = bool(names) and names.isdisjoint(self._namespace)
        return isinstance(statement, _BINDINGS) and is_new

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, trace: TracebackType) -> bool:
        if isinstance(error, _StudyStarted) and self.stopped_at is None:
            self.stopped_at = trace.tb_lineno
        if isinstance(error, _StudyStarted | _FileEndangered):
            self.skipped_names |= _bound_names(self._current)
            self._has_skipped = True
            return True
        if self._has_skipped and isinstance(error, NameError):
            self.skipped_names |= _bound_names(self._current)
            return True
        # What follows the study often uses its results, which do not exist.
        return self.stopped_at is not None and isinstance(error, Exception)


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


def _starts_a_study(tree: ast.Module) -> bool:
    """Say whether a file calls ``run`` or ``solve`` and has no main guard."""
    has_call = False
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and node.value == "__main__":
            return False
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("run", "simstudy.run"):
            has_call = True
        if isinstance(node, ast.Call) and ast.unparse(node.func) in ("solve", "simstudy.solve"):
            # The keyword tells it from numpy.linalg's solve.
            has_call = has_call or any(keyword.arg == "between" for keyword in node.keywords)
    return has_call


def _protect_file(arguments: tuple[Any, ...]) -> None:
    if not _is_loading.get() or isinstance(arguments[0], int):  # another thread, or a descriptor
        return
    path = os.path.abspath(os.fsdecode(arguments[0]))
    # A library that is being imported may be renewing its own caches.
    is_import = False
    for frame, _ in traceback.walk_stack(None):
        if frame.f_code.co_name == "<module>":
            is_import = is_installed(frame.f_code.co_filename)
            break
    if not is_import and (os.path.isdir(path) or os.path.isfile(path)):
        raise _FileEndangered


def _protect_from_truncation(arguments: tuple[Any, ...]) -> None:
    if arguments[2] & os.O_TRUNC:
        _protect_file(arguments)


def _protect_results(arguments: tuple[Any, ...]) -> None:
    if not _is_loading.get() or isinstance(arguments[0], int):  # another thread, or a descriptor
        return
    path = Path(os.fsdecode(arguments[0])).absolute()
    manifests = [path.parent / "manifest.json"]
    if path.is_dir():
        manifests.extend(path.rglob("manifest.json"))
    for manifest in manifests:
        if manifest.is_file() and b'"simstudy"' in manifest.read_bytes()[:100]:
            raise _FileEndangered
