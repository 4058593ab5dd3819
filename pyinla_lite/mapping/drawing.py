"""One pass over the pixels, which summarises each and adds its draws to those of its districts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.engine.threads import computing, in_threads
from pyinla_lite.fitting.boundary import guarded
from pyinla_lite.mapping.model import CLUSTER
from pyinla_lite.mapping.pixels import Pixels
from pyinla_lite.mapping.request import MapRequest
from pyinla_lite.outputs.draws.arguments import draw_count, generator
from pyinla_lite.outputs.draws.weighted_sums import summary_rows, summary_table
from pyinla_lite.posterior.joint import JointDraws
from pyinla_lite.posterior.solution import Solution
from pyinla_lite.progress import Progress

NUMBERS_AT_ONCE, RUNS_AT_ONCE = 250_000, 32
# By default, as many draws as keep pixels times draws near the budget.
BUDGET, FEWEST_DRAWS, MOST_DRAWS = 100_000_000, 500, 2_000


class Drawn(NamedTuple):
    """`summary` is by pixel. `sums` is (polygons, draws): the weighted sum over each polygon's pixels."""

    summary: pd.DataFrame
    sums: Array


@computing()
@guarded("the map")
def draw_map(solution: Solution, pixels: Pixels, time: Any, request: MapRequest) -> Drawn:
    """A pixel's value is that of all the clusters that could lie in it: their own effect is averaged out."""
    usual = int(np.clip(BUDGET // len(pixels.table), FEWEST_DRAWS, MOST_DRAWS))
    count, rng = draw_count(solution, request.draws or usual), generator(solution, request.seed, "map")
    joint = JointDraws.of(solution, count, rng)
    # Every pixel is put in the first cluster, whose effect is then taken off.
    rows = joint.on(pixels.table.assign(time=time, trials=1, exposure=1, cluster=0), rng)
    first, sd = np.zeros((2, count), dtype=np.float32)
    if CLUSTER in solution.effect_levels:
        first[:], sd[:] = joint.effect(CLUSTER)[:, 0], joint.hyper()[f"{CLUSTER}.sd"]

    def work(run: slice) -> tuple[Array, Array, Array]:
        eta = rows.eta(run)[0].T - first
        # Single floats serve a prevalence, but not a measurement that lies far from zero.
        values = request.kind.mean(eta.astype(np.float32) if request.kind.bounds == (0, 1) else eta, sd)
        weights = pixels.weights[:, run]
        polygons, own = np.unique(weights.indices, return_inverse=True)
        adder = sparse.csc_array((weights.data, own, weights.indptr), (len(polygons), len(values)))
        return summary_rows(values, request.above), polygons, adder @ values

    runs, summaries = list(blocks(len(pixels.table), count, NUMBERS_AT_ONCE)), []
    sums = np.zeros((pixels.weights.shape[0], count))
    with Progress(None, "Mapping", "pixels", len(pixels.table)) as progress:
        for batch in blocks(len(runs), 1, RUNS_AT_ONCE):
            for summary, polygons, part in in_threads(work, runs[batch], solution.threads):
                summaries.append(summary)
                sums[polygons] += part
                progress.tick(len(summary))
    return Drawn(summary_table(np.concatenate(summaries), pixels.table.index, request.above), sums)
