"""Expectation propagation's update, where several weak rows hang on one level of an effect.

Such rows are nearly one variable, and updates made row by row miss how they bend it together. With z the
standardised part of the predictor that they share, eta_i = m_i + a_i z + r_i e_i. The level's rows are tilted
together, by quadrature over z; the remainders e_i are taken as independent, and integrated row by row.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.layout import Design, Product
from pyinla_lite.engine.latent.point import Evaluation, Sites
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.latent.tilted_rows import Tilted, family_scores
from pyinla_lite.engine.quadrature import blocks, normal_rule, normalise
from pyinla_lite.linalg.patterns import with_data

# The shared part must be this share of its rows' variance, and they must be this uncertain, for clusters to pay.
LEAST_SHARE, LEAST_VARIANCE = 0.6, 0.05
# A wider Gaussian sees more of the likelihood's shape: the sds at which z, and a remainder, get more nodes.
Z_WIDTHS, Z_NODES, REST_WIDTHS, REST_NODES = (0.6, 2), (9, 17, 41), (0.3, 0.7, 2), (3, 5, 11, 33)
PEAKED_NODES = 129  # Under heavy tails a wide level is wide because it has several peaks, which the nodes must resolve.
AT_ONCE = 12_000  # Values of a density. Fewer cost mostly calls, and the temporaries of more leave the cache.
HALF_BOUNDED = 2  # A row with a larger variance suggests a coefficient that the data bound on one side only.
MOST_GAIN, LEAST_GAIN, FLOOR = 4, 0.05, 0.1  # Bounds on the factors in a curvature, so that no sweep overshoots.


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
        factor = np.minimum(wanted / along_total, MOST_GAIN)
        # Zero on average under `along`; the tilt is chosen so that the total under `across` is unchanged.
        distance = across / (along + across + 1e-300)
        typical = total(along * distance) / along_total
        distance -= typical[members]
        leverage = total(across * distance) / across_total
        tilt = (1 - factor) * leverage / (leverage**2 + FLOOR * typical**2 + 1e-300)
        shaped = np.clip(factor[members] + tilt[members] * distance, LEAST_GAIN * factor[members], MOST_GAIN)
        return expected * shaped * (factor * along_total / total(shaped * along))[members]

    def _given_z(self, family: Array, eta: Array, loading: Array, rest: Array, sites: Sites, nodes: Array) -> Array:
        """For each z and row, with the row's remainder e integrated out. R is the log likelihood less the site.

        The log mass of R; the mean of its slope; its expected curvature less the variance of that slope; and the
        derivative in each of the family's hyperparameters.
        """
        slope, curvature, weights = sites.slope[0], sites.curvature[0, 0], self.system.weights
        widest = (rest / self.system.likelihood.unit(family)).max()
        (inner,), inner_weights = normal_rule(REST_NODES[np.searchsorted(REST_WIDTHS, widest)])
        likelihood, found = self.system.likelihood, np.empty((3 + len(family), len(nodes), len(slope)))
        for block in blocks(len(nodes), len(inner) * len(slope), AT_ONCE):
            gap = loading * nodes[block, None] + rest * inner[:, None, None]
            at = (eta + gap).reshape(1, -1, len(slope))
            parts = *likelihood.derivatives(at, family, 2), *family_scores(likelihood, at, family)
            value, first, second, *scores = (part.reshape(gap.shape) * weights for part in parts)
            remainder = np.maximum(value, -1e100) - gap * (slope - 0.5 * curvature * gap)
            mass, shares = normalise(remainder.reshape(len(inner), -1), inner_weights)
            shares = shares.reshape(gap.shape)
            first += curvature * gap - slope
            pull = _average(first, shares)
            excess = -_average(second + (first - pull) ** 2, shares) - curvature
            found[:, block] = mass.reshape(pull.shape), pull, excess, *(_average(score, shares) for score in scores)
        return found

    def law_of_z(
        self, theta: Array, mean: Array, loading: Array, rest: Array, sites: Sites, nodes: Array, weights: Array
    ) -> Array:
        """(nodes, clusters): the tilted probabilities."""
        value = self._given_z(theta[self.system.family], mean, loading, rest, sites, nodes)[0]
        return normalise(np.array([np.bincount(self.members, row) for row in value]), weights)[1]

    def tilt(self, theta: Array, mean: Array, variance: Array, sites: Sites, covariance: Array) -> Tilted:
        members, slope, curvature = self.members, sites.slope[0], sites.curvature[0, 0]
        loading = self.loadings(covariance, variance)
        rest = np.sqrt(np.maximum(variance[0, 0] - loading**2, 0))
        unit = self.system.likelihood.unit(theta[self.system.family])
        widest = np.abs(loading / unit).max()
        peaked = self.system.likelihood.heavy_tailed and widest > Z_WIDTHS[-1]
        (nodes,), weights = normal_rule(PEAKED_NODES if peaked else Z_NODES[np.searchsorted(Z_WIDTHS, widest)])
        value, *others = self._given_z(theta[self.system.family], mean, loading, rest, sites, nodes)

        def total(values: Array) -> Array:
            return np.bincount(members, values)

        mass, shares = normalise(np.array([total(row) for row in value]), weights)
        shift = nodes @ shares
        centred = nodes[:, None] - shift
        spread, skew = (shares * centred**2).sum(0), (shares * centred**2 * centred).sum(0)
        pull, excess, *scores = (_average(part, shares[:, members]) for part in others)

        # Each row's curvature would match the variance of its remainder; together they must match that of z.
        expected = np.maximum(curvature + excess / np.maximum(1 - excess * rest**2, FLOOR), 1e-12 / unit**2)
        wanted = np.maximum(1 / spread - 1 + total(curvature * loading**2), 0)
        bend = self._share_out(expected, wanted, loading**2, rest**2)
        third = (skew / spread**3 / (total(bend * np.abs(loading) ** 3) + 1e-300))[members] * bend * np.sign(loading)
        # By Stein's identity the site's slope at the tilted mean is the likelihood's expected slope.
        moved = loading * shift[members] + rest**2 * pull
        new = Sites((slope + pull + (bend - curvature) * moved)[None], bend[None, None], third[None, None, None])
        return Tilted(new, float(mass.sum()), np.array([score.sum() for score in scores]))


def _average(values: Array, shares: Array) -> Array:
    """Over the first axis; a node without weight may hold anything."""
    return np.where(shares > 1e-30, shares * values, 0).sum(0)


def find_clusters(system: System, evaluation: Evaluation) -> Clusters | None:
    """The effect whose levels gather most of what row-by-row updates miss, if its rows are alike enough."""
    variance, curvature = evaluation.point.row_variance[..., system.live], np.abs(evaluation.sites.curvature[0, 0])
    leverage = curvature * variance[0, 0]
    in_units = variance[0, 0] / system.likelihood.unit(evaluation.point.theta[system.family]) ** 2
    if system.predictors > 1 or leverage @ in_units <= LEAST_VARIANCE * leverage.sum():
        return None
    best, most = None, 0.0
    for members in _groupings(system, in_units.max()):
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
    incidence = system.problem.rows.incidence[0][system.live]
    for block in system.problem.level_spans[:-1]:
        own = incidence[:, block]
        if np.diff(own.indptr).max() > 1:
            continue  # random slopes: a level is then several variables, and not one
        # A row that the effect does not enter is a cluster by itself.
        level = np.where(np.diff(own.indptr), np.append(own.indices, 0)[own.indptr[:-1]], -1 - np.arange(own.shape[0]))
        yield np.unique(level, return_inverse=True)[1]
    if widest < HALF_BOUNDED:
        own = incidence[:, system.problem.level_spans[-1]]
        yield np.unique((own != 0) @ np.sqrt(np.arange(own.shape[1]) + np.pi), return_inverse=True)[1]
