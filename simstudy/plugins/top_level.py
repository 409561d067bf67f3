"""The statements at the top level of a user's file that change the settings of a library.

``decimal.getcontext().prec = 2`` decides results, and leaves no trace among the file's globals.
So such statements are found in the source, and count by their text.
"""

from __future__ import annotations

import ast
import contextlib
import math
import re
import traceback
import types
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.plugins.modules import is_users, syntax_of
from simstudy.plugins.scripts import line_of_study

# Scripts use these for their own input and output, which must not cause a study to be recomputed.
_HOUSEKEEPING_LIBRARIES = {
    *("_io", "argparse", "atexit", "builtins", "collections", "gc", "hypothesis", "json"),
    *("logging", "matplotlib", "multiprocessing", "os", "pathlib", "pickle", "posix", "pprint"),
    *("pytest", "seaborn", "shutil", "simstudy", "subprocess", "sys", "time", "tqdm"),
}
_HOUSEKEEPING_CALLS = re.compile(r"(save|to_|write|dump|plot|seed|set_print|assert|close)\w*")
_STRICTNESS_CALLS = ("filterwarnings", "simplefilter", "seterr")
_NUMPY_DEFAULTS: dict[str, Any] = {"all": "warn", "under": "ignore"}


@dataclass(frozen=True)
class Setting:
    """A call or an assignment on a library, and the namespace in which it ran."""

    statement: ast.stmt
    namespace: dict[str, Any]

    @property
    def text(self) -> str:
        """The statement without its comments and layout."""
        return ast.unparse(self.statement)

    @property
    def constants(self) -> list[Any]:
        """The values of the numbers and strings that the statement reads by name."""
        values = []
        for node in ast.walk(self.statement):
            value = self.namespace.get(node.id) if isinstance(node, ast.Name) else None
            if type(value) in (bool, int, float, str):
                values.append(value)
        return values

    @property
    def is_about_warnings(self) -> bool:
        """Whether it says what Python does with warnings, or NumPy with numerical errors."""
        return _called_name(self.statement) in _STRICTNESS_CALLS


@dataclass(frozen=True)
class Strictness:
    """The warnings and numerical errors that a file turns into exceptions.

    A run records warnings whatever the caller's filters are. These filters are kept, because
    they change which way the code goes.
    """

    filters: tuple[Any, ...]
    numpy: Mapping[str, Any]

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """Raise those exceptions."""
        with warnings.catch_warnings(), np.errstate(**self.numpy):
            for action, message, category, module, line in reversed(self.filters):
                warnings.filterwarnings(action, message, category, module, line)
            yield


def settings_of(module: types.ModuleType) -> list[Setting]:
    """Return a module's settings. Those of a script end where it starts its study."""
    namespace = vars(module)
    tree = syntax_of(module)
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    # Each block that is running, such as the top level and main(), up to where it has got.
    blocks = [(tree.body, line_of_study(namespace) or math.inf)]
    for frame, line in reversed(list(traceback.walk_stack(None))):
        if frame.f_globals is namespace and frame.f_code.co_qualname in functions:
            blocks.append((functions[frame.f_code.co_qualname].body, line))
    waiting = []
    for block, end in blocks:
        for statement in _simple_statements(block, module.__name__):
            if (statement.end_lineno or 0) < end:
                waiting.append(statement)
    settings = []
    while waiting:
        statement = waiting.pop(0)
        root = _root_name(statement)
        if root in functions and isinstance(statement, ast.Expr):  # such as setup()
            waiting[:0] = _simple_statements(functions.pop(root).body, module.__name__)
        elif root in namespace and _changes_a_library(statement, namespace[root]):
            settings.append(Setting(statement, namespace))
    return settings


def strictness_of(settings: Sequence[Setting]) -> Strictness | None:
    """Repeat the settings about warnings in a sandbox, and return the strict ones, if any."""
    with warnings.catch_warnings(), np.errstate(**_NUMPY_DEFAULTS):
        warnings.resetwarnings()
        for setting in settings:
            if setting.is_about_warnings:
                with contextlib.suppress(NameError):  # it read a function's local variable
                    exec(setting.text, dict(setting.namespace))
        found = list(warnings.filters)
        numpy = {kind: action for kind, action in np.geterr().items() if action == "raise"}
    filters = []
    if any(action == "error" for action, *_ in found):
        for action, message, category, module, line in found:
            action = "error" if action == "error" else "always"
            text, place = getattr(message, "pattern", ""), getattr(module, "pattern", "")
            filters.append((action, text, category, place, line))
    if not filters and not numpy:
        return None
    return Strictness(tuple(filters), numpy)


def _simple_statements(nodes: Sequence[ast.AST], module: str) -> Iterator[ast.stmt]:
    """Yield the calls and assignments among these statements, and in their blocks."""
    for node in nodes:
        if isinstance(node, ast.Expr | ast.Assign | ast.AugAssign):
            yield node
        elif isinstance(node, ast.If) and "'__main__'" in ast.unparse(node.test):
            yield from _simple_statements(node.body if module == "__main__" else [], module)
        elif not isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef | ast.expr):
            yield from _simple_statements(list(ast.iter_child_nodes(node)), module)


def _root_name(statement: ast.stmt) -> str | None:
    """Return ``a`` for ``a.b().c = 1`` or ``a.b()``. An assignment to a bare name has none."""
    node: ast.AST = statement
    if isinstance(statement, ast.Assign):
        node = statement.targets[0]
    elif isinstance(statement, ast.AugAssign):
        node = statement.target
    elif isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call):
        node = statement.value
    if isinstance(node, ast.Name):
        return None
    while isinstance(node, ast.Attribute | ast.Subscript | ast.Call):
        node = node.func if isinstance(node, ast.Call) else node.value
    return node.id if isinstance(node, ast.Name) else None


def _called_name(statement: ast.stmt) -> str:
    if isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Call):
        return ast.unparse(statement.value.func).rpartition(".")[2]
    return ""


def _changes_a_library(statement: ast.stmt, root: object) -> bool:
    if _HOUSEKEEPING_CALLS.fullmatch(_called_name(statement)):
        return False
    if re.search(
        r"set_option\('(display|max_)|options\.display", ast.unparse(statement)
    ):  # how pandas prints
        return False
    if isinstance(root, types.ModuleType):
        module = root.__name__
    elif hasattr(type(root), "__array__"):  # data, which count by their content
        return False
    else:
        module = str(getattr(root, "__module__", None) or type(root).__module__)
    if module == "os" and "environ" in ast.unparse(statement):
        return True
    return not is_users(module) and module.partition(".")[0] not in _HOUSEKEEPING_LIBRARIES
