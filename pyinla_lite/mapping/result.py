"""What `map_survey` returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.checks.verdict import Verdict
from pyinla_lite.files.rasters import rasterio
from pyinla_lite.files.text import PathLike
from pyinla_lite.fitting.result import Fit
from pyinla_lite.mapping import model, tables, telling
from pyinla_lite.mapping.estimating import fit_survey, map_at
from pyinla_lite.mapping.preparing import MapInputs
from pyinla_lite.mapping.request import MapRequest
from pyinla_lite.mapping.sheet import Sheet
from pyinla_lite.study.log import Log
from pyinla_lite.study.results import OF_MAP, FolderContents, ResultsFolder


@dataclass(frozen=True, eq=False, repr=False)
class SurveyMap:
    """A map from a survey, with all that a report of it needs. Print it for a summary.

    Attributes:
        districts: indexed by level and district: the five summary columns, any `exceedance`, the `population` (or
            without one, `area_km2`), the share of that in `mapped` pixels, the survey's `clusters` there, and their
            `crude` value. None without districts.
        overall: the same for the whole map, in one row.
        surfaces: an array of (rows, columns) for each of the five summaries and any `exceedance`; NaN off the map.
        transform: from a column and a row of the surfaces to coordinates, as rasterio has it.
        crs: the system of those coordinates, as pyproj has it.
        account: the survey's rows that were read, left out for each reason, and used.
        warnings: those that put the map in doubt.
        notes: the lesser warnings, and what was done to the inputs.
        fit: the model. Its table has the columns `response`, `longitude`, `latitude` and `cluster`, any `trials`,
            `exposure` and `time`, and the covariates.
    """

    districts: pd.DataFrame | None
    overall: pd.DataFrame
    surfaces: Mapping[str, Array]
    transform: Any
    crs: Any
    account: pd.DataFrame
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    fit: Fit
    _sheet: Sheet
    _of_the_fit: Log

    @cached_property
    def _verdict(self) -> Verdict:
        return self.fit.check()

    def __repr__(self) -> str:
        lines = [*(f"Warning: {text}" for text in self.warnings), *(f"Note: {text}" for text in self.notes)]
        return "\n\n".join(filter(None, [telling.describe(self._sheet), "\n".join(lines)]))

    def at(self, time: Any) -> "SurveyMap":
        """The map of another time, from the same fit."""
        return _mapped(self._sheet.inputs, self.fit, time, self._of_the_fit)

    def plot(
        self, show: str = "mean", level: str | None = None, *, limits: tuple[float, float] | None = None, ax: Any = None
    ) -> Any:
        """Draw the pixels, or the districts of a `level`, on `ax` or a new figure, and return the Axes.

        Args:
            show: one of the surfaces; "width", of the 95% interval; or "survey", for what was found at each place.
            limits: the ends of the colour scale, to share it between maps.
        """
        return self._sheet.draw(show, level, limits, ax)

    def _contents(self) -> FolderContents:
        sheet = self._sheet
        own = {"overall.csv": self.overall.reset_index(drop=True)}
        own |= {} if self.districts is None else {"districts.csv": self.districts}
        return FolderContents(
            self.fit, self._verdict, own, telling.atlases(sheet), telling.title(sheet), "", telling.facts(sheet),
            telling.describe(sheet), self.warnings, self.notes, self.account, telling.opening(sheet),
            telling.files(sheet),
        )  # fmt: skip

    def write(self, folder: PathLike) -> list[Path]:
        """Write the GeoTIFFs, tables, pictures and `report.html` as `pyinla-lite map` does, and return their paths."""
        results = ResultsFolder.tested(folder, OF_MAP, self._sheet.inputs.files, "folder=")
        return [results.path / name for name in results.publish(self._contents(), None)]


def _mapped(inputs: MapInputs, fit: Fit, at: Any, before: Log) -> SurveyMap:
    log = Log(before.tell, before.remark, [*before.serious], [*before.notes])
    time, times = model.chosen_time(at, inputs.times), inputs.times
    if times is not None and at is None:
        log.note(f"The map is of {time}, the survey's latest time. Choose another with at=.")
    elif times is not None and time not in times and not times[0] < time < times[-1]:
        log.note(f"{time} lies beyond the survey's times ({times[0]} to {times[-1]}), so the map is a projection.")
    sheet, districts, grid = map_at(inputs, fit, time, log), inputs.region.districts, inputs.pixels.grid
    return SurveyMap(
        None if districts is None else tables.stacked(sheet.levels, districts.names),
        sheet.overall,
        sheet.surfaces,
        rasterio().Affine(*grid.affine.ravel().tolist()),
        grid.crs,
        inputs.account,
        tuple(log.serious),
        tuple(log.notes),
        fit,
        sheet,
        before,
    )


def conduct(request: MapRequest, log: Log) -> SurveyMap:
    """All of `map_survey` but the writing."""
    return _mapped(*fit_survey(request, log), request.at, log)
