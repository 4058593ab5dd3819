"""Points in the plane or on the globe, and the distances between them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.ids import as_index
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

    def points(self, places: Array) -> Array:
        """(places, 2 or 3): Cartesian coordinates, in which nearer is nearer across the date line and the poles too."""
        if not self.lonlat:
            return np.column_stack([places.real, places.imag])
        east, north = np.radians(places.real), np.radians(places.imag)
        ring = np.cos(north)
        return EARTH_RADIUS_KM * np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])

    def between(self, points: Array, first: Array, second: Array) -> Array:
        """The distances between `points`, by their numbers, with broadcasting."""
        chords = np.sqrt(sum(np.square(axis[first] - axis[second]) for axis in points.T))
        if not (self.lonlat and self.arcs):
            return chords
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS_KM), 1.0))

    def diameter(self, points: Array) -> float:
        """The greatest distance, found by going to the farthest point and back from a few starts on the outside."""
        everyone, ends = np.arange(len(points)), np.concatenate([points.argmin(0), points.argmax(0)])
        for _ in range(3):
            starts, ends = ends, np.array([self.between(points, everyone, end).argmax() for end in ends])
        return float(self.between(points, starts, ends).max())


@dataclass(frozen=True)
class DistinctSites:
    """The distinct `places` of a table, in order, with their `labels`; and each row's number among them."""

    geometry: Geometry
    places: Array
    labels: pd.MultiIndex
    codes: Array

    @classmethod
    def read(cls, geometry: Geometry, data: pd.DataFrame) -> "DistinctSites":
        places, first, codes = np.unique(geometry.read(data), return_index=True, return_inverse=True)
        labels = pd.MultiIndex.from_arrays([as_index(data[name].iloc[first]) for name in geometry.columns])
        return cls(geometry, places, labels, codes)

    def find(self, new: pd.DataFrame) -> tuple[Array, Array]:
        """Each new row's place, and its number here or -1."""
        wanted = self.geometry.read(new)
        found = np.minimum(np.searchsorted(self.places, wanted), len(self.places) - 1)
        return wanted, np.where(self.places[found] == wanted, found, -1)

    def only(self, kept: Array) -> "DistinctSites":
        """Rows at the other sites get the number of the next one that is kept."""
        codes = np.minimum(kept.searchsorted(self.codes), len(kept) - 1)
        return DistinctSites(self.geometry, self.places[kept], self.labels[kept], codes)
