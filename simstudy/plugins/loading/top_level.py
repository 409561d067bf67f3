"""What the top level of a user's file has run: the source of a global, and filters of warnings."""

from __future__ import annotations

import ast
import contextlib
import math
import sys
import traceback
import types
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.plugins.loading.launchers import is_main_guard
from simstudy.plugins.loading.modules import syntax_of
from simstudy.plugins.loading.scripts import line_of_study

_STRICTNESS_CALLS = ("filterwarnings", "simplefilter", "seterr")
_NUMPY_DEFAULTS: dict[str, Any] = {"all": "warn", "under": "ignore"}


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


def strictness_in(modules: Iterable[str]) -> Strictness | None:
    """Repeat these modules' calls about warnings in a sandbox, and return the strict filters."""
    with warnings.catch_warnings(), np.errstate(**_NUMPY_DEFAULTS):
        warnings.resetwarnings()
        for module in map(sys.modules.__getitem__, modules):
            for call in _calls_made(module):
                if ast.unparse(call.func).rpartition(".")[2] in _STRICTNESS_CALLS:
                    with contextlib.suppress(NameError):  # it read a function's local variable
                        exec(ast.unparse(call), dict(vars(module)))
        found = list(warnings.filters)
        numpy = {kind: action for kind, action in np.geterr().items() if action == "raise"}
    filters = []
    if any(action == "error" for action, *_ in found):
        for action, message, category, place, line in found:
            action = "error" if action == "error" else "always"
            text, pattern = getattr(message, "pattern", ""), getattr(place, "pattern", "")
            filters.append((action, text, category, pattern, line))
    if not filters and not numpy:
        return None
    return Strictness(tuple(filters), numpy)


def source_of_global(module: types.ModuleType, name: str) -> types.CodeType | None:
    """Return the compiled statements that assign a global or call on it, if there are any."""
    end = line_of_study(vars(module)) or math.inf
    statements = []
    for statement in _in_module(syntax_of(module).body, module):
        if (statement.end_lineno or 0) < end and name in _names_built(statement):
            statements.append(statement)
    if not statements:
        return None
    return compile(ast.Module(statements, []), "<source>", "exec", dont_inherit=True)


def _names_built(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        yield node.name
        return
    subjects: list[ast.AST] = []
    if isinstance(getattr(node, "ctx", None), ast.Store):
        subjects = [node]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
        subjects = [node.func.value]
    elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
        if ast.unparse(node.value.func) == "print":
            return
        subjects = [*node.value.args, *(keyword.value for keyword in node.value.keywords)]
    for subject in subjects:
        while isinstance(subject, ast.Attribute | ast.Subscript):
            subject = subject.value
        if isinstance(subject, ast.Name):
            yield subject.id
    for child in ast.iter_child_nodes(node):
        yield from _names_built(child)


def _calls_made(module: types.ModuleType) -> Iterator[ast.Call]:
    """Yield the statements that are calls, up to where a script starts its study."""
    namespace, tree = vars(module), syntax_of(module)
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}

    def calls(nodes: Iterable[Any], end: float) -> Iterator[ast.Call]:
        for node in _in_module(nodes, module):
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
                if (node.end_lineno or 0) >= end:
                    return
                yield node.value
                if called := functions.pop(ast.unparse(node.value.func), None):  # such as setup()
                    yield from calls(called.body, math.inf)
            elif not isinstance(node, ast.FunctionDef | ast.ClassDef | ast.expr):
                yield from calls(ast.iter_child_nodes(node), end)

    # Each block that is running, such as the top level and main(), up to where it has got.
    blocks = [(tree.body, line_of_study(namespace) or math.inf)]
    for frame, line in reversed(list(traceback.walk_stack(None))):
        if frame.f_globals is namespace and frame.f_code.co_qualname in functions:
            blocks.append((functions[frame.f_code.co_qualname].body, line))
    for block, end in blocks:
        yield from calls(block, end)


def _in_module(nodes: Iterable[Any], module: types.ModuleType) -> Iterator[Any]:
    """Yield the nodes, with a main guard replaced by the branch that ran."""
    for node in nodes:
        if is_main_guard(node):
            yield from node.body if module.__name__ == "__main__" else node.orelse
        else:
            yield node
