"""Make conditions in a formula behave as in R: a sum counts them, and 0/1 columns can be ones.

In NumPy, True + True is True, and a column of 0 and 1 used as an index picks rows 0 and 1.
"""

from __future__ import annotations

import ast
from typing import Any

import numpy as np

from simstudy.core.errors import InputError

_LOGICAL = (ast.BitAnd, ast.BitOr, ast.Invert)


def as_number(values: Any) -> Any:
    """Return a condition as 0 and 1, and anything else as it is."""
    if getattr(values, "dtype", None) == np.bool_:
        return values.astype(float)
    return values


def as_condition(values: Any) -> Any:
    """Return 0 and 1 as false and true. A missing value is false, in a row that is left out."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or ((array != 0) & (array != 1) & (array == array)).any():
        raise TypeError("&, |, ~ and x[...] need a condition, or a column of 0 and 1")
    return values == 1


HELPERS = {"_as_number": as_number, "_as_condition": as_condition}


def with_r_logic(tree: ast.Expression, text: str) -> ast.Expression:
    """Return the code with its operands converted. This changes ``tree``."""
    for node in list(ast.walk(tree)):
        if _lacks_brackets(node):
            raise InputError(
                f"in {text!r}, join conditions with &, | and ~, and put each in brackets, as in "
                "(x > 0) & (z == 1)."
            )
        if isinstance(node, ast.BinOp):
            if isinstance(node.op, ast.BitXor):
                raise InputError(f"^ is not a power in {text!r}. Write **.")
            node.left, node.right = _operand(node.left, node.op), _operand(node.right, node.op)
        elif isinstance(node, ast.UnaryOp):
            node.operand = _operand(node.operand, node.op)
        elif isinstance(node, ast.Subscript) and isinstance(node.slice, ast.Name):
            node.slice = _call("_as_condition", node.slice)
    return ast.fix_missing_locations(tree)


def _lacks_brackets(node: ast.AST) -> bool:
    """Say whether this is ``a and b``, or ``x > 0 & z``, which Python reads as ``x > (0 & z)``."""
    if isinstance(node, ast.BoolOp | ast.Not):
        return True
    if not isinstance(node, ast.Compare):
        return False
    has_logic = any(isinstance(getattr(each, "op", None), _LOGICAL) for each in node.comparators)
    return len(node.ops) > 1 or has_logic


def _operand(node: ast.expr, operator: ast.AST) -> ast.expr:
    return _call("_as_condition" if isinstance(operator, _LOGICAL) else "_as_number", node)


def _call(name: str, argument: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), [argument], [])
