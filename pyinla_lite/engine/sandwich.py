"""A posterior whose spread is that of the sampling design, rather than of a weighted likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.engine.marginals import Marginals
from pyinla_lite.engine.quadrature import NUMBERS_AT_ONCE, blocks
from pyinla_lite.engine.result import Draws, Posterior, RowScores, mean_theta


@dataclass(frozen=True)
class Stretched:
    """Marginals widened about their `centre` by `ratio`."""

    inner: Marginals
    centre: Array
    ratio: Array

    def _widen(self, values: Array) -> Array:
        return self.centre + self.ratio * (values - self.centre)

    def moments(self, transform: Callable[[Array], Array] | None = None) -> tuple[Array, Array]:
        if transform is None:
            return self.centre, self.ratio * self.inner.moments()[1]
        return self.inner.moments(lambda values: transform(self._widen(values)))

    def quantiles(self, levels: Array | tuple[float, ...]) -> Array:
        return self._widen(self.inner.quantiles(levels))

    def cdf(self, x: Array) -> Array:
        return self.inner.cdf(self.centre + (x - self.centre) / self.ratio)


@dataclass(frozen=True)
class Sandwich:
    """The covariance H^-1 is `root` root'; the design's is H^-1 (Q + J) H^-1 = `wide` wide'.

    J is the design's covariance of the weighted scores; under the model it is H - Q, and nothing changes.
    `whiten` takes a deviation from the mean to the coordinates that both roots multiply.
    """

    root: Array
    wide: Array
    whiten: Array

    @classmethod
    def of(cls, covariance: Array, prior: Sparse, scores: Array, coefficients: slice) -> "Sandwich":
        """From H^-1, Q and J. Given the coefficients, the effects are nowhere made narrower than the model has them.

        An area with one cluster, or a few like answers, has scores that hardly vary, and would otherwise look certain.
        """
        scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
        # Constraints leave directions with no variance.
        vectors, values = vectors[:, values > 1e-12], np.sqrt(values[values > 1e-12])
        root, whiten = scale[:, None] * vectors * values, (vectors / values).T / scale
        middle = root.T @ (prior @ root + scores @ root)
        fixed = (root / scale[:, None])[coefficients]
        effects = np.linalg.qr(fixed.T, mode="complete")[0][:, len(fixed) :]
        values, vectors = np.linalg.eigh(effects.T @ middle @ effects)
        lacking = effects @ vectors * np.sqrt(np.maximum(1 - values, 0))
        values, vectors = np.linalg.eigh(middle + lacking @ lacking.T)
        return cls(root, root @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T, whiten)

    def ratios(self, combinations: Sparse) -> Array:
        """Of the design's sd to the model's, for each row."""
        result = np.ones(combinations.shape[0])
        for block in blocks(len(result), len(self.root), NUMBERS_AT_ONCE):
            narrow, wide = (np.linalg.norm(combinations[block] @ root, axis=1) for root in (self.root, self.wide))
            np.divide(wide, narrow, out=result[block], where=narrow > 0)
        return result


class DesignPosterior:
    """`inner`, with the latent field spread about its mean `centre` as the design has it. Theta stays as it is."""

    def __init__(self, inner: Posterior, centre: Array, sandwich: Sandwich) -> None:
        self.inner, self.centre, self.sandwich = inner, centre, sandwich
        self.problem, self.log_evidence, self.width = inner.problem, inner.log_evidence, inner.width

    def thetas(self) -> tuple[Array, Array | None]:
        return self.inner.thetas()

    def _stretched(self, marginals: Marginals, combinations: Sparse) -> Stretched:
        return Stretched(marginals, marginals.moments()[0], self.sandwich.ratios(combinations))

    def levels(self, which: slice | Array) -> Stretched:
        return self._stretched(self.inner.levels(which), self.problem.readout[which])

    def predictor(self, k: int, rows: slice | Array) -> Stretched:
        return self._stretched(self.inner.predictor(k, rows), self.problem.rows.designs[k][rows])

    def draw(self, count: int, rng: np.random.Generator) -> Draws:
        draws, centre = self.inner.draw(count, rng), self.centre[:, None]
        # The level's movement with the family's hyperparameters is no deviation to be widened.
        anchors, theta = draws.anchors[:, draws.groups], mean_theta(self)[:, None]
        deviation = self.problem.carried(draws.x, anchors, theta) - centre
        x = self.problem.carried(centre + self.sandwich.wide @ (self.sandwich.whiten @ deviation), theta, anchors)
        return replace(draws, x=x.astype(draws.x.dtype))

    def row_scores(self, threads: int) -> RowScores:
        return self.inner.row_scores(threads)


def model_based(posterior: Posterior) -> Posterior:
    """The posterior as its engine returned it."""
    return posterior.inner if isinstance(posterior, DesignPosterior) else posterior
