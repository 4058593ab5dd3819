"""The map of one time, and its pictures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.keywords import one_of
from pyinla_lite.mapping.preparing import MapInputs
from pyinla_lite.plots import maps, surfaces
from pyinla_lite.plots.canvas import axes, plain

WIDTH, SURVEY = "width", "survey"
# This share of the pixels, at each end, may lie beyond the colour scale.
TAIL = 0.01


@dataclass(frozen=True, eq=False)
class Sheet:
    """`levels` are the districts' tables. `sites` are the survey's places at this time, with what was found there."""

    inputs: MapInputs
    time: Any
    surfaces: dict[str, Array]
    overall: pd.DataFrame
    levels: dict[str, pd.DataFrame]
    sites: pd.DataFrame
    draws: int

    @property
    def quantity(self) -> str:
        """Such as "Prevalence". The user's column names a measurement."""
        request, columns = self.inputs.request, self.inputs.survey.columns
        return request.kind.label.format(**columns)

    def label(self, show: str) -> str:
        return {
            "mean": self.quantity,
            SURVEY: "Found in the survey",
            "sd": "Posterior standard deviation",
            WIDTH: "Width of the 95% interval",
            "exceedance": f"Probability above {self.inputs.request.above or 0:,.10g}",
            "q0.025": "Lower end of the 95% interval",
            "q0.5": "Posterior median",
            "q0.975": "Upper end of the 95% interval",
        }[show]

    @property
    def shown(self) -> list[str]:
        """What the pictures of the results show."""
        return ["mean", WIDTH, *["exceedance"] * ("exceedance" in self.surfaces)]

    @property
    def panel(self) -> tuple[float, float]:
        """The size of a picture, in inches."""
        grid = self.inputs.pixels.grid
        width, height = np.multiply(grid.shape[::-1], surfaces.cell_sides(grid))
        scale = min(4.6 / width, 5.0 / height)
        return max(scale * width, 1.5) + 1.2, max(scale * height, 2.4) + 0.3

    def _values(self, show: str, level: str | None) -> Array:
        if show == "exceedance" and show not in self.surfaces:
            raise InputError("The probability of exceedance needs a threshold: give map_survey above=.")
        if level is not None and not self.levels:
            raise InputError("level= draws districts, and this map was made without districts=.")
        one_of(dict.fromkeys([*self.surfaces, WIDTH, *[SURVEY] * (level is None)]), show, "show")
        if show == SURVEY:
            return (self.sites["response"] / self.sites["size"]).to_numpy()
        own: Any = self.surfaces if level is None else one_of(self.levels, level, "level")
        return np.asarray(own["q0.975"] - own["q0.025"] if show == WIDTH else own[show])

    def draw(self, show: str, level: str | None, limits: Any, ax: Any) -> Any:
        """The survey's places have the colours of the mean, and all levels share theirs, for comparison."""
        values, districts = self._values(show, level), self.inputs.region.districts
        measure = maps.MEASURES.get(WIDTH if show == "sd" else show, maps.MEASURES["mean"])
        scaled = self.surfaces["mean"] if show == SURVEY else values
        if level is not None:
            scaled = np.concatenate([self._values(show, own) for own in self.levels])
        elif limits is None and measure.limits is None:
            limits = _ends(scaled)
        scale, ax = maps.colour_scale(measure, scaled, limits), axes(ax, self.panel)
        canvas = surfaces.Surface(ax, self.inputs.pixels.grid)
        polygons = {} if districts is None else districts.polygons
        if level is not None:
            canvas.fill(polygons[level], values, scale)
        elif show == SURVEY:
            lon, lat, sizes = self.sites[["longitude", "latitude", "size"]].to_numpy(float).T
            canvas.ground(scaled)
            canvas.dots(lon, lat, values, sizes, scale)
        else:
            canvas.image(values, scale)
        canvas.borders([own for own in polygons.values() if level is None or len(own) <= len(polygons[level])])
        canvas.finish()
        maps.colour_bar([ax], scale, values, self.label(show))
        ax.set_title("" if self.time is None else plain(self.time))
        return ax


def _ends(values: Array) -> tuple[float, float]:
    """The lowest and the highest, unless a few pixels would leave the rest with one colour."""
    least, low, high, most = np.nanquantile(values, [0, TAIL, 1 - TAIL, 1])
    return max(least, low - (high - low) / 2), min(most, high + (high - low) / 2)
