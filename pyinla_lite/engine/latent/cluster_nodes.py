"""Quadrature nodes for rows that hang together on one level, whose marginals a skewed Gaussian fits poorly."""

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.point import Evaluation
from pyinla_lite.engine.latent.system import System
from pyinla_lite.engine.latent.tilted_clusters import find_clusters
from pyinla_lite.engine.quadrature import normal_rule

GRID, SHARED_NODES, REST_NODES = 41, 9, 3  # On which z's density is read; and the nodes for z and a row's remainder.
APART = 100  # Normal scores lie well within this, so one interpolation can serve all the clusters end to end.


def cluster_nodes(system: System, evaluation: Evaluation) -> tuple[Array, Array] | None:
    """(nodes, live rows) with mean zero and variance one, and their weights. The shared part z has its tilted law."""
    if (clusters := find_clusters(system, evaluation)) is None:
        return None
    point, (grid,), weights = evaluation.point, *normal_rule(GRID)
    variance, eta = point.row_variance[..., system.live].astype(float), system.predictor(point.mean)
    loading = clusters.loadings(evaluation.covariance, variance)
    rest = np.sqrt(np.maximum(variance[0, 0] - loading**2, 0))
    shares = clusters.law_of_z(point.theta, eta, loading, rest, evaluation.sites, grid, weights)

    scores = special.ndtri(np.cumsum(shares, axis=0)[:-1].clip(1e-12, 1 - 1e-12))
    offsets, ends = APART * np.arange(shares.shape[1]), (grid[1:] + grid[:-1]) / 2
    ((nodes,), outer), ((remainders,), inner) = normal_rule(SHARED_NODES), normal_rule(REST_NODES)
    z = np.interp(nodes[:, None] + offsets, (scores + offsets).T.ravel(), np.tile(ends, len(offsets)))
    z -= outer @ z
    z /= np.sqrt(outer @ z**2) + 1e-100
    both = (loading * z[:, None, clusters.members] + rest * remainders[:, None]) / np.sqrt(variance[0, 0])
    return both.reshape(-1, len(rest)), np.outer(outer, inner).ravel()
