"""Points in the plane or on the globe, and the distances between them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.model.columns import numbers, refuse

EARTH_RADIUS_KM = 6371.0088


@dataclass(frozen=True)
class Geometry:
    """How two columns become points. On the globe, distances are in km, along `arcs` or else along chords."""

    columns: tuple[str, ...]
    lonlat: bool
    arcs: bool

    def read(self, data: pd.DataFrame) -> Array:
        """Each row's place as a complex number, which sorts and compares as a pair."""
        x, y = (numbers(data, name, "a coordinate") for name in self.columns)
        if self.lonlat:
            fault = f"Columns {self.columns[0]!r} and {self.columns[1]!r} are not a longitude and a latitude"
            refuse(data, (np.abs(x) > 360) | (np.abs(y) > 90), fault, "Give the longitude first, or drop lonlat=True.")
        return x + 1j * y

    def distances(self, first: Array, second: Array) -> Array:
        """Between places, with broadcasting."""
        if not self.lonlat:
            return np.abs(first - second)
        first, second = first * (np.pi / 180), second * (np.pi / 180)
        half = (first - second) / 2
        sine = np.sqrt(np.sin(half.imag) ** 2 + np.cos(first.imag) * np.cos(second.imag) * np.sin(half.real) ** 2)
        return 2 * EARTH_RADIUS_KM * (np.arcsin(np.minimum(sine, 1.0)) if self.arcs else sine)
