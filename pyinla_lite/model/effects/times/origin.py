"""Columns that lie far from zero, as calendar years do."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from pyinla_lite.arrays import Array, Sparse
from pyinla_lite.model.effects.hyperparameters.covariance import Covariance
from pyinla_lite.model.effects.hyperparameters.groups import correlations, pair_names
from pyinla_lite.model.effects.structure import Levels, Structure

# In the column's own sds. A dose from 50 to 100 has its mean 5 from zero, ages from 60 to 80 have 12, and years 700.
FAR = 8.0


def far_centre(values: Array) -> float:
    """The mean of a column that is far from zero; otherwise zero. A flag that is nearly always one is not far."""
    centre, span = float(values.mean()), float(np.ptp(values))
    far = span > 1e-12 * abs(centre) and abs(centre) > FAR * values.std() and np.abs(values).min() > span
    return centre if far else 0.0


def far_columns(design: Sparse) -> Array:
    """Which columns of a design are far from zero wherever they are not zero."""
    columns = design.tocsc()
    own = (columns.data[start:stop] for start, stop in pairwise(columns.indptr))
    return np.array([len(values) > 1 and far_centre(values) != 0 for values in own], dtype=bool)


def recentred(between: Covariance, groups: Levels, centres: Array, intercept: int) -> Structure:
    """Intercepts and slopes whose covariance `between` holds at `centres`, though all is reported at zero."""
    labels: Sequence[str] = list(groups.labels)
    back = np.eye(len(labels))
    back[intercept] -= centres

    def values(theta: Array) -> dict[str, Array]:
        root = back @ (between.sds(theta)[..., :, None] * between.root(theta))
        matrix = root @ root.swapaxes(-1, -2)
        sds = {f"sd[{label}]": np.sqrt(matrix[..., k, k]) for k, label in enumerate(labels)}
        return sds | correlations(matrix, pair_names(labels))

    field = replace(between.field(), parameters=replace(between.parameters, values=values))
    return Structure(field, groups, sparse.csr_array(back))
