"""Gaussian processes over sites, with a correlation that falls with distance."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg
from scipy.linalg import lapack

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.field import Field
from pyinla_lite.contracts.parameters import STEP, Parameters
from pyinla_lite.errors import InputError, warn
from pyinla_lite.ids import as_index
from pyinla_lite.keywords import switch
from pyinla_lite.model.choices import chosen
from pyinla_lite.model.effects.base import Context
from pyinla_lite.model.effects.binding import Scaled
from pyinla_lite.model.effects.hyperparameters.groups import Several
from pyinla_lite.model.effects.points.sites import Geometry
from pyinla_lite.model.effects.precisions.remembered import Remembered
from pyinla_lite.model.effects.structure import Growth, Levels, Map, Rows, Structure, entrywise
from pyinla_lite.model.hyper import POSITIVE, Setting, scalar
from pyinla_lite.model.priors import PC, InverseGamma

MOST_SITES = 3000
# Added to each variance, so that smooth correlations and close sites can still be factorised.
NUGGET = 1e-8

Correlation: TypeAlias = Callable[[Array, Array], Array]


@dataclass(frozen=True, kw_only=True)
class Geostatistical(Scaled):
    """A subclass gives the correlation at distance / range, which may have one shape parameter."""

    range: Setting = None
    lonlat: bool = False

    # The roughest shapes, up to this one, are valid with great-circle distances (Gneiting 2013); the rest need chords.
    arc_limit: ClassVar[float]

    @abstractmethod
    def shape(self) -> Parameters: ...

    @abstractmethod
    def correlation(self, reduced: Array, shape: float) -> Array: ...

    @abstractmethod
    def stretch(self, reduced: Array, shape: float) -> Array:
        """The derivative of the correlation in log range."""

    def structure(self, context: Context) -> Structure:
        switch(self.lonlat, "lonlat")
        shape = self.shape()
        (largest,) = shape.values(np.full(shape.size, 30.0)).values()
        geometry = Geometry(self.columns, self.lonlat, bool(largest <= self.arc_limit))
        places, first, codes = np.unique(geometry.read(context.data), return_index=True, return_inverse=True)
        if not 2 <= len(places) <= MOST_SITES:
            raise InputError(
                f"Columns {self.columns[0]!r} and {self.columns[1]!r} give {len(places):,} distinct sites, but a "
                f"geostatistical effect is dense and takes 2 to {MOST_SITES:,}. Round the coordinates to a coarser "
                "grid, or group the sites into areas and use bym2."
            )
        rows, cols = np.tril_indices(len(places))
        distances = geometry.distances(places[rows], places[cols])
        both = Several.of([self._range(float(distances.max())), shape])

        def correlation(apart: Array, theta: Array) -> Array:
            reach, form = both.read(theta)
            return self.correlation(apart / reach, form)

        def slopes(theta: Array) -> list[Array]:
            """The derivative of the correlations in each hyperparameter; only that in a free shape is differenced."""
            steps, (reach, form), found = STEP * np.eye(len(theta)), both.read(theta), []
            if len(theta) > shape.size:
                speed = math.log(both.read(theta + steps[0])[0] / both.read(theta - steps[0])[0])
                found.append(speed * self.stretch(distances / reach, form))
            if shape.size:
                found.append(correlation(distances, theta + steps[-1]) - correlation(distances, theta - steps[-1]))
            return [change / (2 * STEP) for change in found]

        root = Remembered(lambda theta: _root(correlation(distances, theta), rows, cols))
        labels = pd.MultiIndex.from_arrays([as_index(context.data[name].iloc[first]) for name in self.columns])

        def locate(new: pd.DataFrame) -> tuple[Rows, Growth]:
            wanted = geometry.read(new)
            found = np.minimum(np.searchsorted(places, wanted), len(places) - 1)
            unseen = places[found] != wanted
            sites, place = np.unique(wanted[unseen], return_inverse=True)
            found[unseen] = len(places) + place
            growth = _kriging(geometry, places, sites, correlation, root) if len(sites) else Growth()
            return Rows(found[:, None]), growth

        levels = Levels(labels, Rows(codes[:, None]), locate)
        return Structure(_field(rows, cols, both.parameters, root, slopes), levels)

    def _range(self, diameter: float) -> Parameters:
        """In two dimensions, the PC prior of a range is an inverse gamma (Fuglstad and others 2019)."""
        setting = chosen("range", PC(diameter / 10, 0.5), diameter=diameter) if self.range is None else self.range
        if isinstance(setting, PC):
            setting = InverseGamma(1, -setting.u * math.log(setting.alpha))
        return scalar("range", setting, POSITIVE, diameter / 10)


def shape_parameter(name: str, setting: Setting, high: float, start: float) -> Parameters:
    if isinstance(setting, PC):
        raise InputError(f"There is no PC prior for {name}. Use a number, or a prior such as Uniform(0.5, 2).")
    return scalar(name, setting, (0.0, high), start)


def _root(values: Array, rows: Array, cols: Array) -> Array:
    """The Cholesky factor of a correlation matrix, from its lower triangle."""
    matrix = np.zeros((rows[-1] + 1,) * 2, order="F")
    matrix[rows, cols] = values + NUGGET * (rows == cols)
    return linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)


def _field(
    rows: Array,
    cols: Array,
    parameters: Parameters,
    root: Callable[[Array], Array],
    slopes: Callable[[Array], list[Array]],
) -> Field:
    size, copies = int(rows[-1]) + 1, 2.0 - (rows == cols)
    weights = Remembered(lambda theta: lapack.dpotri(root(theta), lower=True)[0][rows, cols])

    def whole(values: Array) -> Array:
        matrix = np.empty((size, size))
        matrix[rows, cols] = matrix[cols, rows] = values
        return matrix

    def gradient(theta: Array, moments: Array) -> Array:
        """tr((Q E[xx'] Q - Q) dC) / 2, for the correlation matrix C and its inverse Q."""
        precision = whole(weights(theta))
        excess = copies * ((precision @ whole(moments / copies) @ precision)[rows, cols] - weights(theta))
        return np.array([excess @ slope / 2 for slope in slopes(theta)])

    def log_det(theta: Array) -> float:
        return -2 * np.log(root(theta).diagonal()).sum()

    return entrywise(
        size, rows, cols, parameters=parameters, weights=weights, log_det=log_det, rank=size, gradient=gradient
    )


def _kriging(
    geometry: Geometry, places: Array, sites: Array, correlation: Correlation, root: Callable[[Array], Array]
) -> Growth:
    batches = np.array_split(np.arange(len(sites)), -(-len(sites) // MOST_SITES))
    if len(batches) > 1:
        warn(
            f"The {len(sites):,} new sites are drawn in {len(batches)} batches, independently given the fitted sites. "
            f"Each site's prediction is exact, but totals over more than {MOST_SITES:,} are slightly too certain."
        )

    def maps(theta: Array, rng: np.random.Generator, draws: int) -> tuple[Map, Map]:
        factor = root(theta)

        def whiten(values: Array) -> Array:
            return linalg.solve_triangular(factor, values, lower=True, check_finite=False)

        loadings = [whiten(correlation(geometry.distances(places[:, None], sites[b]), theta)) for b in batches]

        def spread(batch: Array, loading: Array) -> Array:
            own = correlation(geometry.distances(sites[batch, None], sites[batch]), theta)
            return np.linalg.cholesky(own + NUGGET * np.eye(len(batch)) - loading.T @ loading)

        def mean(levels: Array) -> Array:
            white = whiten(levels)
            return np.vstack([loading.T @ white for loading in loadings])

        return mean, lambda z: np.vstack(
            [spread(b, loading) @ z[b] for b, loading in zip(batches, loadings, strict=True)]
        )

    return Growth(len(sites), len(sites), maps)
