"""What estimating the variances adds to the mean squared error of an EBLUP, where the rows' variances are known.

Prasad and Rao (1990), Datta and Lahiri (2000), and Singh, Shukla and Kundu (2005), written with precisions so that
only sparse solves are needed. Let G be the effects' prior covariance, S their covariance given the data and the
coefficients, and Q_a, Q_aa the derivatives of the prior precision along the axes a of the inverse information. For
the combination b, with s = S b, the estimator is g1 + g2 + 2 g3 - g4 + s' Q_bias s, where

    g1 + g2 = b' H^-1 b,    g3 = sum_a s' Q_a (G - S) Q_a s,    g4 = sum_a s' (Q_a G Q_a - Q_aa / 2) s,

and the last term, for ML only, is the derivative of g1 along the bias of the estimates.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.parameters import Parameters, Role
from pyinla_lite.engine.estimation.maximum import Maximum
from pyinla_lite.engine.estimation.profiled import GivenCoefficients
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.quadrature import NUMBERS_AT_ONCE, blocks

NUDGE, SLOPE_NUDGE = 1e-3, 1e-4  # Steps in theta that balance truncation and rounding, in second and first differences.
FAINT = 1e-7  # So faint a likelihood leaves the prior as it is, but makes it proper.
# Beyond this many nodes, traces and diagonals come from random probes: the terms are of order 1 / nodes.
EXACT_NODES, PROBES = 4_000, 256
STEP_DOWN, SHRUNK = 5.0, 0.2  # An sd belongs to a coordinate if a step this far down that shrinks it to this share.


class SecondOrder:
    def __init__(self, system: System, maximum: Maximum, given: GivenCoefficients, curvature: Array) -> None:
        self.system, self.theta, self.given, self.curvature = system, maximum.theta, given, curvature
        self.prior = system.factor(system.prior.at(self.theta), FAINT * curvature)
        # A variance at zero still has an error; a correlation at its bound, or of an absent effect, has none to give.
        vanished = np.isin(np.arange(len(self.theta)), list(zero_scales(system.problem.parameters, maximum).values()))
        units = np.eye(len(self.theta))[~maximum.held | vanished]
        slopes = [self._slope(unit) for unit in units]
        information = np.zeros((len(units),) * 2)
        for probes in self._probes() if slopes else ():
            left = np.array([self._explained(slope @ probes).ravel() for slope in slopes])
            explained = self._explained(probes)
            information += 0.5 * left @ np.array([(slope @ explained).ravel() for slope in slopes]).T
        scale = np.sqrt(np.abs(information.diagonal())) + 1e-300
        values, vectors = np.linalg.eigh((information + information.T) / 2 / scale / scale[:, None])
        roots = vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8]) / scale[:, None]
        axes = roots.T @ units
        self.slopes = [self._slope(axis) for axis in axes]
        # On an edge the expansion behind g4 does not hold.
        self.bends = [] if maximum.held.any() else [self._bend(axis) for axis in axes]
        pulls = np.array([0.5 * np.vdot(given.loadings, slope @ given.loadings) for slope in self.slopes])
        self.bias = np.zeros(len(self.theta)) if maximum.restricted else pulls @ axes
        self.drift = self._slope(self.bias) if self.bias.any() else None

    def _precision(self, step: Array | float) -> Sparse:
        return self.system.prior.at(self.theta + step).matrix

    def _slope(self, axis: Array) -> Sparse:
        size = SLOPE_NUDGE / np.abs(axis).max()
        return (self._precision(size * axis) - self._precision(-size * axis)) / (2 * size)

    def _bend(self, axis: Array) -> Sparse:
        """Along a path that is straight in the variances and correlations, which the formula takes to be unbiased."""
        parameters, size, count = self.system.problem.parameters, NUDGE / np.abs(axis).max(), len(axis)
        step = size * axis
        offsets = np.column_stack([NUDGE * np.eye(count), -NUDGE * np.eye(count), step, -step, 0 * step])
        natural = _natural(parameters, self.theta[:, None] + offsets)
        jacobian = (natural[:, :count] - natural[:, count : 2 * count]) / (2 * NUDGE)
        scale = np.abs(jacobian).max(1) + 1e-300
        curve = np.linalg.lstsq(jacobian / scale[:, None], natural[:, -3:] @ [1, 1, -2] / scale, rcond=None)[0] / 2
        return (self._precision(step - curve) + self._precision(-step - curve) - 2 * self._precision(0.0)) / size**2

    def _explained(self, b: Array) -> Array:
        """(G - S) b, on the effects alone."""
        effects = (np.arange(self.system.size) < self.system.problem.latent_spans[-1].start)[:, None]
        return effects * (self.prior.solve(effects * b) - self.given.solve(effects * b))

    def _probes(self) -> Iterator[Array]:
        """Blocks of columns Z whose Z Z' add up to the identity, or do so on average."""
        size, rng = self.system.size, np.random.default_rng(0)
        for block in blocks(size if size <= EXACT_NODES else PROBES, size, NUMBERS_AT_ONCE):
            count, exact = block.stop - block.start, size <= EXACT_NODES
            yield np.eye(size, count, -block.start) if exact else rng.choice([-1, 1], (size, count)) / PROBES**0.5

    def _apply(self, b: Array) -> Array:
        """The matrix of the added terms, times b."""
        s = self.given.solve(b)
        total = np.zeros(s.shape) if self.drift is None else self.drift @ s
        for slope in self.slopes:
            total += 2 * (slope @ self._explained(slope @ s))
        for slope, bend in zip(self.slopes, self.bends, strict=False):
            total += 0.5 * (bend @ s) - slope @ self.prior.solve(slope @ s)
        return self.given.solve(total)

    def added(self, combinations: Sparse) -> Array:
        """To the variance of each row of `combinations`."""
        if combinations.shape[0] <= min(self.system.size, EXACT_NODES):
            return quadratic_forms(combinations, self._apply)
        result = np.zeros(combinations.shape[0])
        for probes in self._probes():
            applied = self._apply(probes)
            for rows in blocks(len(result), probes.shape[1], NUMBERS_AT_ONCE):
                result[rows] += np.einsum("ij,ij->i", (run := combinations[rows]) @ applied, run @ probes)
        return result

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Errors with the variance 2 g3: the change along each axis of the BLUP of simulated data."""
        system, total = self.system, np.zeros((self.system.size, count))
        weight = self.curvature[0, 0][:, None]
        for slope in self.slopes:
            effects = self.prior.colour(rng.standard_normal((system.solver.noise_size, count)))
            effects[system.problem.latent_spans[-1]] = 0
            scores = weight * system.spread(effects) + np.sqrt(weight) * rng.standard_normal((len(weight), count))
            total += slope @ self.given.solve(system.gather(scores))
        return np.sqrt(2) * self.given.solve(total)


def quadratic_forms(combinations: Sparse, times: Callable[[Array], Array]) -> Array:
    """b' M b for each row b, where `times` multiplies by M."""
    count, size = combinations.shape
    runs = (combinations[rows].toarray().T for rows in blocks(count, size, NUMBERS_AT_ONCE))
    return np.concatenate([np.zeros(0), *(np.einsum("ij,ij->j", b, times(b)) for b in runs)])


def _natural(parameters: Parameters, theta: Array) -> Array:
    values, sds = parameters.values(theta), parameters.with_role(Role.SD)
    return np.array([values[name] ** (2 if name in sds else 1) for name in parameters.names])


def zero_scales(parameters: Parameters, maximum: Maximum) -> dict[str, int]:
    """The standard deviations that are estimated at zero, each with its position in theta."""
    here = parameters.values(maximum.theta)
    found: dict[str, int] = {}
    for j in np.flatnonzero(np.isfinite(maximum.limits)):
        below = parameters.values(maximum.theta - STEP_DOWN * (np.arange(parameters.size) == j))
        found |= {name: int(j) for name in parameters.with_role(Role.SD) if below[name] < SHRUNK * here[name]}
    return found
