"""Forward differentiation to third order, so that a family need only write down its log density."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from pyinla_lite.arrays import Array

Key = tuple[int, ...]


class Jet(NDArrayOperatorsMixin):
    """A value with its partial derivatives, by sorted tuple of variables; one that is absent is zero.

    Arithmetic, `np.exp`, `np.log`, `np.log1p`, `np.expm1`, `np.logaddexp`, `np.where` and `special.log_ndtr` work
    on it. `chain` adds any other function of one argument.
    """

    def __init__(self, value: Any, slopes: dict[Key, Any], order: int) -> None:
        self.value, self.slopes, self.order = value, slopes, order

    def parts(self, count: int) -> list[Array]:
        """The value, gradient, Hessian and third derivatives in `count` variables, as full tensors."""
        parts = [self.value]
        for order in range(1, self.order + 1):
            tensor = np.empty((count,) * order + self.value.shape)
            for index in np.ndindex(*(count,) * order):
                tensor[index] = self.slopes.get(tuple(sorted(index)), 0.0)
            parts.append(tensor)
        return parts

    def chain(self, value: Any, *derivatives: Any) -> "Jet":
        """f(self), from f and its first three derivatives at the value: the sum of f^(k) (self - value)^k / k!."""
        slopes: dict[Key, Any] = {}
        power = self.slopes
        for k, derivative in enumerate(derivatives[: self.order], 1):
            if k > 1:
                power = {key: slope / k for key, slope in _leibniz(power, self.slopes, self.order).items()}
            _accumulate(slopes, power, derivative)
        return Jet(value, slopes, self.order)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        if method != "__call__" or kwargs or ufunc.__name__ not in _RULES:
            return NotImplemented
        return _RULES[ufunc.__name__](*inputs)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if function is not np.where:
            return NotImplemented
        mask, a, b = args[0], _lift(args[1], self.order), _lift(args[2], self.order)
        keys = a.slopes.keys() | b.slopes.keys()
        slopes = {key: np.where(mask, a.slopes.get(key, 0.0), b.slopes.get(key, 0.0)) for key in sorted(keys)}
        return Jet(np.where(mask, a.value, b.value), slopes, self.order)


def variables(eta: Array, order: int) -> list[Jet]:
    """The independent variables, at `eta`."""
    return [Jet(value, {(k,): 1.0} if order else {}, order) for k, value in enumerate(eta)]


def value_of(x: Any) -> Any:
    """The plain value of a jet or an array."""
    return x.value if isinstance(x, Jet) else x


def apply(function: Callable[[Array, int], Sequence[Any]], x: Any) -> Any:
    """f(x) for a jet or an array, where `function(value, order)` lists f and its derivatives up to `order`."""
    return x.chain(*function(x.value, x.order)) if isinstance(x, Jet) else function(x, 0)[0]


def select(x: Any, rows: Array) -> Any:
    """Some rows (the last axis) of a jet or an array. What is constant along that axis stays as it is."""
    if isinstance(x, Jet):
        return Jet(select(x.value, rows), {key: select(slope, rows) for key, slope in x.slopes.items()}, x.order)
    return x if np.shape(x)[-1:] in ((), (1,)) else x.take(rows, axis=-1)


def assemble(size: int, pieces: Sequence[tuple[Array, Any]]) -> Any:
    """The inverse of `select`: one jet or array of `size` rows from (rows, piece) pairs; other rows are zero."""
    orders = [piece.order for _, piece in pieces if isinstance(piece, Jet)]
    if orders:
        jets = [(rows, _lift(piece, orders[0])) for rows, piece in pieces]
        keys = sorted({key for _, jet in jets for key in jet.slopes})
        slopes = {key: assemble(size, [(r, jet.slopes[key]) for r, jet in jets if key in jet.slopes]) for key in keys}
        return Jet(assemble(size, [(rows, jet.value) for rows, jet in jets]), slopes, orders[0])
    whole = np.zeros((*np.broadcast_shapes(*(np.shape(piece)[:-1] for _, piece in pieces)), size))
    for rows, piece in pieces:
        whole[..., rows] = piece
    return whole


def _lift(x: Any, order: int) -> Jet:
    return x if isinstance(x, Jet) else Jet(x, {}, order)


def _accumulate(total: dict[Key, Any], slopes: dict[Key, Any], factor: Any = None) -> None:
    for key, slope in slopes.items():
        term = slope if factor is None else slope * factor
        total[key] = total[key] + term if key in total else term


def _leibniz(left: dict[Key, Any], right: dict[Key, Any], order: int) -> dict[Key, Any]:
    """The derivatives of the product of two functions that both vanish at the point."""
    product: dict[Key, Any] = {}
    for a, first in left.items():
        for b, second in right.items():
            if len(a) + len(b) <= order:
                key = tuple(sorted(a + b))
                ways = 1
                for variable in set(a) & set(b):
                    ways *= key.count(variable)  # the binomial coefficient, since no count exceeds three
                _accumulate(product, {key: first * second}, None if ways == 1 else ways)
    return product


def _add(a: Any, b: Any) -> Jet:
    order = a.order if isinstance(a, Jet) else b.order
    slopes = dict(_lift(a, order).slopes)
    _accumulate(slopes, _lift(b, order).slopes)
    return Jet(value_of(a) + value_of(b), slopes, order)


def _multiply(a: Any, b: Any) -> Jet:
    order = a.order if isinstance(a, Jet) else b.order
    a, b = _lift(a, order), _lift(b, order)
    slopes = _leibniz(a.slopes, b.slopes, order)
    _accumulate(slopes, a.slopes, b.value)
    _accumulate(slopes, b.slopes, a.value)
    return Jet(a.value * b.value, slopes, order)


def _reciprocal(x: Any) -> Any:
    r = 1 / value_of(x)
    return x.chain(r, -r * r, 2 * r * r * r, -6 * (r * r) ** 2) if isinstance(x, Jet) else r


def _exp(x: Jet, value: Callable[[Any], Any] | None = None) -> Jet:
    e = np.exp(x.value)
    return x.chain(value(x.value) if value else e, e, e, e)


def _log(x: Jet, value: Any, argument: Any) -> Jet:
    # Dividing first keeps the powers of a tiny argument from overflowing.
    relative = Jet(1.0, {key: slope / argument for key, slope in x.slopes.items()}, x.order)
    return relative.chain(value, 1.0, -1.0, 2.0)


def _logaddexp(a: Any, b: Any) -> Jet:
    first = value_of(a) >= value_of(b)
    high, gap = np.where(first, a, b), np.where(first, b - a, a - b)
    return high + np.log1p(np.exp(gap))


def _log_ndtr(x: Jet) -> Jet:
    z = x.value
    ratio = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
    second = -ratio * (z + ratio)
    third = -second * (z + 2 * ratio) - ratio
    far = z < -50
    if np.any(far):
        # Both differences cancel in the left tail, where the expansion of Mills' ratio is exact to rounding.
        r = 1 / np.minimum(z, -50) ** 2
        second = np.where(far, -1 + r * (1 - r * (6 - r * (50 - 518 * r))), second)
        third = np.where(far, r * np.sqrt(r) * (2 - r * (24 - r * (300 - 4144 * r))), third)
    return x.chain(special.log_ndtr(z), ratio, second, third)


_RULES: dict[str, Callable[..., Any]] = {
    "add": _add,
    "subtract": lambda a, b: _add(a, -b),
    "negative": lambda x: Jet(-x.value, {key: -slope for key, slope in x.slopes.items()}, x.order),
    "multiply": _multiply,
    "divide": lambda a, b: _multiply(a, _reciprocal(b)),
    "exp": _exp,
    "expm1": lambda x: _exp(x, np.expm1),
    "log": lambda x: _log(x, np.log(x.value), x.value),
    "log1p": lambda x: _log(x, np.log1p(x.value), 1 + x.value),
    "logaddexp": _logaddexp,
    "log_ndtr": _log_ndtr,
}
