"""Planning the chains: their moves, how many sweeps they can afford, and where they start."""

import copy
import math

import numpy as np
from numpy.random import Generator

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.mcmc.chain import Chain
from pyinla_lite.engine.mcmc.guide import Guide, ball, careful_guide, explored, plain_guide, rough_guide
from pyinla_lite.engine.mcmc.hmc import CentredHMC, NonCentredHMC
from pyinla_lite.engine.mcmc.metropolis import Metropolis
from pyinla_lite.engine.mcmc.sites import SiteRule
from pyinla_lite.engine.theta.integration import nested_laplace
from pyinla_lite.engine.theta.latent_density import LaplaceDensity, first_point
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation
from pyinla_lite.errors import FitError

# Independent proposals cost one factorisation, but are refused more often as the dimension grows, so HMC takes over.
# Beyond the second number, the chains also do without the nested approximation to start from.
MOST_PROPOSED_WHOLE, MOST_FOR_LAPLACE = 9, 12
COST_OF_A_DRAW = 600_000  # In `System.cost`. A draw may take as many sweeps as fit in this; a model is small if two do.
MOST_SWEEPS = 12  # A chain that needs more is better stopped, with a warning, than waited for.
COST_OF_HMC = 3  # A sweep with HMC in theta costs about so many of the others.
# Where most independent proposals are accepted, the walk is only a safeguard, and runs one time in so many.
REST_IF_SMALL, REST_IF_LARGE = 2, 5


def plan(system: System, rngs: list[Generator]) -> tuple[list[Chain], float]:
    """Chains from scattered starts, and the log evidence where the nested approximation gives one."""
    problem, most_sweeps = system.problem, min(COST_OF_A_DRAW // system.cost, MOST_SWEEPS)
    if not all(field.gaussian for field in problem.fields) or problem.parameters.size > MOST_FOR_LAPLACE:
        return _unguided(system, most_sweeps // COST_OF_HMC, rngs), math.nan
    try:
        nested = nested_laplace(system, propose=True)
    except (FitError, np.linalg.LinAlgError):  # A posterior that is too irregular to map can still be sampled.
        if most_sweeps > 1:
            return _guided(system, rough_guide(system, rngs[0]), most_sweeps, rngs), math.nan
        return _unguided(system, 0, rngs), math.nan
    guide = (careful_guide if most_sweeps > 1 else plain_guide)(system, nested, rngs[0])
    return _guided(system, guide, most_sweeps, rngs), nested.approximation.log_evidence


def _unguided(system: System, most_sweeps: int, rngs: list[Generator]) -> list[Chain]:
    point, parameters = first_point(LaplaceDensity(system)), system.problem.parameters
    rule, scale = SiteRule.at(system, point), 1 / np.sqrt(1 + np.abs(point.gradient))
    moves: list = [NonCentredHMC(scale), CentredHMC(scale[: system.family.start])]
    # HMC has one metric for a funnel's mouth and neck. The funnels lie in the few coordinates that are reported.
    if most_sweeps and 0 < len(block := _reported(parameters, point.theta)) <= MOST_PROPOSED_WHOLE:
        moves.append(Metropolis(Reparameterisation(parameters), ball(point.theta, rngs[0]), rngs[0], block=block))
    starts = [(point.theta + 0.5 * scale * rng.standard_normal(len(scale)), rng) for rng in rngs]
    return [Chain(rule, copy.deepcopy(moves), *start, most_sweeps) for start in starts]


def _reported(parameters: Parameters, theta: Array) -> Array:
    """The coordinates on which a reported hyperparameter depends; the others belong to single levels."""
    values = parameters.values(np.column_stack([theta, theta[:, None] + np.eye(len(theta))]))
    return np.flatnonzero(np.any([values[name][1:] != values[name][0] for name in parameters.names], axis=0))


def _guided(system: System, guide: Guide, most_sweeps: int, rngs: list[Generator]) -> list[Chain]:
    size, starts = guide.thetas.shape[1], [(rng.choice(guide.thetas), rng) for rng in rngs]
    if not size:
        return [Chain(guide.rule, [], *start, most_sweeps) for start in starts]
    if size > MOST_PROPOSED_WHOLE:
        root = np.linalg.cholesky(np.atleast_2d(np.cov(guide.thetas.T)) + 1e-12 * np.eye(size))
        return [Chain(guide.rule, [NonCentredHMC(root)], *start, most_sweeps // COST_OF_HMC) for start in starts]
    guide, rest = (explored(system, guide, rngs[0]), REST_IF_SMALL) if most_sweeps > 1 else (guide, REST_IF_LARGE)
    move = Metropolis(guide.coordinates, guide.thetas, rngs[0], rest=rest)
    return [Chain(guide.rule, [copy.deepcopy(move)], *start, most_sweeps) for start in starts]
