"""A simulated survey with the size and the model of Congdon (2009), poststratified to 32,000 areas.

336,000 weighted respondents; a log link; a random walk over age and Leroux state effects, each correlated across four
ethnic groups. The areas' cells are by age, sex and ethnicity, and education is known only as a margin. Everything is
simulated, the map of 51 states included.
"""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import pyinla_lite as il
from validation.comparison import Comparison
from validation.simulated_map import simulated_map

RESPONDENTS, AREAS, STATES, GROUPS = 336_000, 32_000, 51, 4
AGES = np.arange(20, 80, 5)
MALE, EDUCATION = 0.3, np.array([0.0, -0.15, -0.3, -0.5])
FORMULA = (
    "y ~ male + C(education) + C(ethnicity) + multivariate(rw1(age), ethnicity, precision=Wishart(4))"
    " + multivariate({}(state), ethnicity, precision=Wishart(4))"
)
# Enough for the coefficients and the prevalences; the hyperparameters need the default length.
SHORT_CHAINS = {"chains": 2, "warmup": 150, "draws": 200}


@dataclass(frozen=True)
class World:
    """`prevalence` is the truth in each area."""

    graph: il.Graph
    survey: pd.DataFrame
    cells: pd.DataFrame
    education: pd.DataFrame
    prevalence: np.ndarray


def simulate() -> World:
    rng = np.random.default_rng(0)
    adjacency = simulated_map(STATES, rng)[1]
    between = np.linalg.cholesky(0.5 + 0.5 * np.eye(GROUPS)).T
    root = np.linalg.cholesky(np.linalg.inv(0.3 * np.eye(STATES) + 0.7 * (np.diag(adjacency.sum(1)) - adjacency)))
    by_state = 0.35 * root @ rng.standard_normal((STATES, GROUPS)) @ between
    by_age = np.cumsum(0.22 + 0.1 * rng.standard_normal((len(AGES), GROUPS)) @ between, axis=0)
    level = -2.9 + np.array([0, 0.2, -0.1, 0.1]) + by_age - by_age.mean(0)

    states = np.sort(rng.choice(STATES, AREAS, p=rng.dirichlet(np.full(STATES, 4.0)))).astype(np.int16)
    area, age, male, ethnicity = np.indices((AREAS, len(AGES), 2, GROUPS), dtype=np.int16).reshape(4, -1)
    mixes, shares = rng.dirichlet([6, 1.3, 1.5, 0.8], AREAS), rng.dirichlet([3, 6, 5, 5], AREAS)
    people = rng.poisson(rng.lognormal(5.3, 0.8, AREAS)[area] * mixes[area, ethnicity] * (1.3 - 0.06 * age))
    risk = np.exp(level[age, ethnicity] + by_state[states[area], ethnicity] + MALE * male)
    cells = pd.DataFrame({"area": area, "state": states[area], "age": AGES[age], "male": male, "ethnicity": ethnicity})
    truth = np.bincount(area, people * risk) / np.bincount(area, people) * (shares @ np.exp(EDUCATION))

    # Women and the old answer more often, and the weights undo that.
    response = (1.4 - 0.4 * male) * (1 + 0.08 * age)
    picks = rng.choice(len(cells), RESPONDENTS, p=people * response / (people @ response))
    schooling = (rng.random((RESPONDENTS, 1)) > shares[area[picks]].cumsum(1)[:, :-1]).sum(1)
    survey = cells.iloc[picks].drop(columns="area").reset_index(drop=True)
    survey = survey.assign(education=schooling, weight=rng.lognormal(0, 0.4, RESPONDENTS) / response[picks])
    survey["y"] = 1 * (rng.random(RESPONDENTS) < risk[picks] * np.exp(EDUCATION[schooling]))
    margin = pd.DataFrame(shares).rename_axis(index="area", columns="education").stack().reset_index(name="people")
    graph = il.Graph.from_sparse(sparse.csr_array(adjacency), range(STATES))
    return World(graph, survey, cells.assign(people=people), margin, truth)


def study(world: World, effect: str, **options: Any) -> list[Comparison]:
    """On one thread, so that the processor time is all this process's own."""
    name, started = f"Large survey, {effect} (simulated)", time.process_time()
    family, design = il.Binomial(link="log"), il.Survey("weight")
    fit = il.fit(FORMULA.format(effect), world.survey, family, graph=world.graph, weights=design, threads=1, **options)
    fitted = time.process_time()
    areas = fit.poststratify(world.cells, "people", "area", margins=world.education)
    finished, truth = time.process_time(), world.prevalence
    truths = {"male": MALE} | {f"C(education)[T.{k}]": EDUCATION[k] for k in range(1, len(EDUCATION))}
    covered = ((areas["q0.025"] < truth) & (truth < areas["q0.975"])).mean()
    return [
        *(
            Comparison(name, k, fit.fixed.at[k, "mean"], v, 3 * fit.fixed.at[k, "sd"], "truth")
            for k, v in truths.items()
        ),
        # Areas of a state share their errors, so this is a share of about 51 independent trials.
        Comparison(name, "coverage of the areas' prevalence", covered, 0.95, 0.09, "truth"),
        Comparison(name, "correlation with the true prevalence", np.corrcoef(areas["mean"], truth)[0, 1]),
        Comparison(name, "root mean squared relative error", np.sqrt(np.mean((areas["mean"] / truth - 1) ** 2))),
        Comparison(name, "processor seconds to fit", fitted - started),
        Comparison(name, "processor seconds to poststratify", finished - fitted),
    ]


def run(data: Path | None) -> list[Comparison]:
    world = simulate()
    return study(world, "leroux") + study(world, "adaptive_leroux", method="mcmc", **SHORT_CHAINS)
