"""Entry far from time zero, as with age or the calendar as the time scale, and the default priors that suit it.

Subjects are then seen in a narrow window of log time. A hazard that changes at all within it has a large shape, or a
small sd. And a log-logistic or log-normal can put everyone far out in its tail, where its hazard is rate / t whatever
the coefficients. That limit fits badly, but so many coefficients lead to it that vague priors put the posterior there.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.errors import warn
from pyinla_lite.model.families.survival.columns import RIGHT, middle_times
from pyinla_lite.model.hyper import POSITIVE, scalar
from pyinla_lite.model.priors import HalfCauchy, LogNormal, Prior

# Entry is far if all but the first share of the subjects enter after the second share of the median event time.
_EARLY_SHARE, _FAR = 0.1, 0.25
# The sd of the log of a shape or an sd, about the value that the window suggests.
_VAGUE = 1.5
# In standard errors: a rise that gives a 95% interval an end, and a fall that is not chance.
_CLEAR, _PLAIN = 1.96, 3.0


@dataclass(frozen=True)
class Window:
    """The stretch of log time in which subjects are seen.

    centre, width: the mean log time of the events, and the stretch's length.
    rate: events for each unit of log time at risk, which is the hazard times the time.
    rise: by how many standard errors the events come later than under the hazard rate / t.
    rows: the number of subjects.
    """

    centre: float
    width: float
    rate: float
    rise: float
    rows: float

    @classmethod
    def of(cls, columns: Mapping[str, Array], weights: Array) -> "Window | None":
        """None unless entry is far."""
        seen = (weights > 0) & (middle_times(columns) > columns["entry"])
        entry, exits, weights = columns["entry"][seen], middle_times(columns)[seen], weights[seen]
        ended = columns["kind"][seen] != RIGHT
        if not ended.any() or (first := np.quantile(entry, _EARLY_SHARE)) < _FAR * np.median(exits[ended]):
            return None
        # The few who are followed from near zero would have endless log time at risk.
        start, end = np.log(np.maximum(entry / first, _FAR * np.minimum(exits / first, 1))), np.log(exits / first)
        events, exposure = weights[ended].sum(), weights @ (end - start)
        centre = weights @ (end**2 - start**2) / 2 / exposure
        variance = weights @ ((end - centre) ** 3 - (start - centre) ** 3) / 3 / exposure
        rise = weights[ended] @ (end[ended] - centre) / math.sqrt(events * variance)
        typical = float(np.average(np.log(exits[ended]), weights=weights[ended]))
        return cls(typical, math.sqrt(12 * variance), float(events / exposure), float(rise), float(weights.sum()))

    def warn_unless_rising(self, ratio: str) -> None:
        """For a family whose far tail has the hazard rate / t."""
        if self.rise < _CLEAR:
            warn(
                "Subjects enter far from time zero, and their hazard shows no clear rise with time. This family can "
                f"then put everyone far out in its tail, so the data hardly bound its {ratio} ratios, and the priors "
                "set them. Use il.Cox or il.Weibull, whose hazard ratios need no such rise, or measure time from entry."
            )

    def warn_if_falling(self) -> None:
        """For a Weibull, whose hazard cannot fall faster than rate / t."""
        if self.rise < -_PLAIN:
            warn(
                "Subjects enter far from time zero, and their hazard falls faster than a Weibull's can there, so its "
                "curves will not fit. Use il.Cox, or measure time from entry."
            )

    def weibull_shape(self) -> Prior:
        """Nearly flat until the hazard grows by exp(10) across the window."""
        return HalfCauchy(10 / self.width)


@dataclass(frozen=True)
class _Jeffreys(Prior):
    """A vague prior, times the root of the information on `count` coefficients at the window's rate (Jeffreys 1946).

    That factor takes away what each value would otherwise gain from the mere room that it leaves the coefficients.
    One more power is for the shape itself, and another thins the tail that would rule the coefficients' variances.
    """

    width: float
    rate: float
    count: int
    vagueness: float = _VAGUE

    @property
    @abstractmethod
    def typical(self) -> float: ...

    @abstractmethod
    def _sensitivity(self, x: Array) -> Array:
        """The slope of the log hazard in the predictor, at the level that gives the window's rate."""

    @property
    def _centre(self) -> float:
        return math.log(self.typical)

    def _height(self, x: Array) -> Array:
        vague = LogNormal(self._centre, self.vagueness)
        return vague.log_density(x) + (self.count + 2) * np.log(self._sensitivity(x))

    @cached_property
    def _log_mass(self) -> float:
        logs, step = np.linspace(self._centre - 30, self._centre + 30, 2001, retstep=True)
        return float(special.logsumexp(self._height(self.support[0] + np.exp(logs)) + logs)) + math.log(step)

    def log_density(self, x: Array) -> Array:
        return self._height(x) - self._log_mass

    def parameters(self, name: str) -> Parameters:
        """Without a density to check for conflict: the factor pulls by design, against the coefficients' priors."""
        return replace(scalar(name, self, POSITIVE, self.typical), densities={})


class LogisticShape(_Jeffreys):
    """The hazard is below shape / t, so no shape below the rate can fit."""

    @property
    def support(self) -> tuple[float, float]:
        return self.rate, math.inf

    @property
    def typical(self) -> float:
        return self.rate + 2 / self.width

    def _sensitivity(self, x: Array) -> Array:
        return np.maximum(1 - self.rate / x, 1e-300)


class NormalSd(_Jeffreys):
    @property
    def typical(self) -> float:
        return 1 / (self.rate / 2 + 2 / self.width)

    def _sensitivity(self, x: Array) -> Array:
        # Newton's method finds the z at which the hazard of a standard normal is rate * sd.
        log_hazard = np.log(np.clip(self.rate * x, 1e-100, 1e4))
        z = np.where(log_hazard > 0, np.exp(log_hazard), -np.sqrt(2 * np.abs(log_hazard)))
        for _ in range(12):
            hazard = math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))
            z = z - (np.log(hazard) - log_hazard) / (hazard - z)
        # Without the bound, the factor would grow for ever as the sd shrinks, and outweigh the vague prior.
        return 1 / (x / (hazard - z) + self.typical / 4)
