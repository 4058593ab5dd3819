"""Rounds of draws from the joint posterior, each from a better proposal for theta, and their pooled weights."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.engine.theta.mixture import StudentMixture
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation
from pyinla_lite.engine.weighted.annealing import IMPOSSIBLE, Annealing
from pyinla_lite.engine.weighted.staged import Staged

# Theta is proposed from this power of its density, which puts a tenth of the draws in a tail that holds a hundredth.
FLATTENING = 0.5
GUIDE_DRAWS = 800  # Enough to fit the proposal's components.
JITTER = 0.08  # Of the sds. It keeps a component from collapsing onto the copies of one heavy draw.
FEWEST_POSITIONS = 15  # So many of the heaviest count alike, so that one find does not displace all that was known.
MISSED = 1e-3  # Draws whose median weight is below this share of the largest have missed their target.
BEYOND_REASON = 30  # A theta whose prior is so much lower than at the mode is not evaluated.


@dataclass(frozen=True)
class Round:
    """`positions` (thetas, size) were drawn from the `proposal`, and `x` (thetas, draws, size) at each.

    A position is that of theta, followed by any coefficients that are drawn with it.
    watched: (quantities, thetas, draws), the combinations of x that are compared.
    log_weights: (thetas, draws), as if the position had been drawn with density one.
    """

    proposal: StudentMixture | None
    positions: Array
    x: Array
    watched: Array
    log_weights: Array


def resampled(weights: Array, count: int) -> Array:
    """Indices, by systematic resampling."""
    return np.searchsorted(np.cumsum(weights)[:-1] / weights.sum(), (np.arange(count) + 0.5) / count)


def flattened(log_density: Array, log_proposal: Array) -> Array:
    """The weights for a power of the density."""
    return special.softmax(FLATTENING * log_density - log_proposal)


def guide_from(positions: Array, weights: Array, rng: np.random.Generator) -> Array:
    """Equally weighted positions, to fit the next proposal to."""
    heaviest = np.sort(weights)[-min(FEWEST_POSITIONS, len(weights))]
    guide = positions[resampled(np.minimum(weights, heaviest) + 1e-300, GUIDE_DRAWS)]
    return guide + JITTER * rng.standard_normal(guide.shape) @ np.linalg.cholesky(np.atleast_2d(np.cov(guide.T))).T


def draw_round(
    sampler: Annealing | Staged,
    coordinates: Reparameterisation,
    watched: Sparse,
    guide: Array,
    count: int,
    rng: np.random.Generator,
) -> Round:
    """At `count` positions, from a proposal that is fitted to the `guide`."""
    proposal, parameters = StudentMixture.fitted(guide, rng) if guide.size else None, coordinates.parameters
    positions = proposal.evenly(count, rng) if proposal else np.zeros((count, 0))
    thetas, given = coordinates.to_theta(positions[:, : parameters.size]), positions[:, parameters.size :]
    x, log_weights = np.zeros((count, sampler.count, watched.shape[1])), np.full((count, sampler.count), IMPOSSIBLE)
    if (within := parameters.log_prior(thetas.T) > parameters.log_prior(sampler.rule.centre) - BEYOND_REASON).any():
        x[within], log_weights[within] = sampler.draw(thetas[within], given[within], rng)
    values = watched.toarray() @ x.reshape(-1, x.shape[2]).T
    return Round(proposal, positions, x, values.reshape(-1, *log_weights.shape), log_weights)


@dataclass(frozen=True)
class Pool:
    """Several rounds, as if positions were drawn from the mixture of their proposals (Owen and Zhou 2000).

    log_density: the estimate of that of a position and y. within: the weights of its draws, which sum to one.
    """

    rounds: tuple[Round, ...]
    positions: Array
    log_proposal: Array
    log_density: Array
    within: Array

    @classmethod
    def of(cls, rounds: Sequence[Round]) -> "Pool":
        positions, logs = np.vstack([own.positions for own in rounds]), np.vstack([own.log_weights for own in rounds])
        parts = [
            np.log(len(own.x) / len(logs)) + (own.proposal.log_density(positions) if own.proposal else 0 * logs[:, 0])
            for own in rounds
        ]
        log_density = special.logsumexp(logs, axis=1) - np.log(logs.shape[1])
        return cls(tuple(rounds), positions, np.logaddexp.reduce(parts), log_density, special.softmax(logs, axis=1))

    @property
    def weights(self) -> Array:
        return special.softmax(self.log_density - self.log_proposal)

    @property
    def log_evidence(self) -> float:
        return float(special.logsumexp(self.log_density - self.log_proposal) - np.log(len(self.positions)))

    @property
    def lost(self) -> Array:
        """The positions at which the draws missed the field's posterior. Their density comes out far too low, so
        their own weights cannot show it, and later rounds would shun them."""
        ordered = np.sort(self.within, axis=1)
        return (ordered[:, ordered.shape[1] // 2] < MISSED * ordered[:, -1]) | (self.log_density < IMPOSSIBLE / 2)

    def efficiency(self, shares: Array) -> float:
        """Of the draws at one position, on average under these shares."""
        return float(1 / (shares @ (self.within**2).sum(1) * self.within.shape[1]))

    def draws(self, positions: Array, draws: Array) -> Array:
        """Of x, one to a column."""
        x, start = np.empty((self.rounds[0].x.shape[2], len(draws))), 0
        for own in self.rounds:
            here = np.flatnonzero((start <= positions) & (positions < start + len(own.x)))
            x[:, here], start = own.x[positions[here] - start, draws[here]].T, start + len(own.x)
        return x
