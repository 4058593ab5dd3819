"""The log density of theta from a handful of points: its exact prior, and a Taylor series for the likelihood.

The coefficients come of a Bayesian regression on the points' values and gradients. Those that join two effects, and
those beyond the second degree, are held near zero until the points say otherwise. So one point tells of every effect
at once, and the regression says where another would tell most.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import STEP, Parameters
from pyinla_lite.engine.latent.point import DensityPoint
from pyinla_lite.engine.theta.warping import Warping

# The prior sd of a coefficient, by its degree: within a group of the warping, and across groups.
WITHIN, ACROSS = (30, 10, 0.4, 0.04, 0.008), (0, 0, 0.03, 0.004)
FIRMNESS, RESCALINGS = 1.0, 4  # Those sds are rescaled so many times, and count as this many coefficients in it.
NOISE = 0.025  # Warm starts and single precision leave about this in a value, and in a slope for each sd.
LEAST_NOISE = 0.002  # Of a slope in theta itself, which a warp that has levelled off would magnify.
REACH = 4.5  # In sds. The higher terms level off here, and the series is trusted no further.
LONGEST_MOVE, FARTHEST = 1.5, 18.0  # Yet a narrow warping may look this far in theta, up to so many sds.
WALL = 4  # The power at which the log density falls beyond that: faster than any term can rise.
REMAINDER, CROSS_REMAINDER = 0.2, 0.03  # What it leaves out of a slope there: within a group, and across groups.


@cache
def _terms(groups: tuple[int, ...]) -> tuple[list[tuple[int, ...]], Array, Array]:
    """The monomials, as the coordinates that each multiplies; their prior sds; and which are rescaled together."""
    terms, sds, kinds = [], [], []
    for degree in range(len(WITHIN)):
        for term in combinations_with_replacement(range(len(groups)), degree):
            joined = tuple(sorted({groups[j] for j in term}))
            if degree < len(table := ACROSS if len(joined) > 1 else WITHIN):
                terms.append(term)
                sds.append(table[degree])
                kinds.append((joined, min(degree, 3)))
    return terms, np.array(sds), np.array([kinds.index(kind) for kind in kinds])


class Expansion:
    """evidence: the log probability of the points under the regression, by which warpings are compared."""

    def __init__(self, warping: Warping, parameters: Parameters, points: Sequence[DensityPoint]) -> None:
        self.warping, self.parameters, self.size = warping, parameters, parameters.size
        self.terms, sds, kinds = _terms(tuple(warping.groups))
        self.top = max(point.log_density for point in points)
        thetas = np.array([point.theta for point in points])
        prior = _with_slopes(lambda at: parameters.log_prior(at.T)[None], thetas)[..., 0]
        seen = np.array([[point.log_density - self.top, *point.gradient] for point in points]) - prior
        design, scaling = self._equations(thetas)
        design = design.reshape(-1, len(sds))
        # The prior mean is a standard normal. With the sample's own correlations, a false one would confirm itself.
        guess = np.array([-0.5 * (len(term) == 2 and term[0] == term[1]) for term in self.terms])
        targets = (scaling @ seen[..., None]).ravel() - design @ guess
        gram, pull, scales = design.T @ design, design.T @ targets, np.ones(len(sds))
        for _ in range(RESCALINGS):
            own = sds * scales
            root = np.linalg.cholesky(np.eye(len(own)) + gram * own * own[:, None])
            inverse = linalg.solve_triangular(root, np.eye(len(own)), lower=True)
            found = inverse.T @ (inverse @ (own * pull))
            # MacKay's (1992) rule: the mean square of the coefficients, among those that the points determine.
            squares, determined = (
                np.bincount(kinds, part) for part in ((found * scales) ** 2, 1 - (inverse**2).sum(0))
            )
            scales = np.sqrt((squares + FIRMNESS) / (determined + FIRMNESS))[kinds]
        self.coefficients, self.root = guess + own * found, inverse * own
        misfit = targets @ targets - found @ (own * pull)
        self.evidence = np.linalg.slogdet(scaling)[1].sum() - np.log(root.diagonal()).sum() - misfit / 2

    def _monomials(self, thetas: Array) -> Array:
        """(terms, thetas)."""
        z = self.warping.positions(thetas)
        levelled = z / np.sqrt(np.sqrt(1 + np.square(np.square(z / REACH))))
        plain = {self.terms[0]: np.ones(len(thetas))}
        higher = dict(plain)
        for term in self.terms[1:]:
            higher[term] = higher[term[:-1]] * levelled[term[-1]]
            plain[term] = plain[term[:-1]] * z[term[-1]] if len(term) <= 2 else higher[term]
        return np.array(list(plain.values()))

    def _equations(self, thetas: Array) -> tuple[Array, Array]:
        """For each theta: the regressors of its value and slopes, and the matrix that has given them unit noise."""
        radii, distance = self.warping.radii(thetas).T / REACH, np.linalg.norm(self.warping.positions(thetas), axis=0)
        remainder = REMAINDER * radii ** (len(WITHIN) - 1) + CROSS_REMAINDER * (distance[:, None] / REACH) ** 2
        noise = NOISE + np.column_stack([distance * remainder.max(1) / 2, remainder])
        errors = np.zeros((len(thetas), self.size + 1, self.size + 1))
        errors[:, 0, 0], errors[:, 1:, 1:] = 1, _with_slopes(self.warping.positions, thetas)[:, 1:]
        errors *= noise[:, None]
        scaling = np.linalg.inv(
            np.linalg.cholesky(errors @ errors.transpose(0, 2, 1) + LEAST_NOISE**2 * np.eye(self.size + 1))
        )
        return scaling @ _with_slopes(self._monomials, thetas), scaling

    def log_density(self, thetas: Array) -> Array:
        """It falls steeply beyond the series' reach."""
        radii, moves = self.warping.radii(thetas), np.abs(thetas - self.warping.weights @ self.warping.thetas).T
        reach = (radii * LONGEST_MOVE / (self.warping.linked @ moves + 1e-9)).clip(REACH, FARTHEST)
        beyond = np.maximum(radii - reach, 0).max(0)
        return (
            self.top + self.coefficients @ self._monomials(thetas) + self.parameters.log_prior(thetas.T) - beyond**WALL
        )

    def normal_scores(self, thetas: Array) -> Array:
        return self.warping.positions(thetas).T

    def _spread(self, thetas: Array, weights: Array) -> Array:
        """The covariance over a sample of the terms, in coordinates in which their coefficients' errors are white."""
        terms = self.root @ self._monomials(thetas)
        terms -= (terms @ weights)[:, None]
        return (terms * weights) @ terms.T

    def doubt(self, thetas: Array, weights: Array) -> float:
        """The error that the regression expects in the log density, as an sd over a sample."""
        return float(np.sqrt(np.trace(self._spread(thetas, weights))))

    def most_telling(self, candidates: Array, thetas: Array, weights: Array, count: int) -> Array:
        """The candidates that would most reduce the doubt, chosen one after another."""
        spread, design = self._spread(thetas, weights), self._equations(candidates)[0] @ self.root.T
        picks: list[int] = []
        left = np.eye(len(spread))
        for _ in range(count):
            gains = design @ left
            surprise = np.eye(self.size + 1) + gains @ design.transpose(0, 2, 1)
            worth = np.einsum("caa->c", np.linalg.solve(surprise, gains @ spread @ gains.transpose(0, 2, 1)))
            worth[picks] = -1
            picks.append(pick := int(worth.argmax()))
            left -= gains[pick].T @ np.linalg.solve(surprise[pick], gains[pick])
        return candidates[picks]


def _with_slopes(function: Callable[[Array], Array], thetas: Array) -> Array:
    """(thetas, the value and then each slope, outputs), for a function that gives (outputs, thetas)."""
    count, size = thetas.shape
    steps = STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    values = function((thetas[:, None] + steps).reshape(-1, size)).T.reshape(count, len(steps), -1)
    return np.concatenate([values[:, :1], (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * STEP)], axis=1)


def best_expansion(
    warping: Warping, choices: list[tuple[str, ...]], parameters: Parameters, points: Sequence[DensityPoint]
) -> Expansion:
    """Under the warps that fit the points best, tried for one coordinate at a time."""

    def merit(own: Expansion) -> float:
        return own.evidence + sum(name == first for name, (first, *_) in zip(own.warping.warps, choices, strict=True))

    best = Expansion(warping, parameters, points)
    for index, own in enumerate(choices):
        best = max(
            best, *(Expansion(other, parameters, points) for other in best.warping.rewarped(index, own)), key=merit
        )
    return best
