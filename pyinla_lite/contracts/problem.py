"""A latent Gaussian model, reduced to arrays."""

from dataclasses import dataclass
from functools import cached_property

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
