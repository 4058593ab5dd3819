"""The EBLUP of rows that were not in the table, with its mean squared error."""

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.engine.estimation.estimated import EstimatedPosterior
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.model.effects.base import Extension
from pyinla_lite.model.model import Part
from pyinla_lite.model.outcome import Outcome, with_someone_at_risk

# The spread of a level that the fit lacks is simulated, with as many draws as this many numbers allow.
BUDGET, FEWEST_DRAWS, MOST_DRAWS = 20_000_000, 2_000, 400_000
NUMBERS_AT_ONCE = 1_000_000


def first_predictor(
    part: Part, outcome: Outcome, posterior: EstimatedPosterior, new: pd.DataFrame
) -> tuple[Array, Array]:
    """Its estimate and mean squared error on each row. `part` holds it, and has that `posterior`."""
    (placement, k), predictor, problem = outcome.locate(0), outcome.predictors[0], posterior.problem
    table = with_someone_at_risk(new, outcome.response.exposure)
    design, offset = predictor.covariates.replay(table)
    combinations, spread = _placed(design, placement.coefficients[k].start, problem.size), np.zeros(len(new))
    for name, term in predictor.terms.items():
        position, extension = part.position(name), term.extend(table)
        own, span = sparse.csr_array(extension.design), problem.theta_spans[position]
        if extension.simulate is not None:
            extra, theta = own[:, term.field.size :], posterior.maximum.theta[span]
            own = own[:, : term.field.size] + extra @ _regression(extension, theta, term.field.size)
            spread += _spread(extension, theta, posterior.bias[span], term.field.size)
        combinations += _placed(own, problem.latent_spans[position].start, problem.size)
    mean = combinations @ posterior.maximum.centre + offset + design @ predictor.prior.mean
    return mean, posterior.variance(combinations) + spread


def _placed(matrix: Sparse, start: int, size: int) -> Sparse:
    own = sparse.csr_array(matrix)
    return sparse.csr_array((own.data, own.indices + start, own.indptr), (own.shape[0], size))


def _simulate(extension: Extension, theta: Array, x: Array, seed: int = 0) -> Array:
    assert extension.simulate is not None
    return extension.simulate(theta, x, np.random.default_rng(seed))


def _regression(extension: Extension, theta: Array, size: int) -> Sparse:
    """Of the new levels on the fitted ones. They are linear in those, so under one seed the noise cancels."""

    def mean(x: Array) -> Sparse:
        return sparse.csr_array(_simulate(extension, theta, x) - _simulate(extension, theta, 0 * x))

    width = extension.design.shape[1]
    if not mean(np.random.default_rng(0).standard_normal((size, 1))).nnz:
        return sparse.csr_array((width - size, size))
    runs = blocks(size, width, NUMBERS_AT_ONCE)
    return sparse.hstack([mean(np.eye(size, run.stop - run.start, -run.start)) for run in runs], format="csr")


def _spread(extension: Extension, theta: Array, bias: Array, size: int) -> Array:
    """Each row's variance from the new levels' own noise, less its derivative along the `bias` of theta."""
    extra = sparse.csr_array(extension.design)[:, size:]
    width = max(extension.design.shape)
    count = int(np.clip(BUDGET // width, FEWEST_DRAWS, MOST_DRAWS))

    def at(own: Array) -> Array:
        total = np.zeros(extra.shape[0])
        for run in blocks(count, width, NUMBERS_AT_ONCE):
            levels = _simulate(extension, own, np.zeros((size, run.stop - run.start)), run.start)
            total += np.square(extra @ levels).sum(1)
        return total / count

    variance = at(theta)
    if not bias.any():
        return variance
    step = 1e-4 / np.abs(bias).max()
    return np.maximum(variance - (at(theta + step * bias) - variance) / step, variance / 2)
