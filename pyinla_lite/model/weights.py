"""Likelihood weights."""

from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.model.columns import numbers, refuse


def row_weights(data: pd.DataFrame, weights: Any, observed: Array) -> Array:
    """The power of each row's likelihood: zero without a response, and otherwise scaled to average one."""
    if weights is None:
        return observed.astype(float)
    values = np.where(observed, numbers(data, weights, "weights", missing=True), 0)
    refuse(data, np.isnan(values), "The weight is missing", "Fill it in, or drop those rows.")
    refuse(data, values < 0, "The weight is negative", "Weights must be zero or more.")
    if not values.any():
        raise InputError("Every row with a response has weight zero, so there is nothing to fit. Check the weights.")
    return values / values[values > 0].mean()
