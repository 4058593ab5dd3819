"""formulaic's transforms, where a formula needs more of them: levels matched by value, and sizes checked first."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import UNSET
from formulaic.utils.stateful_transforms import stateful_transform

from pyinla_lite.model.arithmetic import as_floats
from pyinla_lite.model.limits import MOST_COEFFICIENTS, too_many_coefficients
from pyinla_lite.model.matching import positions


def _check_size(name: str, *sizes: Any) -> None:
    for size in sizes:
        count = len(size) if hasattr(size, "__len__") else size
        if isinstance(count, int | float | np.number) and count > MOST_COEFFICIENTS:
            raise too_many_coefficients(f"{name}() would have {count:,.0f} columns or more", "Ask for fewer.")


def _factor(data: Any, contrasts: Any = None, *, levels: Any = None, **options: Any) -> Any:
    """C(), with `levels` and the reference level in any spelling."""
    if isinstance(data, pd.Series) and data.dtype.kind in "mM":
        # Older releases of NumPy do not find their dates in a set of pandas' dates.
        data = data.astype(object)
    if levels is not None:
        _check_size("C", levels)
        levels = list(levels)
        codes, values = pd.factorize(pd.Series(getattr(data, "__wrapped__", data)), use_na_sentinel=False)
        spelled = [own if k < 0 else levels[k] for own, k in zip(values, positions(levels, values), strict=True)]
        data = pd.Series(spelled, dtype=object).take(codes).reset_index(drop=True)
    factor = TRANSFORMS["C"](data, contrasts, levels=levels, **options)
    if getattr(contrasts, "base", UNSET) is UNSET:
        return factor

    def encoder(values: Any, **arguments: Any) -> Any:
        known = levels or arguments["encoder_state"].get("categories") or list(pd.Series(data).unique())
        place = positions(known, [contrasts.base])[0]
        own = contrasts if place < 0 else replace(contrasts, base=known[place])
        return TRANSFORMS["C"](data, own, levels=levels, **options).__formulaic_metadata__.encoder(values, **arguments)

    return FactorValues(factor, encoder=encoder)


def _bounded(name: str, *sizes: str) -> Any:
    """A transform of numbers, whose next arguments are called `sizes` and set its number of columns."""

    def transform(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
        _check_size(name, *arguments[: len(sizes)], *(options.get(size) for size in sizes))
        return TRANSFORMS[name](as_floats(x), *arguments, _state=_state, **options)

    return stateful_transform(transform)


def _cubic(name: str) -> Any:
    """Without constraints a cubic spline's columns sum to one, so like a factor it loses one beside an intercept."""
    bounded = _bounded(name, "df", "knots")

    def transform(x: Any, *arguments: Any, _state: Any = None, **options: Any) -> Any:
        basis = bounded(x, *arguments, _state=_state, **options)
        if _state["constraints"] is not None or options.get("extrapolation") == "zero":
            return basis
        return FactorValues(basis, spans_intercept=True, drop_field=1)

    return stateful_transform(transform)


def _hashed(data: Any, levels: int, *arguments: Any, **options: Any) -> Any:
    _check_size("hashed", levels)
    return TRANSFORMS["hashed"](data, levels, *arguments, **options)


SCOPE = {
    "C": _factor,
    "bs": _bounded("bs", "df", "knots", "degree"),
    "poly": _bounded("poly", "degree"),
    "hashed": _hashed,
    # formulaic's own is x**10.
    "exp10": lambda x: 10.0**x,
    **{name: _bounded(name) for name in ("scale", "standardize")},
    **{name: _cubic(name) for name in ("cc", "cr", "cs")},
}
