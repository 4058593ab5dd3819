"""An observation block: rows that have one likelihood, and the map from the latent field to their predictors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.likelihood import Likelihood
from pyinla_lite.contracts.stacked import Stacked


@dataclass(frozen=True)
class ObservationBlock:
    """eta_k = designs[k] x + offsets[k]. A row may touch any number of nodes, in any of the fields.

    offsets: (K, rows).
    weights: the power of each row's likelihood; zero for a row that is only predicted.
    incidence: for each predictor, (rows, reported combinations): which of them enter a row, and by what factor.
    name: the prefix of the likelihood's hyperparameters.
    """

    likelihood: Likelihood
    designs: tuple[Sparse, ...]
    offsets: Array
    weights: Array
    incidence: tuple[Sparse, ...]
    name: str = "family"

    def __len__(self) -> int:
        return len(self.weights)


def stack(blocks: Sequence[ObservationBlock]) -> ObservationBlock:
    """All their rows, end to end. A block with fewer predictors than another has zero for the rest."""
    if len(blocks) == 1:
        return blocks[0]
    count = max(len(block.designs) for block in blocks)

    def joined(maps: list[tuple[Sparse, ...]]) -> tuple[Sparse, ...]:
        padded = [own + (sparse.csr_array(own[0].shape),) * (count - len(own)) for own in maps]
        return tuple(sparse.vstack(matrices, format="csr") for matrices in zip(*padded, strict=True))

    return ObservationBlock(
        Stacked.of([block.likelihood for block in blocks]),
        joined([block.designs for block in blocks]),
        np.hstack([np.pad(block.offsets, ((0, count - len(block.designs)), (0, 0))) for block in blocks]),
        np.concatenate([block.weights for block in blocks]),
        joined([block.incidence for block in blocks]),
    )
