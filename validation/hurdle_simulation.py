"""The simulation study of Jay, Oleson, Charlton and Arab (2021): a hurdle model against a Poisson, by DIC.

All data are simulated: 44 counties, 4 years and 6 age groups in each of 12 scenarios. The map and the populations
are simulated too, where the paper used southern Minnesota. The effects are the paper's: a proper CAR with rho 0.9,
an AR(1) with rho 0.4, and all precisions 100. Its coefficients are not available, so ours are set to give its shares
of zeros. How large the non-zero counts are is our own choice, and it decides how far the hurdle wins: only the
direction of those differences can be compared with the paper's.

    python -m validation.hurdle_simulation [REPLICATES [FOLDER]]
"""

import sys
import time
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import pyinla_lite as il
from validation.comparison import Comparison
from validation.simulated_map import simulated_map

STUDY, SOURCE = "Hurdle simulation", "Jay, Oleson, Charlton and Arab (2021)"
COUNTIES, YEARS, AGES, SD = 44, 4, 6, 0.1
# The paper's ranges of the hurdle's DIC less the Poisson's, over its scenarios.
HURDLE_DATA, POISSON_DATA = (-1975, -487), (34, 45)

_SD = "sd=HalfCauchy(10)"
_SHARED = f"0 + C(age) + icar(county, scale=False, {_SD}) + ar1(year, rho=Uniform(-1, 1), {_SD})"
FORMULA = f"deaths ~ {_SHARED} + iid(county, year, {_SD})"
MODELS = {
    "hurdle": il.Hurdle(nonzero=f"~ {_SHARED}", link="logit", exposure="population"),
    "poisson": il.Poisson(exposure="population"),
}


@dataclass(frozen=True)
class Scenario:
    """zeros: the expected share. level: the average theta of the non-zero counts; None for Poisson data."""

    zeros: float
    level: float | None = None

    @property
    def name(self) -> str:
        kind = "Poisson data" if self.level is None else f"hurdle data, theta {self.level:g}"
        return f"{self.zeros:.0%} zeros, {kind}"


SCENARIOS = [Scenario(zeros, level) for zeros in (0.41, 0.59, 0.83) for level in (2, 4, 6)]
SCENARIOS += [Scenario(zeros) for zeros in (0.44, 0.64, 0.78)]


class Region:
    """The map and the populations, which every data set shares."""

    def __init__(self) -> None:
        rng = np.random.default_rng(2021)
        links = simulated_map(COUNTIES, rng)[1]
        self.graph = il.Graph.from_sparse(links, range(COUNTIES))
        self.space = np.linalg.cholesky(np.linalg.inv(np.diag(links.sum(1)) - 0.9 * links))
        self.time = np.linalg.cholesky(0.4 ** np.abs(np.subtract.outer(range(YEARS), range(YEARS))))
        self.county, self.year, self.age = np.indices((COUNTIES, YEARS, AGES)).reshape(3, -1)
        sizes = rng.lognormal(np.log(20_000), 0.7, COUNTIES)
        self.population = np.round(sizes[self.county] * np.array([0.13, 0.14, 0.12, 0.08, 0.05, 0.03])[self.age])

    def _effects(self, rng: np.random.Generator) -> np.ndarray:
        space, time = self.space @ rng.normal(size=COUNTIES), self.time @ rng.normal(size=YEARS)
        return SD * (space[self.county] + time[self.year])

    def simulate(self, scenario: Scenario, rng: np.random.Generator) -> pd.DataFrame:
        shape = self.population * np.exp(0.6 * self.age)
        shape /= shape.mean()
        risk = np.exp(self._effects(rng) + rng.normal(0, SD, (COUNTIES, YEARS))[self.county, self.year])
        if scenario.level is None:
            level = optimize.brentq(lambda level: np.exp(-level * shape).mean() - scenario.zeros, 1e-3, 1e2)
            deaths = rng.poisson(level * shape * risk)
        else:
            trend, theta = 0.5 * self.age, scenario.level * shape * risk
            start = optimize.brentq(lambda start: special.expit(-start - trend).mean() - scenario.zeros, -20, 20)
            nonzero = rng.random(len(theta)) < special.expit(start + trend + self._effects(rng))
            deaths = nonzero * stats.poisson.ppf(rng.uniform(np.exp(-theta), 1), theta).astype(int)
        columns = {"county": self.county, "year": self.year, "age": self.age, "population": self.population}
        return pd.DataFrame({**columns, "deaths": deaths})


def data_sets(region: Region, replicates: int) -> dict[tuple[str, int], pd.DataFrame]:
    return {
        (scenario.name, replicate): region.simulate(scenario, np.random.default_rng([number, replicate]))
        for number, scenario in enumerate(SCENARIOS)
        for replicate in range(replicates)
    }


def _by_scenario(scenario: Scenario, zeros: float, differences: pd.Series) -> list[Comparison]:
    low, high = POISSON_DATA if scenario.level is None else HURDLE_DATA
    mean, paper = float(differences.mean()), f"{SOURCE}: from {low} to {high}"
    agrees = float(np.sign(mean) == np.sign(low))
    return [
        Comparison(STUDY, f"{scenario.name}: share of zeros", zeros, scenario.zeros, 0.03, SOURCE),
        Comparison(STUDY, f"{scenario.name}: DIC of the hurdle less the Poisson's", mean, source=paper),
        Comparison(STUDY, f"{scenario.name}: DIC prefers the true model, on average", agrees, 1, 0, SOURCE),
    ]


def run(data: Path | None = None, replicates: int = 100, **where: Any) -> list[Comparison]:
    """`where` may hold `folder`, `workers` or `client`, for `il.fit_many`."""
    region, start = Region(), time.perf_counter()
    tables = data_sets(region, replicates)
    options = {"graph": region.graph, "fixed_prior": il.priors.Normal(0, 1000**0.5), **where}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fits gave warnings")
        fits = {
            name: il.fit_many(FORMULA, tables, family, summarise=lambda fit: None, **options)
            for name, family in MODELS.items()
        }
    seconds = (time.perf_counter() - start) / (len(MODELS) * len(tables))
    differences = fits["hurdle"].criteria["dic"] - fits["poisson"].criteria["dic"]
    zeros = pd.Series({key: (table["deaths"] == 0).mean() for key, table in tables.items()})
    failed = sum(len(own.failures) + int((~np.isfinite(own.criteria["dic"])).sum()) for own in fits.values())
    rows = [
        Comparison(STUDY, f"failed fits, of {2 * len(tables):,}", failed, 0, 0, f"{SOURCE} had up to 13 in 100"),
        Comparison(STUDY, "fits with a warning", sum(len(own.warnings) for own in fits.values())),
        Comparison(STUDY, "seconds of wall-clock time for each fit", seconds),
    ]
    for scenario in SCENARIOS:
        rows += _by_scenario(scenario, float(zeros[scenario.name].mean()), differences[scenario.name])
    return rows


if __name__ == "__main__":
    count, folder = int(sys.argv[1]) if len(sys.argv) > 1 else 100, sys.argv[2] if len(sys.argv) > 2 else None
    for row in run(None, count, folder=folder):
        print(f"{'ok  ' if row.agrees else 'MISS'} {row.quantity}: {row.ours:.4g}   {row.source}")
