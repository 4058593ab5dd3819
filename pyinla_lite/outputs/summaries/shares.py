"""How much of the variation of a predictor is due to each effect."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.errors import InputError
from pyinla_lite.outputs.draws.arguments import draw_count, generator
from pyinla_lite.outputs.summaries.names import find_predictor
from pyinla_lite.posterior.joint import JointDraws
from pyinla_lite.posterior.solution import Solution
from pyinla_lite.posterior.tables import table_of_draws


def variance_shares(solution: Solution, predictor: Any, draws: Any, seed: Any) -> pd.DataFrame:
    """In each draw, a term's variance over the rows with data, as a share of the sum of all terms' variances."""
    outcome, index = solution.outcome, find_predictor(solution, predictor)
    own, weights = outcome.predictors[index], outcome.weights / outcome.weights.sum()
    used = own.design[np.flatnonzero(weights)]
    varies = bool(own.names) and (used.max(0) != used.min(0)).nnz > 0
    if not varies and not own.terms:
        raise InputError("This predictor is the same on every row, so it has no variance to share. Add a term to it.")
    joint = JointDraws.of(solution, draw_count(solution, draws), generator(solution, seed, "shares"))
    found = [_variance(term.incidence, joint.effect(name), weights) for name, term in own.terms.items()]
    if varies:
        fixed = joint.fixed()
        found.append(_variance(own.design, np.column_stack([fixed[name] for name in own.names]), weights))
    variances = np.column_stack(found)
    labels = pd.Index([*own.terms, *["covariates"] * varies], name="term")
    return table_of_draws(variances / variances.sum(1, keepdims=True), labels)


def _variance(design: Sparse, values: Array, weights: Array) -> Array:
    """Of design @ value over the rows, for each row of `values`; by the Gram matrix, so rows cost nothing per draw."""
    gram, centre = design.T @ sparse.diags_array(weights) @ design, design.T @ weights
    runs = (values[block].T.astype(float) for block in blocks(len(values), values.shape[1], 2_000_000))
    return np.concatenate([np.maximum((run * (gram @ run)).sum(0) - (centre @ run) ** 2, 0) for run in runs])
