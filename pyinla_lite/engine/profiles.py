"""The log density along each whitened axis through the mode, followed until its tails are known."""

from collections.abc import Callable

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.search import Located

Knot = tuple[float, float, float]  # position on the axis, log density less that at the mode, slope

FIRST_PROBE = 2.5
DEEP_ENOUGH = 5.5
GRID = 400


def walk(evaluate: Callable[[Array], Located | None], centre: Located, axis: Array) -> list[Knot]:
    """Outwards along one direction, until the density is low or its tail is no heavier than a Gaussian's."""
    knots, longest = [], 4 / np.abs(axis).max()
    inside, position, wall = 0.0, min(FIRST_PROBE, longest), np.inf
    for _ in range(12):
        point, drop, slope = evaluate(centre.theta + position * axis), np.inf, np.inf
        if point is not None:
            drop, slope = centre.log_density - point.log_density, -float(axis @ point.gradient)
            knots.append((position, -drop, -slope))
        if drop > 3 * DEEP_ENOUGH or (inside == 0 and drop > DEEP_ENOUGH + 1.5):
            wall, position = position, inside + (position - inside) * np.clip((3 / drop) ** 0.5, 0.3, 0.6)
            continue
        if drop > DEEP_ENOUGH or (drop > 2.2 and slope * position > 1.75 * drop) or wall < 1.3 * position:
            break
        ahead = min((DEEP_ENOUGH + 1.5 - drop) / max(slope, 1e-3), 1.2 * position, longest, (wall - position) / 2)
        inside, position = position, position + ahead
    return knots


class Profile:
    """A cubic Hermite spline through the knots, continued by concave tails; and the normal scores of its density."""

    @classmethod
    def of(cls, centre: Located, axis: Array, backwards: list[Knot], forwards: list[Knot]) -> "Profile":
        middle = 0.0, 0.0, float(axis @ centre.gradient)
        return cls([*((-z, height, -slope) for z, height, slope in backwards), middle, *forwards])

    def __init__(self, knots: list[Knot]) -> None:
        deepest = [knot for knot in knots if knot[1] > -40]
        for side in (-1, 1):
            if not any(side * knot[0] > 0 for knot in deepest):
                deepest.append((side * 1.0, -0.5, -side * 1.0))
        z, f, slope = np.array(sorted(deepest)).T
        width = np.diff(z)
        secant = np.diff(f) / width
        square, cube = (
            (3 * secant - 2 * slope[:-1] - slope[1:]) / width,
            (slope[:-1] + slope[1:] - 2 * secant) / width**2,
        )
        bends = np.minimum([square[0], square[-1] + 3 * cube[-1] * width[-1]], 0)
        # A tail that has not turned down by the last knot is cut off, and `open` says so.
        ends = max(slope[0], 0.3), min(slope[-1], -0.3)
        self.open = bool(max(f[0], f[-1]) > f.max() - 2)
        self.knots, self.origins = z, np.r_[z[0], z]
        self.pieces = np.array(
            [np.r_[f[0], f], np.r_[ends[0], slope[:-1], ends[1]], np.r_[bends[0], square, bends[1]], np.r_[0, cube, 0]]
        )
        reach = [2 * 30 / (abs(s) + np.sqrt(s * s - 4 * 30 * b)) for s, b in zip(ends, bends, strict=True)]
        grid = np.sinh(np.linspace(np.arcsinh(z[0] - reach[0]), np.arcsinh(z[-1] + reach[1]), GRID))
        middle, height = (grid[1:] + grid[:-1]) / 2, self.at(grid)[0]
        mass = np.exp(self.at(middle)[0] - height.max()) * np.diff(grid) + 1e-200
        below, above = np.cumsum(mass)[:-1] / mass.sum(), np.cumsum(mass[::-1])[-2::-1] / mass.sum()
        scores = np.where(below < 0.5, special.ndtri(np.minimum(below, 0.6)), -special.ndtri(np.minimum(above, 0.6)))
        self.grid, self.scores = grid[1:-1], np.maximum.accumulate(scores) + 1e-9 * np.arange(len(scores))
        self.stretch = np.gradient(self.grid, self.scores)
        self.log_slopes = np.r_[-np.inf, np.log(np.diff(self.grid) / np.diff(self.scores)), -np.inf]

    def at(self, z: Array) -> tuple[Array, Array]:
        """The log density and its slope."""
        piece = self.knots.searchsorted(z)
        (a, b, c, d), t = self.pieces[:, piece], z - self.origins[piece]
        return a + t * (b + t * (c + t * d)), b + t * (2 * c + 3 * t * d)

    def score(self, z: Array) -> Array:
        return np.interp(z, self.grid, self.scores)

    def stretch_at(self, score: Array) -> Array:
        """dz/du at the normal score u, smoothed."""
        return np.interp(score, self.scores, self.stretch)

    def position(self, score: Array) -> tuple[Array, Array]:
        """The inverse of `score`, and the log of its exact slope: minus infinity beyond the grid."""
        return np.interp(score, self.scores, self.grid), self.log_slopes[self.scores.searchsorted(score)]
