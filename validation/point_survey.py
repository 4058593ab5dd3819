"""A simulated series of prevalence surveys: 20,000 clusters over 10 years, mapped to pixels and summed over districts.

The true field is a sum of random waves, whose frequencies follow the Matérn's spectrum and whose amplitudes follow an
autoregression. So it shares neither code nor method with the library.
"""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import expit

import pyinla_lite as il
from validation.comparison import Comparison

CLUSTERS, YEARS, DISTRICTS, PIXELS_A_SIDE, TOWNS = 20_000, 10, 400, 150, 60
WIDTH, WAVES = 1000.0, 5_000
INTERCEPT, SLOPE = -1.0, 0.4
TRUTH = {"field.sd": 0.8, "field.range": 100.0, "field.rho": 0.8}
FORMULA = "positive ~ wetness + interaction(matern(x, y, nu=1), ar1(year), name='field')"


@dataclass(frozen=True)
class World:
    """Both tables have the true `prevalence`; `pixels` has a row for each year."""

    survey: pd.DataFrame
    pixels: pd.DataFrame


def _field(places: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
    """(places, years). For smoothness 1, the frequencies are Student's t in the plane, with 2 degrees of freedom."""
    frequencies = rng.standard_normal((2, WAVES)) / np.sqrt(rng.chisquare(2, WAVES) / 2) / TRUTH["field.range"]
    amplitudes, rho = rng.standard_normal((2, WAVES, years)), TRUTH["field.rho"]
    for year in range(1, years):
        amplitudes[..., year] = rho * amplitudes[..., year - 1] + np.sqrt(1 - rho**2) * amplitudes[..., year]
    phases = (run @ frequencies for run in np.array_split(places, len(places) // 500 + 1))
    waves = np.vstack([np.cos(own) @ amplitudes[0] + np.sin(own) @ amplitudes[1] for own in phases])
    return TRUTH["field.sd"] * waves / np.sqrt(WAVES)


def simulate(clusters: int = CLUSTERS, years: int = YEARS, side: int = PIXELS_A_SIDE, seed: int = 0) -> World:
    """Clusters fall where people live, which is partly in towns, and each is visited once."""
    rng, step = np.random.default_rng(seed), WIDTH / side
    centres = step * (0.5 + np.indices((side, side)).reshape(2, -1).T)
    people = 100 + 1500 * np.exp(-KDTree(WIDTH * rng.random((TOWNS, 2))).query(centres)[0] / 15)
    districts = KDTree(centres[rng.choice(side**2, DISTRICTS, False, people / people.sum())]).query(centres)[1]
    sites = centres[rng.choice(side**2, clusters, p=people / people.sum())] + step * (rng.random((clusters, 2)) - 0.5)
    places = np.vstack([sites, centres])
    wetness = np.sin(places[:, 0] / 37) * np.cos(places[:, 1] / 53)
    prevalence = expit(INTERCEPT + SLOPE * wetness[:, None] + _field(places, years, rng))
    table = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "wetness": wetness})

    year, examined = rng.integers(years, size=clusters), rng.integers(10, 41, clusters)
    own = prevalence[np.arange(clusters), year]
    survey = table[:clusters].assign(year=year, prevalence=own, examined=examined, positive=rng.binomial(examined, own))
    grid = table[clusters:].assign(people=people, district=districts)
    return World(survey, pd.concat(grid.assign(year=k, prevalence=prevalence[clusters:, k]) for k in range(years)))


def _covered(summary: pd.DataFrame, truth: pd.Series) -> float:
    return float(truth.between(summary["q0.025"], summary["q0.975"]).mean())


def study(world: World) -> list[Comparison]:
    name, started = "Surveys at points (simulated)", (time.perf_counter(), time.process_time())
    fit = il.fit(FORMULA, world.survey, il.Binomial(trials="examined"), progress=False)
    fitted = time.perf_counter(), time.process_time()
    pixels, keys = world.pixels.reset_index(drop=True), ["district", "year"]
    districts = fit.poststratify(pixels, "people", keys)
    finished = time.perf_counter()
    sums = pixels.assign(cases=pixels["people"] * pixels["prevalence"]).groupby(keys)[["cases", "people"]].sum()
    truth = (sums["cases"] / sums["people"]).reindex(districts.index)
    summaries, clusters = pd.concat([fit.fixed, fit.hyper]), fit.predict(scale="rate")
    return [
        *(
            Comparison(name, key, summaries.at[key, "mean"], value, 3 * summaries.at[key, "sd"], "truth")
            for key, value in ({"Intercept": INTERCEPT, "wetness": SLOPE} | TRUTH).items()
        ),
        Comparison(name, "coverage of the districts, by year", _covered(districts, truth), 0.95, 0.02, "truth"),
        Comparison(
            name, "coverage of the clusters", _covered(clusters, world.survey["prevalence"]), 0.95, 0.02, "truth"
        ),
        Comparison(name, "seconds to fit", fitted[0] - started[0]),
        Comparison(name, "processor seconds to fit", fitted[1] - started[1]),
        Comparison(name, "seconds for the districts", finished - fitted[0]),
    ]


def run(data: Path | None) -> list[Comparison]:
    return study(simulate())
