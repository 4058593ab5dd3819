"""As one group's own sd falls, the data fix its link to the other group ever more tightly. The posterior is exact."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.checks.approximation import IRREGULAR
from pyinla_lite.engine.theta.points import density_change
from tests.engine.models import error_in_sds, grid_quantiles

EDGES = [(0, 1), (1, 2), (3, 4), (4, 5), (0, 3), (1, 4), (2, 5)]
NOISE = 0.08
# Simulated, by area and group.
Y = np.array([[0.17, -0.32], [0.01, 0.1], [0.13, -0.66], [-0.23, 0.26], [-0.48, 0.46], [0.29, -0.18]])


def fitted(seed):
    data = pd.DataFrame({"area": np.repeat(range(6), 2), "group": np.tile([0, 1], 6), "y": Y.ravel()})
    formula = "y ~ 0 + gmcar(area, group, order=[0, 1], rho=0.5, eta1=0, sd=PC(3, 0.05))"
    return il.fit(
        formula, data.sample(frac=1, random_state=seed), il.Gaussian(sd=NOISE), graph=il.Graph.from_edges(EDGES)
    )


@cache
def exact():
    """The quantiles of the two sds and of the link. Along each eigenvector of D - W / 2, the two groups are a pair."""
    adjacency = np.zeros((6, 6))
    adjacency[tuple(np.transpose(EDGES))] = 1
    adjacency += adjacency.T
    precisions, vectors = np.linalg.eigh(np.diag(adjacency.sum(1)) - adjacency / 2)
    grids = np.arange(0.005, 2, 0.01), np.arange(0.01, 3, 0.03), np.arange(-2.5, 2.5, 0.04)
    own, other, link = np.meshgrid(*grids, indexing="ij", sparse=True)
    log = np.log(0.05) / 3 * (own + other) - link**2 / 2
    for precision, (first, second) in zip(precisions, vectors.T @ Y, strict=True):
        shared = other**2 / precision
        a, b, c = own**2 / precision + link**2 * shared + NOISE**2, link * shared, shared + NOISE**2
        log = (
            log
            - (np.log(a * c - b * b) + (c * first**2 - 2 * b * first * second + a * second**2) / (a * c - b * b)) / 2
        )
    weights = np.exp(log - log.max())
    return [grid_quantiles(grid, weights.sum(tuple({0, 1, 2} - {k}))) for k, grid in enumerate(grids)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(2))
def test_a_ridge_is_followed_into_the_neck(seed):
    hyper = fitted(seed).hyper
    for k, right in enumerate(exact()):
        # The far ends of the intervals lie in the funnel's mouth, where they are a little short.
        assert error_in_sds(hyper.iloc[k], right) < 0.2
        assert abs(hyper["q0.5"].iloc[k] - right[1]) < 0.05 * hyper["sd"].iloc[k]


def test_a_peak_that_draws_the_whole_sample_counts_as_a_change():
    weights = np.full(100, 0.01)
    assert density_change(weights, np.linspace(-7, -3, 100)) > IRREGULAR
    assert density_change(weights, np.full(100, 0.1)) == pytest.approx(0)
