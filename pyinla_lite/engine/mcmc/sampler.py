"""Running the chains side by side, until they have enough effective draws."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.mcmc.chain import run, warm_up
from pyinla_lite.engine.mcmc.convergence import convergence, interval_error
from pyinla_lite.engine.mcmc.hmc import NonCentredHMC
from pyinla_lite.engine.mcmc.planning import plan
from pyinla_lite.engine.mcmc.sampled import Chains, monitor, watched_draws
from pyinla_lite.engine.mcmc.workers import Workers

RUN_LENGTH, MOST_DRAWS, GOOD_R_HAT = 500, 4000, 1.02  # The chains are judged after each run, more strictly than later.
INTERVAL_ERROR = 0.15  # In sds. A small model runs on while a long tail leaves an end of an interval more vague.
LONGEST_CHAIN = 12_000  # In sweeps, where the number of draws is left open. It bounds the wait for a hard model.
SLOWEST = 10  # A run that needed more draws for each effective one gives the later runs more sweeps.
# The warm-up, the fewest draws, and enough effective ones. HMC in theta has a metric to learn, and dear draws.
BY_PROPOSALS, BY_HMC = (200, 1000, 1000), (400, 500, 400)
MOST_NUMBERS, FEWEST_KEPT = 100_000_000, 100  # Chains are thinned to 400 MB, but to no fewer draws than the second.
DOUBLE_PRECISION = 5_000_000  # More numbers are kept in single precision, to halve their memory.


def _slowness(problem: Problem, thetas: Array, xs: Array) -> int:
    """The factor by which a run fell short. Warm-up is too brief to meet every tail in which the chains are slow."""
    count = xs.shape[0] * xs.shape[1]
    effective = np.fmin.reduce(monitor(problem, thetas, xs)[:, 1:], axis=None, initial=count)
    return math.ceil(count / effective / SLOWEST)


def sample(
    problem: Problem, rngs: list[Generator], draws: int | None, warmup: int | None, processes: int, tick: Callable
) -> Chains:
    """A chain for each generator. Without `draws`, they run until enough are effective. `tick` gets their number."""
    workers = Workers(problem, min(processes, len(rngs)))
    with workers.starting():
        system = System(problem)
        chains, log_evidence = plan(system, rngs)
    by_hmc = any(isinstance(move, NonCentredHMC) for move in chains[0].moves)
    usual_warmup, fewest, enough = BY_HMC if by_hmc else BY_PROPOSALS
    chains = workers.each(warm_up, system, [(chain, warmup or usual_warmup) for chain in chains])
    # Each chain has judged its own speed from few draws, and the slowest would set the pace of all.
    sweeps = math.ceil(np.mean([chain.sweeps for chain in chains]))
    least, most = draws or fewest, draws or min(max(LONGEST_CHAIN // sweeps, fewest), MOST_DRAWS)
    room = max(MOST_NUMBERS // (len(chains) * problem.size), FEWEST_KEPT)
    done, thin = 0, math.ceil(least / room)
    dtype = np.float32 if problem.size * len(chains) * least > DOUBLE_PRECISION else np.float64
    thetas, xs = [], []
    while done < most:
        count = math.ceil(min(RUN_LENGTH, most - done) / thin)
        runs = workers.each(run, system, [(replace(chain, sweeps=sweeps), count, thin, dtype) for chain in chains])
        chains, done = [own[0] for own in runs], done + count * thin
        thetas.append(np.array([own[1] for own in runs]))
        xs.append(np.array([own[2] for own in runs]))
        tick(len(chains) * count * thin)
        if done < most and sweeps < chains[0].most_sweeps:
            sweeps = min(sweeps * _slowness(problem, thetas[-1], xs[-1]), chains[0].most_sweeps)
        if done < least:
            continue
        thetas, xs = [np.concatenate(thetas, axis=1)], [np.concatenate(xs, axis=1)]
        health = convergence(watched := watched_draws(problem, thetas[0], xs[0]))
        vague = chains[0].most_sweeps > 1 and interval_error(watched, health[:, 2]) > INTERVAL_ERROR
        if not (vague or (health[:, 1:] < enough).any() or (health[:, 0] > GOOD_R_HAT).any()):
            break
        if xs[0].shape[1] + count > room:
            thetas, xs, thin = [thetas[0][:, 1::2]], [xs[0][:, 1::2].copy()], 2 * thin
    workers.release()
    theta, x = np.concatenate(thetas, axis=1), xs[0] if len(xs) == 1 else np.concatenate(xs, axis=1)
    theta, x = (own.reshape(len(chains) * own.shape[1], -1).T for own in (theta, x))
    return Chains(theta, np.ascontiguousarray(x), len(chains), log_evidence, health)
