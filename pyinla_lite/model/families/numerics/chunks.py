"""Derivatives of long tables, a block of rows at a time, so that the temporaries stay in the processor's cache."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.likelihood import Likelihood

BLOCK = 16_384


@dataclass(frozen=True)
class Blocked(Likelihood):
    """A likelihood whose derivatives take many passes over the rows."""

    def __getstate__(self) -> dict[str, Any]:
        # What subclasses cache is further copies of the columns.
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def block_derivatives(self, eta: Array, theta: Array, order: int) -> list[Array]:
        """`derivatives`, on all rows at once."""
        return super().derivatives(eta, theta, order)

    def worth_blocking(self) -> bool:
        """False where the derivatives cost little more than copying them does."""
        return True

    @cached_property
    def _blocks(self) -> list[tuple[slice, Self]]:
        spans = (slice(first, first + BLOCK) for first in range(0, len(self.columns["y"]), BLOCK))
        return [(rows, self.take(rows)) for rows in spans]

    def derivatives(self, eta: Array, theta: Array, order: int) -> list[Array]:
        if eta.shape[-1] <= 2 * BLOCK or not self.worth_blocking():
            return self.block_derivatives(eta, theta, order)
        parts: list[Array] = []
        for rows, block in self._blocks:
            pieces = block.block_derivatives(eta[..., rows], theta, order)
            parts = parts or [np.empty(piece.shape[:-1] + eta.shape[-1:]) for piece in pieces]
            for part, piece in zip(parts, pieces, strict=True):
                part[..., rows] = piece
        return parts
