"""The fixed part of a predictor: a stored design that is replayed on new rows."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.model.columns import numbers, outcomes, refuse
from pyinla_lite.model.design import FormulaDesign
from pyinla_lite.model.editions import is_first_edition
from pyinla_lite.model.effects.times.ordering import warn_if_coded
from pyinla_lite.model.formula import KEYWORD_MARK, ParsedFormula, names_in, unmarked
from pyinla_lite.model.inputs import typed_columns
from pyinla_lite.model.limits import MOST_COEFFICIENTS, too_many_coefficients

# formulaic builds a dense matrix faster than a sparse one, up to about this many rows.
FEW_ROWS = 3_000
# A column itself, shifted, or as a polynomial or a spline.
_AS_A_MEASURE = r"{0}|I\({0} ?(-|\*\*) ?[\d.]+\)|(bs|cc|cr|cs|poly|center|scale|standardize)\({0}[,)].*"
_COUNT_EVENLY = "Use a running number, such as 12 * year + month, or a walk, which reads such codes."
# An expression with one of these says itself what a missing value stands for.
_UNANSWERED = re.compile(r"\b(isna|isnull|isnan|isfinite|notna|notnull|fillna|nan\w*|fmax|fmin|combine_first)\b")


@dataclass(frozen=True)
class Covariates:
    """names: of the coefficients. terms: the columns of each term, by its text.

    fitted: the table, with its design and offset.
    """

    design: FormulaDesign
    offsets: tuple[str, ...]
    offset_designs: tuple[FormulaDesign, ...]
    names: tuple[str, ...]
    terms: dict[str, slice]
    fitted: tuple[pd.DataFrame, Sparse, Array] = field(repr=False, compare=False)

    @property
    def factors(self) -> tuple[Any, ...]:
        return self.design.factors

    @cached_property
    def inputs(self) -> list[str]:
        """The columns that the terms and the offsets read."""
        return _columns(self.fitted[0], (*self.factors, *self.offsets))

    @property
    def categorical(self) -> list[str]:
        """The columns that enter as factors."""
        return _columns(self.fitted[0], self.design.levels)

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
        if self._reads_other_rows and not all(own.reads_alike(data) for own in (self.design, *self.offset_designs)):
            raise InputError(
                "The formula computes something from a whole column, such as x.mean(), which would be different on "
                "new rows. Write center(x) or scale(x), which remember the fitted table, or write in the number "
                "itself, and fit again."
            )
        found = self._replay(data)
        for name in self._measures:
            # The codes of one year count evenly, until a new row lies in the next.
            old, new = self.design.table[name], numbers(data, name.removesuffix(KEYWORD_MARK), "a covariate")
            if new.max() > old.max() or new.min() < old.min():
                warn_if_coded(unmarked(name), np.append(old, new), _COUNT_EVENLY)
        return found

    @cached_property
    def _measures(self) -> list[str]:
        return _measures(self.design.table, self.factors)

    def _replay(self, data: pd.DataFrame) -> tuple[Sparse, Array]:
        offset = np.zeros(len(data))
        for text, own in zip(self.offsets, self.offset_designs, strict=True):
            offset += _one_column(own.replay(data), data, text, "an offset")
        return _checked(self.design.replay(data), self.names, data), offset


def build_covariates(formula: ParsedFormula, data: pd.DataFrame) -> tuple[Covariates, Sparse, Array]:
    """The stored design, and the design and the offset of these rows."""
    factors = tuple(f for term in formula.fixed for f in term.factors if f.eval_method.value != "literal")
    table = typed_columns(data, factors, is_first_edition(), missing=False)
    _refuse_misread_columns(data, table, factors)
    for name in _measures(table, factors):
        warn_if_coded(unmarked(name), table[name].to_numpy(float), _COUNT_EVENLY)
    terms = formulaic.SimpleFormula(list(formula.fixed))
    stored, matrix = FormulaDesign.fit(terms, table, "numpy" if len(data) < FEW_ROWS else "sparse")
    names = tuple(unmarked(name) for name in stored.spec.column_names)
    if len(names) > MOST_COEFFICIENTS:
        raise too_many_coefficients(f"The formula has {len(names):,} coefficients")
    spans = {unmarked(str(term)): span for term, span in stored.spec.term_slices.items()}
    offsets = [_expression(data, text, "an offset", missing=False) for text in formula.offsets]
    design, offset = _checked(matrix, names, data), sum((own for _, own in offsets), np.zeros(len(data)))
    fitted = data, design, offset
    return Covariates(stored, formula.offsets, tuple(own for own, _ in offsets), names, spans, fitted), design, offset


def _columns(data: pd.DataFrame, factors: Iterable[Any]) -> list[str]:
    names = {name.removesuffix(KEYWORD_MARK) for factor in factors for name in names_in(factor)[1]}
    return sorted(name for name in names if name in data.columns)


def expression_values(data: pd.DataFrame, expression: str, role: str, missing: bool = False) -> pd.Series:
    """The value of a response on each row: a column, or an expression in the columns."""
    if expression.startswith("`") and expression.count("`") == 2 and expression.endswith("`"):
        name = unmarked(expression[1:-1])
        return pd.Series(outcomes(data, name, role, missing), index=data.index, name=name)
    stored, values = _expression(data, expression, role, missing)
    if not _UNANSWERED.search(expression):
        _query_made_up(stored.table, values, unmarked(expression), role)
    return pd.Series(values, index=data.index, name=unmarked(expression))


def _query_made_up(table: pd.DataFrame, values: Array, text: str, role: str) -> None:
    """A comparison with a missing value is false, where R's is missing. Either may be meant."""
    made_up = table.isna()[np.isfinite(values)]
    if count := made_up.any(axis=1).sum():
        name = unmarked(made_up.any().idxmax())
        warn(
            f"Column {name!r} is missing in {count:,} of the rows, yet {text} ({role}) has a value there, since a "
            "missing value equals nothing and is neither large nor small. Those rows count as data. To leave them out, "
            f"use data.dropna(subset=[{name!r}]); if this is meant, fill the column in."
        )


def _expression(data: pd.DataFrame, text: str, role: str, missing: bool) -> tuple[FormulaDesign, Array]:
    factor = Factor(f"I(1.0 * ({text}))", eval_method="python")
    table = typed_columns(data, [factor], is_first_edition(), missing)
    stored, matrix = FormulaDesign.fit(formulaic.SimpleFormula([Term([factor])]), table, "numpy")
    if matrix.shape[1] != 1 and not is_first_edition():
        raise InputError(f"{unmarked(text)} ({role}) has {matrix.shape[1]} columns. Give one number for each row.")
    return stored, _one_column(matrix, data, text, role, table.isna().any(axis=1).to_numpy() if missing else None)


def _one_column(matrix: Any, data: pd.DataFrame, text: str, role: str, missing: Array | None = None) -> Array:
    """`missing` marks the rows that may lack a value."""
    values = np.asarray(matrix, dtype=float)[:, 0]
    remedy = "Correct or drop those rows." + (" A population given as exposure= may be zero." * (missing is None))
    bad = ~np.isfinite(values)
    refuse(data, bad if missing is None else bad & ~missing, f"{unmarked(text)} ({role}) is not finite", remedy)
    return values


def _refuse_misread_columns(data: pd.DataFrame, table: pd.DataFrame, factors: Iterable[Any]) -> None:
    for factor in factors:
        bare, name = factor.expr in table, factor.expr.removeprefix("C(").removesuffix(")").strip("`")
        values = table.get(factor.expr if bare else name)
        if values is None or (bare and pd.api.types.is_numeric_dtype(values)):
            continue
        if bare and values.dtype.kind in "mM":
            raise InputError(
                f"Column {unmarked(factor.expr)!r} holds dates. Turn them into numbers, or write C({name})."
            )
        levels = pd.Series(values.unique()).astype(object)
        if len(levels) > MOST_COEFFICIENTS:
            raise too_many_coefficients(f"{unmarked(factor.expr)} has {len(levels):,} levels")
        if blanks := [level for level in levels if isinstance(level, str) and not level.strip()]:
            fault, blank = f"Column {unmarked(name)!r} is blank", values.isin(blanks).to_numpy()
            refuse(data, blank, fault, 'Fill it in, drop those rows, or give them a level such as "unknown".')
        parsed = pd.to_numeric(levels, errors="coerce")
        if bare and len(levels) > 10 and parsed.notna().mean() > 0.7:
            raise InputError(
                f"Column {unmarked(factor.expr)!r} holds numbers as text or as categories, such as "
                f"{examples([*levels[parsed.isna()], *levels], 3)}. Convert it to numbers, or write C({name})."
            )


def _measures(table: pd.DataFrame, factors: tuple[Any, ...]) -> list[str]:
    """The columns of numbers whose distances some term takes at face value."""
    forms = {name: _AS_A_MEASURE.format(f"`?{re.escape(name)}`?") for name in table if table[name].dtype.kind in "iuf"}
    return [name for name, form in forms.items() if any(re.fullmatch(form, factor.expr) for factor in factors)]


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
