"""From specifications and their tables to a model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.graph.graph import Graph
from pyinla_lite.model.assembly import assemble
from pyinla_lite.model.choices import recording
from pyinla_lite.model.coefficients import check_fixed_prior, coefficient_prior, informative
from pyinla_lite.model.editions import is_first_edition
from pyinla_lite.model.effects.base import Term
from pyinla_lite.model.formula import parse
from pyinla_lite.model.identification.constraints import identified
from pyinla_lite.model.identification.origins import far_origins
from pyinla_lite.model.model import Model
from pyinla_lite.model.outcome import LinearPredictor, Outcome
from pyinla_lite.model.pooling import check_joined
from pyinla_lite.model.reading import OutcomeReading, Reader, about_response, read_outcome
from pyinla_lite.model.slips import check_noise, check_offsets
from pyinla_lite.model.specification import Specification
from pyinla_lite.model.terms import bind_effects

# By name, the specification and the table of each.
Responses = Mapping[str, tuple[Specification, Any]]


@recording
def build_joint_model(
    responses: Responses,
    find_graph: Callable[..., Graph] | None = None,
    read: Reader = parse,
    *,
    centring: bool = False,
) -> Model:
    """`find_graph` supplies the graph of an area column that the specifications lack; the model keeps those used.
    Every formula passes through `read` before any of it is evaluated. `centring` is for the methods without priors.
    """
    graphs = {column: graph for own, _ in responses.values() for column, graph in own.graphs.items()}

    def graph(column: str, areas: pd.Series | None = None) -> Graph:
        if column not in graphs:
            if find_graph is None:
                raise InputError(f"The effect on {column!r} needs a map: pass graph= to fit.")
            graphs[column] = find_graph(column) if areas is None else find_graph(column, areas)
        return graphs[column]

    readings, outcomes = [], []
    for name, given in responses.items():
        with about_response(name):
            readings.append(read_outcome(*given, name and f"{name}.", graph, read))
    terms = bind_effects(readings, centring and not is_first_edition())
    for j, (name, reading) in enumerate(zip(responses, readings, strict=True)):
        with about_response(name):
            outcomes.append(_outcome(reading, [terms[j, k] for k in range(len(reading.formulas))], graphs, centring))
    check_joined(outcomes)
    model = assemble(outcomes)
    if is_first_edition():
        return model
    parts = [identified(part, _stated(model, j), partial(model.row_labels, j)) for j, part in enumerate(model.parts)]
    return replace(model, parts=tuple(parts))


def _outcome(
    reading: OutcomeReading, terms: list[dict[str, Term]], graphs: dict[str, Graph], centring: bool
) -> Outcome:
    """With the priors of its coefficients, once the terms are known."""
    specification, response, fixed = replace(reading.specification, graphs=graphs), reading.response, reading.fixed
    observed = response.likelihood.observed()
    check_noise(terms[0], response, observed)
    check_offsets(reading.formulas[0], fixed[0][2][observed], response)
    names = [[prefix + name for name in own[0].names] for prefix, own in zip(reading.prefixes, fixed, strict=True)]
    given = check_fixed_prior(specification.fixed_prior, sum(names, []))
    if not names[0] and not terms[0]:
        raise InputError(
            f"The formula {specification.formula!r} has no term to estimate. Add an intercept or an effect."
        )
    if response.settle is not None:
        response = response.settle(reading.weights, len(names[0]) + len(terms[0]))
    levels, predictors = response.likelihood.take(observed).start(), []
    for k, (covariates, design, offset) in enumerate(fixed):
        level = levels[k] - offset[observed].mean()
        rows = informative(design, observed)
        prior = coefficient_prior(rows, names[k], response.predictors[k], level, given, specification.defaults)
        predictors.append(LinearPredictor(reading.prefixes[k], covariates, design, offset, prior, terms[k]))
    if response.baseline is not None and not np.allclose(fixed[0][1] @ predictors[0].prior.constant, 1):
        raise InputError(
            "The intercept carries the level of this family's baseline: remove `0 +` or `- 1` from the formula."
        )
    context = replace(reading.context, centring=centring)
    return Outcome(
        specification,
        reading.data,
        reading.response_name,
        response,
        reading.weights,
        tuple(predictors),
        prefix=reading.prefixes[0],
        far_origins=far_origins(reading.formulas, predictors, context, reading.weights > 0),
        lagged=reading.lagged,
    )


def _stated(model: Model, part: int) -> Array:
    """The precision of each of a part's coefficients, in its predictor's units; zero under the weak default."""
    precisions = []
    for outcome, placement in model.blocks_in(part):
        specification = outcome.specification
        given = check_fixed_prior(specification.fixed_prior, [name for own in outcome.predictors for name in own.names])
        for k in placement.predictors:
            own, unit = outcome.predictors[k], outcome.response.predictors[k].unit
            chosen = np.isin(own.names, list(given)) | (specification.defaults != "weak")
            precisions.append(own.prior.precision.diagonal() * unit**2 * chosen)
    return np.concatenate(precisions)
