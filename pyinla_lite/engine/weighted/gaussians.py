"""The Gaussian approximation of a small field at many thetas at once. It only steers draws, so it may be rough."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.newton import positive_part
from pyinla_lite.engine.mcmc.sites import secants, units
from pyinla_lite.engine.weighted.basis import Basis

# In units of the predictor: a Newton step that needs no other after it, and the longest.
SHORT_STEP, LONGEST_STEP, MOST_STEPS = 0.7, 3.0, 12
NODES = np.linspace(-4.8, 4.8, 13)[:, None, None]  # In a row's sds. An even grid copes with a wall.
MOST_SWEEPS, DAMPING, CONVERGED = 6, 0.85, 0.15  # The last is a sum over the rows of squared changes, in sds.
MOST_SHIFT, VARIANCES = 2.0, (0.3, 3.0)  # What one sweep may do to a row's mean and variance.


@dataclass(frozen=True)
class DenseGaussians:
    """v = mean + z colour, in the drawn coordinates of the basis. The arrays are improved in place.

    Thetas lie along the first axis; or, in the predictors `eta` of the mean and in the sites there, before the rows.
    `colour` is zero where the precision could not be factorised. `unit` is the likelihood's, for each theta and row.
    """

    basis: Basis
    thetas: Array
    prior: Array
    mean: Array
    colour: Array
    eta: Array
    slope: Array
    curvature: Array
    unit: Array

    @classmethod
    def starting_at(cls, basis: Basis, thetas: Array, prior: Array, start: Array) -> "DenseGaussians":
        eta = basis.system.offsets[:, None] + start @ basis.designs.transpose(0, 2, 1)
        colour = np.zeros((len(thetas), basis.drawn, basis.drawn))
        unit = np.broadcast_to(np.transpose(units(basis.system, thetas.T)), eta.shape[1:])
        return cls(
            basis, thetas, prior, start, colour, eta, np.zeros(eta.shape), np.zeros((len(eta), *eta.shape)), unit
        )

    def _family(self, live: Array) -> Array:
        return self.thetas[live].T[self.basis.system.family, :, None]

    def _factorise(self, live: Array) -> Array:
        """Returns those that failed."""
        drawn = self.basis.drawn
        self.basis.add_rows(precisions := self.prior[live, :drawn, :drawn], self.curvature[:, :, live])
        failed = np.zeros(len(live), bool)
        for k, precision in enumerate(precisions if drawn else ()):
            root, failed[k] = lapack.dpotrf(precision.T, lower=1, clean=1, overwrite_a=1)
            self.colour[live[k]] = 0 if failed[k] else lapack.dtrtri(root, lower=1, overwrite_c=1)[0]
        return live[failed]

    def _step(self, live: Array, longest: float) -> Array:
        """To the mean that the sites give, or so many units towards it. Returns the whole step, in units."""
        drawn, designs, colour = self.basis.drawn, self.basis.designs[..., : self.basis.drawn], self.colour[live]
        pull = (self.slope[:, live] @ designs).sum(0) - (self.prior @ self.mean[..., None])[live, :drawn, 0]
        step = np.nan_to_num(((colour @ pull[..., None]).transpose(0, 2, 1) @ colour)[:, 0], posinf=0, neginf=0)
        change = step @ designs.transpose(0, 2, 1)
        length = np.abs(change / self.unit[live]).max((0, 2))
        step, change = (own / np.maximum(length / longest, 1)[:, None] for own in (step, change))
        self.mean[live, :drawn] += step
        self.eta[:, live] += change
        self.slope[:, live] -= np.einsum("abtn,btn->atn", self.curvature[:, :, live], change)
        return length

    def _solve(self, live: Array, longest: float) -> Array:
        if len(self.eta) == 1:
            np.maximum(self.curvature, 0, out=self.curvature)
        if len(failed := self._factorise(live)) and len(self.eta) > 1:
            own = self.curvature[:, :, failed]
            self.curvature[:, :, failed] = positive_part(own.reshape(*own.shape[:2], -1)).reshape(own.shape)
            self._factorise(failed)
        return self._step(live, longest)

    def newton(self, slope_correction: Array, curvature_correction: Array) -> None:
        """With the likelihood's own expansion, plus these."""
        system, live = self.basis.system, np.arange(len(self.thetas))
        heavy = system.likelihood.heavy_tailed
        for _ in range(MOST_STEPS):
            _, slope, bend = system.likelihood.derivatives(self.eta[:, live], self._family(live), 2)
            self.slope[:, live] = system.weights * slope + slope_correction[:, live]
            self.curvature[:, :, live] = curvature_correction[:, :, live] - system.weights * bend
            if heavy:
                least = secants(system, self.eta[0, live], self.slope[0, live])
                self.curvature[0, 0, live] = np.fmax(self.curvature[0, 0, live], least)
            length = self._solve(live, np.inf if system.likelihood.quadratic or heavy else LONGEST_STEP)
            if system.likelihood.quadratic or not len(live := live[length > SHORT_STEP]):
                break

    def _tilted(self, live: Array, k: int, sd: Array) -> tuple[Array, Array]:
        """The mean and variance, in sds, that each row's true density would give to its predictor k."""
        system, eta = self.basis.system, np.repeat(self.eta[:, None, live], len(NODES), axis=1)
        eta[k] += sd * NODES
        logs = system.weights * system.likelihood.log_density(eta, self._family(live))
        logs += NODES * ((self.curvature[k, k, live] * sd**2 - 1) * (NODES / 2) - self.slope[k, live] * sd)
        mass, first, second = np.tensordot(NODES.ravel() ** np.c_[:3], np.exp(logs - logs.max(0)), 1)
        shift, variance = np.nan_to_num(first / mass), np.nan_to_num(second / mass - (first / mass) ** 2, nan=1)
        return shift.clip(-MOST_SHIFT, MOST_SHIFT), variance.clip(*VARIANCES)

    def propagate(self) -> None:
        """Expectation propagation, along each of the `sums`. A sweep that changes little moves only the mean."""
        live, designs = np.arange(len(self.thetas)), self.basis.designs[..., : self.basis.drawn]
        for _ in range(MOST_SWEEPS):
            bends, change = np.zeros(self.curvature[:, :, live].shape), np.zeros(len(live))
            for own in self.basis.sums:
                k, white = own[0], self.colour[live] @ designs[own].sum(0).T
                sd = np.sqrt(np.einsum("tjn,tjn->tn", white, white)) + 1e-6 * self.unit[live]
                shift, variance = self._tilted(live, k, sd)
                bend = np.maximum(DAMPING * (1 / variance - 1), -np.maximum(self.curvature[k, k, live], 0) * sd**2)
                self.slope[np.ix_(own, live)] += DAMPING * shift * (1 + bend) / sd
                bends[np.ix_(own, own)], change = bend / sd**2, change + (bend**2 + (shift / 2) ** 2).sum(1)
            moving = change > CONVERGED
            self._step(live[~moving], LONGEST_STEP)
            if not len(live := live[moving]):
                break
            self.curvature[:, :, live] += bends[:, :, moving]
            self._solve(live, LONGEST_STEP)
