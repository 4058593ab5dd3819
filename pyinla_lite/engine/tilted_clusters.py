"""Expectation propagation's update, where several weak rows hang on one level of an effect.

Such rows are nearly one variable, and updates made row by row miss how they bend it together. With z the
standardised part of the predictor that they share, eta_i = m_i + a_i z + r_i e_i. The level's rows are tilted
together, by quadrature over z; the small remainders e_i are averaged over two points.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.engine.layout import Design, Product
from pyinla_lite.engine.point import Evaluation, Sites
from pyinla_lite.engine.quadrature import normal_rule, normalise
from pyinla_lite.engine.system import System
from pyinla_lite.engine.tilted_rows import Tilted, expected_score
from pyinla_lite.linalg.patterns import with_data

# The shared part must be this share of its rows' variance, and they must be this uncertain, for clusters to pay.
LEAST_SHARE = 0.6
LEAST_VARIANCE = 0.05


class Clusters:
    """`members` numbers the cluster of each live row."""

    def __init__(self, system: System, members: Array) -> None:
        self.system, self.members, design = system, members, system.designs[0]
        sizes = np.bincount(members)
        average = sparse.csr_array((1 / sizes[members], (members, np.arange(len(members)))))
        # Only nodes that all the rows have, and the border, are sure to meet in the selected inverse.
        common = average @ with_data(design.thin, np.ones(design.thin.nnz))
        common.data = 1.0 * ((common.data > 1 - 1e-9) | (common.indices >= system.layout.inner))
        thin = sparse.csr_array((average @ design.thin).multiply(common))
        thin.eliminate_zeros()
        shared = Design(thin, average @ design.full, design.full_columns)
        self.spread = Product(system.layout, shared, shared)
        self.cross = Product(system.layout, shared.take(members), design)

    def loadings(self, covariance: Array, variance: Array) -> Array:
        shared_sd, sd = np.sqrt(np.maximum(self.spread.diagonal(covariance), 1e-300)), np.sqrt(variance[0, 0])
        return np.clip(self.cross.diagonal(covariance) / shared_sd[self.members], -sd, sd)

    def _share_out(self, expected: Array, wanted: Array, along: Array, across: Array) -> Array:
        """Curvatures near the rows' `expected` ones that give z the precision `wanted`.

        The rows nearest to z make up the difference, so that the contrasts between rows keep their precision.
        """
        members = self.members

        def total(values: Array) -> Array:
            return np.bincount(members, expected * values) + 1e-300

        along_total, across_total = total(along), total(across)
        factor = np.minimum(wanted / along_total, 4)
        # Zero on average under `along`; the tilt is chosen so that the total under `across` is unchanged.
        distance = across / (along + across + 1e-300)
        typical = total(along * distance) / along_total
        distance -= typical[members]
        leverage = total(across * distance) / across_total
        tilt = (1 - factor) * leverage / (leverage**2 + 0.1 * typical**2 + 1e-300)
        shaped = np.clip(factor[members] + tilt[members] * distance, 0.05 * factor[members], 4)
        return expected * shaped * (factor * along_total / total(shaped * along))[members]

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
        bend = self._share_out(np.maximum(bend, 1e-12), np.maximum(1 / spread - 1 + leverage, 0), loading**2, rest**2)
        third = (skew / spread**3 / (total(bend * np.abs(loading) ** 3) + 1e-300))[members] * bend * np.sign(loading)
        score = np.zeros(len(family))
        for k, z in enumerate(nodes if len(family) else ()):
            for eta in sides(z):
                score += expected_score(system.likelihood, eta, family, shares[k] * system.weights / 2)
        new = Sites((pull + bend * loading * shift[members])[None], bend[None, None], third[None, None, None])
        return Tilted(new, float(mass.sum() + 0.5 * curvature @ rest**2), score)


def find_clusters(system: System, evaluation: Evaluation) -> Clusters | None:
    """The effect whose levels gather most of what row-by-row updates miss, if its rows are alike enough."""
    variance, curvature = evaluation.point.row_variance[..., system.live], np.abs(evaluation.sites.curvature[0, 0])
    leverage = curvature * variance[0, 0]
    if system.predictors > 1 or leverage @ variance[0, 0] <= LEAST_VARIANCE * leverage.sum():
        return None
    best, most = None, 0.0
    for members in _groupings(system, variance[0, 0].max()):
        if members.max() + 1 < len(members):
            clusters = Clusters(system, members)
            loading = np.abs(clusters.loadings(evaluation.covariance, variance))
            skew = curvature * loading**3
            missed = (np.bincount(members, skew) ** 2).sum() - skew @ skew
            if curvature @ loading**2 > LEAST_SHARE * leverage.sum() and missed > most:
                best, most = clusters, missed
    return best


def _groupings(system: System, widest: float) -> Iterator[Array]:
    """The live rows by the level of each effect; and by which coefficients they have, unless one is barely bounded.

    Matching the moments of a half-bounded coefficient would put draws beyond its bound, which updates by row do not.
    """
    incidence = system.problem.incidence[0][system.live]
    for block in system.problem.blocks[:-1]:
        own = incidence[:, block]
        if np.diff(own.indptr).max() > 1:
            continue  # random slopes: a level is then several variables, and not one
        # A row that the effect does not enter is a cluster by itself.
        level = np.where(np.diff(own.indptr), np.append(own.indices, 0)[own.indptr[:-1]], -1 - np.arange(own.shape[0]))
        yield np.unique(level, return_inverse=True)[1]
    if widest < 2:
        own = incidence[:, system.problem.blocks[-1]]
        yield np.unique((own != 0) @ np.sqrt(np.arange(own.shape[1]) + np.pi), return_inverse=True)[1]
