"""Which polygons are neighbours: those that meet, or would meet but for the rounding of their coordinates."""

import math
from numbers import Real
from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.errors import InputError, examples, warn

# Coordinates are taken to be good to a metre, which is five decimals of a degree.
_DEGREES_A_METRE = 1e-5
# Two points that are rounded apart differ by up to the diagonal of the rounding step.
_DIAGONAL = 1.5
# As shares of the smaller area's width: the widest gap that can be rounding, and the widest that is a sliver.
_ROUNDING_SHARE, _SLIVER_SHARE = 0.01, 0.05
# A river or a strait parts a few pairs. A map is badly drawn where slivers part this many, and this share.
_MANY_SLIVERS, _MANY_SLIVERS_SHARE = 4, 0.15
# A projected map narrower than this many metres does not go round the globe.
_GLOBAL_METRES = 1e7
# Maps often stop just short of the date line, at 179.999 degrees, so that nothing is drawn round the globe.
_SEAM_DEGREES = 0.0025


def touching(shapes: Any, snap: float | None = None) -> tuple[Array, Array]:
    """Positions of the pairs of polygons within `snap` of each other (queen contiguity), or within rounding."""
    import shapely

    polygons = shapely.make_valid(shapes.to_numpy())
    shapely.prepare(polygons)
    widths = np.sqrt(shapely.area(polygons))
    if snap is None:
        reach = np.minimum(_rounding(shapes), _ROUNDING_SHARE * widths)
    else:
        reach = np.full(len(polygons), _checked(snap, widths, shapes.crs))
    first, second = _candidates(polygons, polygons, reach if snap is not None else _SLIVER_SHARE * widths)
    first, second = first[first < second], second[first < second]
    linked = _within(polygons[first], polygons[second], np.minimum(reach[first], reach[second]))
    if snap is None:
        _warn_of_slivers(polygons, shapes.index, first[~linked], second[~linked], int(linked.sum()))
        seam = _SEAM_DEGREES / _DEGREES_A_METRE / metres if (metres := _metres_a_unit(shapes.crs)) else _SEAM_DEGREES
        reach = np.maximum(reach, np.minimum(seam, _ROUNDING_SHARE * widths))
    west, east = _across_date_line(polygons, shapes.crs, reach)
    return np.r_[first[linked], west], np.r_[second[linked], east]


def _metres_a_unit(crs: Any) -> float | None:
    return crs.axis_info[0].unit_conversion_factor if crs is not None and crs.is_projected else None


def _rounding(shapes: Any) -> float:
    """The widest gap that rounding opens: to a metre, to single precision or to the map's decimals, if coarser."""
    metres = _metres_a_unit(shapes.crs)
    single = float(np.spacing(np.float32(np.abs(shapes.total_bounds).max())))
    return max(_DIAGONAL * max(1 / metres if metres else _DEGREES_A_METRE, single), _last_decimal(shapes))


def _last_decimal(shapes: Any) -> float:
    """Rounding moves a T-junction off its border. Just under one step mends that, and joins no two distinct corners."""
    import shapely

    points = shapely.get_coordinates(shapes.to_numpy())
    steps = (10.0**-digits for digits in (2, 3, 4) if np.abs(points - points.round(digits)).max() < 1e-10)
    return 0.99 * next(steps, 0.0)


def _checked(snap: Any, widths: Array, crs: Any) -> float:
    if isinstance(snap, bool) or not isinstance(snap, Real) or not 0 <= float(snap) < math.inf:
        raise InputError(f"snap= is a distance of zero or more, in the units of the map's coordinates; got {snap!r}.")
    if float(snap) > np.median(widths):
        unit = "" if crs is None else f" ({crs.axis_info[0].unit_name})"
        raise InputError(
            f"snap={snap} is wider than a typical area, {np.median(widths):.2g}, so it would join areas with others "
            f"between them. Give it in the units of the map's coordinates{unit}; 0.0001 degrees are about 11 metres."
        )
    return float(snap)


def _candidates(these: Array, those: Array, reach: Array) -> Array:
    """The pairs whose bounding boxes lie within the `reach` of the first."""
    import shapely

    boxes = shapely.bounds(these) + reach[:, None] * [-1, -1, 1, 1]
    return shapely.STRtree(those).query(shapely.box(*boxes.T))


def _within(these: Array, those: Array, gaps: Array) -> Array:
    import shapely

    # Intersection, unlike shared vertices, also finds T-junctions and borders that overlap slightly.
    near = shapely.intersects(these, those)
    rest = ~near & (gaps > 0)
    near[rest] = shapely.dwithin(these[rest], those[rest], gaps[rest])
    return near


def _across_date_line(polygons: Array, crs: Any, reach: Array) -> tuple[Array, Array]:
    """The pairs that meet once the first is carried round the globe."""
    import shapely

    none = np.zeros(0, np.intp)
    left, bottom, right, top = shapely.total_bounds(polygons)
    if metres := _metres_a_unit(crs):
        if (right - left) * metres < _GLOBAL_METRES:
            return none, none
        polygons, reach = _in_degrees(polygons, crs), reach * metres * _DEGREES_A_METRE
    elif not (max(-left, right, -2 * bottom, 2 * top) < 180.01 if crs is None else crs.is_geographic):
        return none, none
    left, _, right, _ = shapely.bounds(polygons).T
    # Even exact contact must survive the addition of 360.
    reach = np.maximum(reach, 1e-12)
    west = np.flatnonzero(left + 360 - reach <= np.nanmax(right, initial=-np.inf))
    carried = shapely.transform(polygons[west], lambda points: points + np.array([360, 0]))
    own, east = _candidates(carried, polygons, reach[west])
    linked = _within(carried[own], polygons[east], np.minimum(reach[west[own]], reach[east]))
    return west[own[linked]], east[linked]


def _in_degrees(polygons: Array, crs: Any) -> Array:
    """Longitudes and latitudes; None for a polygon that leaves the projection or is torn by the change."""
    import shapely
    from pyproj import Transformer

    inverse = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True, force_over=True)
    turned = shapely.transform(polygons, lambda points: np.column_stack(inverse.transform(*points.T)))
    left, _, right, _ = shapely.bounds(turned).T
    with np.errstate(invalid="ignore"):
        turned[~(shapely.is_valid(turned) & (right - left < 360 + 1e-3))] = None
    return turned


def _warn_of_slivers(polygons: Array, ids: Any, first: Array, second: Array, links: int) -> None:
    """`first` and `second` are pairs that lie close without being linked."""
    import shapely

    def many(count: int) -> bool:
        return count >= max(_MANY_SLIVERS, _MANY_SLIVERS_SHARE * (count + links))

    if not many(len(first)):
        return
    widths = np.sqrt(shapely.area(polygons))
    reach = _SLIVER_SHARE * np.minimum(widths[first], widths[second])
    near = _within(polygons[first], polygons[second], reach)
    if not many(int(near.sum())):
        return
    first, second, reach = first[near], second[near], reach[near]
    # Corners and headlands come close at a point; the two sides of a sliver run together.
    beside = shapely.buffer(shapely.simplify(polygons[second], reach / 10), reach, quad_segs=2)
    long = shapely.length(shapely.intersection(shapely.boundary(polygons[first]), beside)) > 4 * reach
    if many(int(long.sum())):
        first, second = first[long], second[long]
        widest = _DIAGONAL * np.quantile(shapely.distance(polygons[first], polygons[second]), 0.95)
        step = 10.0 ** math.floor(math.log10(widest))
        pairs = examples((f"{ids[i]} and {ids[j]}" for i, j in zip(first, second, strict=True)), 3)
        warn(
            f"Thin gaps part {len(first):,} pairs of areas, which are therefore not neighbours: {pairs}. If they "
            f"share borders, give snap={math.ceil(widest / step) * step:g} (in the units of the map's coordinates) "
            "to read_graph or Graph.from_polygons. If the gaps are real, give snap=0."
        )
