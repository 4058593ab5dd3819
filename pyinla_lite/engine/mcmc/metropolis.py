"""Moves of a few hyperparameters at fixed z, for one factorisation each."""

from dataclasses import dataclass, field

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.mcmc.tuning import StepSize
from pyinla_lite.engine.mcmc.whitening import ConditionalGaussian, GaussianAt, State
from pyinla_lite.engine.theta.importance import ImportanceSample
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation
from pyinla_lite.engine.theta.surrogate import Surrogate

CANDIDATES, BATCH = 24, 100  # With so many, one is nearly a draw from the surrogate. Moves are stocked in batches.
FREEDOM = 8  # Of the candidates' Student t, whose tails must be heavier than the surrogate's.
WALK_STEP = (1.0, 0.3, 4.0)  # For a `StepSize`. In few dimensions a random walk does best at about this rate.


def _metropolis(
    state: State, to: ConditionalGaussian | None, bias: float, step: StepSize, rng: np.random.Generator, adapt: bool
) -> State:
    trial = state if to is None else to.state(state.z)
    log_ratio = -np.inf if to is None else trial.log_density - state.log_density + bias
    return trial if step.accept(log_ratio, rng, adapt) else state


class IndependenceMove:
    """Proposes from the nested Laplace approximation to p(theta | y), so successive draws are nearly independent.

    The proposal is a step of sampling-importance-resampling that is reversible for the surrogate, with Student-t
    candidates. Accepting by the ratio of the exact density to the surrogate then leaves the posterior invariant.
    """

    def __init__(self, coordinates: Reparameterisation, surrogate: Surrogate, sample: ImportanceSample) -> None:
        self.coordinates, self.surrogate, (self.mean, self.root) = coordinates, surrogate, sample.spread()
        self.whiten, self.step = np.linalg.inv(self.root), StepSize(1, 0, 1)
        self.stock: list[tuple[Array, Array, Array]] = []
        self.known: tuple[Array, float, float] | None = None

    def _weigh(self, scores: Array) -> tuple[Array, Array, Array]:
        distance = (((scores - self.mean) @ self.whiten.T) ** 2).sum(1)
        log_proposal = -0.5 * (FREEDOM + len(self.mean)) * np.log1p(distance / FREEDOM)
        positions, *rest = self.surrogate.weigh(scores, log_proposal)
        return self.coordinates.to_theta(positions), rest[0], rest[1]

    def __call__(self, state: State, gaussian_at: GaussianAt, rng: np.random.Generator, adapt: bool) -> State:
        if not self.stock:
            count = BATCH * CANDIDATES
            draws = rng.standard_normal((count, len(self.mean))) / np.sqrt(rng.chisquare(FREEDOM, (count, 1)) / FREEDOM)
            parts = self._weigh(self.mean + draws @ self.root.T)
            self.stock = list(zip(*(np.split(part, BATCH) for part in parts), strict=True))  # type: ignore[arg-type]
        if self.known is None or not np.array_equal(self.known[0], state.gaussian.theta):
            position = self.coordinates.to_position(state.gaussian.theta[None])
            _, density, weight = self._weigh(self.surrogate.normal_scores(position))
            self.known = state.gaussian.theta, density[0], weight[0]
        thetas, densities, weights = self.stock.pop()
        pick = int((np.append(weights, self.known[2]) + rng.gumbel(size=CANDIDATES + 1)).argmax())
        # Beyond the surrogate's range the weight is zero, and only the random walk can move the chain.
        if pick == CANDIDATES or self.known[2] == -np.inf:
            return state
        moved = _metropolis(state, gaussian_at(thetas[pick]), self.known[1] - densities[pick], self.step, rng, False)
        if moved is not state:
            self.known = thetas[pick], densities[pick], weights[pick]
        return moved


@dataclass
class RandomWalkMove:
    """A random walk shaped like the posterior, which needs no surrogate to be right. It runs one time in `rest`."""

    coordinates: Reparameterisation
    root: Array
    rest: int = 1
    step: StepSize = field(default_factory=lambda: StepSize(*WALK_STEP))

    def __call__(self, state: State, gaussian_at: GaussianAt, rng: np.random.Generator, adapt: bool) -> State:
        if rng.random() * self.rest > 1:
            return state
        step = self.step.value * self.root @ rng.standard_normal(len(self.root))
        theta = self.coordinates.to_theta(self.coordinates.to_position(state.gaussian.theta) + step)
        return _metropolis(state, gaussian_at(theta), 0.0, self.step, rng, adapt)
