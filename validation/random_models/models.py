"""A model and its simulated table, drawn at random from a seed. Nothing here imports the library."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg

from validation.random_models import families, further, survival
from validation.random_models.effects import OF_AREAS, OF_BOTH, OF_GROUPS, OF_YEARS, DenseEffect, Effects
from validation.random_models.families import DenseFamily
from validation.random_models.hyperpriors import Hyper, gamma_precision, pc_sd

MOST_ROWS, MOST_CELLS = 250, 64  # The dense reference costs rows times the square of the levels.
GAMMA_SHARE = 0.08  # Of the models, whose effects take R-INLA's prior on their precisions.
LINKED_SHARE, FEW_AREAS = 0.4, 9  # Of the hurdles; and the most areas with a Student's t effect.
FURTHER_SHARE = 0.3  # Of the models, which have one of the rarer effects.
FAMILIES = [
    *(families.poisson, families.poisson, families.negative_binomial, families.truncated_poisson, families.hurdle),
    *(families.zero_inflated, families.binomial, families.binomial, families.gaussian),
    *(partial(survival.parametric, name) for name in ("Weibull", "Weibull", "LogLogistic", "LogNormal")),
    *(families.censored_poisson, families.zero_inflated_binomial, families.beta_binomial),
    *(families.gamma, families.beta, families.student, survival.cure, survival.cox),
]

Maker = Callable[[Effects], DenseEffect]


@dataclass(frozen=True)
class RandomModel:
    """`coefficients` are, for each predictor: their names, design, prior mean and a root of their prior covariance."""

    formula: str
    data: pd.DataFrame
    adjacency: np.ndarray
    family: DenseFamily
    effects: dict[str, DenseEffect]
    coefficients: list[tuple[list[str], np.ndarray, np.ndarray, np.ndarray]]

    @property
    def table(self) -> pd.DataFrame:
        """As it is fitted: the rows of `data` first."""
        lagged = "distributed_lag" in self.formula
        return pd.concat([self.data, further.history(self.data)], ignore_index=True) if lagged else self.data

    @property
    def hypers(self) -> list[Hyper]:
        return [hyper for part in (*self.effects.values(), self.family) for hyper in part.hypers]


def lattice(side: int) -> np.ndarray:
    """The adjacency matrix of a square grid, numbered row by row, with rook neighbours."""
    path = np.eye(side, k=1) + np.eye(side, k=-1)
    return np.kron(path, np.eye(side)) + np.kron(np.eye(side), path)


def coefficients(data: pd.DataFrame, family: DenseFamily, covariates: list[str]) -> list:
    """The default prior, whose precision is X' diag(leverage) X / sd^2."""
    columns = {"Intercept": np.ones(len(data)), "x": data["x"], "C(g)[T.b]": data["g"] == "b"}
    columns["C(g)[T.c]"], found = data["g"] == "c", []
    predictors = [("", covariates, 10 * family.unit), *filter(None, [family.second])]
    for (prefix, names, sd), level in zip(predictors, family.levels, strict=True):
        design = np.column_stack([columns[name] for name in ["Intercept", *names]]).astype(float)
        leverage, first = np.einsum("ij,ji->i", design, np.linalg.pinv(design)), np.eye(design.shape[1])[0]
        covariance = sd**2 * np.linalg.inv(design.T * leverage @ design)
        covariance += family.free_level * (1000 * family.unit) ** 2 * np.outer(first, first)
        names = [prefix + name for name in ["Intercept", *names]]
        found.append((names, design, level * first, linalg.cholesky(covariance, lower=True)))
    return found


def _table(side: int, years: int, copies: int, rng: np.random.Generator) -> pd.DataFrame:
    area, year, copy = np.indices((side * side, years, copies)).reshape(3, -1)
    x = rng.standard_normal(len(area))
    groups = np.array(["a", "b"])[copy % 2 if copies > 1 else rng.permutation(len(area)) % 2]
    places = np.column_stack(np.divmod(np.arange(side * side), side)) + rng.uniform(0, 0.6, (side * side, 2))
    px, py = places[np.argsort(places[:, 0])][area].T
    return pd.DataFrame({"area": area, "year": year, "x": x / np.sqrt(np.mean(x * x)), "g": groups, "px": px, "py": py})


def _simulated(effect: DenseEffect, rng: np.random.Generator) -> np.ndarray:
    """Its part of the predictor, with a typical size from negligible to large."""
    root = effect.root(*(own.value(np.full((1, 1, 1), rng.normal(own.around[0], 1))) for own in effect.hypers))[0]
    levels = root @ rng.standard_normal(root.shape[1])
    return effect.design @ (levels - levels.mean()) / levels.std() * rng.choice([0.05, 0.3, 0.6, 1.0])


def _with_further(makers: list[Maker], side: int, years: int, copies: int, rng: np.random.Generator) -> list[Maker]:
    """One of the rarer effects takes the place of that of the areas (0), that of time (1), or any third (2)."""
    menu: list[tuple[int, Maker]] = [(0, further.weighted), (2, further.smooth), (2, further.distributed_lag)]
    menu += [(0, further.adaptive_leroux)] * int(side * side <= FEW_AREAS)
    menu += [(0, further.shared), (0, further.exchangeable)] * int(copies > 1 and side < 7)
    menu += [(1, further.ar), (1, further.seasonal), (1, further.apc)] * int(years > 1)
    place, maker = menu[rng.integers(len(menu))]
    return [*makers[:place], maker, *makers[place + 1 :]]


def random_model(seed: int) -> RandomModel:
    rng = np.random.default_rng([seed, 18])
    side, years, copies = 7, 10, 4
    while side * side * years * copies > MOST_ROWS:
        side, years, copies = rng.choice([3, 4, 5, 6, 7]), rng.choice([1, 1, 5, 7, 10]), rng.choice([1, 1, 2, 4])
    data, adjacency = _table(side, years, copies, rng), lattice(side)
    menus = [OF_AREAS + OF_GROUPS * int(copies > 1 and side < 6) + [Effects.student] * int(side * side <= FEW_AREAS)]
    menus += [OF_YEARS] * int(years > 1) + [OF_BOTH] * int(years > 1 and side * side * years <= MOST_CELLS)
    makers = [menu[rng.integers(len(menu))] for menu in menus]
    if (rare := np.random.default_rng([seed, 19])).random() < FURTHER_SHARE:
        data, makers = further.with_columns(data, rare), _with_further(makers, side, years, copies, rare)
    eta = rng.normal(0, 0.4) * data["x"].to_numpy() + rng.normal(0, 0.4) * (data["g"] == "b").to_numpy()
    eta = eta + sum(_simulated(make(Effects(data, adjacency, pc_sd)), rng) for make in makers)
    family = FAMILIES[rng.integers(len(FAMILIES))](eta, float(rng.choice([0.5, 3, 30])), rng)
    gamma, grouped = rng.random() < GAMMA_SHARE, rng.random() < 0.5
    if linked := family.second is not None and rng.random() < LINKED_SHARE:
        makers[0] = Effects.linked
    kinds = Effects(data, adjacency, gamma_precision if gamma else partial(pc_sd, unit=family.unit), family.unit)
    effects = {name: make(kinds) for name, make in zip(("space", "time", "both"), makers, strict=False)}
    prior = ", precision=Gamma(1, 0.00005)" * gamma
    terms = [own.within.format(f"{own.term[:-1]}, name='{name}'{prior})") for name, own in effects.items()]
    terms = ["x", *["C(g)"] * grouped, *terms]
    if linked:
        family = replace(family, call=family.call.replace("'~ x'", repr(f"~ x + {terms[1 + grouped]}")))
    if family.baseline:
        effects["baseline"] = family.baseline
    priors = coefficients(data, family, ["x", *["C(g)[T.b]"] * grouped])
    return RandomModel("y ~ " + " + ".join(terms), data.assign(**family.columns), adjacency, family, effects, priors)
