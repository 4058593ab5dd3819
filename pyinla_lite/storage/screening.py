"""The formulas that may be evaluated from a file that nobody has vouched for. What is not listed here is refused."""

import ast
import re
import unicodedata
from collections.abc import Collection
from typing import Any

from pyinla_lite import priors
from pyinla_lite.model.effects.registry import EFFECTS
from pyinla_lite.model.formula import KEYWORD_MARK, ParsedFormula, mark_keywords, parse, syntax_tree
from pyinla_lite.model.operators import expand

# By the number of arguments that they take; NumPy would write into a further one.
_NUMPY = {
    1: "abs absolute arccos arcsin arcsinh arctan arctanh cbrt ceil cos cosh deg2rad exp exp2 expm1 float64 floor "
    "isfinite isnan log log10 log1p log2 logical_not max mean median min nanmean nanstd radians reciprocal sign sin "
    "sinh sqrt square std sum tan tanh var",
    2: "arctan2 hypot isin logical_and logical_or maximum minimum mod power quantile round",
    3: "clip where",
}
_ARITY = {f"np.{name}": count for count, names in _NUMPY.items() for name in names.split()}
_ARITY |= dict.fromkeys(("I", "abs", "exp", "exp10", "exp2", "log", "log10", "log2", "offset"), 1)
_TRANSFORMS = {"C", "Q", "bs", "cc", "center", "cr", "cs", "lag", "poly", "scale", "standardize"}
_CONTRASTS = {"Diff", "Helmert", "Poly", "Sum", "Treatment"}
_CONTRASTS |= {f"contr.{name}" for name in ("SAS", "custom", "diff", "helmert", "poly", "sum", "treatment")}
_EFFECTS = {prefix + name for name in EFFECTS for prefix in ("", "il.")}
_PRIORS = {prefix + name for name in priors.__all__ for prefix in ("", "priors.", "il.priors.")}
_CONSTANTS = {"np.e", "np.inf", "np.nan", "np.pi"}
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr, ast.BitXor)
# formulaic pastes expressions into text that it parses again, so nothing in them may end a quotation early.
_QUOTATION = re.compile(r"""'[^'"`\\\n]*'|"[^'"`\\\n]*"|`[^'"`\\\n]+`""")
LARGEST_POWER = 100


class UntrustedError(Exception):
    """A formula that is not on the list."""


def _dotted(node: ast.AST) -> str:
    if isinstance(node, ast.Attribute):
        return f"{_dotted(node.value)}.{node.attr}"
    return node.id if isinstance(node, ast.Name) and node.id.isidentifier() else "?"


def _has_column(node: ast.AST) -> bool:
    parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return isinstance(node, ast.Name) or any(map(_has_column, parts))


def _modest(power: ast.BinOp) -> bool:
    """Python would work for ever on a power of whole numbers such as 9**9**9."""
    exponent = power.right.operand if isinstance(power.right, ast.UnaryOp) else power.right
    if _has_column(power):
        return True
    return isinstance(power.left, ast.Constant) and isinstance(exponent, ast.Constant) and _small(exponent.value)


def _small(value: Any) -> bool:
    return isinstance(value, int | float) and value <= LARGEST_POWER


class _Screen:
    """Each method says whether a node is allowed in one kind of place."""

    def __init__(self, columns: Collection[Any]) -> None:
        self.columns = columns

    def number(self, node: ast.AST) -> bool:
        """Arithmetic on columns and numbers."""
        match node:
            case ast.Constant(value):
                return type(value) in (int, float, bool)
            case ast.Name(name):
                # Python normalises names, which could turn a column's into that of a built-in function.
                return unicodedata.is_normalized("NFKC", name) and name.removesuffix(KEYWORD_MARK) in self.columns
            case ast.Attribute():
                return _dotted(node) in _CONSTANTS
            case ast.UnaryOp(_, operand):
                return self.number(operand)
            case ast.BinOp(left, operator, right):
                known = isinstance(operator, _OPERATORS) and self.number(left) and self.number(right)
                return known and (not isinstance(operator, ast.Pow) or _modest(node))
            case ast.Compare(left, _, others):
                return all(map(self.argument, [left, *others]))
            case ast.Call(function, arguments, keywords) if _dotted(function) in _ARITY:
                fits = not keywords and len(arguments) <= _ARITY[_dotted(function)]
                return fits and all(map(self.argument, arguments))
            case ast.Call(function) if _dotted(function) in _TRANSFORMS:
                return _all_arguments(node, self.setting)
        return False

    def argument(self, node: ast.AST) -> bool:
        return self.number(node) or _literal(node, self.argument)

    def setting(self, node: ast.AST) -> bool:
        """An argument of a transform, which may be a contrast."""
        if isinstance(node, ast.Call) and _dotted(node.func) in _CONTRASTS:
            return _all_arguments(node, self.argument)
        return _dotted(node) in _CONTRASTS or self.argument(node)

    def in_effect(self, node: ast.AST) -> bool:
        """Within an effect a bare name is only text."""
        if isinstance(node, ast.Call) and _dotted(node.func) in _EFFECTS | _PRIORS:
            return _all_arguments(node, self.in_effect)
        return isinstance(node, ast.Name) or _literal(node, self.in_effect) or _Screen(()).number(node)

    def factor(self, expression: str) -> bool:
        if re.search(r"""['"`\\#\n]""", _QUOTATION.sub("", expression)):
            return False
        node = syntax_tree(expression).body
        is_effect = isinstance(node, ast.Call) and _dotted(node.func) in _EFFECTS
        return self.in_effect(node) if is_effect else self.number(node)


def _all_arguments(call: ast.Call, allowed: Any) -> bool:
    named = all(keyword.arg and not keyword.arg.startswith("_") for keyword in call.keywords)
    return named and all(map(allowed, [*call.args, *(keyword.value for keyword in call.keywords)]))


def _literal(node: ast.AST | None, allowed: Any) -> bool:
    match node:
        case ast.Constant(value):
            return value is None or type(value) is str
        case ast.List(items) | ast.Tuple(items):
            return all(map(allowed, items))
        case ast.Dict(keys, values):
            return all(key is not None and allowed(key) for key in keys) and all(map(allowed, values))
    return False


def screened_parse(text: Any, columns: Collection[Any]) -> ParsedFormula:
    """`parse`, once each factor has passed. Splitting a formula into factors evaluates nothing."""
    if not isinstance(text, str):
        raise UntrustedError("The saved formula is not text.")
    formula: Any = expand(mark_keywords(text, columns))[0]
    sides = [formula.lhs, formula.rhs] if hasattr(formula, "lhs") else [getattr(formula, "rhs", formula)]
    screen = _Screen(columns)
    for factor in (factor for side in sides for term in side for factor in term.factors):
        method = factor.eval_method.value
        if method == "lookup":
            allowed = "`" not in factor.expr and factor.expr.removesuffix(KEYWORD_MARK) in columns
        else:
            allowed = screen.factor(factor.expr)
        if not allowed:
            raise UntrustedError(f"The saved formula {text!r} holds {factor.expr!r}, which is not on the safe list.")
    return parse(text, columns)
