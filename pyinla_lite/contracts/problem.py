"""A latent Gaussian model, reduced to arrays: fields, and the observation blocks that see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.block import ObservationBlock, stack
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import Parameters, join, spans


@dataclass(frozen=True)
class Problem:
    """The latent vector x is the independent `fields` laid end to end; given x, the `blocks` are independent.

    fields: the last holds the regression coefficients, less their prior means.
    readout: the combinations of x that are reported, one to a row.
    level_spans: where each field's combinations lie in `readout`.
    start: where Newton's method first begins.
    """

    fields: tuple[Field, ...]
    blocks: tuple[ObservationBlock, ...]
    readout: Sparse
    level_spans: tuple[slice, ...]
    start: Array

    @property
    def size(self) -> int:
        return sum(field.size for field in self.fields)

    @cached_property
    def rows(self) -> ObservationBlock:
        """The blocks end to end, which is how the engines number the rows."""
        return stack(self.blocks)

    @cached_property
    def row_spans(self) -> list[slice]:
        return spans([len(block) for block in self.blocks])

    @cached_property
    def parameters(self) -> Parameters:
        """All hyperparameters: each field's in turn, then each block's."""
        families = (block.likelihood.parameters.renamed(f"{block.name}.".__add__) for block in self.blocks)
        return join(*(field.parameters for field in self.fields), *families)

    @cached_property
    def theta_spans(self) -> list[slice]:
        """Where each field's hyperparameters lie in theta; the last span holds those of all the blocks."""
        family = sum(block.likelihood.parameters.size for block in self.blocks)
        return spans([field.parameters.size for field in self.fields] + [family])

    @cached_property
    def family_spans(self) -> list[slice]:
        """Where each block's hyperparameters lie in theta."""
        return spans([self.theta_spans[-1].start, *(block.likelihood.parameters.size for block in self.blocks)])[1:]

    @cached_property
    def latent_spans(self) -> list[slice]:
        return spans([field.size for field in self.fields])

    def level_at(self, theta: Array) -> Array:
        """That of each block's likelihood, on the first axis. Further axes of theta broadcast."""
        pairs = zip(self.blocks, self.family_spans, strict=True)
        return np.array([block.likelihood.level_at(theta[span]) for block, span in pairs])

    def ridge_gap(self, thetas: Array, weights: Array) -> Array:
        """What each row's mean predictor must gain to suit the mean of `thetas`: that of a curved ridge lies off it."""
        gaps = self.level_at(thetas @ weights) - self.level_at(thetas) @ weights
        return np.repeat(gaps, [len(block) for block in self.blocks])

    def raised(self, x: Array, gain: Array) -> Array:
        """Latent vectors, one to a column, with `gain[b]` added to the first predictor of block b."""
        return x + (self._constants @ gain).astype(x.dtype) if np.any(gain) else x

    def carried(self, x: Array, source: Array, theta: Array) -> Array:
        """Latent vectors that suit `source`, with their level moved to suit theta."""
        if (family := self.theta_spans[-1]).start == family.stop:
            return x
        return self.raised(x, self.level_at(theta) - self.level_at(source))

    @cached_property
    def _constants(self) -> Array:
        """A latent vector for each block: the coefficients that come nearest to adding one to its first predictor."""
        result, span = np.zeros((self.size, len(self.blocks))), self.latent_spans[-1]
        for b, block in enumerate(self.blocks):
            design = block.designs[0][:, span]
            gram = (design.T @ design).toarray()
            norms = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
            scaled = np.linalg.lstsq(gram / norms / norms[:, None], design.sum(0) / norms, rcond=None)[0]
            result[span, b] = scaled / norms
        return result
