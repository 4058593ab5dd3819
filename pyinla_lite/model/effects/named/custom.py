"""An effect from the user's own precision matrix."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import Parameters, join
from pyinla_lite.errors import InputError
from pyinla_lite.graph.labels import square_by_label, vectors_by_label
from pyinla_lite.model.editions import is_first_edition
from pyinla_lite.model.effects.base import Context, Effect
from pyinla_lite.model.effects.binding import Scaled
from pyinla_lite.model.effects.levels import listed_levels
from pyinla_lite.model.effects.precisions.conditioned import Conditioned
from pyinla_lite.model.effects.precisions.null_space import Subspace, as_rows, checked_matrix
from pyinla_lite.model.effects.precisions.remembered import Remembered
from pyinla_lite.model.effects.structure import Structure, assemble, constant, entries, entrywise
from pyinla_lite.model.hyper import REAL, Setting, scalar


@dataclass(frozen=True, kw_only=True)
class Custom(Scaled):
    matrix: Any
    labels: tuple[Any, ...]
    parameters: tuple[tuple[str, Setting], ...] = ()
    constraints: Any = None
    null_space: Any = None

    def structure(self, context: Context) -> Structure:
        levels = listed_levels(context.data, self.columns[0], self.labels, "labels")
        parameters = join(*(_parameter(name, setting) for name, setting in self.parameters))
        by_position = is_first_edition()

        def matrix_at(theta: Array) -> Sparse:
            values = {name: float(value) for name, value in parameters.values(theta).items()}
            matrix = self.matrix(**values) if callable(self.matrix) else self.matrix
            matrix = matrix if by_position else square_by_label(matrix, self.labels, "the custom precision")
            return checked_matrix(matrix, len(levels))

        # Away from round values, no entry vanishes by coincidence.
        shifts = np.sin(1.0 + np.arange(parameters.size)) / 3
        probes = [matrix_at(parameters.start + sign * shifts) for sign in ((1, -1) if parameters.size else (0,))]
        subspace = Subspace.find(probes, self.null_space, self.constraints)
        if parameters.size:
            field = _varying(matrix_at, probes, parameters, subspace)
        else:
            rows, cols, values = entries(probes[0])
            nodes = np.arange(len(levels))
            padded = np.r_[rows, nodes], np.r_[cols, nodes], np.r_[values, 0 * nodes]
            field = assemble(len(levels), [padded], **constant(0.0), **subspace.attributes)
            field = replace(field, **constant(Conditioned(field, subspace.free).at(np.zeros(0)).log_det))
        return Structure(field, levels, free=subspace.free)


def _parameter(name: str, setting: Setting) -> Parameters:
    """A hyperparameter on the support of its prior, which starts at the prior's mode."""
    block = scalar(name, setting, REAL, 0.0)
    if not block.size:
        return block
    steps = np.geomspace(1e-2, 30 if np.isfinite(setting.support[0]) else 1e9, 400)  # type: ignore[union-attr]
    grid = np.concatenate([[0.0], steps, -steps])
    heights = block.log_prior(grid[None])
    return replace(block, start=grid[[np.where(np.isfinite(heights), heights, -np.inf).argmax()]])


def _varying(
    matrix_at: Callable[[Array], Sparse], probes: list[Sparse], parameters: Parameters, subspace: Subspace
) -> Field:
    size = probes[0].shape[0]
    rows, cols, _ = entries(sparse.tril(sum(map(abs, probes), sparse.eye_array(size))))
    keys = np.sort(rows.astype(np.int64) * size + cols)

    @Remembered
    def weights(theta: Array) -> Array:
        rows, cols, values = entries(matrix_at(theta))
        wanted = (rows.astype(np.int64) * size + cols)[rows >= cols]
        place = np.searchsorted(keys, wanted)
        if (keys[place] != wanted).any():
            raise InputError(
                f"The custom precision has new non-zero entries at {parameters.values(theta)}. Its pattern must not "
                "grow with the hyperparameters: give such entries a tiny value where they would be zero."
            )
        return np.bincount(place, values[rows >= cols], len(keys))

    field = entrywise(
        size, *np.divmod(keys, size), parameters=parameters, weights=weights, log_det=None, **subspace.attributes
    )
    conditioned = Conditioned(field, subspace.free)
    return replace(field, log_det=lambda theta: conditioned.at(theta).log_det)


def custom(
    column: str,
    matrix: Any,
    *,
    labels: Any = None,
    parameters: Mapping[str, Setting] | None = None,
    constraints: Any = None,
    null_space: Any = None,
    sd: Setting = None,
    variance: Setting = None,
    precision: Setting = None,
    name: str | None = None,
    by: str | None = None,
    slope: str | None = None,
) -> Effect:
    """Precision matrix / sd^2, over the values of `column` that `labels` lists in the order of the matrix.

    `matrix` is symmetric and positive semidefinite, or a function that returns such a matrix from the named
    `parameters`, each a prior or a number. `constraints` has a row for each combination of the levels that is zero;
    by default these span the null space, which must not depend on the parameters. Beyond 1,000 levels, give it as
    the rows of `null_space`, unless it is a constant on each connected part.
    """
    if labels is None and isinstance(matrix, pd.DataFrame):
        labels = matrix.index
    if labels is None or isinstance(labels, str) or not np.iterable(labels):
        raise InputError(f"custom() needs labels=, the value of column {column!r} for each row of the matrix.")
    labels = tuple(labels.tolist() if hasattr(labels, "tolist") else labels)
    if isinstance(matrix, pd.DataFrame) and set(matrix.index) == set(matrix.columns) == set(labels):
        matrix = matrix.loc[list(labels), list(labels)]
    else:
        matrix = square_by_label(matrix, labels, "the custom precision")
    if parameters is not None and not (isinstance(parameters, Mapping) and callable(matrix) and "sd" not in parameters):
        raise InputError(
            "parameters= is a dict of priors for the arguments of a function that returns the matrix. The effect "
            "has its own sd, so call none of them 'sd'; fix it with sd=1 if the function sets the scale."
        )
    if callable(matrix):
        try:
            inspect.signature(matrix).bind(**(parameters or {}))
        except TypeError as error:
            raise InputError(f"parameters= must name the arguments of the function: {error}.") from None
    return Custom(
        columns=(column,),
        matrix=matrix if callable(matrix) else checked_matrix(matrix, len(labels)),
        labels=labels,
        parameters=tuple((parameters or {}).items()),
        constraints=as_rows(vectors_by_label(constraints, labels, "constraints="), len(labels), "constraints"),
        null_space=as_rows(vectors_by_label(null_space, labels, "null_space="), len(labels), "null_space"),
        sd=sd,
        variance=variance,
        precision=precision,
        name=name or "",
        by=by,
        slope=slope,
    )
