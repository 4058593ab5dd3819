"""Linear combinations of coefficients and of the levels of effects."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.errors import InputError
from pyinla_lite.keywords import finite
from pyinla_lite.outputs.draws.arguments import draw_count, generator
from pyinla_lite.outputs.summaries.names import coefficients, find_level, unknown
from pyinla_lite.posterior.joint import JointDraws
from pyinla_lite.posterior.solution import PosteriorLevels, Solution
from pyinla_lite.posterior.tables import table_of_draws

USAGE = 'Write weights by coefficient name or by (effect, level), such as {"x": 1, ("area", "A"): -1}.'


def _by_name(weights: Any) -> dict[Any, dict[Any, Any]]:
    if isinstance(weights, pd.DataFrame) and weights.index.is_unique and weights.columns.is_unique:
        weights = dict(weights.iterrows())
    if not isinstance(weights, Mapping | pd.Series) or not len(weights):
        raise InputError(f"{USAGE} For several, give a dict of those, or a DataFrame with one row and label for each.")
    several = all(isinstance(own, Mapping | pd.Series) for _, own in weights.items())
    return {name: dict(own.items()) for name, own in (weights if several else {"combination": weights}).items()}


def _find(solution: Solution, term: Any) -> tuple[PosteriorLevels, int]:
    if isinstance(term, tuple) and len(term) > 1:
        return find_level(solution, term[0], term[1] if len(term) == 2 else term[1:])
    if term not in (fixed := coefficients(solution)):
        raise InputError(f"{unknown(term, 'coefficient', fixed)} {USAGE}")
    return fixed[term]


def linear_combinations(solution: Solution, weights: Any, exp: bool, above: Any, draws: Any, seed: Any) -> pd.DataFrame:
    """From joint draws, centred on the means that the tables report."""
    named, above = _by_name(weights), None if above is None else finite(above, "above")
    terms = {term: _find(solution, term) for term in dict.fromkeys(term for own in named.values() for term in own)}
    matrix = np.array(
        [[finite(own.get(term, 0), f"The weight of {term!r} in weights") for term in terms] for own in named.values()]
    )
    count = draw_count(solution, draws, 0 if draws is None else len(named) + len(terms))
    joint = JointDraws.of(solution, count, generator(solution, seed, "combinations"))
    values = np.empty((len(terms), count))
    for row, (levels, position) in zip(values, terms.values(), strict=True):
        part = next(
            own for own, other in zip(joint.parts, solution.posteriors, strict=True) if other is levels.posterior
        )
        readout = levels.posterior.problem.readout[[levels.span.start + position]]
        row[:] = readout.data @ part.x[readout.indices]
        row += levels.marginals(slice(position, position + 1)).moments()[0][0] + levels.means[position] - row.mean()
    combined = np.exp(matrix @ values) if exp else matrix @ values
    summary = table_of_draws(combined.T, pd.Index(list(named)))
    return summary if above is None else summary.assign(exceedance=(combined > above).mean(1))
