"""The marginal posterior of a coefficient, a hyperparameter or one level of an effect."""

import re
from typing import Any

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.engine.marginals import LEVELS, Marginals, Sample
from pyinla_lite.errors import InputError
from pyinla_lite.model.hyper import POWERS, REAL, Interval
from pyinla_lite.outputs.summaries.distributions import Marginal
from pyinla_lite.outputs.summaries.names import coefficients, find_level, unknown
from pyinla_lite.posterior.solution import PosteriorLevels, Solution

_SCALE = re.compile(r"(.*[._])sd((?:_\w+)?(?:\[.*\])?)")
# A sample is smoothed by passing the curve through few of its quantiles; those of the summaries are among them.
_FEW_SCORES = special.ndtri(LEVELS[-1]) * np.array([-5, -4, -3, -2, -1, 0, 1, 2, 3, 4, 5]) / 3


def marginal(solution: Solution, name: Any, level: Any) -> Marginal:
    fixed, scales = coefficients(solution), _scales(solution)
    if not isinstance(name, str):
        raise InputError(f'A marginal is asked for by name, as in fit.marginal("space", level); got {name!r}.')
    if level is not None:
        return _of_level(f"{name}[{level}]", *find_level(solution, name, level))
    if name in fixed:
        return _of_level(name, *fixed[name])
    if name in solution.hyper_samples or name in scales:
        source, power = scales.get(name, (name, 1.0))
        own, bounds = solution.hyper_samples[source], _support(solution, source)
        low, high = sorted(np.array(bounds) ** power)
        return _fitted_to(name, Sample(own.values**power, own.weights), 0.0, Interval(float(low), float(high)))
    if name in solution.effect_levels:
        first = solution.effect_levels[name].labels[:1].tolist()[0]
        raise InputError(f"{name!r} is an effect. Name one of its levels, as in fit.marginal({name!r}, {first!r}).")
    raise InputError(unknown(name, "coefficient or estimated hyperparameter", [*fixed, *solution.hyper_samples]))


def _scales(solution: Solution) -> dict[str, tuple[str, float]]:
    """For the variance and the precision of each sd: its name, and the power of it."""
    matches = [match for name in solution.hyper_samples if (match := _SCALE.fullmatch(name))]
    return {f"{match[1]}{kind}{match[2]}": (match[0], power) for match in matches for kind, power in POWERS.items()}


def _support(solution: Solution, name: str) -> tuple[float, float]:
    """The values at which a hyperparameter comes to rest when theta is pushed far out, wherever it starts from."""
    posterior = next(own for own in solution.posteriors if name in own.problem.parameters.names)
    thetas, values = posterior.thetas()[0], solution.hyper_samples[name].values[:, 0]
    ranks = np.argsort(np.argsort(values)) - (len(values) - 1) / 2
    axes = np.argsort(-np.nan_to_num(np.abs(thetas @ ranks) / thetas.std(1)))[:8]
    pushes = np.hstack([far * (np.arange(len(thetas))[:, None] == axes) for far in (-1e12, -60, 60, 1e12)])
    reached = np.array([_values(posterior.problem.parameters, name, thetas[:, j], pushes) for j in (0, -1)])
    lows, highs = np.round(np.nanmin(reached, 1), 12), np.round(np.nanmax(reached, 1), 12)
    low, high = 0.0 if _SCALE.fullmatch(name) else -np.inf, np.inf
    if abs(lows[0]) < 1e10 and np.isclose(lows[0], lows[1], rtol=1e-9, atol=0) and lows[0] <= values.min() + 1e-12:
        low = float(lows[0]) + 0.0
    if (
        np.isfinite(low)
        and highs[0] < 1e10
        and np.isclose(highs[0], highs[1], rtol=1e-9)
        and highs[0] >= values.max() - 1e-12
    ):
        high = float(highs[0])
    return low, high


def _values(parameters: Any, name: str, theta: Array, pushes: Array) -> Array:
    """At each push; NaN where that takes a matrix beyond what can be factorised."""
    found = np.full(pushes.shape[1], np.nan)
    for j, push in enumerate(pushes.T):
        try:
            found[j] = parameters.values((theta + push)[:, None])[name][0]
        except np.linalg.LinAlgError:
            continue
    return found


def _of_level(name: str, levels: PosteriorLevels, position: int) -> Marginal:
    return _fitted_to(name, levels.marginals(slice(position, position + 1)), levels.means[position], Interval(*REAL))


def _fitted_to(name: str, source: Marginals, shift: float, bounds: Interval) -> Marginal:
    mean, sd = (float(moment[0]) for moment in source.moments())
    scores = _FEW_SCORES if isinstance(source, Sample) else np.linspace(-6, 6, 97)
    quantiles = source.quantiles(special.ndtr(scores))
    if not isinstance(source, Sample):
        scores = special.ndtri(source.cdf(quantiles))[:, 0]
    quantiles = quantiles[:, 0] + shift
    keep = np.isfinite(scores) & (quantiles > bounds.low) & (quantiles < bounds.high)
    scores, quantiles = scores[keep], quantiles[keep]
    for k in range(2):
        rising = (own := (scores, quantiles)[k]) > np.maximum.accumulate(np.r_[-np.inf, own[:-1]])
        scores, quantiles = scores[rising], quantiles[rising]
    if len(scores) < 3 or not sd > 1e-40:
        raise InputError(f"{name} has no spread in this fit, and so no density: its value is {mean + shift:.6g}.")
    return Marginal(name, scores, quantiles, bounds, mean + float(shift), sd)
