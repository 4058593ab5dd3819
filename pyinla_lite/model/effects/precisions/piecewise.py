"""Interpolation of a smooth function that is costly to evaluate."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from pyinla_lite.arrays import Array

WIDTH = 4.0
# Beyond this logit a factorisation loses more to rounding than the function still changes.
REACH = 22.0


class Piecewise:
    """Chebyshev interpolants on a fixed partition of the line, each built when it is first needed.

    Pieces share their ends, so the whole is continuous, and no value depends on the order of the calls.
    """

    def __init__(self, function: Callable[[float], Array | float], degree: int) -> None:
        self._function, self._orders = function, np.arange(degree + 1)
        self._values: dict[float, Array | float] = {}
        self._pieces: dict[int, Array] = {}

    def _piece(self, number: int) -> Array:
        if number not in self._pieces:
            nodes = -np.cos(np.pi * self._orders / self._orders[-1])
            points = (WIDTH * (number + (nodes + 1) / 2) - REACH).tolist()
            self._values |= {point: self._function(point) for point in points if point not in self._values}
            self._pieces[number] = chebyshev.chebfit(nodes, [self._values[p] for p in points], len(nodes) - 1)
        return self._pieces[number]

    def at(self, point: float) -> float:
        number, rest = divmod((min(max(point, -REACH), REACH - 1e-9) + REACH) / WIDTH, 1)
        return np.cos(self._orders * math.acos(2 * rest - 1)) @ self._piece(int(number))

    def over(self, points: Array) -> Array:
        """For a function with several values: one row for each point."""
        numbers, rest = np.divmod((np.clip(points, -REACH, REACH - 1e-9) + REACH) / WIDTH, 1)
        used, place = np.unique(numbers.astype(int), return_inverse=True)
        pieces = np.array([self._piece(number) for number in used.tolist()])
        return np.einsum("pd,pdv->pv", np.cos(np.arccos(2 * rest - 1)[:, None] * self._orders), pieces[place])
