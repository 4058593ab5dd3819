"""The prior of the regression coefficients.

The weak default does not depend on units, centring or reference levels. With h the rows' leverages, its precision
is X' diag(h) X / (10 u)^2, where u is the predictor's unit: every row's predictor gets a prior sd of about 10 u,
around the constant that roughly fits the data. A predictor may ask for another `reach` than 10.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.linalg.patterns import with_data
from pyinla_lite.model.choices import chosen, default
from pyinla_lite.model.families.base import Predictor, RInlaPriors
from pyinla_lite.model.priors import Flat, Normal

# Added to the overall level where that depends on the unit of time.
FREE_LEVEL_SD = 1000.0


@dataclass(frozen=True)
class CoefficientPrior:
    """A Gaussian with a singular precision where it is flat.

    constant: the coefficients that come nearest to giving every row the value one. level: the crude level.
    """

    mean: Array
    precision: Array
    constant: Array
    level: float


def check_fixed_prior(fixed_prior: Any, names: list[str]) -> dict[str, Normal | Flat]:
    """The user's priors by coefficient name."""
    if fixed_prior is None:
        return {}
    by_name = dict(fixed_prior) if isinstance(fixed_prior, Mapping) else dict.fromkeys(names, fixed_prior)
    if unknown := [name for name in by_name if name not in names]:
        raise InputError(f"fixed_prior names {examples(unknown)}, but the coefficients are {examples(names, 20)}.")
    if wrong := [prior for prior in by_name.values() if not isinstance(prior, Normal | Flat)]:
        raise InputError(f"A coefficient's prior must be il.priors.Normal(mean, sd) or Flat(), not {wrong[0]!r}.")
    return by_name


def coefficient_prior(
    design: Sparse,
    names: list[str],
    predictor: Predictor,
    level: float,
    given: Mapping[str, Normal | Flat],
    defaults: str,
) -> CoefficientPrior:
    priors = _priors(names, predictor, given, defaults)
    level = chosen("coefficients.level", float(level), level=level)
    inverse, redundant = _gram_inverse(design)
    if len(redundant):
        fault = f"The coefficients {examples(names[j] for j in redundant)} are constant or repeat other terms."
        if not all(isinstance(priors[j], Normal) for j in redundant) or None in priors:
            raise InputError(
                f"{fault} Drop one of the terms, or merge the levels that never occur together. If a covariate varies "
                "little beside its size, as a calendar year does, centre it: center(year), or poly(year, 2) for powers."
            )
        warn(f"{fault} Only their priors tell them apart.")
    constant = inverse @ design.sum(0)
    mean, precision = level * constant, np.zeros((len(names),) * 2)
    weak = np.flatnonzero([prior is None for prior in priors])
    if len(weak):
        sd = chosen("coefficients.sd", predictor.reach * predictor.unit, of=predictor.name, unit=predictor.unit)
        own = _leverage_gram(design, inverse) / sd**2
        if predictor.free_level:
            level_sd = chosen("coefficients.level_sd", FREE_LEVEL_SD * predictor.unit, unit=predictor.unit)
            pull = own @ constant
            own = own - np.outer(pull, pull) / (level_sd**-2 + constant @ pull)
        rest = np.flatnonzero([prior is not None for prior in priors])
        # The others' priors replace their share; what is left is the default's marginal.
        cross = own[np.ix_(weak, rest)]
        precision[np.ix_(weak, weak)] = own[np.ix_(weak, weak)] - cross @ np.linalg.solve(
            own[np.ix_(rest, rest)], cross.T
        )
    for j, prior in enumerate(priors):
        if isinstance(prior, Normal):
            mean[j], precision[j, j] = prior.mean, prior.sd**-2
    return CoefficientPrior(mean, precision, constant, level)


def _priors(
    names: list[str], predictor: Predictor, given: Mapping[str, Normal | Flat], defaults: str
) -> list[Normal | Flat | None]:
    """Each coefficient's own prior, or None where it shares the weak default."""
    theirs = predictor.r_inla or (RInlaPriors() if predictor.name else RInlaPriors(Flat()))
    r_inla: list[Normal | Flat | None] = [theirs.others] * len(names)
    if names and names[0].rpartition(".")[2] == "Intercept":
        r_inla[0] = theirs.intercept
    if defaults == "r-inla" and theirs.caution and (taken := [name for name in names if name not in given]):
        warn(f"{theirs.caution} To let the data speak, give fixed_prior= for {examples(taken)}.")
    usual = default("coefficients", defaults, [None] * len(names), r_inla, names=names)
    return [given.get(name, prior) for name, prior in zip(names, usual, strict=True)]


def informative(design: Sparse, observed: Array) -> Sparse:
    """The rows that set the weak prior: those with data, unless some coefficient is seen only in the others."""
    if observed.all():
        return design
    own = design[np.flatnonzero(observed)]
    return design if len(_gram_inverse(own)[1]) else own


def _gram(design: Sparse, weighted: Sparse) -> Array:
    if design.nnz * 4 < design.shape[0] * design.shape[1] > 20_000:
        return (design.T @ weighted).toarray()
    return design.toarray().T @ weighted.toarray()


def _gram_inverse(design: Sparse) -> tuple[Array, Array]:
    """A generalised inverse of X'X, and the columns that take part in a linear dependence."""
    gram = _gram(design, design)
    norms = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
    values, vectors = np.linalg.eigh(gram / norms / norms[:, None])
    null = values < 1e-13 * max(len(values), 1)
    root = vectors[:, ~null] / np.sqrt(values[~null]) / norms[:, None]
    return root @ root.T, np.flatnonzero((vectors[:, null] ** 2).sum(1) > 1e-6)


def _leverage_gram(design: Sparse, inverse: Array) -> Array:
    step, leverage = max(2_000_000 // design.shape[1], 1), np.empty(design.shape[0])
    for start in range(0, len(leverage), step):
        block = design[start : start + step]
        rows = np.repeat(np.arange(block.shape[0]), np.diff(block.indptr))
        products = (block @ inverse)[rows, block.indices] * block.data
        leverage[start : start + step] = np.bincount(rows, products, block.shape[0])
    return _gram(design, with_data(design, design.data * np.repeat(leverage, np.diff(design.indptr))))


def coefficient_field(priors: list[CoefficientPrior]) -> Field:
    """The coefficients of several predictors, less their prior means."""
    precision = linalg.block_diag(*(prior.precision for prior in priors if len(prior.mean)), np.zeros((0, 0)))
    proper = np.flatnonzero(precision.diagonal())
    log_det, one = float(np.linalg.slogdet(precision[np.ix_(proper, proper)])[1]), np.ones(1)
    return Field.from_matrices(
        [precision], parameters=Parameters(), weights=lambda theta: one, log_det=lambda theta: log_det, rank=len(proper)
    )
