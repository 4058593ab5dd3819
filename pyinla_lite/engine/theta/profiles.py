"""The log density along a whitened axis through the mode, followed until its tails are known.

The gradient across the axis says how far to the side the ridge runs, and how much higher it is there. So the
profile of the longest axis follows a curved ridge without any further evaluation. Positions are in sds at the mode,
and a drop is how far the log density lies below its value there.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.point import DensityPoint

FIRST_KNOT, LONGEST_STRIDE = 2.5, 3.3  # Just beyond a Gaussian's interval; but in theta, no further than this.
ENOUGH_DROP, AIMED_DROP = 5.5, 7.0  # A Gaussian has 0.1% of its mass beyond the first. Strides aim a little past it.
MASSLESS, TOO_FAR = 11.0, 16.5  # Lower, the ridge is not worth a second look; and a knot leaves too wide a gap.
MOST_KNOTS, MOST_GROWTH = 12, 1.2  # Strides about double, so these reach any tail that falls off at all.
TARGET_DROP, RETREAT = 3, (0.3, 0.6)  # After a leap too far, go back to about this drop, by a share within these.
# Beyond this drop, a tail is known if its slope times its position is so many times the drop: 2 for a Gaussian.
# An axis so long that strides are cut below the last figure must do better than a Gaussian.
KNOWN_DROP, LIGHT_TAIL, SHORT_STRIDE = 2.2, 1.75, 4
CLOSE_TO_LIMIT = 1.3  # With a knot within this factor further out, there is nothing more to learn.
WIDEST_BEND, NEAR_RIDGE = 3.0, 1.5  # The gradient cannot place a ridge further aside; within this, squared, it does.
OVERSHOOT = 0.5  # A step towards the ridge has leapt over it if the slope beyond is this share of the slope before.
LOST_DROP, LOST_GAIN, LOST_STEPS = 2.5, 6, 4  # A ridge was lost if so few steps gain this much, and end this high.
CURVED = 0.05  # A ridge that strays less is taken as straight, which saves time.
LOWEST_KNOT, GRID_DROP = 40, 30  # Lower knots would make the spline ring. The grid ends where no mass is left.
LEAST_SLOPE, OPEN_DROP = 0.3, 2  # A tail that has not turned down is cut off at this slope, and is open if this high.
GRID, SLOPE_GRID = 400, 31  # Interpolation on these is far more exact than the spline itself.

Evaluate = Callable[[Array], DensityPoint | None]


@dataclass(frozen=True)
class Knot:
    """At `position` on an axis: the ridge's log density less that at the mode, its slope, and its offsets across.

    lost: the ridge is still high here, but too far aside to be followed.
    """

    position: float
    log_density: float
    slope: float
    offset: Array
    lost: bool = False


def trace_profile(
    evaluate: Evaluate, centre: DensityPoint, axes: Array, index: int, side: int, across: "list[Profile]"
) -> list[Knot]:
    """Outwards on one side, until the density is low or its tail is no heavier than a Gaussian's.

    Given the profiles `across` it, those of all later axes, it follows the ridge.
    """
    axis, knots = axes[:, index], []
    longest, inside, offset = LONGEST_STRIDE / np.abs(axis).max(), 0.0, np.zeros(len(axes))
    position, limit, light = min(FIRST_KNOT, longest), np.inf, LIGHT_TAIL + (longest < SHORT_STRIDE)
    # The centre is only near the mode. The ridge runs where the slopes across the axis are as they are there.
    resting = centre.gradient @ axes

    def read(point: DensityPoint, start: Array, stiffness: float = 1.0) -> Knot:
        """`stiffness`: how many times as sharply the density falls across the axis here as at the mode."""
        pull, step, value = point.gradient @ axes, np.zeros(len(axes)), point.log_density - centre.log_density
        for k, profile in enumerate(across, index + 1):
            off, fall = profile.with_slope(resting[k] + (pull[k] - resting[k]) / stiffness)
            step[k], value = -off, value - stiffness * fall
        turn = (start + step - offset) / (side * (position - inside))
        return Knot(side * position, value, pull[index] + pull @ turn, start + step)

    def beside(shift: Array) -> DensityPoint | None:
        return evaluate(centre.theta + side * position * axis + axes @ shift)

    def next_knot() -> Knot | None:
        if (point := beside(offset)) is None:
            return None
        knot = read(point, offset)
        step, drop = knot.offset - offset, -knot.log_density
        far = np.abs(step).max() >= WIDEST_BEND and drop > TARGET_DROP
        if far and _ridge_is_beside(evaluate, point, axes[:, index + 1 :], centre.log_density):
            return replace(knot, lost=True)
        if step @ step <= NEAR_RIDGE or drop >= MASSLESS or (second := beside(knot.offset)) is None:
            return knot
        before, after = ((own.gradient @ axes - resting) @ step for own in (point, second))
        if not after < -OVERSHOOT * before < 0:
            return read(second, knot.offset)
        # In the neck of a funnel the ridge is narrower than at the mode, and the step has leapt over it.
        stiffness = 1 - after / before
        third = beside(between := offset + step / stiffness)
        return read(point, offset, stiffness) if third is None else read(third, between, stiffness)

    for _ in range(MOST_KNOTS):
        knot, drop, slope = next_knot(), np.inf, np.inf
        if knot is not None:
            knots.append(knot)
            drop, slope = -knot.log_density, -side * knot.slope
        if drop > (TOO_FAR if inside else AIMED_DROP):
            limit, position = position, inside + (position - inside) * np.clip((TARGET_DROP / drop) ** 0.5, *RETREAT)
            continue
        tail_known = drop > KNOWN_DROP and slope * position > light * drop
        if drop > ENOUGH_DROP or tail_known or limit < CLOSE_TO_LIMIT * position:
            break
        stride = min((AIMED_DROP - drop) / max(slope, 1e-6), MOST_GROWTH * position, longest, (limit - position) / 2)
        inside, position, offset = position, position + stride, knots[-1].offset
    return knots


def _ridge_is_beside(evaluate: Evaluate, point: DensityPoint, across: Array, top: float) -> bool:
    """Whether a few steps across an axis lead from far below to near the top."""
    length, start = 1.0, point.log_density
    for _ in range(LOST_STEPS):
        trial = evaluate(point.theta + length * across @ (point.gradient @ across))
        if trial is None or trial.log_density < point.log_density:
            length /= 3
        else:
            point = trial
    return point.log_density > max(top - LOST_DROP, start + LOST_GAIN)


class Profile:
    """A cubic Hermite spline through the knots, continued by concave tails; and the normal scores of its density."""

    def __init__(self, knots: list[Knot]) -> None:
        from scipy.interpolate import CubicHermiteSpline, PPoly

        self.lost, kept = any(knot.lost for knot in knots), [k for k in knots if k.log_density > -LOWEST_KNOT]
        bare = [side for side in (-1.0, 1.0) if not any(side * knot.position > 0 for knot in kept)]
        kept = sorted(kept + [Knot(side, -0.5, -side, 0 * kept[0].offset) for side in bare], key=lambda k: k.position)
        z, f, slope = np.array([(knot.position, knot.log_density, knot.slope) for knot in kept]).T
        offsets, self.open = np.array([knot.offset for knot in kept]), bool(max(f[0], f[-1]) > f.max() - OPEN_DROP)
        self.curved = bool(np.abs(offsets).max() > CURVED)
        if self.curved:
            turns = np.gradient(offsets, z, axis=0) * ((z != 0) & (z > z[0]) & (z < z[-1]))[:, None]
            self._ridge = CubicHermiteSpline(z, offsets, turns)
        inner = CubicHermiteSpline(z, f, slope)
        ends = np.array([max(slope[0], LEAST_SLOPE), min(slope[-1], -LEAST_SLOPE)])
        squares = np.minimum(inner(z[[0, -1]], 2) / 2, 0)
        left, right = np.array([[0, 0], squares, ends, f[[0, -1]]]).T
        # Pieces of no width at the ends are what the spline extrapolates.
        self.log_density = PPoly(np.column_stack([left, inner.c, right]), [z[0], *z, z[-1]])
        reach = 2 * GRID_DROP / (np.abs(ends) + np.sqrt(ends * ends - 2 * GRID_DROP * 2 * squares))
        grid = np.sinh(np.linspace(np.arcsinh(z[0] - reach[0]), np.arcsinh(z[-1] + reach[1]), GRID))
        values = self.log_density((grid[1:] + grid[:-1]) / 2)
        mass = np.exp(values - values.max()) * np.diff(grid) + 1e-200
        below, above = np.cumsum(mass)[:-1] / mass.sum(), np.cumsum(mass[::-1])[-2::-1] / mass.sum()
        scores = np.sign(above - below) * special.ndtri(np.minimum(below, above))
        self.grid, self.scores = grid[1:-1], np.maximum.accumulate(scores) + 1e-9 * np.arange(len(scores))
        self.stretch = np.gradient(self.grid, self.scores)
        self.log_slopes = np.concatenate([[-np.inf], np.log(np.diff(self.grid) / np.diff(self.scores)), [-np.inf]])

    def with_slope(self, slope: float) -> tuple[float, float]:
        """The position nearest the mode at which the profile has this slope, and its log density there."""
        wanted = slope - self.log_density(0.0, 1)
        slopes = self.log_density(z := np.linspace(0, -np.sign(wanted) * WIDEST_BEND, SLOPE_GRID), 1)
        steepest = np.maximum.accumulate(np.abs(slopes - slopes[0]))
        return float(np.interp(abs(wanted), steepest, z)), float(np.interp(abs(wanted), steepest, self.log_density(z)))

    def ridge(self, z: Array, order: int = 0) -> Array | float:
        """Its offset on each axis, (points, axes), or a derivative of that; it is level beyond the outer knots."""
        return self._ridge(z.clip(*self._ridge.x[[0, -1]]), order) if self.curved else 0.0

    def position(self, score: Array) -> tuple[Array, Array]:
        """At a normal score; and the log of its exact slope in the score, which is minus infinity beyond the grid."""
        cell = self.scores.searchsorted(score)
        start, log_slope = np.maximum(cell - 1, 0), self.log_slopes[cell]
        return self.grid[start] + np.exp(log_slope) * (score - self.scores[start]), log_slope
