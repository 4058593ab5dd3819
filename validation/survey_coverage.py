"""How often 95% intervals hold the truth, in simulated surveys with clusters and informative weights.

Each survey takes 200 clusters from a fixed population of 20 areas, and keeps cases twice as often as others.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import pyinla_lite as il
from validation.comparison import Comparison

STUDY = "Survey coverage (simulated)"
AREAS, CLUSTERS, TAKEN, PEOPLE = 20, 1_000, 10, 60
WEIGHTS = {"weighted likelihood": "weight", "design-based": il.Survey("weight", strata="area", cluster="cluster")}


def population(rng: np.random.Generator) -> pd.DataFrame:
    cluster = np.repeat(np.arange(AREAS * CLUSTERS), PEOPLE)
    area, urban = cluster // CLUSTERS, rng.integers(0, 2, AREAS * CLUSTERS)[cluster]
    eta = -1.5 + 0.5 * urban + rng.normal(0, 0.5, AREAS)[area] + rng.normal(0, 0.7, AREAS * CLUSTERS)[cluster]
    return pd.DataFrame({"area": area, "cluster": cluster, "urban": urban, "y": rng.binomial(1, special.expit(eta))})


def survey(people: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    clusters = np.concatenate([k * CLUSTERS + rng.choice(CLUSTERS, TAKEN, replace=False) for k in range(AREAS)])
    listed = people.iloc[(PEOPLE * clusters[:, None] + np.arange(PEOPLE)).ravel()]
    chance = rng.choice([0.15, 0.45], len(listed)) * (1 + listed["y"])
    return listed.assign(weight=1 / chance)[rng.random(len(listed)) < chance]


def run(data: Path | None, replicates: int = 200) -> list[Comparison]:
    rng = np.random.default_rng(0)
    people = population(rng)
    cells = people.groupby(["area", "urban"], as_index=False)["y"].agg(["sum", "size"])
    census = il.fit("sum ~ urban + C(area)", cells, il.Binomial(trials="size"), method="ml").fixed.at["urban", "mean"]
    truths = {"coefficient": census, "prevalence": people["y"].mean(), "areas": people.groupby("area")["y"].mean()}
    hits = []
    for _ in range(replicates):
        sample = survey(people, rng)
        for name, weights in WEIGHTS.items():
            fit = il.fit("y ~ urban + iid(area)", sample, "binomial", weights=weights)
            sums = (fit.poststratify(cells, "size", by, draws=2000) for by in (None, "area"))
            for (quantity, truth), own in zip(truths.items(), (fit.fixed.loc[["urban"]], *sums), strict=True):
                hits.append((name, quantity, ((own["q0.025"] < truth) & (truth < own["q0.975"])).mean()))
    coverage = pd.DataFrame(hits).groupby([0, 1])[2].mean()
    tolerance = 3 * np.sqrt(0.95 * 0.05 / replicates)
    return [
        Comparison(STUDY, f"{name}, {quantity}", share, 0.95 if name == "design-based" else None, tolerance)
        for (name, quantity), share in coverage.items()
    ]
