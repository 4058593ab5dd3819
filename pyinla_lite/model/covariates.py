"""The fixed part of a predictor: a stored design that is replayed on new rows."""

import builtins
import difflib
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.errors import InputError, examples
from pyinla_lite.model.columns import column, complete, numbers, refuse
from pyinla_lite.model.effects.registry import EFFECTS
from pyinla_lite.model.formula import KEYWORD_MARK, ParsedFormula, names_in

MOST_COEFFICIENTS = 2_000
# formulaic builds a dense matrix faster than a sparse one, up to about this many rows.
FEW_ROWS = 3_000
_SCOPE = {"np": np}


@dataclass(frozen=True)
class Covariates:
    """names: of the coefficients. terms: the columns of each term, by its text."""

    spec: Any
    factors: tuple[Any, ...]
    offsets: tuple[str, ...]
    names: tuple[str, ...]
    terms: dict[str, slice]

    def replay(self, data: pd.DataFrame) -> tuple[Sparse, Array]:
        """The design and the offset of new rows."""
        table = _inputs(data, self.factors)
        for name, (kind, state) in self.spec.encoder_state.items():
            if kind.value == "numerical" and name in table and not pd.api.types.is_numeric_dtype(table[name]):
                table[name] = numbers(table, name, "a covariate")
            elif kind.value == "categorical":
                _refuse_new_levels(table, name, state.get("categories", ()))
        with warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = _evaluate(lambda: self.spec.get_model_matrix(table, context=_SCOPE))
        return _checked(matrix, self.names, data), _offset(data, self.offsets)


def build_covariates(formula: ParsedFormula, data: pd.DataFrame) -> tuple[Covariates, Sparse, Array]:
    """The stored design, and the design and the offset of these rows."""
    factors = tuple(f for term in formula.fixed for f in term.factors if f.eval_method.value != "literal")
    table = _inputs(data, factors)
    _refuse_misread_columns(table, factors)
    output, terms = "numpy" if len(data) < FEW_ROWS else "sparse", formulaic.SimpleFormula(list(formula.fixed))
    matrix = _evaluate(lambda: terms.get_model_matrix(table, output=output, context=_SCOPE, na_action="ignore"))
    spec = matrix.model_spec
    names = tuple(_plain(name) for name in spec.column_names)
    if len(names) > MOST_COEFFICIENTS:
        raise InputError(_too_many(f"The formula has {len(names):,} coefficients"))
    spans = {_plain(str(term)): span for term, span in spec.term_slices.items()}
    covariates = Covariates(spec, factors, formula.offsets, names, spans)
    return covariates, _checked(matrix, names, data), _offset(data, formula.offsets)


def expression_values(data: pd.DataFrame, expression: str, role: str, missing: bool = False) -> pd.Series:
    """The value of a column, or of an expression in the columns, on each row."""
    if expression.startswith("`") and expression.count("`") == 2 and expression.endswith("`"):
        name = _plain(expression[1:-1])
        return pd.Series(numbers(data, name, role, missing), index=data.index, name=name)
    table, name = _inputs(data, [expression], missing), _plain(expression)
    matrix = _evaluate(
        lambda: formulaic.model_matrix(f"0 + I(1.0 * ({expression}))", table, context=_SCOPE, na_action="ignore")
    )
    values = pd.Series(np.asarray(matrix, dtype=float)[:, 0], index=data.index, name=name)
    usable = np.isfinite(values.to_numpy()) | (missing & table.isna().any(axis=1).to_numpy())
    refuse(data, ~usable, f"{name} ({role}) is not finite", "Correct or drop those rows.")
    return values


def _plain(name: str) -> str:
    for marked in set(name.split("`")[1::2]):
        if marked.endswith(KEYWORD_MARK):
            name = name.replace(f"`{marked}`", marked)
    return name.replace(KEYWORD_MARK, "")


def _too_many(fault: str) -> str:
    return f"{fault}; the limit is {MOST_COEFFICIENTS:,} coefficients. Make a factor with many levels an iid effect."


def _inputs(data: pd.DataFrame, factors: Iterable[Any], missing: bool = False) -> pd.DataFrame:
    """The columns that the factors use, checked, and in types that formulaic knows."""
    table = {}
    for factor in factors:
        values, everything = names_in(factor)
        for marked in sorted(everything):
            name = marked.removesuffix(KEYWORD_MARK)
            known = name in TRANSFORMS or name in _SCOPE or hasattr(builtins, name)
            if marked not in values and not known and name not in data.columns:
                near = difflib.get_close_matches(name, [*EFFECTS, *TRANSFORMS, "offset"], n=1)
                hint = f"Did you mean {near[0]}?" if near else f"The effects are {', '.join(EFFECTS)}."
                raise InputError(f"The formula calls {name}(), which is not a known function. {hint}")
            bare = getattr(factor, "expr", None) == marked
            if (marked in values and (name in data.columns or bare)) or not known:
                table[marked] = _typed((column if missing else complete)(data, name, "used in the formula"))
    return pd.DataFrame(table, index=data.index).reset_index(drop=True)


def _typed(values: pd.Series) -> Any:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories().array
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
        # Small integer types would overflow silently in products.
        return values.to_numpy(dtype=float if values.dtype.kind == "f" else np.int64)
    if pd.api.types.is_numeric_dtype(values) and not isinstance(values.dtype, np.dtype):
        return values.to_numpy(dtype=float, na_value=np.nan) if values.hasnans else values.to_numpy(values.dtype.type)
    if values.dtype == object and pd.api.types.infer_dtype(values) in ("integer", "floating", "mixed-integer-float"):
        return pd.to_numeric(values).to_numpy()
    return pd.Categorical(values) if pd.api.types.is_string_dtype(values) else values.array


def _refuse_misread_columns(table: pd.DataFrame, factors: Iterable[Any]) -> None:
    for factor in factors:
        bare, name = factor.expr in table, factor.expr.removeprefix("C(").removesuffix(")").strip("`")
        values = table.get(factor.expr if bare else name)
        if values is None or (bare and pd.api.types.is_numeric_dtype(values)):
            continue
        if bare and values.dtype.kind in "mM":
            raise InputError(f"Column {_plain(factor.expr)!r} holds dates. Turn them into numbers, or write C({name}).")
        levels = pd.Series(values.unique()).astype(object)
        if len(levels) > MOST_COEFFICIENTS:
            raise InputError(_too_many(f"{_plain(factor.expr)} has {len(levels):,} levels"))
        parsed = pd.to_numeric(levels, errors="coerce")
        if bare and len(levels) > 10 and parsed.notna().mean() > 0.7:
            raise InputError(
                f"Column {_plain(factor.expr)!r} holds numbers as text or as categories, such as "
                f"{examples([*levels[parsed.isna()], *levels], 3)}. Convert it to numbers, or write C({name})."
            )


def _refuse_new_levels(table: pd.DataFrame, factor: str, levels: Iterable[Any]) -> None:
    name = factor.removeprefix("C(").removesuffix(")").strip("`")
    if name in table and (new := set(table[name].unique()) - set(levels)):
        raise InputError(
            f"Column {_plain(name)!r} has the new values {examples(sorted(new, key=str))}, for which the fit has no "
            f"coefficient. Its levels are {examples(levels, 12)}. An iid effect can predict new levels."
        )


def _evaluate(build: Callable[[], Any]) -> Any:
    try:
        with np.errstate(all="ignore"):
            return build()
    except DataMismatchWarning as error:
        raise InputError(f"A factor has a level for which the fit has no coefficient. {error}") from error
    except (FormulaicError, SyntaxError, TypeError, ValueError) as error:
        raise InputError(f"The formula cannot be evaluated on this table. {_plain(str(error))}") from error


def _checked(matrix: Any, names: tuple[str, ...], data: pd.DataFrame) -> Sparse:
    if not names:
        return sparse.csr_array((len(data), 0))
    raw = getattr(matrix, "__wrapped__", matrix)
    design = sparse.csr_array(raw if sparse.issparse(raw) else np.asarray(raw, dtype=float), dtype=float)
    bad = ~np.isfinite(design.data)
    if bad.any():
        rows = np.isin(np.arange(len(data)), design.tocoo().row[bad])
        fault = f"{names[design.indices[bad][0]]} is not finite"
        refuse(data, rows, fault, "Look for the log of zero or a division by zero; correct or drop those rows.")
    design.eliminate_zeros()
    return design


def _offset(data: pd.DataFrame, expressions: tuple[str, ...]) -> Array:
    return sum((expression_values(data, e, "an offset").to_numpy() for e in expressions), np.zeros(len(data)))
