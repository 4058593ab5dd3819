"""Expectation propagation's update, where several weak rows hang on one level of an effect.

Such rows are nearly one variable, and updates made row by row miss how they bend it together. With z the
standardised level, eta_i = m_i + a_i z + r_i e_i. The level's rows are tilted together, by quadrature over z;
the small remainders e_i are averaged over two points.
"""

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.own_rows import OwnRows
from pyinla_lite.engine.point import Evaluation, Sites
from pyinla_lite.engine.quadrature import normal_rule, normalise
from pyinla_lite.engine.system import System
from pyinla_lite.engine.tilted_rows import Tilted, expected_score

# The level must explain this share of its rows' variance, and leave them this uncertain, for clusters to pay.
LEAST_SHARE = 0.6
LEAST_VARIANCE = 0.05


class Clusters:
    def __init__(self, system: System, own: OwnRows) -> None:
        self.system, self.own = system, own
        self.members = np.unique(own.levels, return_inverse=True)[1]

    def loadings(self, covariance: Array, variance: Array) -> Array:
        level_sd = np.sqrt(np.maximum(self.system.readout.diagonal(covariance), 1e-300))
        sd = np.sqrt(variance[0, 0])
        return np.clip(self.own.covariances(covariance)[0] / level_sd[self.own.levels], -sd, sd)

    def tilt(self, theta: Array, mean: Array, variance: Array, sites: Sites, covariance: Array) -> Tilted:
        system, members, family = self.system, self.members, theta[self.system.family]
        loading = self.loadings(covariance, variance)
        rest = np.sqrt(np.maximum(variance[0, 0] - loading**2, 0))
        slope, curvature = sites.slope[0], sites.curvature[0, 0]
        widest = np.abs(loading).max()
        (nodes,), weights = normal_rule(9 if widest < 0.6 else 17 if widest < 2 else 41)

        def total(values: Array) -> Array:
            return np.bincount(members, values)

        def sides(z: float) -> list[Array]:
            return [mean + (loading * z + rest), mean + (loading * z - rest)]

        value, first, second = np.empty((3, len(nodes), len(slope)))
        for k, z in enumerate(nodes):
            up, down = (system.derivatives(eta, theta, 2) for eta in sides(z))
            value[k], first[k], second[k] = ((high + low).reshape(-1) / 2 for high, low in zip(up, down, strict=True))
        leverage = total(curvature * loading**2)
        remainder = np.array([total(row) for row in value])
        remainder += np.outer(nodes**2 / 2, leverage) - np.outer(nodes, total(slope * loading))
        mass, shares = normalise(remainder, weights)
        shift = nodes @ shares
        centred = nodes[:, None] - shift
        spread, skew = (shares * centred**2).sum(0), (shares * centred**2 * centred).sum(0)

        shares = shares[:, members]
        pull, bend = (np.where(shares > 0, shares * part, 0).sum(0) for part in (first, -second))
        # The rows share the level's new precision in proportion to their expected curvature.
        bend = np.maximum(bend, 1e-12)
        wanted = np.maximum(1 / spread - 1 + leverage, 0)
        bend *= np.minimum(wanted / (total(bend * loading**2) + 1e-300), 4)[members]
        third = (skew / spread**3 / (total(bend * np.abs(loading) ** 3) + 1e-300))[members] * bend * np.sign(loading)
        score = np.zeros(len(family))
        for k, z in enumerate(nodes if len(family) else ()):
            for eta in sides(z):
                score += expected_score(system.likelihood, eta, family, shares[k] * system.weights / 2)
        new = Sites((pull + bend * loading * shift[members])[None], bend[None, None], third[None, None, None])
        return Tilted(new, float(mass.sum() + 0.5 * curvature @ rest**2), score)


def find_clusters(system: System, evaluation: Evaluation) -> Clusters | None:
    """The effect whose levels best explain the uncertainty of their rows, if one does so well enough."""
    variance = evaluation.point.row_variance[..., system.live]
    leverage = np.abs(evaluation.sites.curvature[0, 0]) * variance[0, 0]
    if system.predictors > 1 or leverage @ variance[0, 0] <= LEAST_VARIANCE * leverage.sum():
        return None
    best, best_share = None, LEAST_SHARE
    for block in system.problem.blocks[:-1]:
        own = OwnRows(system, block)
        if own.one_for_each_row and np.bincount(own.levels).max() > 1:
            clusters = Clusters(system, own)
            share = (
                leverage @ (clusters.loadings(evaluation.covariance, variance) ** 2 / variance[0, 0]) / leverage.sum()
            )
            if share > best_share:
                best, best_share = clusters, share
    return best
