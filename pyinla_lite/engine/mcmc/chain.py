"""One chain: its moves, its warm-up, and runs that can be made in another process and continued."""

import math
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.mcmc.convergence import convergence
from pyinla_lite.engine.mcmc.hmc import CentredHMC, NonCentredHMC, SplitHMC
from pyinla_lite.engine.mcmc.metropolis import Metropolis
from pyinla_lite.engine.mcmc.sites import SiteRule, approximate
from pyinla_lite.engine.mcmc.whitening import State
from pyinla_lite.engine.threads import computing
from pyinla_lite.errors import FitError

# The shares of warm-up after which the moves and the sites are renewed; given so many draws.
WINDOWS, FEWEST_DRAWS = (0.1, 0.25, 0.45, 0.8), 8
START_SHARES = (1, 0.5, 0.2, 0)  # A start is drawn in towards the centre by these, until its density is finite.
RECENT = 0.25  # A rule with one anchor moves it to the mean of this last share of the thetas.
NEW_ANCHORS = 8  # After each window in which the chain mixed slowly. They cost as much as about a hundred sweeps.
DRAWS_EACH = 5  # A draw takes enough sweeps that about so many draws make an effective one.


@dataclass
class Chain:
    """Everything that a chain carries from one run to the next. `z` is None until it has started.

    A sweep makes each move once, and a draw is the end of `sweeps` of them. That may be raised to `most_sweeps`.
    """

    rule: SiteRule
    moves: list[Metropolis | NonCentredHMC | CentredHMC]
    theta: Array
    rng: np.random.Generator
    most_sweeps: int = 1
    sweeps: int = 1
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

    def _sweep(self, system: System, state: State, adapt: bool) -> State:
        for move in self.moves:
            state = move(state, partial(self.rule.gaussian, system), self.rng, adapt)
        return self.latent(state, self.rng, adapt)

    def _learn(self, system: System, state: State, thetas: Array) -> State:
        """From the thetas so far. Where the sites change, x stays and z follows."""
        for move in self.moves:
            if isinstance(move, Metropolis):
                move.learn(thetas, self.rng)
            else:
                move.learn(from_thetas=isinstance(move, NonCentredHMC))
        rule = self.rule
        if rule.spline is not None:
            rule = rule.covering(system, thetas, NEW_ANCHORS) if self.sweeps > 1 else rule
        elif point := approximate(system, thetas[-math.ceil(RECENT * len(thetas)) :].mean(0), state.gaussian.mean):
            rule = SiteRule.at(system, point)
        if rule is self.rule or (gaussian := rule.gaussian(system, state.gaussian.theta)) is None:
            return state
        self.rule = rule
        return gaussian.locate(state.x, self.rng)


def _sweeps_needed(parameters: Parameters, thetas: Array, coefficients: Array) -> int:
    """By the slowest hyperparameter or coefficient, over the later part of warm-up. Sweeps lie in rows."""
    values = parameters.values(thetas.T)
    trace = np.vstack([*(values[name] for name in parameters.names), coefficients.T])[:, len(thetas) // 3 :]
    if trace.shape[1] < 2 * FEWEST_DRAWS or not trace.size:
        return 1
    effective = np.fmin.reduce(convergence(trace[:, None])[:, 1], initial=trace.shape[1])
    return math.ceil(trace.shape[1] / effective / DRAWS_EACH)


def warm_up(system: System, chain: Chain, count: int) -> Chain:
    """The chain after so many draws, during which it adapts. From then on its moves are fixed."""
    thetas, coefficients, ends = [], [], {int(share * count) for share in WINDOWS}
    with computing():
        state = chain._resume(system)
        for iteration in range(1, count + 1):
            for _ in range(chain.sweeps):
                state = chain._sweep(system, state, True)
                thetas.append(state.gaussian.theta)
                coefficients.append(state.x[system.problem.latent_spans[-1]].copy())
            if iteration in ends and len(thetas) >= FEWEST_DRAWS:
                state = chain._learn(system, state, np.array(thetas))
            if (iteration in ends or iteration == count) and chain.most_sweeps > 1:
                needed = _sweeps_needed(system.problem.parameters, np.array(thetas), np.array(coefficients))
                chain.sweeps = min(needed, chain.most_sweeps)
    chain.theta, chain.z = state.gaussian.theta, state.z
    return chain


def run(system: System, chain: Chain, draws: int, thin: int, dtype: type) -> tuple[Chain, Array, Array]:
    """The chain after the run, and its draws of theta and of x, one to a row."""
    thetas = np.empty((draws, len(chain.theta)))
    xs: Array = np.empty((draws, system.size), dtype=dtype)
    with computing():
        state = chain._resume(system)
        for draw in range(draws):
            for _ in range(thin * chain.sweeps):
                state = chain._sweep(system, state, False)
            thetas[draw], xs[draw] = state.gaussian.theta, state.x
    chain.theta, chain.z = state.gaussian.theta, state.z
    return chain, thetas, xs
