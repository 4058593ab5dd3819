"""The marginal posteriors of many quantities at once: a mixture of skewed Gaussians, or a sample."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.quadrature import normal_rule

LEVELS, INTERVAL = (0.025, 0.5, 0.975), (0.025, 0.975)  # The quantiles that are reported.
INTERVAL_SDS, RMS_SCORE = 3.92, 1.6  # For a Gaussian: the interval's width, and the root mean square of those three.
WIDE_SD, WIDE_NODES, NARROW_NODES = 0.3, 15, 5  # A transform is nearly a polynomial over a narrow marginal.
MOST_SKEWNESS, MOST_KURTOSIS = 0.2, 0.25  # Within these, and two sds, Cornish and Fisher's expansion is good enough.
# In sds. A Newton step about squares a gap below the first figure, which will do in a long table; otherwise the
# search goes on until it is below the second after such a step, or the third after a bisection.
ONE_STEP, STEP_GAP, FINAL_GAP, LONG_TABLE, MOST_STEPS = 0.1, 0.02, 1e-3, 200, 60
# The normal tail as the density times a polynomial (Abramowitz and Stegun, 26.2.17).
TAIL_TERMS = np.array([0.319381530, -0.356563782, 1.781477937, -1.821255978, 1.330274429]) / np.sqrt(2 * np.pi)
TAIL_SCALE, LONG_ARRAY = 0.2316419, 10_000  # Of its argument; and the fewest numbers for which its many passes pay.


class Marginals(Protocol):
    """The last axis of every argument and result runs over the quantities."""

    def moments(self, transform: Callable[[Array], Array] | None = None) -> tuple[Array, Array]:
        """The mean and sd of each quantity, or of a function of it."""

    def quantiles(self, levels: Array | tuple[float, ...]) -> Array:
        """(levels, quantities)."""

    def cdf(self, x: Array) -> Array: ...


def summarise(marginals: Marginals) -> Array:
    """(quantities, 5): the mean, the sd and the quantiles at `LEVELS`."""
    return np.column_stack([*marginals.moments(), *marginals.quantiles(LEVELS)])


def normal_cdf(z: Array) -> Array:
    """For a long array, by a formula that is right to 1e-7 and four times as fast as SciPy's."""
    if z.size < LONG_ARRAY:
        return special.ndtr(z)
    work = np.abs(z)
    work += 1 / TAIL_SCALE
    t = np.divide(1 / TAIL_SCALE, work, out=work)
    *terms, last = TAIL_TERMS.tolist()
    tail = last * t
    for term in reversed(terms):
        tail += term
        tail *= t
    np.square(z, out=work)
    work *= -0.5
    tail *= np.exp(work, out=work)
    tail -= z > 0
    return np.abs(tail, out=tail)


def lognormal_shape(skewness: Array) -> tuple[Array, Array]:
    """(c, a) such that (exp(a z - a^2 / 2) - 1) / c has mean 0, variance 1 and this skewness, for a normal z."""
    c = 2 * np.sinh(np.arcsinh(skewness / 2) / 3)
    c = np.copysign(np.maximum(np.abs(c), 1e-7), c)
    return c, np.copysign(np.sqrt(np.log1p(c * c)), c)


def skewed(z: Array, c: Array, a: Array) -> Array:
    return np.expm1(a * (z - a / 2)) / c


@dataclass(frozen=True)
class SkewedMixture:
    """Components, on the first axis, that are shifted log-normals: skewed Gaussians with a closed-form cdf."""

    weights: Array
    mean: Array
    variance: Array
    skewness: Array

    @cached_property
    def _shape(self) -> tuple[Array, Array, Array]:
        return np.sqrt(self.variance + np.finfo(self.variance.dtype).tiny), *lognormal_shape(self.skewness)

    @cached_property
    def cumulants(self) -> tuple[Array, Array, Array, Array]:
        """The mean, sd, skewness and excess kurtosis."""
        mean, variance = self.weights @ self.mean, self.variance
        gap = self.mean - mean
        square = gap * gap
        total, cross = self.weights @ square + self.weights @ variance + 1e-100, square * variance
        cube, fourth = 3 * variance, square * square
        cube += square
        cube *= gap
        fourth += 6 * cross
        fourth += variance * variance * (3 + 16 / 9 * self.skewness**2)
        own = np.sqrt(variance)
        own *= variance
        own *= self.skewness
        skewness = (self.weights @ cube + self.weights @ own) / (total * np.sqrt(total))
        kurtosis = (self.weights @ fourth + 4 * (self.weights @ (gap * own))) / (total * total) - 3
        return mean, np.sqrt(total), skewness, kurtosis

    def moments(self, transform: Callable[[Array], Array] | None = None) -> tuple[Array, Array]:
        mean, sd = self.cumulants[:2]
        if transform is None:
            return mean, sd
        (nodes,), weights = normal_rule(WIDE_NODES if sd.max(initial=0) > WIDE_SD else NARROW_NODES)
        centre, first, second = transform(mean), 0.0, 0.0
        for z, weight in zip(nodes, weights, strict=True):
            gap = transform(self.mean + self._shape[0] * skewed(z, *self._shape[1:])) - centre
            first, second = first + weight * (self.weights @ gap), second + weight * (self.weights @ (gap * gap))
        return centre + first, np.sqrt(np.maximum(second - np.square(first), 0))

    def _scores(self, x: Array) -> tuple[Array, Array]:
        """Each component's normal score at x, and its slope."""
        sd, c, a = self._shape
        stretch = x[..., None, :] - self.mean
        stretch *= c / sd
        np.maximum(stretch, 3 * np.finfo(stretch.dtype).eps - 1, out=stretch)
        scores = np.log1p(stretch)
        scores /= a
        scores += a / 2
        stretch += 1
        return scores, np.divide(c / (a * sd), stretch, out=stretch)

    def cdf(self, x: Array) -> Array:
        return self.weights @ special.ndtr(self._scores(x)[0])

    def quantiles(self, levels: Array | tuple[float, ...]) -> Array:
        """By the Cornish-Fisher expansion where the mixture is close to normal, and by Newton's method elsewhere."""
        z, (mean, sd, skewness, kurtosis) = special.ndtri(levels)[:, None], self.cumulants
        terms = skewness * (z**2 - 1) / 6 + kurtosis * (z**3 - 3 * z) / 24 - skewness**2 * (2 * z**3 - 5 * z) / 36
        x, tails = z + terms, np.abs(z).max() > 2
        hard = (np.abs(skewness) > MOST_SKEWNESS) | (np.abs(kurtosis) > MOST_KURTOSIS) | tails
        if (hard := hard & (sd > 1e-20)).any():
            # In units of its own sd, single precision leaves a central quantile right to 1e-5.
            kind, own = np.float32 if hard.sum() > LONG_TABLE and not tails else float, self._subset(hard)
            parts = own.weights, (own.mean - mean[hard]) / sd[hard], own.variance / sd[hard] ** 2, own.skewness
            standard = SkewedMixture(*(part.astype(kind, copy=False) for part in parts))
            x[:, hard] = standard._solve(z.astype(kind), x[:, hard].astype(kind))
        return mean + sd * x

    def _subset(self, chosen: Array) -> "SkewedMixture":
        parts = self.mean, self.variance, self.skewness
        return SkewedMixture(self.weights, *(part.compress(chosen, 1) for part in parts))

    def _newton(self, z: Array, x: Array) -> tuple[Array, Array]:
        """The gap in the normal score of the cdf, which is nearly linear in x; and Newton's next point."""
        scores, slopes = self._scores(x)
        limits = np.finfo(x.dtype)
        reached = special.ndtri(np.clip(self.weights @ normal_cdf(scores), limits.tiny, 1 - limits.epsneg))
        scores *= -0.5 * scores
        slopes *= np.exp(scores, out=scores)
        return z - reached, x + (z - reached) / (self.weights @ slopes * np.exp(0.5 * reached * reached) + limits.tiny)

    def _solve(self, z: Array, x: Array) -> Array:
        """One step is enough from a good start."""
        gap, moved = self._newton(z, x)
        far: Array = ~(np.abs(gap).max(0) < (ONE_STEP if x.shape[1] > LONG_TABLE else FINAL_GAP))
        if far.any():
            moved[:, far] = self._subset(far)._search(z, x[:, far])
        return moved

    def _search(self, z: Array, x: Array) -> Array:
        """Newton's method, with bisection where it strays."""
        own = self.mean + self._shape[0] * skewed(z[:, None], *self._shape[1:])
        low, high = own.min(1), own.max(1)
        x = np.clip(x, low, high)
        for _ in range(MOST_STEPS):
            gap, newton = self._newton(z, x)
            low, high = np.where(gap > 0, x, low), np.where(gap > 0, high, x)
            inside = (newton >= low) & (newton <= high)
            x = np.where(inside, newton, (low + high) / 2)
            if (np.abs(gap) < np.where(inside, STEP_GAP, FINAL_GAP)).all():
                break
        return x


def ranked(values: Array, weights: Array) -> tuple[Array, Array]:
    """The order of the values; and in that order, the weight below each, with half of its own."""
    own = weights.take(order := np.argsort(values))
    return order, np.cumsum(own) - own / 2


@dataclass(frozen=True)
class Sample:
    """Draws on the first axis, with weights that sum to one or with none."""

    values: Array
    weights: Array | None = None

    def moments(self, transform: Callable[[Array], Array] | None = None) -> tuple[Array, Array]:
        values = self.values if transform is None else transform(self.values)
        if self.weights is None:
            return values.mean(0, dtype=float), values.std(0, dtype=float)
        mean = self.weights @ values
        return mean, np.sqrt(self.weights @ (values - mean) ** 2)

    def quantiles(self, levels: Array | tuple[float, ...]) -> Array:
        if self.weights is None:
            # Sorting rows is several times as fast as np.quantile's partitions.
            ordered, position = np.sort(self.values.T, axis=1), np.asarray(levels) * (len(self.values) - 1)
            below, above = ordered[:, np.floor(position).astype(int)], ordered[:, np.ceil(position).astype(int)]
            return (below + (above - below) * (position % 1)).T
        return np.array([np.interp(levels, *own) for own in self._sorted]).reshape(-1, len(levels)).T

    def own_quantiles(self, levels: Array) -> Array:
        """Of a weighted sample, where each quantity has its own column of levels."""
        return np.column_stack([np.interp(own, *cdf) for own, cdf in zip(levels.T, self._sorted, strict=True)])

    @cached_property
    def _sorted(self) -> list[tuple[Array, Array]]:
        """For each quantity, the weight below each of its values; and those, in order."""
        found = []
        for values in np.ascontiguousarray(self.values.T):
            order, cdf = ranked(values, np.asarray(self.weights))
            found.append((cdf, values.take(order)))
        return found

    def cdf(self, x: Array) -> Array:
        return np.average(self.values <= x[..., None, :], axis=-2, weights=self.weights)
