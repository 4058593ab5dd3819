"""How far the approximation's quantiles lie from those of the weighted draws, and how sure that is."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import constants, sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.parameters import spans
from pyinla_lite.engine.marginals import INTERVAL_SDS, LEVELS, Sample, ranked
from pyinla_lite.engine.theta.nested import NestedPosterior
from pyinla_lite.engine.weighted.raking import evened, raked, raked_away
from pyinla_lite.engine.weighted.rounds import Pool

WATCHED = 8  # Of each effect's levels and of the rows, evenly spread. They err alike, and sorting all would be slow.
LEAST_KEPT = 0.2  # Of a theta's error. One that fills a stratum alone fits itself, and its residual is scaled back up.
SLOPE_REACH = 0.003, 0.02  # A quantile's slope is taken over its level's own error, within these bounds.


@dataclass(frozen=True)
class Claims:
    """What the approximation says. Tables are the effects, the coefficients, the rows, and then the hyperparameters.

    latent: the watched combinations of x. quantiles: (levels, quantities), of those.
    tables: where each but the last lies among those. hyper: its sample of the reported hyperparameters.
    """

    latent: Sparse
    quantiles: Array
    tables: list[slice]
    hyper: Sample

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
        by_predictor = (problem.rows.designs[0] @ posterior.most_probable.mean).argsort()
        levels, rows = np.concatenate(groups), by_predictor[spread(0, len(by_predictor))]
        hyper = Sample(reported(posterior, thetas), weights)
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
    order, cdf = ranked(values.ravel(), weights.ravel())
    levels, ordered = np.array(LEVELS), values.ravel()[order]
    quantiles = np.interp(levels, cdf, ordered)
    excess = weights - control
    terms = np.einsum("ltd,td->lt", values <= quantiles[:, None, None], excess) - levels[:, None] * excess.sum(1)
    reach = np.sqrt((terms * terms).sum(1)).clip(*SLOPE_REACH)
    slopes = (np.interp(levels + reach, cdf, ordered) - np.interp(levels - reach, cdf, ordered)) / (2 * reach)
    return Quantiles(quantiles, slopes, terms * slopes[:, None])


def gap_between(quantiles: Array, claimed: Array) -> tuple[float, Array]:
    """Their root mean square difference in sds; and those sds."""
    # A level that a constraint fixes has no spread but rounding.
    sd = np.where(claimed[-1] - claimed[0] <= 1e-12, np.inf, (quantiles[-1] - quantiles[0]) / INTERVAL_SDS + 1e-300)
    # Claims that overflowed are as wrong as can be.
    return float(np.sqrt(np.mean(((quantiles - claimed) / sd) ** 2))) if np.isfinite(claimed).all() else np.inf, sd


def _table(found: list[Quantiles], claimed: Array, removed: Array | None = None) -> Discrepancy:
    """`removed` has the directions, over the thetas, along which they add no error."""
    if not found:
        return Discrepancy(0.0, np.zeros(1), 0.0)
    quantiles, slopes, errors = (np.stack(own, axis=1) for own in zip(*found, strict=True))
    if removed is not None:
        errors = (errors - errors @ removed @ removed.T) / np.sqrt(np.maximum(1 - (removed**2).sum(1), LEAST_KEPT))
    gap, sd = gap_between(quantiles, claimed)
    binomial = np.mean(np.multiply(LEVELS, np.subtract(1, LEVELS))[:, None] * (slopes / sd) ** 2)
    return Discrepancy(gap, np.mean((errors / sd[:, None]) ** 2, axis=(0, 1)), float(binomial))


class Margins(NamedTuple):
    """The `weights` of the thetas, and the `table` of the hyperparameters under them.

    values: those that were compared. removed: what was `raked_away`, if they were raked.
    """

    weights: Array
    values: Array
    table: Discrepancy
    removed: Array | None = None


def weigh_hyperparameters(known: Sample, hyper: Array, exact: Array, control: Array | None) -> Margins:
    """From the reported values, `hyper`. They are raked by the surrogate's weights, the `control`, if that helps."""

    def table(values: Array, weights: Array, control: Array) -> Discrepancy:
        found = [_quantiles(own[:, None], weights[:, None], control[:, None]) for own in values.T]
        return _table(found, known.quantiles(LEVELS))

    plain = Margins(exact, hyper, table(hyper, exact, np.zeros(1)))
    if control is None or not hyper.size:
        return plain
    factors = raked(hyper, known, control)
    weights, control = (own * factors / (own @ factors) for own in (exact, control))
    values = evened(hyper, known, control)
    if not (own := table(values, weights, control)).parts.sum() < plain.table.parts.sum():
        return plain
    return Margins(weights, values, own, raked_away(hyper, known, control))


def compare_field(claims: Claims, pool: Pool, margins: Margins) -> list[Discrepancy]:
    """Of each effect, of the coefficients and of the rows."""
    each = margins.weights[:, None] * pool.within

    def table(span: slice) -> Discrepancy:
        values = np.concatenate([own.watched[span] for own in pool.rounds], axis=1)
        return _table([_quantiles(own, each, 0) for own in values], claims.quantiles[:, span], margins.removed)

    return [table(span) for span in claims.tables]
