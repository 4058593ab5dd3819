"""The defaults under which every file of format 1 was fitted, since that format recorded none. Never change a value.

Each entry is named as in the call of `chosen`, and is the default under "weak" and then under "r-inla": a value, or a
function of the facts that the call gives.
"""

from collections.abc import Collection
from functools import partial
from typing import Any

from pyinla_lite.model.choices import Rules
from pyinla_lite.model.families.named.negative_binomial import SizePrior
from pyinla_lite.model.families.named.weibull import ShapePrior
from pyinla_lite.model.families.survival.far_entry import LogisticShape, NormalSd
from pyinla_lite.model.hyper import Scale
from pyinla_lite.model.priors import LKJ, PC, Flat, Gamma, HalfCauchy, LogitNormal, LogNormal, Normal, Uniform

_VAGUE_PRECISION = Scale(precision=Gamma(1, 5e-5))
_R_INLA_SCALES = {
    "BYM2": Scale(sd=PC(1, 0.01)),
    **dict.fromkeys(("AdaptiveLeroux", "BYM", "CAR", "GMCAR", "Leroux", "MCAR"), Scale(precision=Gamma(1, 5e-4))),
}

_DIFFERENT: dict[str, tuple[Any, Any]] = {
    "ar1.rho": (lambda low: Uniform(low, 1), LogitNormal(0, 0.15**-0.5)),
    "bym2.phi": (PC(0.5, 2 / 3), PC(0.5, 0.5)),
    "bym2.penalty": ("exact", "truncated"),
    "coefficients": (
        lambda names: [None] * len(names),
        lambda names: [Flat() if name.endswith("Intercept") else Normal(0, 1000**0.5) for name in names],
    ),
    "gaussian.sd": (lambda unit: Scale(sd=PC(3 * unit, 0.05)), _VAGUE_PRECISION),
    "log_logistic.shape": (LogNormal(0, 1), Gamma(25, 25)),
    "log_normal.sd": (Scale(sd=LogNormal(0, 1)), _VAGUE_PRECISION),
    "negative_binomial.size": (LogNormal(2.5, 2.5), SizePrior(7.0)),
    "scaled": (True, False),
    "sd": (
        lambda kind, unit: Scale(sd=PC(3 * unit, 0.05)),
        lambda kind, unit: _R_INLA_SCALES.get(kind, _VAGUE_PRECISION),
    ),
    "weibull.shape": (LogNormal(0, 1), ShapePrior(5.0)),
}
_ALIKE: dict[str, Any] = {
    "adaptive_leroux.nu": Uniform(0.5, 5),
    "car.rho": Uniform(0, 1),
    "coefficients.level": lambda level: level,
    "coefficients.level_sd": lambda unit: 1000.0 * unit,
    "coefficients.sd": lambda of, unit: (2.5 if of in ("zero", "cure") else 10.0) * unit,
    "correlation": LKJ(2),
    "cox.sd": Scale(sd=PC(2, 0.05)),
    "cox.trend_sd": 2.0,
    # Every geostatistical effect was exact.
    "form": (0, 0),
    "free.sd": 10.0,
    "gmcar.eta": Normal(0, 1),
    "leroux.rho": Uniform(0, 1),
    "log_logistic.far_shape": lambda window, count: LogisticShape(window.width, window.rate, count, 1.5),
    "log_normal.far_sd": lambda window, count: NormalSd(window.width, window.rate, count, 1.5),
    "range": lambda diameter: PC(diameter / 10, 0.5),
    "sar.rho": Uniform(-1, 1),
    "weibull.far_shape": lambda window: HalfCauchy(10 / window.width),
    "wishart": None,
}

# The defaults of the arguments of a formula's terms.
_NONE = """by constraints contrasts correlation df eta eta0 eta1 group labels name nu null_space order parameters period
    phi precision range rho scale sd slope slopes variance"""
_ALL_NONE = "adaptive_leroux ar1 bym bym2 car custom gmcar icar iid interaction leroux linked multivariate sar"
_WALK = {"cyclic": False, "constrain": True}
_ARGUMENTS: dict[str, dict[str, Any]] = {
    **{name: {} for name in _ALL_NONE.split()},
    "exponential": {"lonlat": False},
    "matern": {"nu": 1.5, "lonlat": False},
    "mcar": {"intrinsic": False, "common_rho": False},
    "powered_exponential": {"power": 1.5, "lonlat": False},
    "rw1": _WALK,
    "rw2": _WALK,
    "sanova": {"intrinsic": True},
    "Wishart": {"scale": 1.0},
}


def _arguments(then: dict[str, Any], keywords: Collection[str]) -> dict[str, Any]:
    return {key: value for key, value in (dict.fromkeys(_NONE.split()) | then).items() if key in keywords}


def old_defaults(defaults: str) -> Rules:
    values = _ALIKE | {name: pair[defaults == "r-inla"] for name, pair in _DIFFERENT.items()}
    values |= {f"{name}()": partial(_arguments, own) for name, own in _ARGUMENTS.items()}
    return {name: own if callable(own) else lambda own=own, **facts: own for name, own in values.items()}
