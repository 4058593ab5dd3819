"""One marginal posterior, with the methods of a frozen `scipy.stats` distribution."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.model.hyper import Interval

# The curve is tabulated out to this normal score, beyond which no double-precision probability is left.
FAR = 40.0


@dataclass(frozen=True, eq=False, repr=False)
class Marginal:
    """X = h(g(Z)) for a standard normal Z: g is a smooth rising curve through known quantiles, h maps onto the support.

    So the density integrates to one, `cdf` and `ppf` are inverses, and no mass lies beyond a bound.
    """

    name: str
    _scores: Array
    _quantiles: Array
    _bounds: Interval
    _mean: float
    _sd: float

    def _unbounded(self, x: Any) -> Array:
        low, high = self.support()
        x = np.clip(np.asarray(x, dtype=float), low, high)
        with np.errstate(divide="ignore"):
            return x if np.isinf(low) else np.log(x - low) - (0 if np.isinf(high) else np.log(high - x))

    @cached_property
    def _curve(self) -> tuple[Array, Array, Array]:
        """z, g(z) and g'(z) on a fine grid. Beyond the known quantiles g is straight."""
        from scipy.interpolate import CubicSpline, PchipInterpolator

        scores, known = self._scores, self._unbounded(self._quantiles)
        z = np.union1d(np.linspace(scores[0], scores[-1], 4001), scores)
        curve = CubicSpline(scores, known, bc_type="natural")
        if (curve(z, 1) < 0.2 * np.interp(z, scores, np.gradient(known, scores))).any():
            curve = PchipInterpolator(scores, known)
        slope = np.maximum(curve(z, 1), 1e-3 * (np.diff(known) / np.diff(scores)).min())
        ends = known[[0, -1]] + slope[[0, -1]] * ([-FAR, FAR] - z[[0, -1]])
        return np.r_[-FAR, z, FAR], np.r_[ends[0], curve(z), ends[1]], np.pad(slope, 1, mode="edge")

    def _score(self, x: Any) -> Array:
        z, height, _ = self._curve
        return np.interp(self._unbounded(x), height, z, -np.inf, np.inf)

    def _at(self, score: Array) -> Any:
        z, height, _ = self._curve
        with np.errstate(over="ignore"):
            return self._bounds.value(np.interp(score, z, height, -np.inf, np.inf))[()]

    def logpdf(self, x: Any) -> Any:
        (z, _, slope), score = self._curve, self._score(x)
        stretch = self._bounds.log_slope(np.where(np.isinf(score), 0, self._unbounded(x)))
        return (-0.5 * score**2 - np.log(np.sqrt(2 * np.pi) * np.interp(score, z, slope)) - stretch)[()]

    def pdf(self, x: Any) -> Any:
        return np.exp(self.logpdf(x))

    def cdf(self, x: Any) -> Any:
        return special.ndtr(self._score(x))

    def sf(self, x: Any) -> Any:
        """The probability of a value above x."""
        return special.ndtr(-self._score(x))

    def ppf(self, q: Any) -> Any:
        return self._at(special.ndtri(q))

    def isf(self, q: Any) -> Any:
        return self._at(-special.ndtri(q))

    def mean(self) -> float:
        return self._mean

    def std(self) -> float:
        return self._sd

    def var(self) -> float:
        return self._sd**2

    def median(self) -> float:
        return float(self.ppf(0.5))

    def interval(self, confidence: Any = 0.95) -> tuple[Any, Any]:
        """The credible interval with equal tails."""
        tail = (1 - np.asarray(confidence, dtype=float)) / 2
        if not ((tail >= 0) & (tail <= 0.5)).all():
            raise InputError(f"The probability of an interval lies between 0 and 1, such as 0.95; got {confidence!r}.")
        return self.ppf(tail), self.isf(tail)

    def support(self) -> tuple[float, float]:
        return self._bounds.low, self._bounds.high

    def rvs(self, size: Any = None, random_state: Any = None) -> Any:
        """Independent draws of this quantity alone; `fit.sample` gives joint ones."""
        rng = random_state if isinstance(random_state, np.random.RandomState) else np.random.default_rng(random_state)
        return self._at(np.asarray(rng.standard_normal(size)))

    def __repr__(self) -> str:
        low, high = self.interval()
        return f"Marginal of {self.name}: mean {self._mean:.4g}, sd {self._sd:.4g}, 95% from {low:.4g} to {high:.4g}"
