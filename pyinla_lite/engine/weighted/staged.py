"""Weighted draws of a small latent field at many thetas at once.

Where a likelihood is a wall, as a censored time's is, each row makes the weights of a Gaussian less even. The field is
then drawn one coordinate at a time, each from its Gaussian times the true density of the rows that it completes. The
rows still to come are represented by their sites.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.mcmc.sites import SiteRule
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.engine.weighted.annealing import IMPOSSIBLE
from pyinla_lite.engine.weighted.basis import Basis
from pyinla_lite.engine.weighted.gaussians import DenseGaussians

# Beyond the first, sparse factors at one theta after another are quicker. Up to the second, even weights outweigh that.
MOST_OPERATIONS = 1e7, 4e7
DRAWS = (16, 8)  # At one theta: plain ones cost little beside its factorisation, and bent ones do not.
MOST_ROUNDING = 0.1  # In v'Qv. There is no mass where it is larger, but its errors would make false peaks.
NUMBERS_AT_ONCE = (400_000, 1_500_000)  # Plain draws do best in the processor's cache, and stages with few calls.
KNOTS = np.array([-9, -5, -3.1, -1.9, -0.9, 0, 0.9, 1.9, 3.1, 5, 9])  # In sds. A log density is linear between them.
FLOOR = -25  # Under its top. So every value between the knots can be drawn.
# In microseconds, roughly: for each theta, each operation of a factorisation, and each value of a row's density.
THETA_WORK, OPERATION_WORK, ROW_WORK = 90, 6e-5, 0.025
REFINED = 2.3  # Expectation propagation takes so many times as long.


def _operations(system: System) -> int:
    return system.size**2 * (len(system.weights) * system.predictors + 2 * system.size)


def is_dense(system: System, nearly_gaussian: bool) -> bool:
    return _operations(system) <= MOST_OPERATIONS[not nearly_gaussian]


@dataclass(frozen=True)
class Staged:
    """`tails` are those of `Annealing`, for the coefficients that are drawn. Unless `bent`, draws are plain."""

    basis: Basis
    rule: SiteRule
    tails: Array
    bent: bool

    @property
    def count(self) -> int:
        """Of the draws at one theta."""
        return DRAWS[self.bent]

    @property
    def _afresh(self) -> bool:
        """Whether the anchors' corrections are of no use. They allow for the spread of coefficients that are now
        given; and under a heavy tail they can leave a row with no curvature, and throw it far from its response."""
        return len(self.basis.given) > 0 or self.basis.system.likelihood.heavy_tailed

    @property
    def work(self) -> float:
        system, refined = self.basis.system, self.bent or self._afresh
        values = self.count * len(system.weights) * system.predictors
        plain = THETA_WORK + OPERATION_WORK * _operations(system) + ROW_WORK * values
        return plain * (REFINED if refined else 1) + self.bent * ROW_WORK * len(KNOTS) * values / 2

    def finer(self) -> "Staged | None":
        if self.bent or self.basis.system.likelihood.quadratic:
            return None
        return replace(self, basis=self.basis.row_by_row(), bent=True)

    def covering(self, thetas: Array) -> "Staged":
        """Its sites are refined at each theta, and need no more anchors."""
        return self

    def draw(self, thetas: Array, given: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """(thetas, draws, size), and their log weights. `given` are coefficients, less their means by the rule."""
        system = self.basis.system
        width = (system.size + self.count) * (len(system.weights) * system.predictors + system.size)
        parts = [
            self._draw(thetas[own], given[own], rng) for own in blocks(len(thetas), width, NUMBERS_AT_ONCE[self.bent])
        ]
        x, log_weights = map(np.concatenate, zip(*parts, strict=True))
        return x, log_weights

    def _gaussians(self, thetas: Array, given: Array, prior: Array) -> DenseGaussians:
        basis, system = self.basis, self.basis.system
        x, slope, curvature = self.rule.blend(system, thetas.T)
        x[basis.given] += given.T
        gaussians = DenseGaussians.starting_at(basis, thetas, prior, (basis.inverse @ x).T.copy())
        kept = 0.0 if self._afresh else 1.0
        gaussians.newton(kept * slope.swapaxes(1, 2), kept * curvature.swapaxes(2, 3))
        if self.bent or self._afresh:
            gaussians.propagate()
        return gaussians

    def _draw(self, thetas: Array, given: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        basis, system, (prior, log_scale) = self.basis, self.basis.system, self.basis.prior(thetas)
        gaussians, last = self._gaussians(thetas, given, prior), slice(basis.drawn - len(self.tails), None)
        z = rng.standard_normal((len(thetas), self.count // 2, basis.drawn))
        # Less the log density of each coordinate, but for the constant of a normal.
        surprise = 0.5 * (z := np.concatenate([z, -z], axis=1)) ** 2
        surprise[..., last] += np.log(np.cosh(self.tails * z[..., last]))
        z[..., last] = np.sinh(self.tails * z[..., last]) / self.tails
        if self.bent:
            _bend(gaussians, z, surprise, rng)
        v = np.repeat(gaussians.mean[:, None], self.count, axis=1)
        v[..., : basis.drawn] += z @ gaussians.colour
        eta = np.array([v @ design.T + offset for design, offset in zip(basis.designs, system.offsets, strict=True)])
        log_weights = system.likelihood.log_density(eta, thetas.T[system.family, :, None, None]) @ system.weights
        log_weights += surprise.sum(2) - 0.5 * np.einsum("tdj,tdj->td", v @ prior, v)
        log_scale += np.log(np.einsum("tjj->tj", gaussians.colour)).sum(1) - given.shape[1] * math.log(2 * math.pi) / 2
        log_weights += log_scale[:, None]
        rounding = np.finfo(float).eps * np.einsum("tjj,tdj->td", prior, v * v)
        usable = (np.abs(log_weights) < -IMPOSSIBLE) & (rounding < MOST_ROUNDING)
        return np.where(usable[..., None], v, 0) @ basis.axes.T, np.where(usable, log_weights, IMPOSSIBLE)


def _bend(gaussians: DenseGaussians, z: Array, surprise: Array, rng: np.random.Generator) -> None:
    """Draws anew, in place, each coordinate that completes some rows."""
    basis, system = gaussians.basis, gaussians.basis.system
    white = gaussians.colour @ basis.designs[:, None, :, : basis.drawn].swapaxes(2, 3)
    family, knots = gaussians.thetas.T[system.family, :, None, None], KNOTS[:, None, None]
    for j, rows, completed, likelihood in basis.stages:
        own = white[:, :, j:, rows]
        reach = own[:, None, :, :1] * completed[:, None, None, None]
        gap = (z[..., j + 1 :] @ own[:, :, 1:])[:, None] + knots[..., None] * reach
        logs = likelihood.log_density(gaussians.eta[:, None, :, None, rows] + gap, family) * system.weights[rows]
        for a in basis.moved:
            bend = sum(0.5 * gaussians.curvature[a, b][:, None, rows] * gap[b] for b in basis.moved)
            logs += gap[a] * (bend - gaussians.slope[a][:, None, rows])
        z[..., j], log_density = log_linear_draw(np.einsum("ktdn->ktd", logs) - knots**2 / 2, rng.random(z.shape[:2]))
        surprise[..., j] = -log_density - math.log(2 * math.pi) / 2


def log_linear_draw(logs: Array, uniform: Array) -> tuple[Array, Array]:
    """Quantiles of densities with these log heights at the `KNOTS`, on the first axis; and their log densities."""
    logs, widths = np.fmax(logs - np.fmax.reduce(logs), FLOOR).reshape(len(KNOTS), -1), np.diff(KNOTS)
    rises = np.diff(logs, axis=0) + 1e-200
    ends = np.exp(logs[:-1]) * np.expm1(rises) / rises * widths[:, None]
    for k in range(1, len(ends)):  # Far quicker than `cumsum` along a first axis.
        ends[k] += ends[k - 1]
    target, each = uniform.ravel() * ends[-1], np.arange(logs.shape[1])
    piece = (ends[:-1] < target).sum(0)
    before, rise = np.where(piece, ends[piece - 1, each], 0), rises[piece, each]
    along = np.log1p((target - before) / (ends[piece, each] - before) * np.expm1(rise)) / rise
    found = KNOTS[piece] + widths[piece] * along, logs[piece, each] + rise * along - np.log(ends[-1])
    return found[0].reshape(uniform.shape), found[1].reshape(uniform.shape)
