"""Draws in the layout that ArviZ reads."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.errors import InputError
from pyinla_lite.outputs.draws.arguments import MOST_NUMBERS, draw_count, generator
from pyinla_lite.outputs.draws.chains import chain_draws, has_chains
from pyinla_lite.outputs.draws.samples import labelled
from pyinla_lite.posterior.joint import JointDraws
from pyinla_lite.posterior.solution import Solution


def _coordinate(labels: pd.Index) -> Array:
    """Plain numbers or text, which every file format holds."""
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "iufM":
        return labels.to_numpy()
    return np.array([", ".join(map(str, own)) if isinstance(own, tuple) else str(own) for own in labels])


def _free(name: str, taken: set[str]) -> str:
    """A name that no variable or dimension has yet. A tree reads a slash as a path, so it gets a look-alike."""
    name = name.replace("/", "\N{DIVISION SLASH}")
    while name in taken:
        name += "_"
    taken.add(name)
    return name


def _log_likelihood(joint: JointDraws, rows: Array) -> Array:
    if len(rows) * joint.count > MOST_NUMBERS / 4:
        raise InputError(
            f"The log likelihood of {len(rows):,} rows in {joint.count:,} draws would not fit in memory. Pass "
            "log_likelihood=False; fit.loo and il.compare do not need it."
        )
    draws, values = joint.on_table(), np.empty((joint.count, len(rows)))
    for block in blocks(len(rows), joint.count, 400_000):
        values[:, block] = draws.likelihood.take(rows[block]).log_density(draws.eta(rows[block]), draws.theta)
    values *= joint.outcome.weights[rows]
    return values


def to_datatree(solution: Solution, draws: Any, seed: Any, log_likelihood: bool) -> Any:
    try:
        from xarray import Dataset, DataTree
    except ImportError as error:
        raise ImportError("to_datatree needs xarray 2024.10 or later: pip install --upgrade xarray") from error
    if has_chains(solution) and draws is not None:
        raise InputError("A fit by MCMC exports its chains as they ran: leave out draws=, or use fit.sample.")
    if has_chains(solution):
        joint, chains = chain_draws(solution)
    else:
        chains, each = 4, draw_count(solution, 1000 if draws is None else draws)
        joint = JointDraws.of(solution, draw_count(solution, chains * each), generator(solution, seed, "datatree"))
    outcome, sample, lead = solution.outcome, labelled(solution, joint), ("chain", "draw")
    steps = {"chain": np.arange(chains), "draw": np.arange(joint.count // chains)}
    taken, coordinates = set(lead), dict(steps)

    def by_chain(values: Any) -> Array:
        return np.asarray(values).reshape(chains, -1, *values.shape[1:])

    scalars = [*sample.fixed.items(), *sample.hyper.items()]
    variables: dict[str, Any] = {_free(str(name), taken): (lead, by_chain(values)) for name, values in scalars}
    for name, values in sample.effects.items():
        own, dimension = _free(name, taken), _free(f"{name}_level", taken)
        variables[own], coordinates[dimension] = ((*lead, dimension), by_chain(values)), _coordinate(values.columns)
    rows, response = np.flatnonzero(outcome.weights), _free(outcome.response_name, {*lead, "row"})
    index = {"row": _coordinate(outcome.data.index[rows])}
    groups = {
        "posterior": Dataset(variables, coordinates, {"inference_library": "pyinla-lite", "method": solution.method}),
        "observed_data": Dataset({response: ("row", outcome.response.likelihood.columns["y"][rows])}, index),
    }
    if log_likelihood:
        pointwise = by_chain(_log_likelihood(joint, rows))
        groups["log_likelihood"] = Dataset({response: ((*lead, "row"), pointwise)}, steps | index)
    return DataTree.from_dict(groups)
