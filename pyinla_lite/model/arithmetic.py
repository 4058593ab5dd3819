"""Arithmetic in a formula on the numbers themselves, whatever type stores them.

In NumPy a whole number wraps round, the sum of two flags is their "or", and the root of a flag has three digits.
"""

import ast
import operator
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.model.formula import syntax_tree, unmarked

_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.Pow: "pow",
    ast.MatMult: "matmul",
}
# Functions and methods, by their last name.
_ALONG_AN_AXIS, _INNER_PRODUCTS = "prod nanprod cumprod", "dot inner matmul"
_FUNCTIONS = f"""add subtract sub multiply mul negative square power pow reciprocal {_ALONG_AN_AXIS} {_INNER_PRODUCTS}
    sqrt cbrt exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh hypot"""
_LARGEST = 2.0**62


def _kind(value: Any) -> str:
    if isinstance(value, bool | int | float):
        return np.dtype(type(value)).kind
    return value.dtype.kind if isinstance(value, pd.Series | np.ndarray | np.generic) else "O"


def _as(value: Any, dtype: type) -> Any:
    return value.astype(dtype) if hasattr(value, "astype") else dtype(value)


def as_floats(value: Any) -> Any:
    """Numbers in double precision; anything else as it is."""
    return _as(value, np.float64) if _kind(value) in "biuf" else value


def _unboxed(value: Any) -> Any:
    """Numbers and flags that are stored as categories or objects, in their own type."""
    if not isinstance(value, pd.Series) or _kind(value) != "O":
        return value
    own = value.astype(object).infer_objects()
    if _kind(own) == "O" and isinstance(value.dtype, pd.CategoricalDtype):
        # Columns of text arrive as categories.
        own = pd.to_numeric(own, errors="coerce")
        return value if own.count() < value.count() else own
    return own if _kind(own) in "biuf" else value


def _stacked(value: Any) -> Any:
    return np.array([*map(_unboxed, value)]) if isinstance(value, list | tuple) else value


def _exactly(function: Callable[..., Any], /, *values: Any, **options: Any) -> Any:
    """Whole numbers stay whole where they can, since they name the levels of C(age // 10)."""
    if getattr(function, "__name__", "") in _INNER_PRODUCTS.split():
        values = tuple(map(_stacked, values))
    values = tuple(map(_unboxed, values))
    kinds = {_kind(value) for value in values}
    if not kinds <= set("biuf") or (kinds == {"b"} and function in (operator.mul, np.multiply)):
        return function(*values, **options)
    rough = function(*map(as_floats, values), **options)
    if "f" in kinds or not (np.all(np.abs(rough) < _LARGEST) and np.all(rough == np.rint(rough))):
        return rough
    try:
        return function(*(_as(value, np.int64) for value in values), **options)
    except (ValueError, OverflowError):
        # NumPy has no negative powers of whole numbers.
        return rough


def _method(name: str, owner: Any, /, *arguments: Any, **options: Any) -> Any:
    function = getattr(owner, name)
    if isinstance(owner, pd.Series | np.ndarray):
        function, arguments = lambda own, *rest, **named: getattr(own, name)(*rest, **named), (owner, *arguments)
    if name in _ALONG_AN_AXIS.split() and arguments:
        return _exactly(lambda own: function(own, *arguments[1:], **options), _stacked(arguments[0]))
    return _exactly(function, *arguments, **options)


def _not(value: Any) -> Any:
    """A flag that is stored as 0 and 1 is negated like any other."""
    value = _unboxed(value)
    return 1 - value if _kind(value) in "iuf" and np.isin(value, (0, 1)).all() else ~value


def _flag(value: Any) -> Any:
    """For & and |, which floats lack."""
    value = _unboxed(value)
    return value == 1 if _kind(value) == "f" and np.isin(value, (0, 1)).all() else value


def _is_flag(value: Any) -> bool:
    return bool(np.isin(_unboxed(value), (0, 1)).all())


def _misbound(text: str) -> InputError:
    return InputError(
        f"In {unmarked(text)}, & and | act before the comparison, not after it as in R. Put each comparison in "
        "brackets, as in I((age > 50) & (sex == 1))."
    )


def _alike(text: str, left: Any, right: Any) -> Any:
    """The right side of an & or | that is then compared. A flag beside a number shows that brackets are missing."""
    if _is_flag(left) != _is_flag(right):
        raise _misbound(text)
    return right


SCOPE = {
    "__alike": _alike,
    "__flag": _flag,
    "__exactly": _exactly,
    "__method": _method,
    "__not": _not,
    "__operator": operator,
}


def _call(name: str, *arguments: ast.expr, keywords: Sequence[ast.keyword] = ()) -> ast.Call:
    return ast.Call(ast.Name(name), list(arguments), list(keywords))


def _operator(name: str) -> ast.expr:
    return ast.Attribute(ast.Name("__operator"), name)


def _has_name(node: ast.AST) -> bool:
    return any(isinstance(own, ast.Name) for own in ast.walk(node))


def _is_logic(node: ast.AST) -> TypeGuard[ast.BinOp]:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitAnd | ast.BitOr)


def _starts_with_constant(node: ast.expr) -> bool:
    return _starts_with_constant(node.left) if _is_logic(node) else not _has_name(node)


class _Rewriter(ast.NodeTransformer):
    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        text, sides = ast.unparse(node), [node.left, *node.comparators]
        if any(map(_is_logic, sides[1:-1])) or (_is_logic(sides[-1]) and _starts_with_constant(sides[-1])):
            raise _misbound(text)
        # With a constant, as in code & 4 == 4, bits are being picked out.
        mixed = [own for own in sides if _is_logic(own) and _has_name(own.left) and _has_name(own.right)]
        self.generic_visit(node)
        for own in mixed:
            own.right = _call("__alike", ast.Constant(text), own.left, own.right)
        return node

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return node if node.id.isidentifier() else ast.Name(f"`{node.id}`")

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if _is_logic(node):
            node.left, node.right = _call("__flag", node.left), _call("__flag", node.right)
            return node
        if type(node.op) not in _OPERATORS or not _has_name(node):
            return node
        return _call("__exactly", _operator(_OPERATORS[type(node.op)]), node.left, node.right)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub) and _has_name(node):
            return _call("__exactly", _operator("neg"), node.operand)
        return _call("__not", node.operand) if isinstance(node.op, ast.Invert) and _has_name(node) else node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        function = node.func
        typed = any(own.arg in ("dtype", "out") for own in node.keywords)
        if typed or getattr(function, "attr", getattr(function, "id", "")) not in _FUNCTIONS.split():
            return node
        if isinstance(function, ast.Attribute):
            return _call("__method", ast.Constant(function.attr), function.value, *node.args, keywords=node.keywords)
        return _call("__exactly", function, *node.args, keywords=node.keywords)


@lru_cache(maxsize=256)
def exact(expression: str) -> str:
    """The expression with its arithmetic as calls to the functions in `SCOPE`."""
    return ast.unparse(_Rewriter().visit(syntax_tree(expression)))
