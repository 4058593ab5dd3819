"""Estimates by area and time, packed small for the page's map and table."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError
from pyinla_lite.graph.ids import canonical
from pyinla_lite.plots.canvas import need_summary
from pyinla_lite.plots.outlines import Outlines, rings
from pyinla_lite.plots.summaries import in_order

# Outlines are rounded to a grid of this many steps along the map's longer side: several to a pixel.
GRID = 6000
_ESTIMATES = {"mean": "mean", "q0.025": "low", "q0.975": "high"}
_EXTRAS = ("exceedance", "crude", "cases", "population")


@dataclass(frozen=True)
class Atlas:
    """`table` is a summary by area, or by area and time, and may have the columns of `_EXTRAS`.

    Attributes:
        table: its column `crude` is the unsmoothed rate, and `suppressed` marks the rows whose count is withheld.
        overall: the same for all areas together, by time.
        names: by area id.
        above: the threshold of `exceedance`.
        comparisons, trends, overall_trend: as in `Indicators`, and indexed by the labels of `table`.
        times: in the order to show them; by default, as their labels read.
        provisional: those of the times whose counts may still change.
        per: the number of people to whom the rates refer; None if the estimates are not known to be rates.
        ages: the ages covered, as in "35 and over".
        standard: the name of the standard population; None if the rates are not adjusted for age.
        suppress: counts from 1 to one below this are withheld.
    """

    title: str
    table: pd.DataFrame
    polygons: Any = None
    label: str = "Estimate"
    overall: pd.DataFrame | None = None
    names: Mapping[Any, str] = field(default_factory=dict)
    above: float | None = None
    comparisons: pd.DataFrame | None = None
    trends: pd.DataFrame | None = None
    overall_trend: pd.Series | None = None
    times: Sequence[Any] | None = None
    provisional: Collection[Any] = ()
    per: float | None = None
    ages: str | None = None
    standard: str | None = None
    suppress: int | None = None

    def __post_init__(self) -> None:
        index = need_summary(self.table).index
        if index.nlevels > 2 or not index.is_unique:
            raise InputError(f"The report needs one row for each area, or area and time; these are by {index.names}.")

    def as_json(self) -> str:
        """Safe inside a script element: no text can close it."""
        index = self.table.index
        areas = index.get_level_values(0).unique()
        times = in_order(index.get_level_values(1)) if index.nlevels > 1 else None
        everywhere = areas if times is None else pd.MultiIndex.from_product([areas, times])
        table = self.table.reindex(everywhere)
        names = dict(zip(canonical(self.names), self.names.values(), strict=True))
        content: dict[str, Any] = {
            "label": self.label,
            "above": self.above,
            "areaName": str(index.names[0] or "Area"),
            "timeName": str(index.names[-1] or "Time"),
            "areas": [str(area) for area in areas],
            "names": [names.get(key, "") for key in canonical(areas)] if names else None,
            "times": [""] if times is None else [str(time) for time in times],
            "values": _columns(table),
            "overall": None,
            "map": None if self.polygons is None else _drawing(Outlines.of(self.polygons, areas)),
        }
        if self.overall is not None:
            content["overall"] = _columns(self.overall if times is None else self.overall.reindex(times))
        return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _columns(table: pd.DataFrame) -> dict[str, list[float | None]]:
    wanted = _ESTIMATES | {name: name for name in _EXTRAS if name in table}
    return {key: _rounded(table[name].to_numpy(float, na_value=np.nan)) for name, key in wanted.items()}


def _rounded(values: Array) -> list[float | None]:
    """Five significant digits, but every digit of a whole number."""

    def short(value: float) -> float:
        return round(value) if abs(value) >= 1e4 or value.is_integer() else float(f"{value:.5g}")

    return [short(value) if known else None for value, known in zip(values.tolist(), np.isfinite(values), strict=True)]


def _drawing(outlines: Outlines) -> dict[str, Any]:
    import shapely

    west, south, east, north = shapely.total_bounds(outlines.shapes)
    zoom = GRID / max(east - west, north - south)
    shapes = shapely.simplify(shapely.transform(outlines.shapes, lambda xy: (xy - [west, north]) * [zoom, -zoom]), 0.7)
    return {
        "width": int(np.ceil((east - west) * zoom)),
        "height": int(np.ceil((north - south) * zoom)),
        "paths": ["".join(map(_path, rings(shape))) for shape in shapes],
        "rows": outlines.rows.tolist(),
        "ids": [str(id) if row < 0 else "" for id, row in zip(outlines.ids, outlines.rows, strict=True)],
    }


def _path(ring: Array) -> str:
    points = np.rint(ring[:-1]).astype(int)
    steps = np.diff(points, axis=0)
    moves = " ".join(map(str, steps[steps.any(axis=1)].ravel())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{moves}z" if moves else ""
