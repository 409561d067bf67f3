"""Whether running a file would start a study, by what the names that it calls are bound to."""

from __future__ import annotations

import ast
import functools
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from simstudy.plugins.loading.modules import is_installed, parse

_LAUNCHERS = ("simstudy.run", "simstudy.solve")


def starts_study(tree: ast.Module) -> bool:
    """Say whether importing a file calls `run` or `solve`, directly or through the user's code."""
    waiting = [(tree, name) for name in _called(_nodes(tree, in_functions=False))]
    seen = set()
    while waiting:
        home, name = each = waiting.pop()
        if each in seen or name.count(".") > 9:  # as after a = a.b
            continue
        seen.add(each)
        for target, is_imported in _bindings(home, name):
            if is_imported and target in _LAUNCHERS:
                return True
            waiting.extend(_in_helper(target) if is_imported else [(home, target)])
    return False


def is_main_guard(node: ast.AST) -> bool:
    """Say whether a statement is ``if __name__ == "__main__"``."""
    return isinstance(node, ast.If) and "'__main__'" in ast.unparse(node.test)


def _bindings(tree: ast.Module, dotted: str) -> Iterator[tuple[str, bool]]:
    """Yield the names that a call of ``dotted`` may call in turn, and whether each is imported."""
    name, dot, rest = dotted.partition(".")
    for node in _binding_statements(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            package = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                if alias.asname == name:
                    yield f"{package}{alias.name}{dot}{rest}", True
                elif not alias.asname and alias.name.partition(".")[0] in (name, "*"):
                    yield f"{package}{dotted}", True
        elif isinstance(node, ast.FunctionDef | ast.ClassDef) and node.name == name:
            yield from ((called, False) for called in _called(ast.walk(node)))
        elif isinstance(node, ast.Assign) and name == getattr(node.targets[0], "id", None):
            # As in go = simstudy.run, go = partial(run, n_jobs=1) and go = lambda: run(study).
            value = node.value
            for meant in value.args if isinstance(value, ast.Call) else [value]:
                if isinstance(meant, ast.Name | ast.Attribute):
                    yield f"{ast.unparse(meant)}{dot}{rest}", False
                elif isinstance(meant, ast.Lambda):
                    yield from ((called, False) for called in _called(ast.walk(meant)))


@functools.lru_cache(maxsize=16)
def _binding_statements(tree: ast.Module) -> list[ast.AST]:
    kinds = ast.Import, ast.ImportFrom, ast.FunctionDef, ast.ClassDef, ast.Assign
    return [node for node in _nodes(tree, in_functions=True) if isinstance(node, kinds)]


def _in_helper(dotted: str) -> Iterator[tuple[ast.Module, str]]:
    """Yield each file of the user's that an imported name may be in, and its name there."""
    parts = dotted.split(".")
    for folder in sys.path:
        for length in range(1, len(parts)):
            module = Path(folder, *parts[:length]).absolute()
            for file in (Path(f"{module}.py"), module / "__init__.py"):
                if not is_installed(str(file)) and file.is_file():
                    yield parse(file.read_bytes()), ".".join(parts[length:])


def _called(nodes: Iterable[ast.AST]) -> Iterator[str]:
    for node in nodes:
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            if name.replace(".", "").isidentifier():
                yield name


def _nodes(parent: ast.AST, *, in_functions: bool) -> Iterator[ast.AST]:
    for node in ast.iter_child_nodes(parent):
        is_function = isinstance(node, ast.FunctionDef | ast.Lambda)
        if not is_main_guard(node) and (in_functions or not is_function):
            yield node
            yield from _nodes(node, in_functions=in_functions)
