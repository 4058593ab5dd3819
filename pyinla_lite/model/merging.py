"""Rows that agree in everything the likelihood sees are fitted once, with their weights added."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.block import ObservationBlock

FEW_ROWS = 1_000
WORTHWHILE = 0.7


def merge_rows(block: ObservationBlock) -> tuple[ObservationBlock, Array | None]:
    """The smaller block and the position in it of each original row; or the block itself and None."""
    count = len(block.weights)
    if count < FEW_ROWS:
        return block, None
    # A fixed random projection proposes the groups; they are then verified exactly.
    rng = np.random.default_rng(0)
    columns = [*block.likelihood.columns.values(), *block.offsets, block.weights > 0]
    key = sum(incidence @ rng.random(incidence.shape[1]) for incidence in block.incidence)
    for values in columns:
        key = key + rng.random() * np.nan_to_num(values, nan=-0.123, posinf=-0.456, neginf=-0.789)
    position, groups = pd.factorize(key)
    if len(groups) > WORTHWHILE * count:
        return block, None
    first = np.empty(len(groups), dtype=int)
    first[position[::-1]] = np.arange(count)[::-1]
    twin = first[position]
    same = all(np.array_equal(values, values[twin], equal_nan=True) for values in columns)
    if not same or any((incidence != incidence[twin]).nnz for incidence in block.incidence):
        return block, None
    merged = replace(
        block,
        likelihood=block.likelihood.take(first),
        designs=tuple(design[first] for design in block.designs),
        incidence=tuple(incidence[first] for incidence in block.incidence),
        offsets=block.offsets[:, first],
        weights=np.bincount(position, block.weights),
    )
    return merged, position
