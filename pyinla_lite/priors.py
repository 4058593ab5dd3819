"""The prior distributions, for coefficients and for the keywords of effects and families."""

from pyinla_lite.model.priors import (
    LKJ,
    PC,
    Beta,
    Flat,
    Gamma,
    HalfCauchy,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Normal,
    Uniform,
    Wishart,
)

__all__ = [
    "LKJ",
    "PC",
    "Beta",
    "Flat",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "Normal",
    "Uniform",
    "Wishart",
]
