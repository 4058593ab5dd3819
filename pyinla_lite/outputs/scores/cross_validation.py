"""How well each row is predicted when it, or its whole group, is left out of the fit."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.engine.scoring import cavities
from pyinla_lite.engine.scoring.cavities import LeftOut
from pyinla_lite.engine.weighted.weighted import approximation_in
from pyinla_lite.errors import FitWarning, InputError, examples, warn
from pyinla_lite.outputs.draws.arguments import draw_count, generator
from pyinla_lite.outputs.draws.chains import chain_draws, has_chains
from pyinla_lite.outputs.draws.groups import group_rows
from pyinla_lite.outputs.scores import importance
from pyinla_lite.posterior.design_based import without_design
from pyinla_lite.posterior.joint import JointDraws
from pyinla_lite.posterior.solution import Solution


def group_codes(solution: Solution, groups: Any) -> Array | None:
    if groups is None:
        return None
    codes = group_rows(solution.outcome.data, groups, "groups").codes
    if len(np.unique(codes[solution.outcome.weights > 0])) < 2:
        raise InputError(f"groups={groups!r} puts all the data in one group, so none would be left. Use finer groups.")
    return codes


def left_out(solution: Solution, codes: Array | None, pit: bool, subject: str = "The") -> LeftOut:
    """For each of the table's rows; one without data has log density zero. Warns of rows that are not reliable."""
    outcome, solution = solution.outcome, without_design(solution)
    density, ends = np.zeros(len(outcome.data)), np.outer([0.0, 1.0], np.ones(len(outcome.data)))
    reliable, nested = np.ones(len(outcome.data), dtype=bool), _is_nested(solution)
    for rows, own in _from_cavities(solution, codes, pit) if nested else _from_draws(solution, codes, pit):
        # A later stage divides up the probability that the earlier ones gave to what was observed.
        ends[:, rows] = ends[0, rows] + (ends[1, rows] - ends[0, rows]) * own.ends
        density[rows] += own.log_density
        reliable[rows] &= own.reliable & np.isfinite(own.log_density)
    if not reliable.all():
        warn(
            f"{subject} leave-out scores of {(~reliable).sum():,} of {np.count_nonzero(outcome.weights):,} rows are "
            f"not reliable ({examples(outcome.data.index[~reliable])}): leaving them out changes the posterior too "
            "much. Fit again with their responses missing, and predict them"
            + ("." if nested else '; or use method="laplace", whose scores need no importance sampling.'),
            FitWarning,
        )
    return LeftOut(density, np.clip(ends, 0, 1), reliable)


def _is_nested(solution: Solution) -> bool:
    return all(map(approximation_in, solution.posteriors))


def _from_cavities(solution: Solution, codes: Array | None, pit: bool) -> list[tuple[Array, LeftOut]]:
    outcome, found = solution.outcome, []
    for placement in outcome.placements:
        posterior = approximation_in(solution.posteriors[placement.part])
        assert posterior is not None
        rows = np.flatnonzero(outcome.weights * placement.expand(posterior.problem.rows.weights))
        places, weights = placement.expand(np.arange(len(posterior.problem.rows)))[rows], outcome.weights[rows]
        first = back = np.arange(len(rows))
        if codes is None and placement.positions is not None:
            # Merged rows of equal weight have one answer.
            keys = places * len(rows) + pd.factorize(weights)[0]
            _, first, back = np.unique(keys, return_index=True, return_inverse=True)
        groups = None if codes is None else codes[rows]
        own = cavities.leave_out(posterior, places[first], weights[first], groups, pit, solution.threads)
        found.append((rows, LeftOut(own.log_density[back], own.ends[:, back], own.reliable[back])))
    return found


def _from_draws(solution: Solution, codes: Array | None, pit: bool) -> list[tuple[Array, LeftOut]]:
    if has_chains(solution):
        joint = chain_draws(solution)[0]
    else:
        joint = JointDraws.of(solution, draw_count(solution, None), solution.rng("loo"))
    rows = np.flatnonzero(solution.outcome.weights)
    weights, groups = solution.outcome.weights[rows], None if codes is None else codes[rows]
    return [(rows, importance.leave_out(joint.on_table(), rows, weights, groups, pit, solution.threads))]


def loo(solution: Solution, groups: Any, seed: Any) -> pd.DataFrame:
    """The PIT of a count or of a censored time is drawn between its two ends, which makes it uniform."""
    if solution.method in ("reml", "ml"):
        raise InputError(
            f'Leave-out scores need a posterior, which "{solution.method}" lacks. Fit with method="laplace".'
        )
    spread = generator(solution, seed, "pit").random(len(solution.outcome.data))
    own = left_out(solution, group_codes(solution, groups), pit=True)
    density, low, high = np.where(solution.outcome.weights > 0, [own.log_density, *own.ends], np.nan)
    columns = {"cpo": np.exp(density), "log_cpo": density, "pit": low + spread * (high - low)}
    return pd.DataFrame(
        columns | {"pit_low": low, "pit_high": high, "reliable": own.reliable}, solution.outcome.data.index
    )
