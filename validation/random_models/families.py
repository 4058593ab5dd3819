"""Each family's simulation and log density, written out again from the manual."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from validation.random_models.effects import DenseEffect
from validation.random_models.hyperpriors import Hyper, beta_share, freedom, log_normal, mixing_intercept, pc_sd

Array = np.ndarray


@dataclass(frozen=True)
class DenseFamily:
    """A simulated response. `log_density(predictors, *known, *values of the hypers)` broadcasts, with the rows last.

    Where a row has two predictors, its density is a product of one factor for each, and they are laid end to end.
    The intercept of a mixture's share is among the `hypers`, since its rows do not factorise.

    call: the family as a user writes it. levels: where each predictor's default prior is centred.
    second: the prefix of a second predictor, the columns beside its intercept, and its prior sd.
    least_bend: from the slopes, a curvature under which Newton's method is safe where the density is not log-concave.
    """

    call: str
    columns: dict[str, Array]
    known: tuple[Array, ...]
    log_density: Callable[..., Array]
    levels: tuple[float, ...]
    hypers: list[Hyper] = field(default_factory=list)
    unit: float = 1.0
    free_level: bool = False
    second: tuple[str, list[str], float] | None = None
    baseline: DenseEffect | None = None
    least_bend: Callable[..., Array | float] = lambda slope, *values: 0.0


def softplus(x: Array) -> Array:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


def _exposure(eta: Array, information: float, rng: Generator) -> Array:
    return information * rng.lognormal(0, 0.5, len(eta))


def _crude(count: float, among: float) -> float:
    return float(np.log((count + 0.5) / among))


def _share(count: float, among: float) -> float:
    return (count + 0.5) / (among + 1)


def poisson(eta: Array, information: float, rng: Generator) -> DenseFamily:
    y = rng.poisson((e := _exposure(eta, information, rng)) * np.exp(eta))
    level = _crude(y.sum(), e.sum())
    return DenseFamily(
        "Poisson(exposure='E')", {"y": y, "E": e}, (y, e), lambda a, y, e: y * a - e * np.exp(a), (level,)
    )


def negative_binomial(eta: Array, information: float, rng: Generator) -> DenseFamily:
    size, e = rng.choice([1, 5, 50]), _exposure(eta, information, rng)
    y = rng.poisson(e * np.exp(eta) * rng.gamma(size, 1 / size, len(eta)))

    def log_density(a: Array, y: Array, e: Array, size: Array) -> Array:
        constant = special.gammaln(y + size) - special.gammaln(size) - y * np.log(size)
        return constant + y * a - (y + size) * np.log1p(e * np.exp(a) / size)

    levels, hypers = (_crude(y.sum(), e.sum()),), [log_normal("size", 2.5, 2.5)]
    return DenseFamily("NegativeBinomial(exposure='E')", {"y": y, "E": e}, (y, e), log_density, levels, hypers)


def _truncated(a: Array, y: Array, e: Array) -> Array:
    mean = e * np.exp(a)
    return y * a - mean - np.log(-np.expm1(-mean))


def _above_zero(mean: Array, rng: Generator) -> Array:
    return np.maximum(stats.poisson.ppf(rng.uniform(np.exp(-mean), 1), mean), 1)


def _truncated_level(y: Array, e: Array) -> float:
    level = _crude(y.sum(), e.sum())
    for _ in range(3):
        level += _crude((y - 1).sum(), (e * np.exp(level) / -np.expm1(-e * np.exp(level)) - 1).sum())
    return level


def truncated_poisson(eta: Array, information: float, rng: Generator) -> DenseFamily:
    y = _above_zero((e := _exposure(eta, information, rng)) * np.exp(eta), rng)
    levels = (_truncated_level(y, e),)
    return DenseFamily("TruncatedPoisson(exposure='E')", {"y": y, "E": e}, (y, e), _truncated, levels)


def hurdle(eta: Array, information: float, rng: Generator) -> DenseFamily:
    e, some = _exposure(eta, information, rng), rng.random(len(eta)) < rng.uniform(0.4, 0.9)
    y = some * _above_zero(e * np.exp(eta), rng)

    def log_density(a: Array, y: Array, e: Array, first: Array) -> Array:
        mean = np.where(first, 1, e) * np.exp(a)
        above = np.log(-np.expm1(-mean))
        return np.where(y > 0, np.where(first, above, y * a - mean - above), np.where(first, -mean, 0))

    known = np.tile(y, 2), np.tile(e, 2), np.repeat([False, True], len(y))
    levels = _truncated_level(y[some], e[some]), np.log(-np.log1p(-_share(some.sum(), len(y))))
    call = "Hurdle(exposure='E', nonzero='~ x')"
    return DenseFamily(call, {"y": y, "E": e}, known, log_density, levels, second=("nonzero.", ["x"], 10.0))


def zero_inflated(eta: Array, information: float, rng: Generator) -> DenseFamily:
    e = _exposure(eta, information, rng)
    y = rng.poisson(e * np.exp(eta)) * (rng.random(len(eta)) > rng.choice([0.0, 0.1, 0.3]))

    def log_density(a: Array, y: Array, e: Array, b: Array) -> Array:
        mean, odds = e * np.exp(a), np.exp(b)
        return np.where(y > 0, y * a - mean, np.log(odds + np.exp(-mean))) - np.log1p(odds)

    share = _share((y == 0).sum() / 2, len(y))
    levels, hypers = (_crude(y.sum(), e.sum() * (1 - share)),), [mixing_intercept("zero", special.logit(share))]
    return DenseFamily("ZeroInflated(exposure='E')", {"y": y, "E": e}, (y, e), log_density, levels, hypers)


def censored_poisson(eta: Array, information: float, rng: Generator) -> DenseFamily:
    """Counts of one to four are withheld."""
    y = rng.poisson((e := _exposure(eta, 2 + information, rng)) * np.exp(eta))
    hidden = (y >= 1) & (y <= 4)

    def log_density(a: Array, y: Array, e: Array, hidden: Array) -> Array:
        mean = e * np.exp(a)
        return np.where(hidden, a + np.log1p(mean / 2 * (1 + mean / 3 * (1 + mean / 4))), y * a) - mean

    columns, level = {"y": np.where(hidden, np.nan, y), "E": e}, _crude(np.where(hidden, 2.5, y).sum(), e.sum())
    return DenseFamily("Poisson(exposure='E', censored=(1, 4))", columns, (y, e, hidden), log_density, (level,))


# The logs of the risk and of its complement, and the link itself.
LINKS = {
    "logit": (lambda a: (a - (total := softplus(a)), -total), special.logit),
    "probit": (lambda a: (special.log_ndtr(a), special.log_ndtr(-a)), special.ndtri),
    "cloglog": (lambda a: (np.log(-np.expm1(-(rate := np.exp(a)))), -rate), lambda p: np.log(-np.log1p(-p))),
}


def binomial(eta: Array, information: float, rng: Generator) -> DenseFamily:
    link, trials = str(rng.choice(["logit", "logit", "probit", "cloglog"])), np.full(len(eta), int(information) + 1)
    logs, inverse = LINKS[link]
    y = rng.binomial(trials, np.exp(logs(eta - 0.7)[0]))

    def log_density(a: Array, y: Array, trials: Array) -> Array:
        success, failure = logs(a)
        return y * success + (trials - y) * failure

    levels = (inverse(_share(y.sum(), trials.sum())),)
    return DenseFamily(f"Binomial(trials='n', link='{link}')", {"y": y, "n": trials}, (y, trials), log_density, levels)


def gaussian(eta: Array, information: float, rng: Generator) -> DenseFamily:
    y = eta + rng.standard_normal(len(eta)) / np.sqrt(information)

    def log_density(a: Array, y: Array, sd: Array) -> Array:
        return -0.5 * ((y - a) / sd) ** 2 - np.log(sd)

    return DenseFamily("Gaussian()", {"y": y}, (y,), log_density, (y.mean(),), [pc_sd("sd", y.std())], y.std(), True)


def zero_inflated_binomial(eta: Array, information: float, rng: Generator) -> DenseFamily:
    n = int(information) + 5
    y = rng.binomial(n, special.expit(eta - 0.7)) * (rng.random(len(eta)) > rng.choice([0.0, 0.1, 0.3]))

    def log_density(a: Array, y: Array, b: Array) -> Array:
        count = y * a - n * softplus(a)
        return np.where(y > 0, count, np.log(np.exp(b) + np.exp(count))) - softplus(b)

    share = _share((y == 0).sum() / 2, len(y))
    level, hyper = (
        special.logit(_share(y.sum(), n * len(y))) - np.log1p(-share),
        mixing_intercept("zero", special.logit(share)),
    )
    return DenseFamily(
        "ZeroInflated(count='binomial', trials='n')", {"y": y, "n": n}, (y,), log_density, (level,), [hyper]
    )


def beta_binomial(eta: Array, information: float, rng: Generator) -> DenseFamily:
    n, total, risk = int(information) + 4, rng.choice([3, 20, 500]), special.expit(eta - 0.7)
    y = rng.binomial(n, rng.beta(total * risk, total * (1 - risk)))

    def log_density(a: Array, y: Array, rho: Array) -> Array:
        total = 1 / rho - 1
        first, second = total / (1 + np.exp(-a)), total / (1 + np.exp(a))
        rising = special.gammaln(first + y) - special.gammaln(first) + special.gammaln(second + n - y)
        return rising - special.gammaln(second) + (special.gammaln(total) - special.gammaln(total + n))

    call, level = "BetaBinomial(trials='n', rho=priors.Beta(1, 5))", special.logit(_share(y.sum(), n * len(y)))
    return DenseFamily(call, {"y": y, "n": n}, (y,), log_density, (level,), [beta_share("rho", 1, 5)])


def gamma(eta: Array, information: float, rng: Generator) -> DenseFamily:
    y = rng.gamma(0.5 + information, np.exp(eta) / (0.5 + information))

    def log_density(a: Array, y: Array, shape: Array) -> Array:
        return shape * ((gap := np.log(y) - a) - np.exp(gap)) + (shape * np.log(shape) - special.gammaln(shape))

    call, hypers = "Gamma(shape=priors.LogNormal(1, 2))", [log_normal("shape", 1, 2)]
    return DenseFamily(call, {"y": y}, (y,), log_density, (np.log(y.mean()),), hypers)


def beta(eta: Array, information: float, rng: Generator) -> DenseFamily:
    total, mean = 4 + 2 * information, special.expit(eta - 0.3)
    y = rng.beta(total * mean, total * (1 - mean)).clip(1e-6, 1 - 1e-6)

    def log_density(a: Array, y: Array, total: Array) -> Array:
        first, second = total / (1 + np.exp(-a)), total / (1 + np.exp(a))
        kernel = first * np.log(y) + second * np.log1p(-y)
        return kernel - special.gammaln(first) - special.gammaln(second) + special.gammaln(total)

    call, hypers = "Beta(concentration=priors.LogNormal(2, 2))", [log_normal("concentration", 2, 2)]
    return DenseFamily(call, {"y": y}, (y,), log_density, (special.logit(y.mean()),), hypers)


def student(eta: Array, information: float, rng: Generator) -> DenseFamily:
    y = eta + rng.standard_t(rng.choice([3, 10]), len(eta)) / np.sqrt(information)

    def log_density(a: Array, y: Array, scale: Array, df: Array) -> Array:
        constant = special.gammaln((df + 1) / 2) - special.gammaln(df / 2) - np.log(df * scale**2) / 2
        return constant - (df + 1) / 2 * np.log1p(((y - a) / scale) ** 2 / df)

    def least_bend(slope: Array, scale: Array, df: Array) -> Array:
        return slope**2 / (df + 1)

    unit = y.std()
    hypers = [pc_sd("scale", unit), freedom("df")]
    return DenseFamily(
        "StudentT()", {"y": y}, (y,), log_density, (y.mean(),), hypers, unit, True, least_bend=least_bend
    )
