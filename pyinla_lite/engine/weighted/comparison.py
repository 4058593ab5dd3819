"""How far the approximation's quantiles lie from those of the weighted draws, and how sure that is."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.engine.marginals import INTERVAL_SDS, LEVELS, Sample
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.weighted.rounds import Pool

WATCHED = 12  # Of each effect's levels and of the rows, evenly spread. They err alike, and sorting all would be slow.
STRATA, SWEEPS = (0.025, 0.1, 0.5, 0.9, 0.975), 3  # Each hyperparameter's strata, and the sweeps of raking over them.
LEAST_FACTOR = 0.5  # Raking mends the luck of the draw; a stratum that needs more than this has too few draws for it.


@dataclass(frozen=True)
class Claims:
    """What the approximation says. Tables are the effects, the coefficients, the rows, and then the hyperparameters.

    latent: the watched combinations of x. quantiles: (levels, quantities), of those.
    tables: that of each of those and then of each hyperparameter. cuts: (strata, hyperparameters).
    """

    latent: Sparse
    quantiles: Array
    tables: Array
    cuts: Array

    @classmethod
    def of(cls, posterior: NestedPosterior) -> "Claims":
        def spread(start: int, stop: int) -> Array:
            return np.unique(np.linspace(start, stop - 1, WATCHED).astype(int))

        problem, (thetas, weights) = posterior.problem, posterior.thetas()
        *effects, coefficients = problem.level_spans
        groups = [*(spread(own.start, own.stop) for own in effects), np.arange(coefficients.start, coefficients.stop)]
        levels, rows = np.concatenate(groups), spread(0, len(problem.rows))
        hyper = Sample(reported(posterior, thetas), weights).quantiles(STRATA)
        quantiles = [
            posterior.levels(levels).quantiles(LEVELS),
            posterior.predictor(0, rows).quantiles(LEVELS) - problem.rows.offsets[0, rows],
        ]
        sizes = [*map(len, groups), len(rows), hyper.shape[1]]
        latent = sparse.vstack([problem.readout[levels], problem.rows.designs[0][rows]], format="csr")
        return cls(latent, np.hstack(quantiles), np.repeat(np.arange(len(sizes)), sizes), hyper)


def reported(posterior: NestedPosterior, thetas: Array) -> Array:
    """(thetas, reported hyperparameters), from thetas in columns."""
    parameters = posterior.problem.parameters
    values = parameters.values(thetas)
    return np.reshape([values[name] for name in parameters.names], (-1, thetas.shape[1])).T


def raked(values: Array, cuts: Array, approximate: Array) -> Array:
    """Factors under which the `approximate` weights of some thetas give each stratum its known share.

    The exact weights of the same thetas share their luck, so the factors take most of the noise out of those too.
    """
    factors, shares = np.ones(len(values)), np.diff([0, *STRATA, 1])
    for own, ends in list(zip(values.T, cuts.T, strict=True)) * SWEEPS:
        strata = ends.searchsorted(own)
        found = np.bincount(strata, approximate * factors, len(shares)) + 1e-300
        factors = (factors * (shares / found)[strata]).clip(LEAST_FACTOR, 1 / LEAST_FACTOR)
    return factors


def _quantiles(values: Array, weights: Array, control: Array | float) -> tuple[Array, Array]:
    """Of one quantity's (thetas, draws), with their standard errors. The `control` weights are known to add none."""
    order, levels = values.argsort(axis=None), np.array(LEVELS)
    ordered, own = values.ravel()[order], weights.ravel()[order]
    quantiles = np.interp(levels, cdf := np.cumsum(own) - own / 2, ordered)
    terms = np.einsum("ltd,td->lt", (values <= quantiles[:, None, None]) - levels[:, None, None], weights - control)
    error = np.sqrt((terms * terms).sum(1))
    return quantiles, (np.interp(levels + error, cdf, ordered) - np.interp(levels - error, cdf, ordered)) / 2


def compare(claims: Claims, pool: Pool, hyper: Array, exact: Array, approximate: Array) -> tuple[Array, Array]:
    """For each table, in sds: the root mean square gap between the two sets of quantiles, and the draws' own error.

    `hyper` holds the reported values at the pool's thetas, which have both `exact` and `approximate` weights.
    """
    latent = (claims.latent @ pool.x.reshape(-1, pool.x.shape[2]).T).reshape(-1, *pool.within.shape)
    weights = exact[:, None] * pool.within
    found = [_quantiles(own, weights, 0) for own in latent]
    found += [_quantiles(own[:, None], exact[:, None], approximate[:, None]) for own in hyper.T]
    quantiles, errors = np.transpose(found, (1, 2, 0))
    # Few thetas leave gaps between their values, which move the quantiles under both sets of weights alike.
    claimed = np.hstack([claims.quantiles, Sample(hyper, approximate).quantiles(LEVELS)])
    # A level that a constraint fixes has no spread but rounding.
    sd = np.where(claimed[-1] - claimed[0] > 1e-12, (quantiles[-1] - quantiles[0]) / INTERVAL_SDS + 1e-300, np.inf)
    counts = np.maximum(np.bincount(claims.tables), 1)
    gap, noise = (np.mean((own / sd) ** 2, axis=0) for own in (quantiles - claimed, errors))
    return np.sqrt(np.bincount(claims.tables, gap) / counts), np.sqrt(np.bincount(claims.tables, noise) / counts)
