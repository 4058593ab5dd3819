"""What is kept of the approximation at one theta."""

from dataclasses import dataclass

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.latent.system import System
from pyinla_lite.linalg.bordered import BorderedFactor

LONG = 10_000  # Longer arrays, of which every point keeps a copy, are most of a large fit's memory.


@dataclass(frozen=True)
class Sites:
    """The Gaussian that stands in for each row's likelihood, and the third derivative that it leaves out.

    `slope` is that of its logarithm at the predictor of the point's `centre`.
    """

    slope: Array
    curvature: Array
    third: Array


@dataclass(frozen=True)
class DensityPoint:
    """A log density and its gradient at one theta."""

    theta: Array
    log_density: float
    gradient: Array


@dataclass(frozen=True)
class Point(DensityPoint):
    """The latent posterior at one theta, where the log density is log p(theta) + log p(y | theta).

    centre: where the sites are expanded: the mode, or after expectation propagation the mean.
    level_variance: of each reported combination. row_variance: (K, K, all rows).
    sites: kept only where they cannot be had from the likelihood at `centre`.
    """

    centre: Array
    mean: Array
    level_variance: Array
    row_variance: Array
    level_skewness: Array | None = None
    row_skewness: Array | None = None
    sites: Sites | None = None


@dataclass(frozen=True)
class Evaluation:
    """A point, with the bulky intermediates that a next step may want. `curvature` is the one in the factor."""

    point: Point
    factor: BorderedFactor
    covariance: Array
    sites: Sites
    curvature: Array


def compact(values: Array) -> Array:
    return values.astype(np.float32) if values.size > LONG else values


def variances_to_keep(system: System, covariance: Array, live_variance: Array) -> tuple[Array, Array]:
    rows = system.all_variances(covariance, live_variance)
    return compact(np.maximum(system.readout.diagonal(covariance), 0)), compact(rows)
