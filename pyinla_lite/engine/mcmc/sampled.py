"""The posterior that MCMC gives."""

from dataclasses import dataclass, fields

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.marginals import Sample
from pyinla_lite.engine.mcmc.convergence import convergence
from pyinla_lite.engine.quadrature import NUMBERS_AT_ONCE, blocks
from pyinla_lite.engine.result import Draws, RowScores
from pyinla_lite.engine.scores import density_moments
from pyinla_lite.engine.threads import in_threads

LEVELS_WATCHED = 40  # Of each effect. Its levels mix alike, and ranking the draws of them all would be slow.
MOST_EVALUATIONS, FEWEST_DRAWS = 40_000_000, 400  # For DIC and WAIC, whose errors average out over many rows.


@dataclass(frozen=True)
class Chains:
    """Draws, one to a column, chain after chain.

    health: R-hat and the bulk and tail effective sample sizes, for each reported hyperparameter and then each of
        the `watched_levels`.
    """

    theta: Array
    x: Array
    count: int
    log_evidence: float
    health: Array


def watched_levels(problem: Problem) -> Array:
    """An even spread of each effect's levels, and then every coefficient."""
    *effects, coefficients = problem.level_spans
    watched = [np.unique(np.linspace(span.start, span.stop - 1, LEVELS_WATCHED).astype(int)) for span in effects]
    return np.concatenate([*watched, np.arange(coefficients.start, coefficients.stop)])


def monitor(problem: Problem, theta: Array, x: Array) -> Array:
    """`Chains.health`, from arrays of (chains, draws, size)."""
    return convergence(watched_draws(problem, theta, x))


def watched_draws(problem: Problem, theta: Array, x: Array) -> Array:
    """(quantities, chains, draws): the reported hyperparameters, and then the `watched_levels`."""
    values = problem.parameters.values(theta.transpose(2, 0, 1))
    readout = problem.readout[watched_levels(problem)]
    used = np.unique(readout.indices)
    levels = np.stack([readout[:, used] @ chain[:, used].T for chain in x], axis=1)
    return np.array([*(values[name] for name in problem.parameters.names), *levels])


class SampledPosterior:
    def __init__(self, problem: Problem, state: Chains) -> None:
        self.problem, self.state, self.x = problem, state, state.x
        self.chains, self.log_evidence, self.width = state.count, state.log_evidence, state.x.shape[1]

    def thetas(self) -> tuple[Array, None]:
        return self.state.theta, None

    def levels(self, which: slice | Array) -> Sample:
        return Sample((self.problem.readout[which].astype(self.state.x.dtype) @ self.state.x).T)

    def predictor(self, k: int, rows: slice | Array) -> Sample:
        return Sample(self._eta(k, rows, self.state.x))

    def _eta(self, k: int, rows: slice | Array, x: Array) -> Array:
        return (self.problem.rows.designs[k][rows].astype(x.dtype) @ x).T + self.problem.rows.offsets[k, rows]

    def all_draws(self) -> Draws:
        return Draws(self.state.theta, self.state.x, np.arange(self.width), self.state.theta)

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        """Without replacement, until the chains are used up."""
        picks = np.concatenate([rng.permutation(self.width) for _ in range(-(-count // self.width))])[:count]
        return Draws(self.state.theta[:, picks], self.state.x.take(picks, axis=1), picks, self.state.theta)

    def row_scores(self, threads: int) -> RowScores:
        problem, live = self.problem, np.flatnonzero(self.problem.rows.weights)
        stride = max(self.width // max(MOST_EVALUATIONS // len(live), FEWEST_DRAWS), 1)
        x, theta = np.ascontiguousarray(self.state.x[:, ::stride]), self.state.theta[problem.theta_spans[-1], ::stride]
        result = np.zeros((len(fields(RowScores)), len(problem.rows.weights)))
        gain = problem.ridge_gap(self.state.theta[:, ::stride], weights := np.full(x.shape[1], 1 / x.shape[1]))

        def score(block: slice) -> None:
            rows = live[block]
            eta = np.array([self._eta(k, rows, x) for k in range(len(problem.rows.designs))])
            parts, centre = [(eta, theta[..., None], weights)], eta.mean(1)
            centre[0] += gain[rows]
            result[:, rows] = density_moments(problem.rows.likelihood.take(rows), parts, centre, theta.mean(1))

        in_threads(score, blocks(len(live), len(weights), NUMBERS_AT_ONCE), threads)
        return RowScores(*result)
