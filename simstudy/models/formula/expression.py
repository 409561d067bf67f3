"""One expression of a formula, such as ``x`` or ``np.log(x + 1)``, and the columns that it uses.

Conditions behave as in R: a sum counts them, and a column of 0 and 1 can be one. In NumPy,
True + True is True, and such a column used as an index picks rows 0 and 1.
"""

from __future__ import annotations

import ast
import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from types import CodeType
from typing import Any

import numpy as np

from simstudy.core.errors import InputError, describe

#: What an elementwise expression may call without ``np.``.
FUNCTIONS: dict[str, Any] = {
    "I": lambda values: values,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "np": np,
    "TRUE": True,
    "FALSE": False,
}
# Names that are not columns, although they need not be called.
_NAMESPACES = ("np", "TRUE", "FALSE", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly")
_HANDLES_MISSING = {"fillna", "isna", "isnan", "isnull", "nan_to_num", "notna", "notnull"}
_OPERATIONS = (ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.cmpop, ast.expr_context)
_QUOTED_NAME = re.compile(r"`([^`]+)`|\bQ\((['\"])(.+?)\2\)")
_R_FUNCTIONS = {
    "factor": "Write C(g).",
    "as.factor": "Write C(g).",
    "as.numeric": "A condition is already 0 or 1.",
    "ns": "Write cr(x, df=3, constraints='center') for a natural spline.",
    "relevel": "Write C(g, contr.treatment('b')).",
    "offset": "Give poisson the parameter exposure, which is not on the log scale.",
    "strata": "Give cox the parameter strata.",
    "cluster": "Use bootstrap_cluster.",
    "ifelse": "Write np.where(...).",
    "cbind": "Give one row per patient, or a Dataset with a count for each outcome.",
}

_LOGICAL = (ast.BitAnd, ast.BitOr, ast.Invert)


@dataclass(frozen=True)
class ColumnExpression:
    """A column, or Python code on columns.

    Attributes
    ----------
    text : str
        As it appears in the names of terms.
    columns : tuple of str
        The columns that it reads.
    is_elementwise : bool
        Whether each row of its value is known to depend on that row alone. Only then may data
        sets be evaluated together.
    factor : str or None
        The column that it makes a factor, if it is ``C(column, ...)``.
    handles_missing : bool
        Whether it looks at missing values itself, as ``x.fillna(0)`` does.
    comparisons : tuple of (str, object)
        Each column that it compares with a constant, and that constant, as in ``g == "b"``.
    """

    text: str
    columns: tuple[str, ...]
    is_elementwise: bool = True
    factor: str | None = None
    handles_missing: bool = False
    comparisons: tuple[tuple[str, object], ...] = ()
    code: CodeType | None = None
    #: The variable that stands for each column in ``code``.
    variables: tuple[str, ...] = ()

    @property
    def is_column(self) -> bool:
        """Whether it is only the name of a column."""
        return self.code is None

    def evaluate(self, data: Mapping[str, Any], functions: Mapping[str, Any] = FUNCTIONS) -> Any:
        """Return its value on the columns in ``data``."""
        if self.code is None:
            return data[self.text]
        namespace = {**functions, **_HELPERS}
        for variable, name in zip(self.variables, self.columns, strict=True):
            namespace[variable] = data[name]
        try:
            return eval(self.code, namespace)
        except (NameError, TypeError, AttributeError) as error:  # which no other data would mend
            message = f"cannot evaluate {self.text}: {describe(error).rstrip('.')}."
            if isinstance(error, NameError):
                message += " A formula knows only np and formulaic's functions."
            raise InputError(message) from error


def column(name: str) -> ColumnExpression:
    """Return the expression that looks up a column, whatever its name."""
    return ColumnExpression(name, (name,))


def parse_expression(text: str) -> ColumnExpression:
    """Parse Python code, in which backticks or ``Q("...")`` quote the name of a column."""
    quoted: dict[str, str] = {}

    def alias(match: re.Match[str]) -> str:
        variable = f"_quoted_{len(quoted)}"
        quoted[variable] = match[1] or match[3]
        return variable

    text = text.strip()
    if re.fullmatch(r"[^\W\d][\w.]*", text):
        return column(text)
    refuse_r_functions(text)
    try:
        tree = ast.parse(_QUOTED_NAME.sub(alias, text), mode="eval")
    except SyntaxError:
        raise InputError(f"cannot read {text!r} in the formula: it is not valid Python.") from None
    nodes = list(ast.walk(tree))
    variables = _variables(nodes)
    columns = tuple(quoted.get(variable, variable) for variable in variables)
    is_factor = _is_factor_of_column(tree.body, variables)
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    is_elementwise = is_factor or _is_elementwise(tree.body)
    comparisons = []
    for variable, constant in _comparisons(nodes):
        comparisons.append((quoted.get(variable, variable), constant))
    return ColumnExpression(
        text,
        columns,
        is_elementwise=is_elementwise,
        factor=columns[0] if is_factor else None,
        handles_missing=bool(attributes & _HANDLES_MISSING),
        comparisons=tuple(comparisons),
        code=compile(_with_r_logic(tree, text), "<formula>", "eval"),
        variables=variables,
    )


def refuse_r_functions(text: str) -> None:
    """Refuse a function that only R's formulas have, and say what to write."""
    for name, advice in _R_FUNCTIONS.items():
        if re.search(rf"(?<![\w.]){re.escape(name)}\(", text):
            raise InputError(f"a formula has no {name}(). {advice}")


def _variables(nodes: list[ast.AST]) -> tuple[str, ...]:
    """Return the names that must be columns: all but functions, modules and types."""
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    names = []
    for node in nodes:
        if not isinstance(node, ast.Name) or node in called or node.id in _NAMESPACES:
            continue
        if node.id in ("bool", "float", "int", "str"):
            continue  # as in x.astype(float)
        names.append(node.id)
    return tuple(dict.fromkeys(names))


def _comparisons(nodes: list[ast.AST]) -> Iterator[tuple[str, object]]:
    for node in nodes:
        if isinstance(node, ast.Compare):
            for one, other in itertools.permutations([node.left, node.comparators[0]]):
                if isinstance(one, ast.Name) and isinstance(other, ast.Constant):
                    yield one.id, other.value


def _is_factor_of_column(node: ast.expr, variables: tuple[str, ...]) -> bool:
    """Say whether this is ``C(column)``, perhaps with options that do not read the data."""
    if not (isinstance(node, ast.Call) and ast.unparse(node.func) == "C" and node.args):
        return False
    options = [*node.args[1:], *node.keywords]
    if any(_variables(list(ast.walk(option))) for option in options):
        return False
    return isinstance(node.args[0], ast.Name) and len(variables) == 1


def _is_elementwise(node: ast.AST) -> bool:
    """Accept only arithmetic, comparisons and NumPy's elementwise functions, on numbers."""
    if isinstance(node, ast.Name):
        return True
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    if isinstance(node, ast.Call):
        if node.keywords or not _is_elementwise_function(node):
            return False
        return all(map(_is_elementwise, node.args))
    if isinstance(node, ast.Compare):
        if isinstance(node.ops[0], ast.In | ast.NotIn | ast.Is | ast.IsNot):
            return False
        sides = (node.left, *node.comparators)
        return all(isinstance(side, ast.Constant) or _is_elementwise(side) for side in sides)
    if isinstance(node, _OPERATIONS) and not isinstance(node, ast.MatMult | ast.Not):
        return all(map(_is_elementwise, ast.iter_child_nodes(node)))
    return False


def _is_elementwise_function(call: ast.Call) -> bool:
    name = ast.unparse(call.func)
    if name in ("np.where", "np.clip"):
        return len(call.args) == 3
    if not name.startswith("np."):
        return name in FUNCTIONS and len(call.args) == 1
    function = getattr(np, name.removeprefix("np."), None)
    if not isinstance(function, np.ufunc):
        return False
    # A ufunc with a signature, such as matmul, works on whole axes.
    return function.signature is None and len(call.args) == function.nin


def _as_number(values: Any) -> Any:
    """Return a condition as 0 and 1, and anything else as it is."""
    if getattr(values, "dtype", None) == np.bool_:
        return values.astype(float)
    return values


def _as_condition(values: Any) -> Any:
    """Return 0 and 1 as false and true. A missing value is false, in a row that is left out."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf" or ((array != 0) & (array != 1) & (array == array)).any():
        raise TypeError("&, |, ~ and x[...] need a condition, or a column of 0 and 1")
    return values == 1


_HELPERS = {"_as_number": _as_number, "_as_condition": _as_condition}


def _with_r_logic(tree: ast.Expression, text: str) -> ast.Expression:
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
