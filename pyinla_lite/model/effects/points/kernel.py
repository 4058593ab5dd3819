"""The correlation between places, as a function of the hyperparameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import STEP, Parameters
from pyinla_lite.model.effects.points.sites import Geometry

# Added to each variance, so that smooth correlations and close sites can still be factorised.
NUGGET = 1e-8
# Of a table in log distance, between whose entries a cubic is right to about 1e-11.
TABLE_STEP = 0.005
WORTH_A_TABLE, DISTANCES_AT_ONCE = 20_000, 30_000

Curve = Callable[[Array, float], Array]


@dataclass(frozen=True)
class Kernel:
    """`curve` is the correlation at distance / range for a shape, and `stretch` its derivative in log range.

    parameters: the range and then the shape, which have these `names`, whether or not they are fixed.
    free_shape: whether the last of theta is the shape.
    """

    geometry: Geometry
    parameters: Parameters
    names: tuple[str, str]
    free_shape: bool
    curve: Curve
    stretch: Curve

    def read(self, theta: Array) -> list[float]:
        values = self.parameters.values(theta)
        return [float(values[name]) for name in self.names]

    def fixed(self, values: Sequence[float]) -> "Kernel":
        """With this range and shape, and no hyperparameter."""
        found = dict(zip(self.names, map(np.asarray, values), strict=True))
        return replace(self, parameters=Parameters(values=lambda theta: found), free_shape=False)

    def correlation(self, apart: Array, theta: Array) -> Array:
        reach, shape = self.read(theta)
        return self.curve(apart / reach, shape)

    def slopes(self, apart: Array, theta: Array) -> list[Array]:
        """The derivative of the correlations in each hyperparameter; only that in a free shape is differenced."""
        steps, (reach, shape), found = STEP * np.eye(len(theta)), self.read(theta), []
        if len(theta) > self.free_shape:
            speed = math.log(self.read(theta + steps[0])[0] / self.read(theta - steps[0])[0])
            found.append(speed * self.stretch(apart / reach, shape))
        if self.free_shape:
            found.append(self.correlation(apart, theta + steps[-1]) - self.correlation(apart, theta - steps[-1]))
        return [change / (2 * STEP) for change in found]

    def tabulated(self) -> "Kernel":
        """The same kernel, read from a table wherever many distances are asked for: Bessel functions are slow."""

        def curve(reduced: Array, shape: float) -> Array:
            return (
                self.curve(reduced, shape) if reduced.size < WORTH_A_TABLE else self._interpolate(reduced, shape, False)
            )

        def stretch(reduced: Array, shape: float) -> Array:
            return (
                self.stretch(reduced, shape)
                if reduced.size < WORTH_A_TABLE
                else self._interpolate(reduced, shape, True)
            )

        return replace(self, curve=curve, stretch=stretch)

    def _interpolate(self, reduced: Array, shape: float, derivative: bool) -> Array:
        """By cubic Hermite interpolation."""
        flat = reduced.ravel()
        least, result = flat.min(initial=flat.max() + 1e-300, where=flat > 0), np.empty(flat.size)
        low, high = math.log(least), math.log(max(flat.max(), least))
        grid = np.exp(low + TABLE_STEP * np.arange(int((high - low) / TABLE_STEP) + 3))
        values, slopes = self.curve(grid, shape), -TABLE_STEP * self.stretch(grid, shape)
        rise, start, end = np.diff(values), slopes[:-1], slopes[1:]
        powers = [start + end - 2 * rise, 3 * rise - 2 * start - end, start, values]
        if derivative:
            powers = [-k / TABLE_STEP * own for k, own in zip((3, 2, 1), powers, strict=False)]
        for first in range(0, flat.size, DISTANCES_AT_ONCE):
            run = slice(first, first + DISTANCES_AT_ONCE)
            position = (np.log(np.maximum(flat[run], least)) - low) / TABLE_STEP
            piece = position.astype(np.intp)
            position -= piece
            total = powers[0].take(piece)
            for power in powers[1:]:
                total *= position
                total += power.take(piece)
            result[run] = total
        result[flat == 0] = 0.0 if derivative else 1.0
        return result.reshape(reduced.shape)
