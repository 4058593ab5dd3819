"""Each family's simulation and log density, written out again from the manual."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from validation.random_models.hyperpriors import Hyper, log_normal, pc_sd


@dataclass(frozen=True)
class DenseFamily:
    """A simulated response. `log_density(*predictors, *values of the hypers)` broadcasts, with the rows last.

    call: the family as a user writes it. levels: where each predictor's default prior is centred.
    second: the prefix of a second predictor, the columns beside its intercept, and its prior sd.
    """

    call: str
    columns: dict[str, np.ndarray]
    log_density: Callable[..., np.ndarray]
    levels: tuple[float, ...]
    hypers: list[Hyper] = field(default_factory=list)
    unit: float = 1.0
    free_level: bool = False
    second: tuple[str, list[str], float] | None = None


def _softplus(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _exposure(eta: np.ndarray, information: float, rng: Generator) -> np.ndarray:
    return information * rng.lognormal(0, 0.5, len(eta))


def _crude(count: float, among: float) -> float:
    return float(np.log((count + 0.5) / among))


def _share(count: float, among: float) -> float:
    return (count + 0.5) / (among + 1)


def poisson(eta: np.ndarray, information: float, rng: Generator) -> DenseFamily:
    y = rng.poisson((e := _exposure(eta, information, rng)) * np.exp(eta))
    level = _crude(y.sum(), e.sum())
    return DenseFamily("Poisson(exposure='E')", {"y": y, "E": e}, lambda a: y * a - e * np.exp(a), (level,))


def negative_binomial(eta: np.ndarray, information: float, rng: Generator) -> DenseFamily:
    size, e = rng.choice([1, 5, 50]), _exposure(eta, information, rng)
    y = rng.poisson(e * np.exp(eta) * rng.gamma(size, 1 / size, len(eta)))

    def log_density(a: np.ndarray, size: np.ndarray) -> np.ndarray:
        constant = special.gammaln(y + size) - special.gammaln(size) - y * np.log(size)
        return constant + y * a - (y + size) * np.log1p(e * np.exp(a) / size)

    levels, hypers = (_crude(y.sum(), e.sum()),), [log_normal("size", 2.5, 2.5)]
    return DenseFamily("NegativeBinomial(exposure='E')", {"y": y, "E": e}, log_density, levels, hypers)


def _truncated(y: np.ndarray, e: np.ndarray, a: np.ndarray) -> np.ndarray:
    mean = e * np.exp(a)
    return y * a - mean - np.log(-np.expm1(-mean))


def _above_zero(mean: np.ndarray, rng: Generator) -> np.ndarray:
    return np.maximum(stats.poisson.ppf(rng.uniform(np.exp(-mean), 1), mean), 1)


def _truncated_level(y: np.ndarray, e: np.ndarray) -> float:
    level = _crude(y.sum(), e.sum())
    for _ in range(3):
        level += _crude((y - 1).sum(), (e * np.exp(level) / -np.expm1(-e * np.exp(level)) - 1).sum())
    return level


def truncated_poisson(eta: np.ndarray, information: float, rng: Generator) -> DenseFamily:
    y = _above_zero((e := _exposure(eta, information, rng)) * np.exp(eta), rng)
    levels = (_truncated_level(y, e),)
    return DenseFamily("TruncatedPoisson(exposure='E')", {"y": y, "E": e}, partial(_truncated, y, e), levels)


def hurdle(eta: np.ndarray, information: float, rng: Generator) -> DenseFamily:
    e, some = _exposure(eta, information, rng), rng.random(len(eta)) < rng.uniform(0.4, 0.9)
    y = some * _above_zero(e * np.exp(eta), rng)

    def log_density(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.where(some, np.log(-np.expm1(-np.exp(b))) + _truncated(y, e, a), -np.exp(b))

    levels = _truncated_level(y[some], e[some]), np.log(-np.log1p(-_share(some.sum(), len(y))))
    call = "Hurdle(exposure='E', nonzero='~ x')"
    return DenseFamily(call, {"y": y, "E": e}, log_density, levels, second=("nonzero.", ["x"], 10.0))


def zero_inflated(eta: np.ndarray, information: float, rng: Generator) -> DenseFamily:
    e = _exposure(eta, information, rng)
    y = rng.poisson(e * np.exp(eta)) * (rng.random(len(eta)) > rng.choice([0.0, 0.1, 0.3]))

    def log_density(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        mean, odds = e * np.exp(a), np.exp(b)
        return np.where(y > 0, y * a - mean, np.log(odds + np.exp(-mean))) - np.log1p(odds)

    share = _share((y == 0).sum() / 2, len(y))
    levels = _crude(y.sum(), e.sum() * (1 - share)), special.logit(share)
    return DenseFamily("ZeroInflated(exposure='E')", {"y": y, "E": e}, log_density, levels, second=("zero.", [], 2.5))


# The logs of the risk and of its complement, and the link itself.
LINKS = {
    "logit": (lambda a: (a - (total := _softplus(a)), -total), special.logit),
    "probit": (lambda a: (special.log_ndtr(a), special.log_ndtr(-a)), special.ndtri),
    "cloglog": (lambda a: (np.log(-np.expm1(-(rate := np.exp(a)))), -rate), lambda p: np.log(-np.log1p(-p))),
}


def binomial(eta: np.ndarray, information: float, rng: Generator) -> DenseFamily:
    link, trials = str(rng.choice(["logit", "logit", "probit", "cloglog"])), np.full(len(eta), int(information) + 1)
    logs, inverse = LINKS[link]
    y = rng.binomial(trials, np.exp(logs(eta - 0.7)[0]))

    def log_density(a: np.ndarray) -> np.ndarray:
        success, failure = logs(a)
        return y * success + (trials - y) * failure

    levels = (inverse(_share(y.sum(), trials.sum())),)
    return DenseFamily(f"Binomial(trials='n', link='{link}')", {"y": y, "n": trials}, log_density, levels)


def gaussian(eta: np.ndarray, information: float, rng: Generator) -> DenseFamily:
    y = eta + rng.standard_normal(len(eta)) / np.sqrt(information)

    def log_density(a: np.ndarray, sd: np.ndarray) -> np.ndarray:
        return -0.5 * ((y - a) / sd) ** 2 - np.log(sd)

    return DenseFamily("Gaussian()", {"y": y}, log_density, (y.mean(),), [pc_sd("sd", y.std())], y.std(), True)


def survival(name: str, eta: np.ndarray, information: float, rng: Generator) -> DenseFamily:
    """The more information, the later the follow-up ends."""
    shape, uniform = rng.uniform(0.7, 2), rng.random(len(eta))
    noise = {"Weibull": np.log(-np.log(uniform)), "LogLogistic": special.logit(uniform)}
    logs = (noise[name] - eta) / shape if name in noise else eta + special.ndtri(uniform) / shape
    end = np.quantile(logs, 0.3 + 0.65 * information / (information + 3))
    event, logs = logs <= end, np.minimum(logs, end)

    def log_density(a: np.ndarray, own: np.ndarray) -> np.ndarray:
        if name == "LogNormal":
            return np.where(event, -0.5 * (z := (logs - a) / own) ** 2 - np.log(own), special.log_ndtr(-z))
        z = own * logs + a
        return event * (z + np.log(own)) - (np.exp(z) if name == "Weibull" else (1 + event) * _softplus(z))

    columns, hyper = {"y": np.exp(logs), "ev": event * 1}, log_normal("shape" if name in noise else "sd", 0, 1)
    return DenseFamily(f"{name}(event='ev')", columns, log_density, (0.0,), [hyper], free_level=True)


FAMILIES = [
    *(poisson, poisson, negative_binomial, truncated_poisson, hurdle, zero_inflated, binomial, binomial, gaussian),
    *(partial(survival, name) for name in ("Weibull", "Weibull", "LogLogistic", "LogNormal")),
]
