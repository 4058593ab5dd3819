"""Gaussian processes over sites, with a correlation that falls with distance."""

import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.contracts.parameters import Parameters
from pyinla_lite.contracts.parameters import join as joined
from pyinla_lite.errors import InputError
from pyinla_lite.keywords import switch
from pyinla_lite.model.choices import chosen, default
from pyinla_lite.model.effects.base import Context
from pyinla_lite.model.effects.binding import Scaled
from pyinla_lite.model.effects.points.conditionals import Conditionals
from pyinla_lite.model.effects.points.dense import Dense
from pyinla_lite.model.effects.points.form import CHEAP, EXACT, MOST_EXACT_SITES, Form, Workload
from pyinla_lite.model.effects.points.kernel import Kernel
from pyinla_lite.model.effects.points.knotted import seen_once, with_single_visits
from pyinla_lite.model.effects.points.neighbours import coarse_to_fine, nearest_before, untied
from pyinla_lite.model.effects.points.new_sites import new_sites
from pyinla_lite.model.effects.points.resolution import Resolution
from pyinla_lite.model.effects.points.sites import DistinctSites, Geometry
from pyinla_lite.model.effects.points.vecchia import vecchia_field
from pyinla_lite.model.effects.structure import Growth, Levels, Rows, Structure
from pyinla_lite.model.hyper import POSITIVE, Scale, Setting, scalar
from pyinla_lite.model.priors import PC, InverseGamma

MOST_SITES = 1_000_000
# Up to this many new sites, an exact field is kriged with their whole correlation matrix.
FEW_NEW_SITES = 1_000


@dataclass(frozen=True, kw_only=True)
class Geostatistical(Scaled):
    """A subclass gives the correlation at distance / range, which may have one shape parameter."""

    range: Setting = None
    practical_range: Setting = None
    lonlat: bool = False
    sparse: bool | None = None

    # The roughest shapes, up to this one, are valid with great-circle distances (Gneiting 2013); the rest need chords.
    arc_limit: ClassVar[float]
    adapts = True
    r_inla_scale = Scale(sd=PC(1, 0.01))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.range is not None and self.practical_range is not None:
            raise InputError("range= and practical_range=, which is twice it, set the same distance: keep only one.")
        switch(self.sparse, "sparse")

    @abstractmethod
    def shape(self) -> Parameters: ...

    @abstractmethod
    def correlation(self, reduced: Array, shape: float) -> Array: ...

    @abstractmethod
    def stretch(self, reduced: Array, shape: float) -> Array:
        """The derivative of the correlation in log range."""

    def structure(self, context: Context) -> Structure:
        return self.crossed(context, None, lambda own: own, 0)

    def crossed(
        self, context: Context, other: Structure | None, join: Callable[[Structure], Structure], side: int
    ) -> Structure:
        sites = self._sites(context.data)
        count = len(sites.places)
        workload = Workload(count, context.copies)
        if other is not None and (other.field.rows == other.field.cols).all():
            workload = Workload(count, context.copies * other.field.size)
        elif other is not None:
            workload = Workload(count, context.copies, other.field.size)
        key = type(self), self.name, self.columns, workload
        usual = workload.usual(self.sparse)
        form = Form(*chosen("form", tuple(usual), field=key, usual=tuple(usual)))
        if form == EXACT:
            return join(self._exact(sites, context.defaults))

        points = sites.geometry.points(sites.places)
        kernel = self._kernel(sites.geometry, sites.geometry.diameter(points), context.defaults).tabulated()
        search = untied(points)
        order, each = coarse_to_fine(search)[0], np.arange(count)
        near = nearest_before(search[order], each, np.minimum(each, form.knots), min(form.neighbours, count))
        neighbours = np.append(order, -1)[near][np.argsort(order)]
        finer, costly = workload.finer(form, self.sparse), workload.operations(form) > CHEAP
        resolution = Resolution(key, self.name, form, finer, costly, kernel, points[order], search[order])

        visits = np.full(count, -1) if other is None else seen_once(sites, other.levels)
        visits[order[: form.knots]] = -1
        kept, single = np.flatnonzero(visits < 0), np.flatnonzero(visits >= 0)
        numbers = np.append(np.cumsum(visits < 0) - 1, -1)
        field = vecchia_field(Conditionals(kernel, points[kept], numbers[kept], numbers[neighbours[kept]]))
        table = join(Structure(field, _levels(sites.only(kept), kernel, None), resolutions=(resolution,)))
        if other is None or not len(single):
            return table
        given = Conditionals(kernel, points, single, neighbours[single])
        return with_single_visits(table, sites, other, visits, given, side)

    def _sites(self, data: pd.DataFrame) -> DistinctSites:
        switch(self.lonlat, "lonlat")
        shape = self.shape()
        (largest,) = shape.values(np.full(shape.size, 30.0)).values()
        sites = DistinctSites.read(Geometry(self.columns, self.lonlat, bool(largest <= self.arc_limit)), data)
        count, exact = len(sites.places), self.sparse is not None and not self.sparse
        if not 2 <= count <= (most := MOST_EXACT_SITES if exact else MOST_SITES):
            remedy = "Leave out sparse=False." if exact else "Round the coordinates to a coarser grid."
            raise InputError(
                f"Columns {self.columns[0]!r} and {self.columns[1]!r} give {count:,} distinct sites, but "
                f"{'the exact' if exact else 'a'} geostatistical effect takes 2 to {most:,}. "
                f"{remedy if count > 1 else 'Check the coordinates, or drop the effect.'}"
            )
        return sites

    def _exact(self, sites: DistinctSites, defaults: str) -> Structure:
        rows, cols = np.tril_indices(len(sites.places))
        distances = sites.geometry.distances(sites.places[rows], sites.places[cols])
        kernel = self._kernel(sites.geometry, float(distances.max()), defaults)
        dense = Dense(kernel, sites.places, distances)
        return Structure(dense.field(), _levels(sites, kernel.tabulated(), dense))

    def _kernel(self, geometry: Geometry, diameter: float, defaults: str) -> Kernel:
        shape, reach = self.shape(), self._range(diameter, defaults)
        both, (name,) = joined(reach, shape), shape.values(shape.start)
        return Kernel(geometry, both, ("range", name), shape.size > 0, self.correlation, self.stretch)

    def _range(self, diameter: float, defaults: str) -> Parameters:
        """In two dimensions, the PC prior of a range is an inverse gamma (Fuglstad and others 2019)."""
        name, setting, times = "range", self.range, 1
        if self.practical_range is not None:
            name, setting, times = "practical_range", self.practical_range, 2
        elif setting is None:
            # R-INLA's range is the practical one, with a median of 1.
            setting = default("range", defaults, PC(diameter / 10, 0.5), PC(0.5, 0.5), diameter=diameter)
        if isinstance(setting, PC):
            setting = InverseGamma(1, -setting.u * math.log(setting.alpha))
        own = scalar(name, setting, POSITIVE, times * diameter / 10)
        return own if times == 1 else _with_range(own)


def shape_parameter(name: str, setting: Setting, high: float, start: float) -> Parameters:
    if isinstance(setting, PC):
        raise InputError(f"There is no PC prior for {name}. Use a number, or a prior such as Uniform(0.5, 2).")
    return scalar(name, setting, (0.0, high), start)


def _with_range(practical: Parameters) -> Parameters:
    """The practical range, reported after the range that it is twice."""

    def values(theta: Array) -> dict[str, Array]:
        found = practical.values(theta)
        return {"range": found["practical_range"] / 2, **found}

    return replace(practical, values=values, names=("range", *practical.names) if practical.size else ())


def _levels(sites: DistinctSites, kernel: Kernel, dense: Dense | None) -> Levels:
    def locate(new: pd.DataFrame, theta: Array | None = None) -> tuple[Rows, Growth]:
        wanted, found = sites.find(new)
        unseen = found < 0
        places, place = np.unique(wanted[unseen], return_inverse=True)
        if not len(places):
            return Rows(found[:, None]), Growth()
        if dense is not None and len(places) <= FEW_NEW_SITES:
            found[unseen] = len(sites.places) + place
            return Rows(found[:, None]), dense.kriging(places)
        theta = kernel.parameters.start if theta is None else theta
        rows, growth = new_sites(kernel, sites.places, places, theta, len(place) / len(places))
        picks = np.zeros(len(new), dtype=int)
        picks[unseen] = place
        codes, factors = rows.codes[picks], np.asarray(rows.factors)[picks]
        codes[~unseen], factors[~unseen] = found[~unseen, None], np.eye(1, codes.shape[1])
        return Rows(codes, factors), growth

    return Levels(sites.labels, Rows(sites.codes[:, None]), locate, locate)
