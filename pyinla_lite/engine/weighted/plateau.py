"""A share of the cured, or of extra zeros, that may be none at all.

Far out, the likelihood no longer changes with its coefficient, and the posterior follows the prior. That plateau can
hold the end of an interval, yet lie where theta is different and the Gaussian at the mode shows no sign of it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.point import Point
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.theta.density import LogDensity, Mode
from pyinla_lite.engine.theta.latent_density import LaplaceDensity, from_guess
from pyinla_lite.engine.theta.mode import find_mode
from pyinla_lite.engine.theta.nested import NestedPosterior

FAR = 25.0  # A predictor that is moved so far down leaves no share at all.
EDGE = 1.5  # So far below its mean, a share is small enough for the plateau to have begun.
WELL_KNOWN = 0.15  # A coefficient with a smaller sd puts its share far from zero.
LEAST_MASS = 0.002  # Less moves the end of an interval by under 0.05 sd.
WITHIN = 0.5  # In sds, how near the mode of theta on the plateau is found.


@dataclass(frozen=True)
class Plateau:
    """It lies below the `coefficient` of this number, whose prior has the sd `reach`. `mode` is that of theta there."""

    coefficient: int
    reach: float
    mode: Mode


def find_plateau(posterior: NestedPosterior) -> Plateau | None:
    """Of the intercept of a further predictor, if it holds mass."""
    problem, point = posterior.problem, posterior.most_probable
    nodes, levels = problem.latent_spans[-1], problem.level_spans[-1]
    for design in problem.rows.designs[1:]:
        if not (ones := (design[:, nodes] == 1).sum(0)).any():
            continue
        j = int(ones.argmax())
        node, precision = nodes.start + j, problem.fields[-1].precision(np.zeros(0)).diagonal()[j]
        if not precision or point.level_variance[levels][j] < WELL_KNOWN**2:
            continue
        mode = _mode_beyond(posterior, -FAR * (np.arange(problem.size) == node))
        # Without a plateau, the coefficient makes up for the move.
        if mode is None or mode.point.centre[node] > FAR / 2:
            continue
        below = special.log_ndtr((point.mean[node] - EDGE) * precision**0.5)
        if mode.log_mass + below - posterior.log_evidence > math.log(LEAST_MASS):
            return Plateau(j, float(precision**-0.5), mode)
    return None


def _mode_beyond(posterior: NestedPosterior, move: Array) -> Mode[Point] | None:
    """Of theta, in the model whose predictors have this move of the field among their offsets."""
    blocks = tuple(
        replace(own, offsets=own.offsets + np.array([design @ move for design in own.designs]))
        for own in posterior.problem.blocks
    )
    density, (thetas, weights) = LaplaceDensity(System(replace(posterior.problem, blocks=blocks))), posterior.thetas()
    spread = np.sqrt((thetas - (thetas @ weights)[:, None]) ** 2 @ weights)
    start = from_guess(density, (posterior.most_probable.theta, np.diag(spread**-2)))
    return None if start is None else find_mode(LogDensity(density), *start, WITHIN)
