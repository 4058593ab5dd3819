"""One chain: its moves, its warm-up, and runs that can be made in another process and continued."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.laplace import laplace
from pyinla_lite.engine.latent.newton import DivergenceError
from pyinla_lite.engine.latent.propagation import refine
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.latent.tilted_clusters import find_clusters
from pyinla_lite.engine.mcmc.hmc import CentredHMC, Hamiltonian, NonCentredHMC, SplitHMC
from pyinla_lite.engine.mcmc.metropolis import IndependenceMove, RandomWalkMove
from pyinla_lite.engine.mcmc.whitening import SiteRule, State
from pyinla_lite.engine.threads import computing
from pyinla_lite.errors import FitError

# The shares of warm-up after which the metrics, and a rule that has no drift, are renewed; given so many draws.
WINDOWS, FEWEST_DRAWS = (0.1, 0.25, 0.45, 0.8), 8
START_SHARES = (1, 0.5, 0.2, 0)  # A start is drawn in towards the centre by these, until its density is finite.
REST = 5  # Where most independent proposals are accepted, the random walk is only a safeguard, and runs less often.


@dataclass
class Chain:
    """Everything that a chain carries from one run to the next. `z` is None until it has started."""

    rule: SiteRule
    moves: list[IndependenceMove | RandomWalkMove | NonCentredHMC | CentredHMC]
    theta: Array
    rng: np.random.Generator
    z: Array | None = None
    latent: SplitHMC = field(default_factory=SplitHMC)

    def _resume(self, system: System) -> State:
        """A chain starts at a draw from the approximation."""
        z = self.rng.standard_normal(system.solver.noise_size) if self.z is None else self.z
        for share in START_SHARES:
            gaussian = self.rule.gaussian(system, self.theta + (1 - share) * (self.rule.centre - self.theta))
            if gaussian is not None and np.isfinite((state := gaussian.state(share * z)).log_density):
                return state
        raise FitError("The sampler found no starting point with a finite density. Check the data for extreme values.")

    def _step(self, system: System, state: State, adapt: bool) -> State:
        for move in self.moves:
            state = move(state, partial(self.rule.gaussian, system), self.rng, adapt)
        return self.latent(state, self.rng, adapt)

    def _warm_up(self, system: System, state: State, count: int) -> State:
        thetas, ends = [], {int(share * count) for share in WINDOWS}
        for iteration in range(1, count + 1):
            state = self._step(system, state, True)
            thetas.append(state.gaussian.theta)
            if iteration in ends and len(thetas) >= FEWEST_DRAWS:
                for move in self.moves:
                    if isinstance(move, Hamiltonian):
                        move.learn(from_thetas=isinstance(move, NonCentredHMC))
                if self.rule.drift is None:
                    state = self._recentre(system, state, np.mean(thetas[len(thetas) // 2 :], axis=0))
                thetas = []
        match self.moves:
            case [IndependenceMove() as independent, RandomWalkMove() as walk] if independent.step.acceptance > 0.5:
                walk.rest = REST
        return state

    def _recentre(self, system: System, state: State, theta: Array) -> State:
        try:
            found = laplace(system, theta, state.gaussian.mean)
        except DivergenceError:
            return state
        if not system.likelihood.quadratic:
            with suppress(DivergenceError):
                found = refine(system, found, find_clusters(system, found))
        rule = SiteRule.at(system, found.point)
        if (gaussian := rule.gaussian(system, state.gaussian.theta)) is None:
            return state
        self.rule = rule
        return gaussian.locate(state.x, self.rng)


def run(system: System, chain: Chain, warmup: int, draws: int, thin: int, dtype: type) -> tuple[Chain, Array, Array]:
    """The chain after the run, and its draws of theta and of x, one to a row."""
    with computing():
        state = chain._resume(system)
        if warmup:
            state = chain._warm_up(system, state, warmup)
        thetas = np.empty((draws, len(chain.theta)))
        xs: Array = np.empty((draws, system.size), dtype=dtype)
        for draw in range(draws):
            for _ in range(thin):
                state = chain._step(system, state, False)
            thetas[draw], xs[draw] = state.gaussian.theta, state.x
    chain.theta, chain.z = state.gaussian.theta, state.z
    return chain, thetas, xs
