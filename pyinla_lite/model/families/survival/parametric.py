"""Survival models in which z is a straight line in log time."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.jets import value_of
from pyinla_lite.contracts.parameters import Parameters, join
from pyinla_lite.errors import InputError, warn
from pyinla_lite.keywords import one_of
from pyinla_lite.model.editions import is_first_edition
from pyinla_lite.model.families.arguments import right_hand_side
from pyinla_lite.model.families.base import Family, Predictor, Response, RInlaPriors, mixing
from pyinla_lite.model.families.survival.censoring import Predictors, Survival
from pyinla_lite.model.families.survival.columns import RIGHT, read_times, unknown_times
from pyinla_lite.model.families.survival.far_entry import Window
from pyinla_lite.model.families.survival.lifetimes import CURES, Cure
from pyinla_lite.model.families.survival.ties import warn_if_coarse
from pyinla_lite.model.hyper import Setting, scalar
from pyinla_lite.model.priors import Normal

# Rows of each kind of censoring that the starting values are fitted to.
_PILOT_ROWS = 500
# R-INLA has the mixture alone.
_R_INLA_CURE = RInlaPriors(
    Normal(-4, 0.1),
    Normal(0, 0.1),
    "R-INLA's default priors for a cure model have an sd of 0.1 on the logit scale, and all but fix the cured share "
    "at 1.8%.",
)


@dataclass(frozen=True)
class Parametric(Survival):
    """z = eta + shape * log t. The shape is a hyperparameter, or a predictor holds its logarithm.

    window: where subjects are seen, if that is far from time zero.
    """

    window: Window | None = None

    spread: ClassVar[str] = "shape"

    def log_spread(self, eta: Predictors, theta: Array) -> Any:
        if self.spread not in self.extra:
            return np.log(np.clip(self.parameters.values(theta)[self.spread], 1e-22, 1e22))
        x = eta[1 + self.extra.index(self.spread)]
        wild = np.abs(value_of(x)) > 50
        return np.where(wild, np.clip(value_of(x), -50, 50), x) if wild.any() else x

    def line(self, eta: Predictors, theta: Array) -> tuple[Any, Any]:
        """z at time one, and the logarithm of its slope."""
        return eta[0], self.log_spread(eta, theta)

    def level(self, z: float, log_time: float, spread: Any) -> Any:
        """The first predictor at which `z` is reached at `log_time`."""
        return z - spread * log_time

    def level_at(self, theta: Array) -> Array:
        if self.window is None or self.spread in self.extra:
            return super().level_at(theta)
        return self.level(0.0, self.window.centre, np.exp(self.log_spread([], theta))) + super().level_at(theta)

    def position(self, eta: Predictors, theta: Array) -> tuple[Any, Any]:
        offset, log_slope = self.line(eta, theta)
        return offset + np.exp(log_slope) * self.columns["log_time"], log_slope

    def log_time_at(self, z: Array, eta: Array, theta: Array, baseline: Array | None) -> Array:
        offset, log_slope = self.line(eta, theta)
        return (z - offset) * np.exp(-log_slope)

    def mean(self, eta: Array, theta: Array) -> Array:
        """The mean time (see `Lifetime.centre`); in a cure model, the median time of those who are not cured."""
        if self.cure != Cure():
            halfway = np.log1p(np.expm1(self.cure.log_share(self.cure_predictor(eta, theta))) / 2)
            return self.time_at(halfway, eta, theta)
        return np.exp(self.log_time_at(self.law.centre(np.exp(self.line(eta, theta)[1])), eta, theta, None))


P = TypeVar("P", bound=Parametric)


def started(likelihood: P) -> P:
    """The likelihood with starting values from a model without covariates.

    That model is fitted in centred log time, so that the unit of time moves nothing but the level.
    """
    from scipy import optimize

    pilot, weights = _thinned(likelihood)
    centre, size = typical_log_time(likelihood), likelihood.parameters.size

    def unpack(point: Array) -> tuple[Array, Array]:
        theta, eta = point[:size], point[size:].copy()
        eta[0] = pilot.level(eta[0], centre, float(np.exp(pilot.log_spread(eta, theta))))
        return eta, theta

    def loss(point: Array) -> float:
        eta, theta = unpack(point)
        rows = np.broadcast_to(eta[:, None], (len(eta), len(weights)))
        prior = pilot.parameters.log_prior(theta) - (point[size + 1 :] ** 2).sum() / 4 - point[size] ** 2 / 200
        value = -(pilot.log_density(rows, theta) @ weights + prior) / events
        return float(np.arcsinh(value - centre * exact)) if np.isfinite(value) else 1e3

    # Each exact time adds the logarithm of the unit to the loss, and the far side of it grows doubly exponentially.
    events = weights @ (pilot.columns["kind"] != RIGHT)
    exact = weights @ (pilot.columns["y"] == pilot.columns["upper"]) / events
    first = np.concatenate([likelihood.parameters.start, np.zeros(likelihood.predictors)])
    bounds = [(value - 6, value + 6) for value in first]
    bounds[size] = (-30, 30)
    with np.errstate(all="ignore"):
        eta, theta = unpack(optimize.minimize(loss, first, method="L-BFGS-B", bounds=bounds, tol=1e-10).x)
    return replace(likelihood, parameters=replace(likelihood.parameters, start=theta), origin=tuple(map(float, eta)))


def typical_log_time(likelihood: Survival) -> float:
    """The mean log time of the events."""
    columns = likelihood.columns
    return float((columns["log_time"] + columns["width"] / 2)[columns["kind"] != RIGHT].mean())


def _thinned(likelihood: P) -> tuple[P, Array]:
    """Rows evenly spaced in time within each kind of censoring, and how many rows each stands for."""
    columns, seen = likelihood.columns, likelihood.observed()
    chosen, weights = [], []
    for kind in np.unique(columns["kind"][seen]):
        rows = np.flatnonzero(seen & (columns["kind"] == kind))
        rows = rows[np.lexsort([columns[name][rows] for name in ("lag", "width", "log_time")])]
        count = min(len(rows), _PILOT_ROWS)
        chosen.append(rows[((np.arange(count) + 0.5) * len(rows) / count).astype(int)])
        weights.append(np.full(count, len(rows) / count))
    return likelihood.take(np.concatenate(chosen)), np.concatenate(weights)


@dataclass(frozen=True, kw_only=True)
class ParametricFamily(Family):
    """The arguments that `Weibull`, `LogLogistic` and `LogNormal` share."""

    event: Any = None
    upper: Any = None
    entry: Any = None
    cure: str | Setting = None
    cure_model: str = "mixture"

    def __post_init__(self) -> None:
        if one_of(CURES, self.cure_model, "cure_model") != CURES["mixture"] and self.cure is None:
            raise InputError(f'cure_model={self.cure_model!r} needs cure=, for example cure="~ 1".')

    @abstractmethod
    def _far_spread(self, window: Window, count: int) -> Parameters:
        """The shape under its default prior for far entry, where the first predictor has `count` coefficients."""

    def _bind(
        self, y: pd.Series, data: pd.DataFrame, defaults: str, kind: type[Parametric], spread: str | Parameters
    ) -> Response:
        """`spread` is the formula or the hyperparameter of the shape."""
        columns = read_times(y, data, self.event, self.upper, self.entry)
        plain = self._response(columns, kind, spread, None)
        typical = typical_log_time(kind(columns))
        varies = isinstance(spread, str) and right_hand_side(spread, kind.spread) != "~ 1"
        if kind.direction > 0 and varies and abs(typical) > 3:
            warn(
                f"Hazards with different shapes are compared at time 1, but events come near {np.exp(typical):.3g}, "
                f"so shape= will also change the level of the hazard. Divide {y.name!r} by a typical time."
            )

        def settle(weights: Array, count: int) -> Response:
            weights = weights * plain.likelihood.observed()
            warn_if_coarse(columns, weights, y.name, self.event, self.entry)
            if is_first_edition() or (window := Window.of(columns, weights)) is None:
                return plain
            unset = getattr(self, kind.spread) is None
            if unset and kind.ratio == "hazard":
                window.warn_if_falling()
            elif unset and self.cure is None:
                window.warn_unless_rising(kind.ratio)
            own = self._far_spread(window, count) if unset and defaults == "weak" else spread
            return self._response(columns, kind, own, window)

        return replace(plain, settle=settle)

    def _response(
        self, columns: dict[str, Array], kind: type[Parametric], spread: str | Parameters, window: Window | None
    ) -> Response:
        cure = self.cure if isinstance(self.cure, str | None) else scalar("cure", self.cure, (0.0, 1.0), 0.5)
        settings = {kind.spread: spread, "cure": cure}
        formulas = {name: right_hand_side(text, name) for name, text in settings.items() if isinstance(text, str)}
        likelihood = kind(
            columns,
            join(*(block for block in settings.values() if isinstance(block, Parameters))),
            Cure() if cure is None else CURES[self.cure_model],
            tuple(formulas),
            window=window,
        )
        likelihood = started(likelihood)
        blank = replace(likelihood, columns={})
        r_inla = _R_INLA_CURE if self.cure_model == "mixture" else RInlaPriors(None, None)
        others = (
            mixing(name, own, r_inla) if name == "cure" else Predictor(name, own) for name, own in formulas.items()
        )
        return Response(
            likelihood,
            lambda new: replace(blank, columns=unknown_times(len(new))),
            (Predictor(free_level=True), *others),
        )
