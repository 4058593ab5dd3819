"""Rows that agree in everything the likelihood sees are fitted once, with their weights added."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.problem import Problem

FEW_ROWS = 1_000
WORTHWHILE = 0.7


def merge_rows(problem: Problem) -> tuple[Problem, Array | None]:
    """The smaller problem and the position in it of each original row; or the problem itself and None."""
    count = len(problem.weights)
    if count < FEW_ROWS:
        return problem, None
    # A fixed random projection proposes the groups; they are then verified exactly.
    rng = np.random.default_rng(0)
    columns = [*problem.likelihood.columns.values(), *problem.offsets, problem.weights > 0]
    key = sum(incidence @ rng.random(incidence.shape[1]) for incidence in problem.incidence)
    for values in columns:
        key = key + rng.random() * np.nan_to_num(values, nan=-0.123, posinf=-0.456, neginf=-0.789)
    position, groups = pd.factorize(key)
    if len(groups) > WORTHWHILE * count:
        return problem, None
    first = np.empty(len(groups), dtype=int)
    first[position[::-1]] = np.arange(count)[::-1]
    twin = first[position]
    same = all(np.array_equal(values, values[twin], equal_nan=True) for values in columns)
    if not same or any((incidence != incidence[twin]).nnz for incidence in problem.incidence):
        return problem, None
    merged = replace(
        problem,
        likelihood=problem.likelihood.take(first),
        designs=tuple(design[first] for design in problem.designs),
        incidence=tuple(incidence[first] for incidence in problem.incidence),
        offsets=problem.offsets[:, first],
        weights=np.bincount(position, problem.weights),
        copies=np.bincount(position),
    )
    return merged, position
