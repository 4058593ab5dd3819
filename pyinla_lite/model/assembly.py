"""Laying a model's terms side by side, as one problem for each independent stage."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.likelihood import Stage
from pyinla_lite.contracts.parameters import spans
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.errors import InputError
from pyinla_lite.model.coefficients import coefficient_field
from pyinla_lite.model.effects.structure import identity
from pyinla_lite.model.families.base import Response
from pyinla_lite.model.limits import check_levels
from pyinla_lite.model.merging import merge_rows
from pyinla_lite.model.model import LinearPredictor, Part
from pyinla_lite.model.separation import check_separation


def assemble(response: Response, predictors: list[LinearPredictor], weights: Array) -> tuple[Part, ...]:
    names = [name for predictor in predictors for name in predictor.terms]
    linked = len(set(names)) < len(names)
    stages = [Stage(response.likelihood, tuple(range(len(predictors))))] if linked else response.likelihood.stages()
    return tuple(_part(stage, response, [predictors[k] for k in stage.predictors], weights) for stage in stages)


def _prefixed(field: Field, name: str) -> Field:
    return replace(field, parameters=field.parameters.renamed(lambda own: f"{name}.{own}"))


def _part(stage: Stage, response: Response, predictors: list[LinearPredictor], weights: Array) -> Part:
    rows, likelihood = len(weights), stage.likelihood
    weights = weights * likelihood.observed()
    if not weights.any():
        raise InputError("One stage of the model has no data: every count is zero. Check the response.")
    live = np.flatnonzero(weights)
    for predictor, sides in zip(predictors, likelihood.take(live).one_sided(), strict=True):
        flat = predictor.prior.precision.diagonal() == 0
        check_separation(predictor.covariates, predictor.design, predictor.prefix, live, sides, flat)

    terms = {name: term for predictor in predictors for name, term in predictor.terms.items()}
    fields = [_prefixed(term.field, name) for name, term in terms.items()]
    readouts, labels = [term.readout for term in terms.values()], {name: term.labels for name, term in terms.items()}
    # For each predictor, its incidence on each block of reported levels; None where the block does not enter it.
    pieces = [[own.terms[name].incidence if name in own.terms else None for name in terms] for own in predictors]
    offsets = np.array([own.offset + own.design @ own.prior.mean for own in predictors])
    if (baseline := response.baseline) is not None:
        fields.append(_prefixed(baseline.field, baseline.name))
        readouts.append(identity(baseline.field.size))
        labels[baseline.name] = baseline.labels
        for position, k in enumerate(stage.predictors):
            pieces[position].append(baseline.designs.get(k))
            if k in baseline.designs:
                offsets[position] += baseline.designs[k] @ baseline.mean
    fields.append(coefficient_field([own.prior for own in predictors]))
    readouts.append(identity(fields[-1].size))
    size = sum(field.size for field in fields)
    check_levels(size)

    widths = [readout.shape[0] for readout in readouts[:-1]] + [own.design.shape[1] for own in predictors]
    incidence = []
    for own, blocks in zip(predictors, pieces, strict=True):
        blocks += [own.design if other is own else None for other in predictors]
        filled = [sparse.csr_array((rows, width)) if b is None else b for b, width in zip(blocks, widths, strict=True)]
        incidence.append(_compact(sparse.hstack(filled, format="csr")))
    readout = _compact(sparse.block_diag(readouts, format="csr"))
    plain = readout.shape[0] == size == readout.nnz and (readout.diagonal() == 1).all()
    start = np.zeros(size)
    start[size - fields[-1].size :] = np.concatenate(
        [own.prior.level * own.prior.constant - own.prior.mean for own in predictors]
    )
    problem = Problem(
        tuple(fields),
        likelihood,
        tuple(matrix if plain else _compact(matrix @ readout) for matrix in incidence),
        offsets,
        weights,
        np.ones(rows, dtype=np.int32),
        readout,
        tuple(incidence),
        tuple(spans([matrix.shape[0] for matrix in readouts])),
        start,
    )
    means = np.concatenate([own.prior.mean for own in predictors])
    coefficients = pd.Series(means, index=[name for own in predictors for name in own.names], dtype=float)
    problem, positions = merge_rows(problem)
    return Part(problem, stage.predictors, labels, coefficients, positions)


def _compact(matrix: Sparse) -> Sparse:
    """With 32-bit indices and no stored zeros, which makes every later product faster."""
    index = np.int32 if matrix.nnz < 2**31 else np.int64
    result = sparse.csr_array((matrix.data, matrix.indices.astype(index), matrix.indptr.astype(index)), matrix.shape)
    result.eliminate_zeros()
    return result
