"""A latent Gaussian model, reduced to arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.likelihood import Likelihood
from pyinla_lite.contracts.parameters import Parameters, join, spans


@dataclass(frozen=True)
class Problem:
    """eta_k = designs[k] x + offsets[k], with x the independent `fields` laid end to end.

    fields: the last holds the regression coefficients, less their prior means.
    offsets: (K, rows).
    weights: the power of each row's likelihood; zero for a row that is only predicted.
    copies: how many of the user's rows were merged into each row.
    readout: the combinations of x that are reported, one to a row.
    incidence: for each predictor, (rows, reported combinations): which of them enter a row, and by what factor.
    blocks: where each field's combinations lie in `readout`.
    start: where Newton's method first begins.
    """

    fields: tuple[Field, ...]
    likelihood: Likelihood
    designs: tuple[Sparse, ...]
    offsets: Array
    weights: Array
    copies: Array
    readout: Sparse
    incidence: tuple[Sparse, ...]
    blocks: tuple[slice, ...]
    start: Array

    @property
    def size(self) -> int:
        return sum(field.size for field in self.fields)

    @cached_property
    def parameters(self) -> Parameters:
        """All hyperparameters: each field's in turn, then the family's."""
        family = self.likelihood.parameters.renamed(lambda name: f"family.{name}")
        return join(*(field.parameters for field in self.fields), family)

    @cached_property
    def theta_spans(self) -> list[slice]:
        """Where each field's hyperparameters lie in theta; the last span is the family's."""
        return spans([field.parameters.size for field in self.fields] + [self.likelihood.parameters.size])

    @cached_property
    def latent_spans(self) -> list[slice]:
        return spans([field.size for field in self.fields])

    def level_at(self, theta: Array) -> Array:
        """The likelihood's, for all the hyperparameters; further axes of theta broadcast."""
        return self.likelihood.level_at(theta[self.theta_spans[-1]])

    def raised(self, x: Array, gain: Array) -> Array:
        """Latent vectors, one to a column, with `gain` added to their first predictor."""
        return x + np.multiply.outer(self._constant, gain).astype(x.dtype) if np.any(gain) else x

    def carried(self, x: Array, source: Array, theta: Array) -> Array:
        """Latent vectors that suit `source`, with their level moved to suit theta."""
        return self.raised(x, self.level_at(theta) - self.level_at(source))

    @cached_property
    def _constant(self) -> Array:
        """The coefficients that come nearest to adding one to the first predictor, as a latent vector."""
        result, span = np.zeros(self.size), self.latent_spans[-1]
        design = self.designs[0][:, span]
        gram = (design.T @ design).toarray()
        norms = np.sqrt(gram.diagonal()) + (gram.diagonal() == 0)
        result[span] = np.linalg.lstsq(gram / norms / norms[:, None], design.sum(0) / norms, rcond=None)[0] / norms
        return result
