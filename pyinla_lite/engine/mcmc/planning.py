"""Planning the chains from the nested approximation: their sites, their moves and where they start."""

import copy
import math
from contextlib import suppress

import numpy as np
from numpy.random import Generator
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.marginals import Sample
from pyinla_lite.engine.mcmc.chain import Chain, run, warm_up
from pyinla_lite.engine.mcmc.hmc import CentredHMC, NonCentredHMC
from pyinla_lite.engine.mcmc.metropolis import Metropolis
from pyinla_lite.engine.mcmc.sites import SiteRule, approximate
from pyinla_lite.engine.mcmc.spline import farthest_first
from pyinla_lite.engine.theta.density import LogDensity, Mode, WarmStarts
from pyinla_lite.engine.theta.integration import NestedLaplace, nested_laplace
from pyinla_lite.engine.theta.latent_density import LaplaceDensity, first_point
from pyinla_lite.engine.theta.mode import other_modes, whitening_axes
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation
from pyinla_lite.errors import FitError

# Independent proposals cost one factorisation, but are refused more often as the dimension grows, so HMC takes over.
# Beyond the second number, the chains also do without the nested approximation to start from.
MOST_PROPOSED_WHOLE, MOST_FOR_LAPLACE = 9, 12
COST_OF_A_DRAW = 600_000  # In `System.cost`. A draw may take as many sweeps as fit in this; a model is small if two do.
COST_OF_HMC = 5  # A sweep with HMC in theta costs about so many of the others.
REST = 5  # A large model's approximation is good, so its walk is only a safeguard, and runs one time in so many.
# The pilot samples the root of the density, which puts a tenth of its draws in a tail that holds a hundredth.
PILOT_POWER, PILOT_WARMUP, PILOT_DRAWS = 0.5, 150, 350
GUIDE_DRAWS = 700  # Enough to show the shape of a tail that holds one percent.
ANCHORS_EACH = 6  # For each hyperparameter of a small model, before the pilot and again after it. More gain little.
EXPLORED = (0.001, 0.999)  # Another mode is one that lies beyond these quantiles of the approximation.
LEAST_MASS, MODE_SHARE = 1e-4, 0.25  # One with more of the mass than the first adds this share to the guide.


def plan(system: System, rngs: list[Generator]) -> tuple[list[Chain], float]:
    """Chains from scattered starts, and the log evidence where the nested approximation gives one."""
    problem = system.problem
    if not all(field.gaussian for field in problem.fields) or problem.parameters.size > MOST_FOR_LAPLACE:
        return _unguided(system, rngs), math.nan
    try:
        nested = nested_laplace(system, propose=True)
    except FitError:  # A posterior that is too irregular to map can still be sampled, from around its mode.
        return _guided(system, nested_laplace(system, integrate=False), rngs), math.nan
    return _guided(system, nested, rngs), nested.approximation.log_evidence


def _unguided(system: System, rngs: list[Generator]) -> list[Chain]:
    point, most_sweeps = first_point(LaplaceDensity(system)), COST_OF_A_DRAW // (COST_OF_HMC * system.cost)
    rule, scale = SiteRule.at(system, point), 1 / np.sqrt(1 + np.abs(point.gradient))
    starts = [point.theta + 0.5 * scale * rng.standard_normal(len(scale)) for rng in rngs]
    return [
        Chain(rule, [NonCentredHMC(scale), CentredHMC(scale[: system.family.start])], start, rng, most_sweeps)
        for start, rng in zip(starts, rngs, strict=True)
    ]


def _guided(system: System, nested: NestedLaplace, rngs: list[Generator]) -> list[Chain]:
    """The guide is a sample of theta that should reach wherever the posterior does."""
    approximation, centre, most_sweeps = nested.approximation, nested.centre, COST_OF_A_DRAW // system.cost
    small, size = most_sweeps > 1, len(centre.theta)
    rule = SiteRule.at(system, (small and approximate(system, centre.theta, centre.centre)) or centre)
    if not size:
        return [Chain(rule, [], centre.theta, rng, most_sweeps) for rng in rngs]
    guide = rngs[0].choice(approximation.thetas.T, GUIDE_DRAWS, p=approximation.theta_weights)
    if small:
        guide = np.vstack([guide, *_other_modes(system, nested, rngs[0])])
        rule = rule.covering(system, guide, ANCHORS_EACH * size)
    elif not system.likelihood.quadratic:
        thetas, scale = np.array([point.theta for point in approximation.points]), guide.std(0)
        picks = farthest_first(thetas / scale, rule.thetas / scale, 2 * size + 1)
        rule = rule.through(system, [approximation.points[k] for k in picks], scale)
    starts = [(rng.choice(guide), rng) for rng in rngs]
    if size > MOST_PROPOSED_WHOLE:
        root = np.linalg.cholesky(np.atleast_2d(np.cov(guide.T)) + 1e-12 * np.eye(size))
        return [Chain(rule, [NonCentredHMC(root)], *start, most_sweeps // COST_OF_HMC) for start in starts]
    coordinates = nested.proposal[0] if nested.proposal else Reparameterisation(system.problem.parameters)
    if small:
        rule, guide = _explored(system, rule, coordinates, guide, rngs[0])
    move = Metropolis(coordinates, guide, rngs[0], rest=2 if small else REST)
    return [Chain(rule, [copy.deepcopy(move)], *start, most_sweeps) for start in starts]


def _explored(
    system: System, rule: SiteRule, coordinates: Reparameterisation, guide: Array, rng: Generator
) -> tuple[SiteRule, Array]:
    """The sites and the guide, extended by a pilot chain into the tails that the approximation cut short."""
    pilot = Chain(rule, [Metropolis(coordinates, guide, rng, PILOT_POWER)], rule.centre, rng, most_sweeps=2)
    pilot, thetas, _ = run(system, warm_up(system, pilot, PILOT_WARMUP), PILOT_DRAWS, 1, float)
    return pilot.rule.covering(system, thetas, ANCHORS_EACH * len(rule.centre)), np.vstack([guide, thetas])


def _other_modes(system: System, nested: NestedLaplace, rng: Generator) -> list[Array]:
    """Draws around each mode of theta that the approximation left out, and that a search from afar finds."""
    approximation, centre = nested.approximation, nested.centre
    density, mode = LogDensity(LaplaceDensity(system)), Mode(centre, np.eye(len(centre.theta)), (centre,))
    if (plain := WarmStarts(density, mode)(centre.theta)) is None:
        return []
    # The other modes are found by Laplace's method, so the evidence is put on that footing.
    evidence, found = approximation.log_evidence + plain.log_density - centre.log_density, []
    box = Sample(approximation.thetas.T, approximation.theta_weights).quantiles(EXPLORED)
    # So far from where the fit needed it, a user's own precision may not be defined.
    with suppress(ArithmeticError, ValueError):
        for other in other_modes(density, mode, *box):
            if special.expit(other.log_mass - evidence) > LEAST_MASS:
                normals = rng.standard_normal((int(MODE_SHARE * GUIDE_DRAWS), len(centre.theta)))
                found.append(other.point.theta + normals @ whitening_axes(other.hessian).T)
    return found
