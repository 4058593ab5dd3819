"""What the chains learn from the nested approximation: sites, and a sample of theta that reaches all its tails."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.point import Point
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.mcmc.chain import Chain, run, warm_up
from pyinla_lite.engine.mcmc.metropolis import Metropolis
from pyinla_lite.engine.mcmc.sites import SiteRule, approximate
from pyinla_lite.engine.mcmc.spline import farthest_first
from pyinla_lite.engine.theta.integration import Approximation, NestedLaplace
from pyinla_lite.engine.theta.latent_density import LaplaceDensity, first_point
from pyinla_lite.engine.theta.mode import whitening_axes
from pyinla_lite.engine.theta.reparameterisation import Reparameterisation
from pyinla_lite.engine.theta.second_mode import far_modes, prior_modes

GUIDE_DRAWS = 700  # Enough to show the shape of a tail that holds one percent.
ANCHORS_EACH = 6  # For each hyperparameter of a small model, before the pilot and again after it. More gain little.
# The pilot samples the root of the density, which puts a tenth of its draws in a tail that holds a hundredth.
PILOT_POWER, PILOT_WARMUP, PILOT_DRAWS = 0.5, 150, 350
LEAST_MASS, MODE_SHARE = 1e-4, 0.25  # Another mode with more of the mass than the first adds this share to the guide.


@dataclass(frozen=True)
class Guide:
    """`thetas` lie in rows. The moves take their shape from them, in `coordinates` in which ridges are straight."""

    rule: SiteRule
    thetas: Array
    coordinates: Reparameterisation


def plain_guide(system: System, nested: NestedLaplace, rng: Generator) -> Guide:
    """For a large model: the approximation as it stands, with a few of its own points as anchors."""
    approximation, rule = nested.approximation, SiteRule.at(system, nested.centre)
    thetas = rng.choice(approximation.thetas.T, GUIDE_DRAWS, p=approximation.theta_weights)
    if thetas.size and not system.likelihood.quadratic:
        known, scale = np.array([point.theta for point in approximation.points]), thetas.std(0)
        picks = farthest_first(known / scale, rule.thetas / scale, 2 * len(scale) + 1)
        rule = rule.through(system, [approximation.points[k] for k in picks], scale)
    return Guide(rule, thetas, nested.proposal[0] if nested.proposal else Reparameterisation(system.problem.parameters))


def careful_guide(system: System, nested: NestedLaplace, rng: Generator) -> Guide:
    """For a small model: with any other modes, and with anchors of its own."""
    plain = plain_guide(system, nested, rng)
    thetas = np.vstack([plain.thetas, *(_other_modes(system, nested.approximation, rng) if plain.thetas.size else [])])
    return Guide(_anchored(system, nested.centre, thetas), thetas, plain.coordinates)


def rough_guide(system: System, rng: Generator) -> Guide:
    """Where there is no approximation: a ball around the starting values, from which the pilot must find its way."""
    point = first_point(LaplaceDensity(system))
    thetas = ball(point.theta, rng)
    return Guide(_anchored(system, point, thetas), thetas, Reparameterisation(system.problem.parameters))


def ball(theta: Array, rng: Generator) -> Array:
    return theta + rng.standard_normal((GUIDE_DRAWS, len(theta)))


def explored(system: System, guide: Guide, rng: Generator) -> Guide:
    """Extended by a pilot chain into the tails that the approximation cut short."""
    move = Metropolis(guide.coordinates, guide.thetas, rng, PILOT_POWER)
    pilot = warm_up(system, Chain(guide.rule, [move], guide.rule.centre, rng, most_sweeps=2), PILOT_WARMUP)
    pilot, thetas, _ = run(system, pilot, PILOT_DRAWS, 1, float)
    rule = pilot.rule.covering(system, thetas, ANCHORS_EACH * thetas.shape[1])
    return Guide(rule, np.vstack([guide.thetas, thetas]), guide.coordinates)


def _anchored(system: System, centre: Point, thetas: Array) -> SiteRule:
    rule = SiteRule.at(system, approximate(system, centre.theta, centre.centre) or centre)
    return rule.covering(system, thetas, ANCHORS_EACH * thetas.shape[1]) if thetas.size else rule


def _other_modes(system: System, approximation: Approximation, rng: Generator) -> list[Array]:
    """Draws around each mode of theta that the approximation left out, and that a search finds."""
    found = [*prior_modes(system, approximation), *far_modes(system, approximation)]
    shape = int(MODE_SHARE * GUIDE_DRAWS), len(approximation.thetas)
    modes = [mode for share, mode in found if share > LEAST_MASS]
    return [mode.point.theta + rng.standard_normal(shape) @ whitening_axes(mode.hessian).T for mode in modes]
