"""Rounds of draws from the joint posterior, each from a better proposal for theta, and their pooled weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.mcmc.mixture import FREEDOM, StudentMixture
from pyinla_lite.engine.mcmc.sites import SiteRule
from pyinla_lite.engine.quadrature import quasi_normals
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation
from pyinla_lite.engine.weighted.annealing import IMPOSSIBLE, Annealing

# Theta is proposed from this power of its density, which puts a tenth of the draws in a tail that holds a hundredth.
FLATTENING = 0.5
GUIDE_DRAWS = 600  # Enough to fit the proposal's components.
JITTER = 0.1  # Of the sds. It keeps a component from collapsing onto the copies of one heavy draw.
FEWEST_POSITIONS = 15  # So many of the heaviest count alike, so that one find does not displace all that was known.
BEYOND_REASON = 30  # A theta whose prior is so much lower than at the mode is not evaluated.


@dataclass(frozen=True)
class Round:
    """`positions` (thetas, size) were drawn from the `proposal`, and `x` (thetas, draws, size) at each.

    log_weights: (thetas, draws), as if theta had been drawn with density one.
    """

    proposal: StudentMixture | None
    positions: Array
    x: Array
    log_weights: Array


def resampled(weights: Array, count: int) -> Array:
    """Indices, by systematic resampling."""
    return np.searchsorted(np.cumsum(weights)[:-1] / weights.sum(), (np.arange(count) + 0.5) / count)


def flattened(log_density: Array, log_proposal: Array) -> Array:
    """The weights for a power of the density."""
    return special.softmax(FLATTENING * log_density - log_proposal)


def guide_from(positions: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Equally weighted positions, to fit the next proposal to."""
    heaviest = np.sort(weights)[-FEWEST_POSITIONS]
    guide = positions[resampled(np.minimum(weights, heaviest) + 1e-300, GUIDE_DRAWS)]
    return guide + JITTER * rng.standard_normal(guide.shape) @ np.linalg.cholesky(np.atleast_2d(np.cov(guide.T))).T


def _evenly(proposal: StudentMixture, count: int) -> Array:
    """Quasi-random draws. The first coordinate is the most even, and chooses the component."""
    normals = quasi_normals(2 * count, proposal.means.shape[1] + 2)[:count]
    which = resampled(proposal.shares, count)
    spread = normals[:, 2:] / np.sqrt(special.chdtri(FREEDOM, special.ndtr(normals[:, 1:2])) / FREEDOM)
    return proposal.means[which] + np.einsum("tij,tj->ti", proposal.roots[which], spread)


def draw_round(
    annealing: Annealing,
    rule: SiteRule,
    coordinates: Reparameterisation,
    guide: Array,
    count: int,
    rng: np.random.Generator,
) -> Round:
    """At `count` thetas, from a proposal that is fitted to the `guide`."""
    system, log_prior = annealing.system, coordinates.parameters.log_prior
    proposal = StudentMixture.fitted(guide, rng) if guide.size else None
    positions = _evenly(proposal, count) if proposal else np.zeros((count, 0))
    thetas = coordinates.to_theta(positions)
    x, log_weights = np.zeros((count, annealing.count, system.size)), np.full((count, annealing.count), IMPOSSIBLE)
    for k in np.flatnonzero(log_prior(thetas.T) > log_prior(rule.centre) - BEYOND_REASON):
        try:
            gaussian = rule.gaussian(system, thetas[k])
        except (ArithmeticError, ValueError):  # So far out, a user's own precision may not be defined.
            continue
        if gaussian is not None:
            x[k], log_weights[k] = annealing.draw(gaussian, rng)
    return Round(proposal, positions, np.nan_to_num(x, copy=False), log_weights)


@dataclass(frozen=True)
class Pool:
    """Several rounds, as if theta were drawn from the mixture of their proposals (Owen and Zhou 2000).

    log_density: the estimate of log p(theta, y). within: the weights of the draws at each theta, which sum to one.
    """

    positions: Array
    x: Array
    log_proposal: Array
    log_density: Array
    within: Array

    @classmethod
    def of(cls, rounds: Sequence[Round]) -> "Pool":
        positions, x, logs = map(np.concatenate, zip(*((r.positions, r.x, r.log_weights) for r in rounds), strict=True))
        size = positions.shape[1]
        constant = special.gammaln((FREEDOM + size) / 2) - special.gammaln(FREEDOM / 2)
        constant -= size / 2 * np.log(FREEDOM * np.pi) + np.log(len(x))
        parts = [
            np.log(len(r.x)) + (r.proposal.log_density(positions) if r.proposal else 0 * logs[:, 0]) for r in rounds
        ]
        log_density = special.logsumexp(logs, axis=1) - np.log(logs.shape[1])
        return cls(positions, x, constant + np.logaddexp.reduce(parts), log_density, special.softmax(logs, axis=1))

    @property
    def weights(self) -> Array:
        return special.softmax(self.log_density - self.log_proposal)

    @property
    def log_evidence(self) -> float:
        return float(special.logsumexp(self.log_density - self.log_proposal) - np.log(len(self.x)))

    @property
    def efficiency(self) -> float:
        """Of the draws at a theta, on average over the flattened density, since they are least even in its tails."""
        flat = flattened(self.log_density, self.log_proposal)
        return float(1 / (flat @ (self.within**2).sum(1) * self.within.shape[1]))
