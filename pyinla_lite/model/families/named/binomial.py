"""Successes out of a known number of trials."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.jets import Jet
from pyinla_lite.keywords import one_of
from pyinla_lite.model.columns import numbers, refuse
from pyinla_lite.model.families.arguments import describe, name_of, replayed
from pyinla_lite.model.families.base import Family, Response
from pyinla_lite.model.families.counts.columns import least, read_counts, whole
from pyinla_lite.model.families.counts.likelihood import Counts
from pyinla_lite.model.families.counts.ranges import PowerSeries
from pyinla_lite.model.families.numerics.links import LINKS, Link
from pyinla_lite.model.families.numerics.logarithms import tensors


@dataclass(frozen=True, kw_only=True)
class Binomial(Family):
    """Successes out of `trials`, or 0/1 outcomes.

    link: "logit", "cloglog", "probit" or "log", under which coefficients are log relative risks.
    censored: (low, high), the inclusive range of a count that is missing because it was suppressed.
    """

    trials: Any = 1
    link: str = "logit"
    censored: tuple[Any, Any] | None = None

    def __post_init__(self) -> None:
        one_of(LINKS, self.link, "link")

    def bind(self, y: pd.Series, data: pd.DataFrame, defaults: str) -> Response:
        remedy = "Give the number of successes, not a proportion, and its denominator as trials=."
        columns = read_counts(y, data, self.censored, remedy)
        trials = _trials(data, self.trials)
        remedy = "Check that trials= counts successes and failures together."
        if (trials == 1).all():
            remedy = "Code a binary outcome as 0 and 1 (if it is coded 1 and 2, subtract 1); for counts, give trials=."
        refuse(data, least(columns) > trials, f"The response {y.name!r} is above the number of trials", remedy)
        return Response(self._likelihood(columns, trials), self._replay, exposure=name_of(self.trials))

    def _replay(self, new: pd.DataFrame) -> "BinomialCounts":
        return self._likelihood({"y": np.full(len(new), np.nan)}, _trials(new, replayed(new, self.trials, "trials")))

    def _likelihood(self, columns: dict[str, Array], trials: Array) -> "BinomialCounts":
        constant = log_choose(trials, np.nan_to_num(columns["y"]))
        return BinomialCounts({**columns, "trials": trials, "log_choose": constant}, link=LINKS[self.link])


def _trials(data: pd.DataFrame, source: Any) -> Array:
    values = numbers(data, 1 if source is None else source, "trials")
    return whole(data, values, describe(source, "trials"), "Round it; for person-time, use il.Poisson(exposure=).")


def log_choose(n: Array, k: Array) -> Array:
    """The logarithm of the binomial coefficient."""
    return np.where((k == 0) | (k == n), 0.0, -np.log1p(n) - special.betaln(n - k + 1, k + 1))


@dataclass(frozen=True)
class BinomialCounts(Counts):
    """log P(y) = log C(n, y) + y log p + (n - y) log(1 - p)."""

    link: Link = LINKS["logit"]

    def observed(self) -> Array:
        return super().observed() & (self.columns["trials"] > 0)

    def log_mass(self, eta: Sequence[Any] | Array, theta: Array) -> Any:
        if not isinstance(eta[0], Jet):
            return self._parts(eta[0], 0)[0]
        y, (hit, miss) = self.columns["y"], self.link.logarithms(eta[0])
        return y * hit + (self.columns["trials"] - y) * miss + self.columns["log_choose"]

    def mass_derivatives(self, eta: Array, theta: Array, order: int) -> list[Array]:
        return tensors(self._parts(eta[0], order))

    def _parts(self, eta: Array, order: int) -> list[Array]:
        y = self.columns["y"]
        parts = self.link.parts(eta, y, self.columns["trials"] - y, order)
        parts[0] += self.columns["log_choose"]
        return parts

    def log_between(self, low: Array, high: Array, eta: Sequence[Any] | Array, theta: Array) -> Any:
        n, (hit, miss) = self.columns["trials"], self.link.logarithms(eta[0])
        # Beyond these odds all the mass is at one end, and the terms of the sum would cancel in floating point.
        held = (miss.value if isinstance(miss, Jet) else miss) < -1e6
        miss = np.where(held, -1e6, miss) if held.any() else miss
        series = PowerSeries(
            hit - miss, lambda k: log_choose(n, k) + k * hit + (n - k) * miss, lambda k: np.log((n - k) / (k + 1))
        )
        return series.log_between(low, high, n)

    def at_most(self, count: Array, eta: Array, theta: Array) -> Array:
        left = self.columns["trials"] - count
        return np.where(left <= 0, 1.0, special.betaincc(count + 1, np.maximum(left, 1), self.rate(eta, theta)))

    def start(self) -> Array:
        seen = self.observed()
        trials = self.columns["trials"][seen]
        return np.array([self.link.predictor((np.fmin(self.typical()[seen], trials).sum() + 0.5) / (trials.sum() + 1))])

    def one_sided(self) -> Array:
        low, high = self.ends()
        return ((high >= self.columns["trials"]) * 1.0 - (low == 0))[None] * self.observed()

    def mean(self, eta: Array, theta: Array) -> Array:
        return self.columns["trials"] * self.rate(eta, theta)

    def rate(self, eta: Array, theta: Array) -> Array:
        return self.link.probability(eta[0])

    def inverse_link(self, eta: Array) -> Array | None:
        return self.mean(eta, np.zeros(0))

    def simulate(self, eta: Array, theta: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(self.columns["trials"].astype(np.int64), self.rate(eta, theta)).astype(float)
