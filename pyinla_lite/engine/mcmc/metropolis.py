"""Moves of a few hyperparameters at fixed z, for one factorisation each."""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.mcmc.mixture import StudentMixture
from pyinla_lite.engine.mcmc.tuning import StepSize
from pyinla_lite.engine.mcmc.whitening import GaussianAt, State
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation

WALK_STEP = (0.5, 0.3, 2.0)  # For a `StepSize`. In few dimensions a random walk does best at about this rate.
FARTHEST = 5  # In theta. A flattened density ends so far beyond the guide, since it may have no finite mass.


class Metropolis:
    """An independent proposal, which crosses the posterior at once; then a walk, which needs no proposal to be right.

    Both are shaped by an `archive` of thetas: the `guide` from the approximation, and what warm-up adds to it. They
    work in `coordinates` that straighten a ridge between variances, and have unit Jacobian.

    power: of the density. Below one it gives a flatter posterior, in which to explore the tails.
    rest: the walk runs one time in so many, unless warm-up finds that most independent proposals are refused.
    """

    def __init__(
        self, coordinates: Reparameterisation, guide: Array, rng: np.random.Generator, power: float = 1.0, rest: int = 1
    ) -> None:
        self.coordinates, self.guide = coordinates, coordinates.to_position(guide)
        self.archive, self.proposal = self.guide, StudentMixture.fitted(self.guide, rng)
        self.independent, self.joint, self.single = StepSize(1, 0, 1), StepSize(*WALK_STEP), StepSize(*WALK_STEP)
        self.power, self.rest = power, rest
        self.low, self.high = self.guide.min(0) - FARTHEST, self.guide.max(0) + FARTHEST

    def learn(self, thetas: Array, rng: np.random.Generator) -> None:
        """The chain's own draws make up at most half the archive, since it may not yet have been everywhere."""
        own = rng.permutation(thetas)[: len(self.guide)]
        self.archive = np.vstack([self.guide, self.coordinates.to_position(own)])
        self.proposal = StudentMixture.fitted(self.archive, rng)
        self.rest = self.rest if self.independent.acceptance > 0.5 else 1

    def __call__(self, state: State, gaussian_at: GaussianAt, rng: np.random.Generator, adapt: bool) -> State:
        def tried(to: Array, bias: float, step: StepSize) -> tuple[State, Array]:
            within = self.power == 1 or ((self.low < to) & (to < self.high)).all()
            gaussian = gaussian_at(self.coordinates.to_theta(to)) if within else None
            trial = state if gaussian is None else gaussian.state(state.z)
            log_ratio = -np.inf if gaussian is None else self.power * (trial.log_density - state.log_density) + bias
            return (trial, to) if step.accept(log_ratio, rng, adapt) else (state, position)

        position, proposed = self.coordinates.to_position(state.gaussian.theta), self.proposal.draw(rng)
        here, there = self.proposal.log_density(np.array([position, proposed]))
        state, position = tried(proposed, here - there, self.independent)
        if rng.random() * self.rest > 1:
            return state
        difference, step = self._difference(rng)
        return tried(position + step.value * difference, 0.0, step)[0]

    def _difference(self, rng: np.random.Generator) -> tuple[Array, StepSize]:
        """Of two thetas of the archive (ter Braak and Vrugt 2008); half the time, in one coordinate only.

        A long tail mostly lies along one coordinate, as where an sd is too small to matter.
        """
        first, second = self.archive[rng.integers(len(self.archive), size=2)]
        if rng.random() < 0.5:
            return first - second, self.joint
        return (first - second) * (np.arange(len(first)) == rng.integers(len(first))), self.single
