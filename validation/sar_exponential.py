"""SAR against exponential covariance in a spatial Fay-Herriot model, after Mehrabi and colleagues (2020).

Data are simulated from each covariance on a simulated map of 274 areas, and both are fitted by REML. The sample size,
and the correlation (SAR's rho, or the exponential's range), are each moved by 20% either way. The measure is the root
of the mean over areas of the MSE: as the fit estimates it, and as it really is. The paper's data are not public, so
the check is that the two agree under the right model.
"""

import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse, spatial

import pyinla_lite as il
from validation.comparison import Comparison
from validation.simulated_map import simulated_map

STUDY = "SAR against exponential (simulated)"
AREAS, FACTORS = 274, (0.8, 1.0, 1.2)
RHO, RANGE, SD = 0.6, 0.15, 1e4
EFFECTS = {"SAR": "sar(area)", "exponential": "exponential(east, north)"}


def errors(replicates: int) -> pd.DataFrame:
    """The estimated and the real root MSE, by true covariance, sample size, correlation and fitted covariance."""
    rng = np.random.default_rng(0)
    centres, adjacency = simulated_map(AREAS, rng)
    graph = il.Graph.from_sparse(sparse.csr_array(adjacency), range(AREAS))
    table = pd.DataFrame({"area": range(AREAS), "east": centres[:, 0], "north": centres[:, 1], "x": rng.random(AREAS)})
    sizes, distance = rng.integers(10, 60, AREAS), spatial.distance_matrix(centres, centres)
    # Every scenario uses the same normals, so that the differences between scenarios are not noise.
    normals, rows = rng.standard_normal((replicates, 2, AREAS)), []
    for size, correlation in product(FACTORS, FACTORS):
        variance = 25 * SD**2 / (size * sizes)
        roots = {
            "SAR": np.linalg.inv(np.eye(AREAS) - correlation * RHO * adjacency / adjacency.sum(1, keepdims=True)),
            "exponential": np.linalg.cholesky(np.exp(-distance / (correlation * RANGE))),
        }
        for (true, root), (effect, noise), (fitted, term) in product(roots.items(), normals, EFFECTS.items()):
            truth = 50_000 + 20_000 * table["x"] + SD * root @ effect
            sample = table.assign(y=truth + np.sqrt(variance) * noise, variance=variance)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", il.FitWarning)
                fit = il.fit(f"y ~ x + {term}", sample, il.Gaussian(variance="variance"), graph=graph, method="reml")
            squares = np.mean(fit.fitted["sd"] ** 2), np.mean((fit.fitted["mean"] - truth) ** 2)
            rows.append((true, size, correlation, fitted, *squares, bool(caught)))
    keys = ["true", "size", "correlation", "fitted"]
    means = pd.DataFrame(rows, columns=[*keys, "estimated", "real", "warned"]).groupby(keys).mean()
    return means ** [0.5, 0.5, 1]


def run(data: Path | None, replicates: int = 20) -> list[Comparison]:
    found, table = [], errors(replicates)
    for (true, size, correlation, fitted), row in table.iterrows():
        name = f"{true} data, size x {size}, correlation x {correlation}, {fitted} fit: root MSE"
        reference = row["real"] if fitted == true else None
        found.append(Comparison(STUDY, f"{name}, estimated", row["estimated"], reference, 0.05 * row["real"], "real"))
        found.append(Comparison(STUDY, f"{name}, real", row["real"]))
    return [*found, Comparison(STUDY, "share of fits with a warning", table["warned"].mean())]
