"""The fixed part of a predictor: a stored design that is replayed on new rows."""

import builtins
import difflib
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.transforms import TRANSFORMS
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.errors import InputError, examples
from pyinla_lite.graph.ids import canonical
from pyinla_lite.model.columns import column, complete, numbers, refuse
from pyinla_lite.model.effects.registry import EFFECTS
from pyinla_lite.model.formula import KEYWORD_MARK, ParsedFormula, names_in

MOST_COEFFICIENTS = 2_000
# formulaic builds a dense matrix faster than a sparse one, up to about this many rows.
FEW_ROWS = 3_000
_SCOPE = {"np": np}


@dataclass(frozen=True)
class Covariates:
    """names: of the coefficients. terms: the columns of each term, by its text.

    fitted: the table, with its design and offset.
    """

    spec: Any
    factors: tuple[Any, ...]
    offsets: tuple[str, ...]
    names: tuple[str, ...]
    terms: dict[str, slice]
    fitted: tuple[pd.DataFrame, Sparse, Array] = field(repr=False, compare=False)

    @cached_property
    def inputs(self) -> list[str]:
        """The columns that the terms and the offsets read."""
        return _columns(self.fitted[0], (*self.factors, *self.offsets))

    @property
    def categorical(self) -> list[str]:
        """The columns that enter as factors."""
        kinds = {name: kind.value for name, (kind, _) in self.spec.encoder_state.items()}
        return _columns(self.fitted[0], [factor for factor in self.factors if kinds.get(factor.expr) == "categorical"])

    @cached_property
    def _reads_other_rows(self) -> bool:
        """Whether a row gets other values on its own than in the table, as under x - x.mean(). Extremes show it."""
        data, design, offset = self.fitted
        calls = [f for f in self.factors if f.eval_method.value == "python" and not re.fullmatch(r"C\(\w+\)", f.expr)]
        ranks = [pd.factorize(data[name], sort=True)[0] for name in _columns(data, (*calls, *self.offsets))]
        for row in {int(pick(own)) for own in ranks for pick in (np.argmin, np.argmax)}:
            try:
                alone, own_offset = self._replay(data.iloc[[row]])
            except InputError:
                return True
            among = np.append(design[[row]].toarray(), offset[row])
            if not np.allclose(np.append(alone.toarray(), own_offset), among, rtol=1e-7, atol=1e-12):
                return True
        return False

    def replay(self, data: pd.DataFrame) -> tuple[Sparse, Array]:
        """The design and the offset of new rows."""
        if self._reads_other_rows and not all(
            np.array_equal(column(data, name, "used in the formula"), self.fitted[0][name]) for name in self.inputs
        ):
            raise InputError(
                "The formula computes something from a whole column, such as x.mean(), which would be different on "
                "new rows. Write center(x) or scale(x), which remember the fitted table, or write in the number "
                "itself, and fit again."
            )
        return self._replay(data)

    def _replay(self, data: pd.DataFrame) -> tuple[Sparse, Array]:
        table = _inputs(data, self.factors)
        for name, (kind, state) in self.spec.encoder_state.items():
            if kind.value == "numerical" and name in table and not pd.api.types.is_numeric_dtype(table[name]):
                table[name] = numbers(table, name, "a covariate")
            elif kind.value == "categorical":
                _match_levels(table, name, list(state.get("categories", ())))
        matrix = _evaluate(lambda: self.spec.get_model_matrix(table, context=_SCOPE))
        return _checked(matrix, self.names, data), _offset(data, self.offsets)


def build_covariates(formula: ParsedFormula, data: pd.DataFrame) -> tuple[Covariates, Sparse, Array]:
    """The stored design, and the design and the offset of these rows."""
    factors = tuple(f for term in formula.fixed for f in term.factors if f.eval_method.value != "literal")
    table = _inputs(data, factors)
    _refuse_misread_columns(data, table, factors)
    output, terms = "numpy" if len(data) < FEW_ROWS else "sparse", formulaic.SimpleFormula(list(formula.fixed))
    matrix = _evaluate(lambda: terms.get_model_matrix(table, output=output, context=_SCOPE, na_action="ignore"))
    spec = matrix.model_spec
    names = tuple(_plain(name) for name in spec.column_names)
    if len(names) > MOST_COEFFICIENTS:
        raise InputError(_too_many(f"The formula has {len(names):,} coefficients"))
    spans = {_plain(str(term)): span for term, span in spec.term_slices.items()}
    design, offset = _checked(matrix, names, data), _offset(data, formula.offsets)
    return Covariates(spec, factors, formula.offsets, names, spans, (data, design, offset)), design, offset


def _columns(data: pd.DataFrame, factors: Iterable[Any]) -> list[str]:
    names = {name.removesuffix(KEYWORD_MARK) for factor in factors for name in names_in(factor)[1]}
    return sorted(name for name in names if name in data.columns)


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
    remedy = "Correct or drop those rows." + ("" if missing else " A population given as exposure= may be zero.")
    refuse(data, ~usable, f"{name} ({role}) is not finite", remedy)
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
    if values.dtype == object and pd.api.types.infer_dtype(values) in ("mixed", "mixed-integer") and not values.hasnans:
        # Tables that were joined can spell one id in two ways, as 1001 and "01001".
        codes = pd.factorize(canonical(values))[0]
        return values.array[np.unique(codes, return_index=True)[1][codes]]
    return pd.Categorical(values) if pd.api.types.is_string_dtype(values) else values.array


def _refuse_misread_columns(data: pd.DataFrame, table: pd.DataFrame, factors: Iterable[Any]) -> None:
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
        if blanks := [level for level in levels if isinstance(level, str) and not level.strip()]:
            fault, blank = f"Column {_plain(name)!r} is blank", values.isin(blanks).to_numpy()
            refuse(data, blank, fault, 'Fill it in, drop those rows, or give them a level such as "unknown".')
        parsed = pd.to_numeric(levels, errors="coerce")
        if bare and len(levels) > 10 and parsed.notna().mean() > 0.7:
            raise InputError(
                f"Column {_plain(factor.expr)!r} holds numbers as text or as categories, such as "
                f"{examples([*levels[parsed.isna()], *levels], 3)}. Convert it to numbers, or write C({name})."
            )


def _match_levels(table: pd.DataFrame, factor: str, levels: list[Any]) -> None:
    """Respell a factor's values as the fit has them, and refuse those that it lacks."""
    name = factor.removeprefix("C(").removesuffix(")").strip("`")
    if name in table and (new := set(table[name].unique()) - set(levels)):
        spelling = dict(zip(canonical(levels), levels, strict=True))
        if len(spelling) == len(levels) and all(key in spelling for key in canonical(list(new))):
            table[name] = _typed(pd.Series([spelling[key] for key in canonical(table[name])]))
            return
        raise InputError(
            f"Column {_plain(name)!r} has the new values {examples(sorted(new, key=str))}, for which the fit has no "
            f"coefficient. Its levels are {examples(levels, 12)}. An iid effect can predict new levels."
        )


def _evaluate(build: Callable[[], Any]) -> Any:
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("error", DataMismatchWarning)
            return build()
    except DataMismatchWarning as error:
        found = re.search(r"\{.*\}", str(error))
        raise InputError(
            f"A factor has values for which there is no coefficient: {found[0] if found else error}. List every level "
            "in levels=, or drop those rows."
        ) from error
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
