"""The districts: their polygons, and the levels into which columns group them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.files.coordinates import LONLAT, could_be_degrees, crs_name, moved, stated_crs
from pyinla_lite.graph.layers import read_layer
from pyinla_lite.graph.polygons import identifies
from pyinla_lite.mapping.request import MapRequest, listed
from pyinla_lite.outputs.draws.groups import Groups, group_rows
from pyinla_lite.study.labels import words
from pyinla_lite.study.log import Log
from pyinla_lite.study.tables.area_names import area_names, is_text
from pyinla_lite.study.tables.columns import column_for, has_column
from pyinla_lite.study.tables.source import is_path

# Where at least this share of the polygons have labels of their own, a repeated one may be a namesake.
MOSTLY_DISTINCT = 0.8


@dataclass(frozen=True, eq=False)
class Districts:
    """`levels` group the `shapes`, in the user's order. `names` are by level, and then by label."""

    shapes: Array
    crs: Any
    levels: dict[str, Groups]
    names: dict[str, dict[Any, str]]

    @cached_property
    def finest(self) -> Groups:
        return max(self.levels.values(), key=lambda level: len(level.labels))

    @cached_property
    def polygons(self) -> dict[str, Any]:
        """For each level, a GeoSeries by label."""
        import geopandas

        frame = geopandas.GeoDataFrame(geometry=self.shapes, crs=self.crs)
        return {name: frame.dissolve(own.codes).geometry.set_axis(own.labels) for name, own in self.levels.items()}

    def holding(self, x: Array, y: Array, crs: Any) -> Array:
        """The polygon in which each point lies, or -1."""
        import shapely

        found = np.full(len(x), -1)
        owners, points = shapely.STRtree(shapely.points(*moved(x, y, crs, self.crs))).query(self.shapes, "intersects")
        found[points] = owners
        return found


def _repaired(shapes: Array, owner: str) -> Array:
    """Valid polygons: a ring that crosses itself would count part of its area as negative."""
    import shapely

    shapes = shapely.force_2d(shapes)
    for row in np.flatnonzero(~shapely.is_valid(shapes) | (shapely.get_type_id(shapes) == 7)):
        parts = shapely.get_parts(shapely.get_parts(shapes[row]))
        pieces = shapely.get_parts(shapely.make_valid(parts))
        shapes[row] = shapely.union_all(pieces[shapely.area(pieces) > 0])
    if (empty := ~(shapely.area(shapes) > 0)).any():
        raise InputError(
            f"{owner} has no polygon in {'row' if empty.sum() == 1 else 'rows'} {examples(np.flatnonzero(empty) + 1)}. "
            "Districts are areas, not points or lines: drop or redraw those."
        )
    return shapes


def _system(frame: Any, request: MapRequest, owner: str) -> Any:
    remedy = "A shapefile keeps that in the .prj file beside it, and a GeoDataFrame gets it from set_crs."
    crs = stated_crs(frame.crs, request.crs, owner, remedy)
    x, y = frame.total_bounds.reshape(2, 2).T
    if could_be_degrees(x, y).all() != crs.is_geographic or not np.isfinite(moved(x, y, crs, LONLAT)).all():
        raise InputError(
            f"{owner} is taken to be in {crs_name(crs)}, but it runs from ({x[0]:,.7g}, {y[0]:,.7g}) to ({x[1]:,.7g}, "
            f"{y[1]:,.7g}), which {'are no' if crs.is_geographic else 'look like'} longitudes and latitudes. Save it "
            "again with its true coordinate system."
        )
    return crs


def _default_level(table: pd.DataFrame, log: Log) -> tuple[pd.DataFrame, Any]:
    """Each polygon is a district. Its label is a name if there is one, and otherwise a code or its number."""
    plain = [name for name, own in table.items() if pd.api.types.is_scalar(own.iloc[0]) and own.dtype.kind in "iuO"]
    found = [name for name in plain if identifies(table[name])]
    if not found:
        log.note("No column tells all the polygons apart, so they are numbered. To group them, name one with level=.")
        return table.assign(polygon=table.index), "polygon"
    best = max(found, key=lambda name: (words.names(words.NAME, name), is_text(table[name])))
    if len(table.columns) > 1:
        log.note(f"The districts are labelled by the column {best!r}. For another, or for larger areas, give level=.")
    return table, best


def _warn_of_namesakes(level: Groups, shapes: Array) -> None:
    import shapely

    if len(level.labels) < MOSTLY_DISTINCT * len(shapes):
        return
    repeated = np.flatnonzero(np.bincount(level.codes) > 1)
    pieces = [shapes[level.codes == code] for code in repeated]
    apart = [(shapely.distance(own[0], own) > 2 * np.sqrt(shapely.area(own).max())).any() for own in pieces]
    if any(apart):
        warn(
            f"In the column {level.labels.name!r}, polygons that lie far apart share the labels "
            f"{examples(level.labels[repeated[apart]])}, and each label counts as one district. If they are namesakes, "
            "give level= a column of codes, or the column of their regions as well."
        )


def _levels(table: pd.DataFrame, columns: list[Any], shapes: Array, log: Log) -> dict[str, Groups]:
    """A label that occurs in two larger areas stands for two districts."""
    # Shapefiles store codes as decimals.
    whole = [name for name in columns if table[name].dtype.kind == "f" and (table[name] % 1 == 0).all()]
    levels = {name: group_rows(table.astype(dict.fromkeys(whole, np.int64)), name, "level") for name in columns}
    order = sorted(levels, key=lambda name: len(levels[name].labels))
    for larger, name in zip(order, order[1:], strict=False):
        outer, own = levels[larger], levels[name]
        split = pd.Series(outer.codes).groupby(own.codes).nunique().to_numpy() > 1
        if split.any():
            log.note(f"{examples(own.labels[split])} of {name!r} lie in more than one {larger!r}, and are kept apart.")
            pairs = zip(own.labels[own.codes], outer.labels[outer.codes], split[own.codes], strict=True)
            labels = [f"{label} ({within})" if both else str(label) for label, within, both in pairs]
            levels[name] = group_rows(pd.DataFrame({name: labels}), name)
    _warn_of_namesakes(levels[order[-1]], shapes)
    return {str(name): own for name, own in levels.items()}


def read_districts(request: MapRequest, log: Log) -> Districts | None:
    source = request.districts
    if source is None:
        return None
    frame, owner = (read_layer(source, request.layer), str(source)) if is_path(source) else (source, "districts=")
    if not hasattr(frame, "geom_type"):
        raise InputError(
            f"districts= takes a GeoDataFrame or the path of one file, not a {type(frame).__name__}. For several "
            "levels, give the smallest areas, and list the columns that group them as level=."
        )
    if not len(frame):
        raise InputError(f"{owner} holds no polygons.")
    shapes = _repaired(np.array(frame.geometry.to_numpy()), owner)
    crs = _system(frame, request, owner)
    table = pd.DataFrame(frame.drop(columns=frame.geometry.name) if frame.ndim == 2 else None, index=frame.index)
    unnamed = frame.index.name in table or frame.index.name is None and frame.index.dtype.kind in "iu"
    table = table.reset_index(drop=unnamed).set_axis(pd.RangeIndex(1, len(table) + 1))
    wanted = listed(request.level)
    if len(wanted) == 1 and isinstance(wanted[0], str) and not has_column(table, wanted[0]):
        wanted = wanted[0].split(",")
    if not wanted:
        table, wanted = (own := _default_level(table, log))[0], [own[1]]
    levels = _levels(table, [column_for(table, name, "level") for name in wanted], shapes, log)
    names = {
        name: {} if _are_names(own.labels) else area_names(None, [_by_label(table, own)], own.labels)
        for name, own in levels.items()
    }
    return Districts(shapes, crs, levels, names)


def _are_names(labels: pd.Index) -> bool:
    return bool(labels.astype(str).str.contains(r"\d").mean() < 0.5 and labels.astype(str).str.len().max() > 3)


def _by_label(table: pd.DataFrame, level: Groups) -> tuple[pd.DataFrame, pd.Series]:
    return table, pd.Series(level.labels[level.codes], table.index)
