"""From outcomes to observation blocks, and from those to one problem for each set of blocks that share fields."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.block import ObservationBlock
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.likelihood import Stage
from pyinla_lite.contracts.parameters import spans
from pyinla_lite.contracts.problem import Problem
from pyinla_lite.errors import InputError
from pyinla_lite.linalg.patterns import beside
from pyinla_lite.model.coefficients import coefficient_field
from pyinla_lite.model.effects.structure import identity
from pyinla_lite.model.limits import check_levels
from pyinla_lite.model.merging import merge_rows
from pyinla_lite.model.model import Model, Part
from pyinla_lite.model.outcome import LinearPredictor, Outcome, Placement
from pyinla_lite.model.separation import check_separation


@dataclass(frozen=True)
class _Reported:
    """A field with its reported levels."""

    field: Field
    labels: pd.Index
    readout: Sparse


@dataclass(frozen=True)
class _Draft:
    """An observation block before it has a place. `incidence` is, for each predictor, on each field by name."""

    stage: Stage
    name: str
    weights: Array
    offsets: Array
    predictors: list[LinearPredictor]
    fields: dict[str, _Reported]
    incidence: list[dict[str, Sparse]]


def assemble(outcomes: Sequence[Outcome]) -> Model:
    drafts = [(k, _draft(outcome, stage)) for k, outcome in enumerate(outcomes) for stage in _stages(outcome)]
    parts = []
    placements: dict[int, Placement] = {}
    for index, members in enumerate(_connected([set(draft.fields) for _, draft in drafts])):
        part, placed = _part(index, [drafts[j][1] for j in members])
        parts.append(part)
        placements |= dict(zip(members, placed, strict=True))
    return Model(
        tuple(
            replace(outcome, placements=tuple(placements[j] for j, (owner, _) in enumerate(drafts) if owner == k))
            for k, outcome in enumerate(outcomes)
        ),
        tuple(parts),
    )


def _connected(fields: list[set[str]]) -> list[list[int]]:
    """The blocks, grouped so that no two groups have a field in common."""
    groups: list[list[int]] = []
    for j, own in enumerate(fields):
        touching = [group for group in groups if any(own & fields[other] for other in group)]
        groups = [*(group for group in groups if group not in touching), sorted([j, *sum(touching, [])])]
    return sorted(groups)


def _stages(outcome: Outcome) -> list[Stage]:
    """A block for each stage. Where a field joins two, a row's scores need their covariance, so they stay one."""
    likelihood = outcome.response.likelihood
    stages = likelihood.stages()
    fields = [{name for k in stage.predictors for name in outcome.predictors[k].terms} for stage in stages]
    if len(_connected(fields)) == len(stages):
        return stages
    return [Stage(likelihood, tuple(range(likelihood.predictors)))]


def _draft(outcome: Outcome, stage: Stage) -> _Draft:
    weights = outcome.weights * stage.likelihood.observed()
    predictors = [outcome.predictors[k] for k in stage.predictors]
    if not weights.any():
        raise InputError("One stage of the model has no data: every count is zero. Check the response.")
    live = np.flatnonzero(weights)
    for predictor, sides in zip(predictors, stage.likelihood.take(live).one_sided(), strict=True):
        flat = predictor.prior.precision.diagonal() == 0
        check_separation(predictor.covariates, predictor.design, predictor.prefix, live, sides, flat)

    terms = {name: term for predictor in predictors for name, term in predictor.terms.items()}
    fields = {name: _Reported(term.field, term.labels, term.readout) for name, term in terms.items()}
    incidence = [{name: term.incidence for name, term in own.terms.items()} for own in predictors]
    offsets = np.array([own.offset + own.design @ own.prior.mean for own in predictors])
    if (baseline := outcome.response.baseline) is not None:
        name = outcome.prefix + baseline.name
        fields[name] = _Reported(baseline.field, baseline.labels, identity(baseline.field.size))
        for position, k in enumerate(stage.predictors):
            if k in baseline.designs:
                incidence[position][name] = baseline.designs[k]
                offsets[position] += baseline.designs[k] @ baseline.mean
    return _Draft(stage, f"{outcome.prefix}family", weights, offsets, predictors, fields, incidence)


def _part(index: int, drafts: list[_Draft]) -> tuple[Part, list[Placement]]:
    effects = {name: own for draft in drafts for name, own in draft.fields.items()}
    predictors = [predictor for draft in drafts for predictor in draft.predictors]
    fields = [_prefixed(own.field, name) for name, own in effects.items()]
    fields.append(coefficient_field([own.prior for own in predictors]))
    size = sum(field.size for field in fields)
    check_levels(size)
    readouts = [*(own.readout for own in effects.values()), identity(fields[-1].size)]
    readout = _compact(sparse.block_diag(readouts, format="csr"))
    plain = readout.shape[0] == size == readout.nnz and (readout.diagonal() == 1).all()
    coefficients = iter(spans([size - fields[-1].size, *(own.design.shape[1] for own in predictors)])[1:])

    blocks: list[ObservationBlock] = []
    placements = []
    for draft in drafts:
        incidence = tuple(_incidence(draft, k, effects, predictors) for k in range(len(draft.predictors)))
        designs = tuple(matrix if plain else _compact(matrix @ readout) for matrix in incidence)
        block = ObservationBlock(draft.stage.likelihood, designs, draft.offsets, draft.weights, incidence, draft.name)
        block, positions = merge_rows(block)
        if len(drafts) > 1:
            positions = sum(map(len, blocks)) + (np.arange(len(block)) if positions is None else positions)
        own = tuple(next(coefficients) for _ in draft.predictors)
        placements.append(Placement(index, len(blocks), draft.stage.predictors, own, positions))
        blocks.append(block)

    means = np.concatenate([own.prior.mean for own in predictors])
    start = np.zeros(size)
    start[size - len(means) :] = np.concatenate([own.prior.level * own.prior.constant for own in predictors]) - means
    problem = Problem(tuple(fields), tuple(blocks), readout, tuple(spans([own.shape[0] for own in readouts])), start)
    names = [name for own in predictors for name in own.names]
    labels = {name: own.labels for name, own in effects.items()}
    return Part(problem, labels, pd.Series(means, index=names, dtype=float)), placements


def _prefixed(field: Field, name: str) -> Field:
    return replace(field, parameters=field.parameters.renamed(lambda own: f"{name}.{own}"))


def _incidence(draft: _Draft, k: int, effects: dict[str, _Reported], predictors: list[LinearPredictor]) -> Sparse:
    """Of the draft's predictor k on all that the part reports: the levels of its effects, then its coefficients."""

    def absent(width: int) -> Sparse:
        return sparse.csr_array((len(draft.weights), width))

    entering, predictor = draft.incidence[k], draft.predictors[k]
    pieces = [entering[name] if name in entering else absent(own.readout.shape[0]) for name, own in effects.items()]
    pieces += [own.design if own is predictor else absent(own.design.shape[1]) for own in predictors]
    return _compact(beside([sparse.csr_array(own) for own in pieces]))


def _compact(matrix: Sparse) -> Sparse:
    """With 32-bit indices and no stored zeros, which makes every later product faster."""
    index = np.int32 if matrix.nnz < 2**31 else np.int64
    structure = (own.astype(index, copy=False) for own in (matrix.indices, matrix.indptr))
    result = sparse.csr_array((matrix.data, *structure), matrix.shape)
    result.eliminate_zeros()
    return result
