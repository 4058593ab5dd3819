"""The columns that a formula reads: in types that formulaic knows, and on new rows in the types that were fitted."""

import ast
import builtins
import difflib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from pyinla_lite.errors import InputError
from pyinla_lite.ids import canonical
from pyinla_lite.model.columns import column, complete, numbers
from pyinla_lite.model.effects.registry import EFFECTS
from pyinla_lite.model.formula import KEYWORD_MARK, factor_column, names_in, syntax_tree
from pyinla_lite.model.matching import positions

ROLE = "used in the formula"


def typed_columns(data: pd.DataFrame, factors: Sequence[Any], first_edition: bool, missing: bool) -> pd.DataFrame:
    """The columns that the factors use, checked."""
    table, reads = {}, [(factor, names_in(factor)[0]) for factor in factors]
    for marked in _names(data, factors):
        name = marked.removesuffix(KEYWORD_MARK)
        (column if missing else complete)(data, name, ROLE)
        values = data[name]
        if not first_edition:
            values = _widened(values, [factor for factor, names in reads if marked in names])
        table[marked] = _typed(values)
    return pd.DataFrame(table, index=data.index).reset_index(drop=True)


def _names(data: pd.DataFrame, factors: Iterable[Any]) -> list[str]:
    found = []
    for factor in factors:
        values, everything = names_in(factor)
        for marked in sorted(everything):
            name = marked.removesuffix(KEYWORD_MARK)
            known = name in TRANSFORMS or hasattr(builtins, name)
            if marked not in values and not known and name not in data.columns:
                near = difflib.get_close_matches(name, [*EFFECTS, *TRANSFORMS, "offset"], n=1)
                hint = f"Did you mean {near[0]}?" if near else f"The effects are {', '.join(EFFECTS)}."
                raise InputError(f"The formula calls {name}(), which is not a known function. {hint}")
            bare = factor.expr == marked
            if (marked in values and (name in data.columns or bare)) or not known:
                found.append(marked)
    return list(dict.fromkeys(found))


def _widened(values: pd.Series, factors: list[Any]) -> pd.Series:
    """Numbers in 64 bits. `factors` are those that read the column."""
    if isinstance(values.dtype, pd.SparseDtype):
        values = values.sparse.to_dense()
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.name.startswith("dictionary"):
        return values.astype(object).infer_objects().astype("category")
    if all(own.eval_method.value == "python" and factor_column(own.expr) for own in factors):
        # Here the values only name levels.
        return values
    kind = values.dtype.kind
    if kind == "f" and values.dtype.itemsize < 8 and any(map(_compares, factors)):
        # In single precision 0.1 is stored as 0.100000001, which must not count as above 0.1.
        codes, short = pd.factorize(values.to_numpy(f"f{values.dtype.itemsize}", na_value=np.nan))
        decimals = np.append(short.astype(f"f{values.dtype.itemsize}").astype(str).astype(float), np.nan)
        return pd.Series(decimals[codes])
    if kind == "f" or (kind == "O" and pd.api.types.infer_dtype(values) == "decimal"):
        return pd.Series(values.to_numpy(dtype=float, na_value=np.nan))
    if kind == "b" and not values.hasnans:
        return pd.Series(values.to_numpy(bool))
    if kind in "iu" and not values.hasnans:
        return pd.Series(values.to_numpy(np.int64 if values.max() < 2**63 else float))
    return values


def _compares(factor: Any) -> bool:
    """Whether it compares something with a number that is written out, and is not whole."""
    text = factor.expr if factor.eval_method.value == "python" else "0"
    tests = [node for node in ast.walk(syntax_tree(text)) if isinstance(node, ast.Compare) or _is_lookup(node)]
    return any(isinstance(getattr(own, "value", None), float) for node in tests for own in ast.walk(node))


def _is_lookup(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("isin", "between", "digitize")


def _typed(values: pd.Series) -> Any:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories().array
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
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


def as_fitted(
    data: pd.DataFrame, factors: Sequence[Any], fitted: pd.DataFrame, levelled: set[str], first_edition: bool
) -> pd.DataFrame:
    """The typed columns of new rows, stored as in `fitted`. `levelled` names the columns whose values are levels."""
    for name in fitted:
        column(data, name.removesuffix(KEYWORD_MARK), ROLE)
    table = typed_columns(data, factors, first_edition, False)
    for name, old in fitted.items():
        new = table[name]
        numeric = isinstance(old.dtype, np.dtype) and old.dtype.kind in "biuf"
        if numeric and new.dtype == old.dtype and not (old.dtype.kind == "f" and name in levelled):
            continue
        if numeric:
            table[name] = _as_numbers(data, name, old, name in levelled)
        elif old.dtype.kind in "mM":
            table[name] = _as_times(new, old)
        else:
            table[name] = _as_levels(new, old)
    return table[list(fitted)]


def _as_numbers(data: pd.DataFrame, marked: str, old: pd.Series, levelled: bool) -> Any:
    name = marked.removesuffix(KEYWORD_MARK)
    if levelled:
        (codes, values), known = pd.factorize(data[name]), old.unique()
        if ((found := positions(known, values)) >= 0).all():
            return known[found[codes]]
    floats = numbers(data, name, "a covariate")
    stored = floats.clip(-(2.0**62), 2.0**62).astype(old.dtype)
    # A share such as 0.5 may stand for a flag.
    return stored if (stored == floats).all() else floats


def _as_times(new: pd.Series, old: pd.Series) -> pd.Series:
    codes, values = pd.factorize(new)
    known = pd.Index(old.unique())
    if ((found := positions(known, values)) >= 0).all():
        return pd.Series(known[found[codes]])
    if new.dtype.kind == old.dtype.kind:
        return new
    text = new.astype(str)
    try:
        return pd.to_timedelta(text) if old.dtype.kind == "m" else pd.to_datetime(text, format="ISO8601")
    except ValueError as error:
        raise InputError(
            f"Column {new.name!r} held dates or durations in the fit, but here it holds {values[found < 0][0]!r}. "
            "Convert it as the fitted table's was."
        ) from error


def _as_levels(new: pd.Series, old: pd.Series) -> Any:
    """Values that the fit lacks come last. They are no fault in an expression such as I(race == "white")."""
    categorical = isinstance(old.dtype, pd.CategoricalDtype)
    (codes, values), known = pd.factorize(new), old.cat.categories if categorical else pd.Index(old.unique(), old.dtype)
    found = positions(known, values)
    if (unseen := found < 0).any():
        found[unseen] = len(known) + np.arange(unseen.sum())
        known = pd.Index([*known, *values[unseen]], dtype=object, tupleize_cols=False)
    if not categorical:
        return pd.Series(known[found[codes]], dtype=known.dtype)
    if old.cat.ordered and unseen.any():
        # Only the new column can say where its new values belong in the order.
        return new
    return pd.Categorical.from_codes(found[codes], known, old.cat.ordered)
