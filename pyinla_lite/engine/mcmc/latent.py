"""The move of the latent field at fixed theta."""

import math
from dataclasses import dataclass, field

import numpy as np

from pyinla_lite.engine.mcmc.tuning import StepSize
from pyinla_lite.engine.mcmc.whitening import State

QUARTER_TURN = math.pi / 2
MOST_STEPS = 24


@dataclass
class LatentMove:
    """Hamiltonian Monte Carlo on z, split so that the Gaussian part is an exact rotation (Shahbaba and others 2014).

    A quarter turn gives an independent draw where the approximation is exact.
    """

    step: StepSize = field(default_factory=lambda: StepSize(0.5, 0.8, QUARTER_TURN))

    def __call__(self, state: State, rng: np.random.Generator, adapt: bool) -> State:
        gaussian, momentum = state.gaussian, rng.standard_normal(len(state.z))
        if gaussian.system.likelihood.quadratic:
            return gaussian.state(momentum)
        steps, angle = self.step.path(QUARTER_TURN, MOST_STEPS, rng)
        cos, sin = math.cos(angle), math.sin(angle)
        before = state.remainder - 0.5 * (state.z @ state.z + momentum @ momentum)
        trial, force = state, state.force()
        for _ in range(steps):
            momentum = momentum + 0.5 * angle * force
            trial, momentum = gaussian.state(cos * trial.z + sin * momentum), cos * momentum - sin * trial.z
            if trial.remainder == -np.inf:
                break
            force = trial.force()
            momentum += 0.5 * angle * force
        after = trial.remainder - 0.5 * (trial.z @ trial.z + momentum @ momentum)
        return trial if self.step.accept(after - before, rng, adapt) else state
