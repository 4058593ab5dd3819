"""The log density along each whitened axis through the mode, followed until its tails are known.

The gradient across the axis says how far to the side the ridge runs, and how much higher it is there. So the
profile of the longest axis follows a curved ridge without any further evaluation.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.theta.search import Located

FIRST_PROBE = 2.5
DEEP_ENOUGH = 5.5
GRID = 400
# A ridge further aside than this many sds is not trusted to be where the gradient says.
WIDEST_BEND = 3.0
# A step towards the ridge has overshot if the slope beyond it is at least this share of the slope before.
OVERSHOOT = 0.5


@dataclass(frozen=True)
class Knot:
    """At `position` on an axis: the ridge's log density less that at the mode, its slope and its offsets.

    lost: the ridge is still high here, but too far aside to be followed.
    """

    position: float
    height: float
    slope: float
    aside: Array
    lost: bool = False


def walk(
    evaluate: Callable[[Array], Located | None],
    centre: Located,
    axes: Array,
    index: int,
    side: int,
    across: "list[Profile]",
) -> list[Knot]:
    """Outwards on one side, until the density is low or its tail is no heavier than a Gaussian's.

    Given the profiles `across` it, those of all later axes, the walk follows the ridge.
    """
    axis, knots = axes[:, index], []
    longest, inside, aside = 3.3 / np.abs(axis).max(), 0.0, np.zeros(len(axes))
    position, wall = min(FIRST_PROBE, longest), np.inf
    # The centre is only near the mode. The ridge runs where the slopes across the axis are as they are there.
    resting = centre.gradient @ axes

    def read(point: Located, start: Array, stiffness: float = 1.0) -> Knot:
        """`stiffness`: how many times as sharply the density falls across the axis here as at the mode."""
        pull, step, height = point.gradient @ axes, np.zeros(len(axes)), point.log_density - centre.log_density
        for k, profile in enumerate(across, index + 1):
            off, fall = profile.with_slope(resting[k] + (pull[k] - resting[k]) / stiffness)
            step[k], height = -off, height - stiffness * fall
        turn = (start + step - aside) / (side * (position - inside))
        return Knot(side * position, height, pull[index] + pull @ turn, start + step)

    def beside(offset: Array) -> Located | None:
        return evaluate(centre.theta + side * position * axis + axes @ offset)

    def look() -> Knot | None:
        if (point := beside(aside)) is None:
            return None
        knot = read(point, aside)
        step = knot.aside - aside
        far = np.abs(step).max() >= WIDEST_BEND and knot.height < -3
        if far and _climbs_back(evaluate, point, axes[:, index + 1 :], centre.log_density):
            return replace(knot, lost=True)
        if step @ step <= 1.5 or knot.height <= -2 * DEEP_ENOUGH or (second := beside(knot.aside)) is None:
            return knot
        before, after = ((own.gradient @ axes - resting) @ step for own in (point, second))
        if not after < -OVERSHOOT * before < 0:
            return read(second, knot.aside)
        # In the neck of a funnel the ridge is narrower than at the mode, and the step has leapt over it.
        stiffness = 1 - after / before
        between = aside + step / stiffness
        third = beside(between)
        return read(point, aside, stiffness) if third is None else read(third, between, stiffness)

    for _ in range(12):
        knot, drop, slope = look(), np.inf, np.inf
        if knot is not None:
            knots.append(knot)
            drop, slope = -knot.height, -side * knot.slope
        if drop > 3 * DEEP_ENOUGH or (inside == 0 and drop > DEEP_ENOUGH + 1.5):
            wall, position = position, inside + (position - inside) * np.clip((3 / drop) ** 0.5, 0.3, 0.6)
            continue
        if (
            drop > DEEP_ENOUGH
            or (drop > 2.2 and slope * position > (1.75 + (longest < 4)) * drop)
            or wall < 1.3 * position
        ):
            break
        ahead = min((DEEP_ENOUGH + 1.5 - drop) / max(slope, 1e-3), 1.2 * position, longest, (wall - position) / 2)
        inside, position, aside = position, position + ahead, knots[-1].aside
    return knots


def _climbs_back(evaluate: Callable[[Array], Located | None], point: Located, across: Array, top: float) -> bool:
    """Whether a few steps across an axis lead from far below to near the top."""
    length, start = 1.0, point.log_density
    for _ in range(4):
        pull = point.gradient @ across
        trial = evaluate(point.theta + length * across @ pull)
        if trial is None or trial.log_density < point.log_density:
            length /= 3
        else:
            point = trial
    return point.log_density > max(top - 2.5, start + 6)


class Profile:
    """A cubic Hermite spline through the knots, continued by concave tails; and the normal scores of its density."""

    def __init__(self, knots: list[Knot]) -> None:
        self.lost = any(knot.lost for knot in knots)
        still = np.zeros(len(knots[0].aside))
        knots = [knot for knot in knots if knot.height > -40]
        for side in (-1.0, 1.0):
            if not any(side * knot.position > 0 for knot in knots):
                knots.append(Knot(side, -0.5, -side, still))
        knots.sort(key=lambda knot: knot.position)
        z, f, slope = np.array([(knot.position, knot.height, knot.slope) for knot in knots]).T
        self.asides = np.array([knot.aside for knot in knots])
        self.bent = bool(np.abs(self.asides).max() > 0.05)
        self.turns = np.gradient(self.asides, z, axis=0) * ((z != 0) & (z > z[0]) & (z < z[-1]))[:, None]
        width = np.diff(z)
        secant = np.diff(f) / width
        square = (3 * secant - 2 * slope[:-1] - slope[1:]) / width
        cube = (slope[:-1] + slope[1:] - 2 * secant) / width**2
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

    def with_slope(self, slope: float) -> tuple[float, float]:
        """The position nearest the mode at which the profile has this slope, and its height there."""
        z = np.linspace(0, -np.sign(slope - self.at(np.zeros(1))[1][0]) * WIDEST_BEND, 31)
        heights, slopes = self.at(z)
        steepest, wanted = np.maximum.accumulate(np.abs(slopes - slopes[0])), abs(slope - slopes[0])
        return float(np.interp(wanted, steepest, z)), float(np.interp(wanted, steepest, heights))

    def bend(self, z: Array) -> tuple[Array, Array]:
        """The ridge's offset on each axis, (points, axes), and its slope; level beyond the outer knots."""
        left = (self.knots.searchsorted(z) - 1).clip(0, len(self.knots) - 2)
        width = np.diff(self.knots)[left, None]
        t = ((z - self.knots[left])[:, None] / width).clip(0, 1)
        rise, first, second = np.diff(self.asides, axis=0)[left], self.turns[left] * width, self.turns[left + 1] * width
        square, cube = 3 * rise - 2 * first - second, first + second - 2 * rise
        offset = self.asides[left] + t * (first + t * (square + t * cube))
        slope = (first + t * (2 * square + 3 * t * cube)) / width
        return offset, slope

    def score(self, z: Array) -> Array:
        return np.interp(z, self.grid, self.scores)

    def stretch_at(self, score: Array) -> Array:
        """dz/du at the normal score u, smoothed."""
        return np.interp(score, self.scores, self.stretch)

    def position(self, score: Array) -> tuple[Array, Array]:
        """The inverse of `score`, and the log of its exact slope: minus infinity beyond the grid."""
        return np.interp(score, self.scores, self.grid), self.log_slopes[self.scores.searchsorted(score)]
