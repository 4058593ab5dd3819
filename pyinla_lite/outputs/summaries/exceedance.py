"""The probability that each level of an effect, or each row's predictor, lies above a threshold."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.keywords import finite
from pyinla_lite.outputs.summaries.names import unknown
from pyinla_lite.posterior.solution import PosteriorLevels, Solution
from pyinla_lite.posterior.tables import in_blocks


def exceedance(solution: Solution, of: Any, threshold: Any) -> pd.Series:
    threshold = finite(threshold, "threshold")
    if isinstance(of, str) and of in solution.effect_levels:
        return _of_levels(solution.effect_levels[of], threshold, solution.threads)
    if not isinstance(of, str) or of != "linear_predictor":
        raise InputError(
            f'{unknown(of, "effect", solution.effect_levels)} Name an effect or "linear_predictor"; for rates and '
            "relative risks, pass above= to fit.rates or fit.relative_risks; for a coefficient, use fit.marginal."
        )
    placement, k = solution.outcome.locate(0)
    posterior = solution.posteriors[placement.part]

    def work(rows: slice) -> Array:
        return 1 - posterior.predictor(k, rows).cdf(np.full(rows.stop - rows.start, threshold))

    values = in_blocks(work, len(posterior.problem.rows), posterior.width, solution.threads)
    return pd.Series(placement.expand(values).clip(0, 1), solution.outcome.data.index, name="exceedance")


def _of_levels(levels: PosteriorLevels, threshold: float, threads: int) -> pd.Series:
    def work(block: slice) -> Array:
        return 1 - levels.marginals(block).cdf(threshold - levels.means[block])

    values = in_blocks(work, len(levels.labels), levels.posterior.width, threads)
    return pd.Series(values.clip(0, 1), levels.labels, name="exceedance")
