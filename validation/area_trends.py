"""How often the 95% intervals of `smooth_rates` hold each area's annual change, in simulated counts.

There are 48 areas, whose populations differ and whose log rates vary smoothly. Their trends lie around −1% a year.
"""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pyinla_lite as il
from pyinla_lite.study.study import RateStudy
from validation.comparison import Comparison
from validation.simulated_map import simulated_map

STUDY = "Coverage of the areas' trends (simulated)"
AREAS, SHARES, RATES = 48, np.array([0.8, 0.2]), np.array([0.25e-3, 4e-3])
# The sd of the areas' own trends, and whether neighbours have similar ones.
TRENDS = {"1% apart": (0.01, False), "3% apart": (0.03, False), "3% smooth": (0.03, True)}


def simulated(
    cases: float, times: int, spread: float, smooth: bool, rng: np.random.Generator
) -> tuple[pd.DataFrame, il.Graph, np.ndarray]:
    """A table with about `cases` a year in a typical area, its graph, and each area's true annual per cent change."""
    centres, adjacency = simulated_map(AREAS, rng)
    root = np.linalg.cholesky(np.exp(-5 * ((centres[:, None] - centres) ** 2).sum(2)) + 1e-6 * np.eye(AREAS))
    level, slope = (root @ rng.normal(size=(AREAS, 2))).T
    slope = (slope - slope.mean()) / slope.std() if smooth else rng.normal(size=AREAS)
    years = np.arange(times) - (times - 1) / 2
    eta = 0.2 * level[:, None] + np.outer(spread * slope - 0.01, years) + rng.normal(0, 0.03, (AREAS, times))
    levels = [range(AREAS), range(2000, 2000 + times), ["0-64", "65+"]]
    table = pd.MultiIndex.from_product(levels, names=["area", "year", "age"]).to_frame(index=False)
    people = np.rint(1000 * cases * rng.lognormal(0, 0.7, (AREAS, 1, 1)) * np.tile(SHARES, (times, 1)))
    table = table.assign(people=people.ravel(), cases=rng.poisson(people * RATES * np.exp(eta)[..., None]).ravel())
    graph = il.Graph.from_edges(pd.DataFrame(np.argwhere(np.triu(adjacency))))
    return table, graph, 100 * np.expm1(np.polyfit(years, eta.T, 1)[0])


def smoothed(table: pd.DataFrame, graph: il.Graph, **more: Any) -> RateStudy:
    """The model of the rates gives the trends only their expected cases, so the quicker one is used."""
    roles: dict[str, Any] = {"area": "area", "time": "year", "age": "age", "count": "cases", "population": "people"}
    return il.smooth_rates(table, graph=graph, **roles, model="poisson", **more)


def coverage(trends: pd.DataFrame, truth: np.ndarray) -> float:
    return ((trends["annual_percent_change_lower"] < truth) & (truth < trends["annual_percent_change_upper"])).mean()


def run(data: Path | None, replicates: int = 10) -> list[Comparison]:
    """Intervals may be too wide where two or three times say little, so only a shortfall is a miss."""
    rng, rows = np.random.default_rng(0), []
    for times, cases, (name, form) in product((12, 3, 2), (5, 50), TRENDS.items()):
        samples = (simulated(cases, times, *form, rng) for _ in range(replicates))
        share = np.mean([coverage(smoothed(table, graph).trends, truth) for table, graph, truth in samples])
        rows.append(
            Comparison(STUDY, f"{times} years, {cases} cases a year, trends {name}", float(share), 0.95, 0.05 + 1e-9)
        )
    return rows
