"""Logarithms of probabilities, for arrays and jets, that keep their digits far into both tails."""

from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.jets import Jet, apply, value_of

# exp of anything within this bound is a normal float.
LARGEST = 705.0


def bounded_exp(x: Array) -> Array:
    """exp(x), kept away from zero and infinity so that its ratios and products are never NaN."""
    return np.exp(np.asarray(x).clip(-LARGEST, LARGEST))


def tame_exp(x: Any) -> Any:
    """exp(x), continued as a straight line above 100: still increasing, but differences of it are never NaN."""
    return apply(_tame_exp, x)


def _tame_exp(x: Array, order: int) -> list[Array]:
    if not np.max(x, initial=0) > 100:
        return [np.exp(x)] * 4
    slope = np.exp(np.minimum(x, 100))
    bend = np.where(x > 100, 0, slope)
    return [slope * (1 + np.maximum(x - 100, 0)), slope, bend, bend]


def softplus(x: Any) -> Any:
    """log(1 + exp(x))."""
    return apply(_softplus, x)


def _softplus(x: Array, order: int) -> list[Array]:
    small = np.exp(-np.abs(x))
    value = np.maximum(x, 0) + np.log1p(small)
    if not order:
        return [value]
    large = 1 / (1 + small)
    small = small * large
    second = small * large
    return [value, np.where(x > 0, large, small), second, second * np.copysign(large - small, -x)]


def log_softplus(x: Any) -> Any:
    """log(log(1 + exp(x))), which is concave, and equals x to rounding below -40."""
    far = value_of(x) < -40
    return np.where(far, x, np.log(softplus(np.where(far, 0.0, x))))


def log_add(a: Any, b: Any) -> Any:
    """log(exp(a) + exp(b)), where at least one is finite."""
    if isinstance(a, Jet) or isinstance(b, Jet):
        first = value_of(a) >= value_of(b)
        high, low = np.where(first, a, b), np.where(first, b, a)
        return high + softplus(np.where(value_of(low) < value_of(high) - LARGEST, -np.inf, low - high))
    return np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b)))


def log_complement(x: Any) -> Any:
    """log(1 - exp(x)) for x < 0."""
    return log_cloglog(np.log(np.where(value_of(x) < -1e-300, -x, 1e-300)))


def log_cloglog(x: Any) -> Any:
    """log(1 - exp(-exp(x)))."""
    return apply(lambda value, order: cloglog_parts(value, bounded_exp(value), order), x)


def cloglog_parts(x: Array, mean: Array, order: int) -> list[Array]:
    """log(1 - exp(-mean)) and its derivatives in x, where mean = `bounded_exp(x)`."""
    odds = 1 / np.expm1(np.minimum(mean, LARGEST))
    parts = [np.minimum(x + LARGEST, 0) - np.log1p(odds)]
    if order:
        # Beyond the bound the odds are 1e-306 where they should vanish, so the mean is held there too.
        mean = np.minimum(mean, LARGEST)
        parts.append(mean * odds)
    if order > 1:
        short = shortfall(mean, parts[1])
        excess = mean - short
        parts.append(-parts[1] * excess)
    if order > 2:
        parts.append(parts[1] * (excess * excess - (1 + excess) * short))
    return parts


def shortfall(mean: Array, ratio: Array) -> Array:
    """1 - ratio, where ratio = mean / (exp(mean) - 1); by its series where that difference would cancel."""
    small = mean < 1e-4
    if small.any():
        tiny = np.minimum(mean, 1e-4)
        return np.where(small, tiny * (0.5 - tiny / 12), 1 - ratio)
    return 1 - ratio


def logistic_parts(x: Array, successes: Any, failures: Any, order: int) -> list[Array]:
    """successes log p + failures log(1 - p) and its derivatives, where x = logit p."""
    below = np.minimum(x, 0)
    above = below - x
    total = successes + failures
    if not order:
        return [successes * below + failures * above - total * np.log1p(np.exp(below + above))]
    p, q = np.exp(below), np.exp(above)
    small = p * q
    value = successes * below + failures * above - total * np.log1p(small)
    small += 1
    p /= small
    q /= small
    parts = [value, successes * q - failures * p]
    if order > 1:
        parts.append(-total * p * q)
    if order > 2:
        parts.append(parts[2] * (q - p))
    return parts


def tensors(parts: list[Array]) -> list[Array]:
    """Derivatives in one predictor, with the axes that `Likelihood.derivatives` promises."""
    return [part[(None,) * order] for order, part in enumerate(parts)]
