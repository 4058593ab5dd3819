"""Planning the chains, and running them side by side until they have enough effective draws."""

import copy
import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.mcmc.chain import Chain, run
from pyinla_lite.engine.mcmc.hmc import CentredHMC, NonCentredHMC
from pyinla_lite.engine.mcmc.metropolis import IndependenceMove, RandomWalkMove
from pyinla_lite.engine.mcmc.sampled import Chains, monitor
from pyinla_lite.engine.mcmc.whitening import SiteRule
from pyinla_lite.engine.mcmc.workers import Workers
from pyinla_lite.engine.theta.integration import nested_laplace
from pyinla_lite.engine.theta.latent_density import LaplaceDensity, first_point

# Proposals from the surrogate cost one factorisation, but are refused more often as the dimension grows, so HMC takes
# over. Beyond the second number, the chains also do without the nested approximation to start from.
MOST_PROPOSED_WHOLE, MOST_FOR_LAPLACE = 9, 12
RUN_LENGTH, MOST_DRAWS, GOOD_R_HAT = 500, 4000, 1.02  # The chains are judged after each run, more strictly than later.
# The warm-up, the fewest draws, and enough effective ones. HMC in theta has a metric to learn, and dear draws.
BY_PROPOSALS, BY_HMC = (150, 1000, 1000), (400, 500, 400)
MOST_NUMBERS, FEWEST_KEPT = 100_000_000, 100  # Chains are thinned to 400 MB, but to no fewer draws than the second.
DOUBLE_PRECISION = 5_000_000  # More numbers are kept in single precision, to halve their memory.


def _plan(system: System, rngs: list[Generator]) -> tuple[list[Chain], float]:
    """Chains from scattered starts, and the log evidence where the nested approximation gives one."""
    problem, size = system.problem, system.problem.parameters.size
    if not all(field.gaussian for field in problem.fields) or size > MOST_FOR_LAPLACE:
        point = first_point(LaplaceDensity(system))
        scale = 1 / np.sqrt(1 + np.abs(point.gradient))
        moves: list = [NonCentredHMC(scale), CentredHMC(scale[: system.family.start])]
        starts = [point.theta + 0.5 * scale * rng.standard_normal(size) for rng in rngs]
        return _chains(SiteRule.at(system, point), moves, starts, rngs), math.nan
    nested, centre = (found := nested_laplace(system, propose=True)).approximation, found.centre
    if found.proposal is None:
        return _chains(SiteRule.at(system, centre), [], [centre.theta] * len(rngs), rngs), nested.log_evidence
    if size <= MOST_PROPOSED_WHOLE:
        coordinates, _, sample = found.proposal
        root = _root(sample.thetas.T, sample.weights) / size**0.5
        moves = [IndependenceMove(*found.proposal), RandomWalkMove(coordinates, root)]
    else:
        moves = [NonCentredHMC(_root(nested.thetas, nested.theta_weights))]
    starts = [rng.choice(nested.thetas.T, p=nested.theta_weights) for rng in rngs]
    rule = SiteRule.across(system, centre, nested.points, nested.weights)
    return _chains(rule, moves, starts, rngs), nested.log_evidence


def _root(sample: Array, weights: Array) -> Array:
    return np.linalg.cholesky(np.atleast_2d(np.cov(sample, aweights=weights)) + 1e-12 * np.eye(len(sample)))


def _chains(rule: SiteRule, moves: list, starts: list[Array], rngs: list[Generator]) -> list[Chain]:
    return [Chain(rule, copy.deepcopy(moves), start, rng) for start, rng in zip(starts, rngs, strict=True)]


def sample(
    problem: Problem, rngs: list[Generator], draws: int | None, warmup: int | None, processes: int, tick: Callable
) -> Chains:
    """A chain for each generator. Without `draws`, they run until enough are effective. `tick` gets their number."""
    workers = Workers(problem, min(processes, len(rngs)))
    with workers.starting():
        system = System(problem)
        chains, log_evidence = _plan(system, rngs)
    by_hmc = any(isinstance(move, NonCentredHMC) for move in chains[0].moves)
    usual_warmup, fewest, enough = BY_HMC if by_hmc else BY_PROPOSALS
    warmup, least, most = warmup or usual_warmup, draws or fewest, draws or MOST_DRAWS
    room = max(MOST_NUMBERS // (len(chains) * problem.size), FEWEST_KEPT)
    done, thin = 0, math.ceil(least / room)
    dtype = np.float32 if problem.size * len(chains) * least > DOUBLE_PRECISION else np.float64
    thetas, xs = [], []
    while done < most:
        count = math.ceil(min(RUN_LENGTH, most - done) / thin)
        runs = workers.each(run, system, [(chain, 0 if done else warmup, count, thin, dtype) for chain in chains])
        chains, done = [own[0] for own in runs], done + count * thin
        thetas.append(np.array([own[1] for own in runs]))
        xs.append(np.array([own[2] for own in runs]))
        tick(len(chains) * count * thin)
        if done < least:
            continue
        thetas, xs = [np.concatenate(thetas, axis=1)], [np.concatenate(xs, axis=1)]
        health = monitor(problem, thetas[0], xs[0])
        if not ((health[:, 1:] < enough).any() or (health[:, 0] > GOOD_R_HAT).any()):
            break
        if xs[0].shape[1] + count > room:
            thetas, xs, thin = [thetas[0][:, 1::2]], [xs[0][:, 1::2].copy()], 2 * thin
    workers.release()
    theta, x = np.concatenate(thetas, axis=1), xs[0] if len(xs) == 1 else np.concatenate(xs, axis=1)
    theta, x = (own.reshape(len(chains) * own.shape[1], -1).T for own in (theta, x))
    return Chains(theta, np.ascontiguousarray(x), len(chains), log_evidence, health)
