"""How far the approximation's quantiles lie from those of the weighted draws, and how sure that is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import constants, sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.parameters import spans
from pyinla_lite.engine.marginals import INTERVAL_SDS, LEVELS, Sample
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.weighted.rounds import Pool

WATCHED = 8  # Of each effect's levels and of the rows, evenly spread. They err alike, and sorting all would be slow.
STRATA, SWEEPS = (0.025, 0.1, 0.5, 0.9, 0.975), 3  # Each hyperparameter's strata, and the sweeps of raking over them.
LEAST_FACTOR = 0.5  # Raking mends the luck of the draw; a stratum that needs more than this has too few draws for it.
SLOPE_REACH = 0.003, 0.02  # A quantile's slope is taken over its level's own error, within these bounds.


@dataclass(frozen=True)
class Claims:
    """What the approximation says. Tables are the effects, the coefficients, the rows, and then the hyperparameters.

    latent: the watched combinations of x. quantiles: (levels, quantities), of those.
    tables: where each but the last lies among those. cuts: (strata, hyperparameters).
    """

    latent: Sparse
    quantiles: Array
    tables: list[slice]
    cuts: Array

    @classmethod
    def of(cls, posterior: NestedPosterior) -> "Claims":
        def spread(start: int, stop: int) -> Array:
            # At equal strides they could all be of one group, or one time.
            places = np.arange(WATCHED) + (0.5 + constants.golden * np.arange(WATCHED)) % 1
            return np.unique(start + places * (stop - start) // WATCHED).astype(int)

        problem, (thetas, weights) = posterior.problem, posterior.thetas()
        *effects, coefficients = problem.level_spans
        groups = [*(spread(own.start, own.stop) for own in effects), np.arange(coefficients.start, coefficients.stop)]
        # The rows are spread by their predictors, so that the outcome does not depend on their order.
        ranked = (problem.rows.designs[0] @ posterior.most_probable.mean).argsort()
        levels, rows = np.concatenate(groups), ranked[spread(0, len(ranked))]
        hyper = Sample(reported(posterior, thetas), weights).quantiles(STRATA)
        quantiles = [
            posterior.levels(levels).quantiles(LEVELS),
            posterior.predictor(0, rows).quantiles(LEVELS) - problem.rows.offsets[0, rows],
        ]
        sizes = [*map(len, groups), len(rows)]
        latent = sparse.vstack([problem.readout[levels], problem.rows.designs[0][rows]], format="csr")
        return cls(latent, np.hstack(quantiles), spans(sizes), hyper)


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


class Quantiles(NamedTuple):
    """Of one quantity, with their `slopes` in the level; and (levels, thetas), what each theta adds to their errors."""

    values: Array
    slopes: Array
    errors: Array


class Discrepancy(NamedTuple):
    """Of one table, in sds.

    gap: the root mean square, between the draws' quantiles and the approximation's.
    parts: each theta's part in the draws' mean squared error. of_one_draw: that error, for one independent draw.
    """

    gap: float
    parts: Array
    of_one_draw: float


def _quantiles(values: Array, weights: Array, control: Array | float) -> Quantiles:
    """From (thetas, draws). The `control` weights are known to add no error."""
    order, levels = values.argsort(axis=None), np.array(LEVELS)
    ordered, own = values.ravel()[order], weights.ravel()[order]
    quantiles = np.interp(levels, cdf := np.cumsum(own) - own / 2, ordered)
    excess = weights - control
    terms = np.einsum("ltd,td->lt", values <= quantiles[:, None, None], excess) - levels[:, None] * excess.sum(1)
    reach = np.sqrt((terms * terms).sum(1)).clip(*SLOPE_REACH)
    slopes = (np.interp(levels + reach, cdf, ordered) - np.interp(levels - reach, cdf, ordered)) / (2 * reach)
    return Quantiles(quantiles, slopes, terms * slopes[:, None])


def _table(found: list[Quantiles], claimed: Array) -> Discrepancy:
    if not found:
        return Discrepancy(0.0, np.zeros(1), 0.0)
    quantiles, slopes, errors = (np.stack(own, axis=1) for own in zip(*found, strict=True))
    # A level that a constraint fixes has no spread but rounding.
    sd = np.where(claimed[-1] - claimed[0] <= 1e-12, np.inf, (quantiles[-1] - quantiles[0]) / INTERVAL_SDS + 1e-300)
    # Claims that overflowed are as wrong as can be.
    gap = np.sqrt(np.mean(((quantiles - claimed) / sd) ** 2)) if np.isfinite(claimed).all() else np.inf
    binomial = np.mean(np.multiply(LEVELS, np.subtract(1, LEVELS))[:, None] * (slopes / sd) ** 2)
    return Discrepancy(float(gap), np.mean((errors / sd[:, None]) ** 2, axis=(0, 1)), float(binomial))


def weigh_hyperparameters(
    claims: Claims, hyper: Array, exact: Array, control: Array | None
) -> tuple[Array, Discrepancy]:
    """The weights of the thetas, and what they make of their reported values, `hyper`.

    They are raked by the surrogate's weights, the `control`, if that lowers their error.
    """
    options = [(exact, _table([_quantiles(own[:, None], exact[:, None], 0) for own in hyper.T], claims.cuts[::2]))]
    if control is not None:
        factors = raked(hyper, claims.cuts, control)
        exact, control = (own * factors / (own @ factors) for own in (exact, control))
        found = [_quantiles(own[:, None], exact[:, None], control[:, None]) for own in hyper.T]
        # Few thetas leave gaps between their values, which move the quantiles under both sets of weights alike.
        options.append((exact, _table(found, Sample(hyper, control).quantiles(LEVELS))))
    return min(options, key=lambda own: own[1].parts.sum())


def compare_field(claims: Claims, pool: Pool, weights: Array) -> list[Discrepancy]:
    """Of each effect, of the coefficients and of the rows."""
    each = weights[:, None] * pool.within

    def table(span: slice) -> Discrepancy:
        values = np.concatenate([own.watched[span] for own in pool.rounds], axis=1)
        return _table([_quantiles(own, each, 0) for own in values], claims.quantiles[:, span])

    return [table(span) for span in claims.tables]
