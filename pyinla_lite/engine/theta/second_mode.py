"""Looking for modes of theta that the fit, which explores around one, left out."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import VARIANCE_POWERS, Parameters, Role
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.marginals import Sample
from pyinla_lite.engine.theta.density import LogDensity, Mode, WarmStarts
from pyinla_lite.engine.theta.integration import Approximation, IrregularError, NestedLaplace
from pyinla_lite.engine.theta.latent_density import LaplaceDensity
from pyinla_lite.engine.theta.mirror import mirror_steps
from pyinla_lite.engine.theta.mode import other_modes

EXPLORED = (0.001, 0.999)  # Another mode is one that lies beyond these quantiles of the approximation.
SEARCH_COST = 1_000_000  # In hyperparameters times `System.cost`. A search takes half the evaluations of the fit.
SWITCHED_OFF = 2.0  # In the log: an sd that is so far below another does none of its work.
REACH, RISE = 12, 2.0  # How far along each axis the prior is read; and the gain in it that can make a mode.


def heaviest_first(
    system: System, nested: NestedLaplace, refit: Callable[[tuple[Array, Array]], NestedLaplace] | None
) -> tuple[NestedLaplace, list[tuple[float, Mode]]]:
    """The approximation, made again if one of the `prior_modes` holds most of the mass; and the modes it leaves out."""
    first = nested.approximation
    modes = [] if first.diagnostics.open_tails else prior_modes(system, first)
    share, heaviest = max(modes, key=lambda pair: pair[0], default=(0.0, None))
    if refit is None or heaviest is None or share <= 0.5:
        return nested, modes
    try:
        again = refit((heaviest.point.theta, heaviest.hessian))
    except IrregularError:
        return nested, modes
    second = again.approximation
    left = Mode(nested.centre, np.linalg.inv(np.atleast_2d(np.cov(first.thetas, aweights=first.theta_weights))))
    low, high = Sample(second.thetas.T, second.theta_weights).quantiles(EXPLORED)
    log_masses = [(first.log_evidence + special.logit(own), mode) for own, mode in modes if mode is not heaviest]
    return again, [
        (float(special.expit(log_mass - second.log_evidence)), mode)
        for log_mass, mode in [(first.log_evidence, left), *log_masses]
        if ((mode.point.theta < low) | (mode.point.theta > high)).any()
    ]


def prior_modes(system: System, approximation: Approximation) -> list[tuple[float, Mode]]:
    """Where an effect is switched off the likelihood is flat, so a prior that peaks there makes a mode of its own.

    So may loadings of the other sign. Most models have neither, and then this costs next to nothing.
    """
    parameters, centre = system.problem.parameters, approximation.points[int(approximation.weights.argmax())]
    steps = mirror_steps(system, centre)
    if 0 < parameters.size * system.cost <= SEARCH_COST:
        peaks = _to_peaks(parameters, centre.theta)
        steps += [*peaks, *[peaks.sum(0)] * (len(peaks) > 1), *_swaps(parameters, centre.theta, peaks)]
    return _search(system, approximation, steps) if steps else []


def far_modes(system: System, approximation: Approximation) -> list[tuple[float, Mode]]:
    """From far out on each side of each hyperparameter."""
    return _search(system, approximation, None)


def _to_peaks(parameters: Parameters, theta: Array) -> Array:
    """The steps, each along one axis, to peaks of the prior at which some variance is smaller."""
    steps = np.eye(len(theta))[:, None] * np.arange(-REACH, REACH + 1)[:, None]
    rise = np.nan_to_num(parameters.log_prior(np.moveaxis(theta + steps, 2, 0).reshape(len(theta), -1)), nan=-np.inf)
    rise = rise.reshape(len(theta), -1) - rise[REACH]
    steps = steps[np.arange(len(theta)), rise.argmax(1)]
    if not (rising := rise.max(1) > RISE).any():
        return steps[rising]
    values, smaller = parameters.values(np.vstack([theta, theta + steps]).T), np.zeros(len(steps), dtype=bool)
    shapes = parameters.behind(Role.OTHER)
    for role, power in VARIANCE_POWERS.items():
        for name in parameters.with_role(role):
            change = power * np.log(values[name][1:] / values[name][0])
            # A correlation moves the sd of an AR(1) too, but it is the sd's own axis that can switch the effect off.
            smaller |= (change < -1) & ~(shapes & change[~shapes].any())
    return steps[rising & smaller]


def _swaps(parameters: Parameters, theta: Array, peaks: Array) -> Iterator[Array]:
    """Each step to a peak, with a rival that is now switched off raised to the sd that the step takes away."""
    if not len(peaks) or not (names := parameters.with_role(Role.SD)):
        return
    values = parameters.values(np.vstack([theta, theta + np.eye(len(theta))]).T)
    logs = np.log([values[name] for name in names])
    # The log sd that each axis moves most, and how fast.
    moved = np.abs(logs[:, 1:] - logs[:, :1]).argmax(0)
    sizes, rates = logs[moved, 0], logs[moved, 1 + np.arange(len(theta))] - logs[moved, 0]
    for step in peaks:
        gaps = sizes[np.abs(step).argmax()] - sizes
        for rival in np.flatnonzero((gaps > SWITCHED_OFF) & (rates != 0) & ~parameters.behind(Role.OTHER)):
            yield step + (np.arange(len(theta)) == rival) * gaps[rival] / rates[rival]


def _search(system: System, approximation: Approximation, steps: Iterable[Array] | None) -> list[tuple[float, Mode]]:
    """Each mode with its share of the mass that it and the approximation hold."""
    centre = approximation.points[int(approximation.weights.argmax())]
    density, mode = LogDensity(LaplaceDensity(system)), Mode(centre, np.eye(len(centre.theta)), (centre,))
    if (plain := WarmStarts(density, mode)(centre.theta)) is None:
        return []
    # The other modes are found by Laplace's method, so the evidence is put on that footing.
    evidence, found = approximation.log_evidence + plain.log_density - centre.log_density, []
    low, high = Sample(approximation.thetas.T, approximation.theta_weights).quantiles(EXPLORED)
    # So far from where the fit needed it, a user's own precision may not be defined.
    with suppress(ArithmeticError, ValueError):
        for other in other_modes(density, mode, low, high, steps):
            found.append((float(special.expit(other.log_mass - evidence)), other))
    return found
