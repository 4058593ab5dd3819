"""New rows whose prediction would depend on a constraint that the fit chose."""

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.model.effects.base import Term
from pyinla_lite.model.identification.wording import NOTICEABLE
from pyinla_lite.model.model import Model, Part
from pyinla_lite.model.outcome import Outcome, Placement


def check_estimable(model: Model, outcome: Outcome, table: pd.DataFrame) -> None:
    """A move that changes no fitted row must change no new row either."""
    for placement in outcome.placements:
        part = model.parts[placement.part]
        for constraint in part.constraints:
            lost = np.zeros(len(table), dtype=bool)
            for change in _changes(outcome, placement, part, constraint.moves.toarray(), table):
                lost |= (np.abs(change) > NOTICEABLE).any(1)
            if not lost.any():
                continue
            fault = f"The prediction for rows {examples(table.index[lost])} depends on a constraint, not on the data."
            if constraint.usual:
                warn(f"{fault} {constraint.text} A new group gets that average, so its interval is too narrow.")
                continue
            raise InputError(
                f"{fault} {constraint.text.partition(' Fitted values')[0]} In new rows, keep the columns of those "
                "terms in the relation that they have in the fitted table, such as cohort = period - age."
            )


def _changes(outcome: Outcome, placement: Placement, part: Part, moves: Array, table: pd.DataFrame) -> list[Array]:
    """For each of the block's predictors, what the moves add to each row."""
    problem, changes = part.problem, []
    for k, coefficients in zip(placement.predictors, placement.coefficients, strict=True):
        predictor = outcome.predictors[k]
        change = predictor.covariates.replay(table)[0] @ moves[coefficients]
        for name, term in predictor.terms.items():
            x = moves[problem.latent_spans[part.position(name)]]
            if x.any():
                change += _extended(term, x, table)
        changes.append(change)
    return changes


def _extended(term: Term, x: Array, table: pd.DataFrame) -> Array:
    """New levels are linear in the fitted ones, so under one seed their noise cancels."""
    extension, theta = term.extend(table), term.field.parameters.start
    if extension.simulate is not None:
        moved, still = (extension.simulate(theta, own, np.random.default_rng(0)) for own in (x, 0 * x))
        x = np.vstack([x, moved - still])
    return extension.design @ x
