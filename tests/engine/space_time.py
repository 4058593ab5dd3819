"""Simulated area-year tables with regional outbreaks, and two fits' distance from one another."""

import numpy as np
import pandas as pd

import pyinla_lite as il
from validation.benchmark_cases import region

MAIN = "y ~ 1 + bym2(area) + rw1(year)"
QUANTILES = ["q0.025", "q0.5", "q0.975"]


def outbreaks(areas, years, height=2.0, expected=8.0, rows=1, seed=0):
    """Each outbreak multiplies a region's risk by up to exp(height) for a year or two, so means are far from separable.

    The last area is an island, a twentieth of the cells are absent, and the last year has no counts yet.
    """
    rng = np.random.default_rng(seed)
    centres, edges = region(areas, rng)
    area, year, _ = np.indices((areas, years, rows)).reshape(3, -1)
    risk = 0.3 * np.sin(5 * centres[area, 0]) * np.cos(4 * centres[area, 1]) + 0.1 * rng.normal(size=areas)[area]
    risk += 0.2 * np.sin(year / 2)
    for _ in range(years // 2):
        near = ((centres - rng.random(2)) ** 2).sum(1)[area] / 0.15**2
        risk += height * np.exp(-near - (year - rng.integers(years)) ** 2)
    table = pd.DataFrame({"area": area + 1, "year": year, "x": rng.normal(size=len(area))})
    table["E"] = expected * rng.lognormal(0, 0.8, areas)[area]
    table["y"] = rng.poisson(table.E * np.exp(risk + 0.1 * table.x)).astype(float)
    table["spread"] = rng.poisson(table.E * np.exp(risk) * rng.gamma(10, 0.1, len(area))).astype(float)
    table["level"] = risk + 0.3 * rng.normal(size=len(area))
    table.loc[table.year == years - 1, ["y", "spread", "level"]] = np.nan
    table = table[(rng.random((areas, years)) > 0.05)[area, year]].reset_index(drop=True)
    return table, il.Graph.from_edges(edges[(edges != areas).all(axis=1)].to_numpy(), np.arange(areas) + 1)


def distances(fit, exact):
    """For each table, the root mean square gap between the quantiles, in the exact fit's sds."""
    found = {}
    for name in ("fixed", "hyper", "linear_predictor", *exact.effects):
        own, other = (
            (f.effects[name] if name in exact.effects else getattr(f, name))[QUANTILES].to_numpy() for f in (fit, exact)
        )
        found[name] = np.sqrt(np.mean(((own - other) / (other[:, 2:] - other[:, :1] + 1e-9) * 3.92) ** 2))
    return found
