import re

import geopandas
import numpy as np
import pytest
import shapely
from shapely import Polygon, box

import pyinla_lite as il

pytestmark = pytest.mark.filterwarnings("error")
SIDE = 6
QUEEN = {
    (SIDE * i + j, SIDE * k + m)
    for i, j, k, m in np.ndindex(SIDE, SIDE, SIDE, SIDE)
    if (i, j) < (k, m) and max(abs(i - k), abs(j - m)) == 1
}


def frame(shapes, crs=None):
    return geopandas.GeoDataFrame({"id": range(len(shapes))}, geometry=list(shapes), crs=crs)


def links(shapes, crs=None, **options):
    return set(map(tuple, il.Graph.from_polygons(frame(shapes, crs), **options).edges.to_numpy().tolist()))


def cells(x, y, width, gap=0.0):
    steps = np.arange(SIDE) * width
    return np.array([box(a, b, a + width - gap, b + width - gap) for a in x + steps for b in y + steps])


def test_float_noise_parts_no_neighbours():
    assert links(cells(5, 45, 0.1)) == QUEEN
    assert links(cells(5, 45, 0.1), snap=0) < QUEEN


@pytest.mark.parametrize(
    ("crs", "origin", "width", "write"),
    [
        (4326, (-93.3, 44.1), 0.01, lambda points: points.round(6)),
        (None, (0.3, 5.1), 0.01, lambda points: points.round(5)),
        (4326, (151.3, -33.1), 0.01, lambda points: points.astype(np.float32).astype(float)),
        (32615, (512345.6, 4912345.6), 500, lambda points: points.round()),
        (None, (512345.6, 4912345.6), 500, lambda points: points.astype(np.float32).astype(float)),
    ],
)
def test_rounded_coordinates_part_no_neighbours(crs, origin, width, write):
    turn = np.array([[np.cos(0.4), np.sin(0.4)], [-np.sin(0.4), np.cos(0.4)]])
    exact = shapely.transform(cells(0, 0, width), lambda points: points @ turn + origin)
    # As when a map is put together from two sources.
    mixed = np.where(np.arange(len(exact)) % 3 == 0, exact, shapely.transform(exact, write))
    assert links(mixed, crs) == QUEEN
    assert links(mixed, crs, snap=0) < QUEEN


def test_a_rounded_t_junction_is_a_border():
    shapes = [Polygon([(0, 0), (3, 1), (3, -1)]), Polygon([(1, 0.333334), (2, 0.666667), (1.5, 2)])]
    assert links(shapes) == {(0, 1)}
    assert not links(shapes, snap=0)


@pytest.mark.parametrize(("crs", "width", "strait"), [(4326, 1, 1e-4), (32615, 5e4, 10), (None, 1e-5, 1e-6)])
def test_a_strait_parts_areas_without_a_warning(crs, width, strait):
    shapes, half = cells(0, 0, width), SIDE * SIDE // 2
    shapes[half:] = shapely.transform(shapes[half:], lambda points: points + np.array([strait, 0]))
    assert links(shapes, crs) == {(a, b) for a, b in QUEEN if (a < half) == (b < half)}
    assert links(shapes, crs, snap=1.1 * strait) == QUEEN


@pytest.mark.parametrize("crs", [None, 4326, 3857, "ESRI:54009"])
def test_areas_meet_across_the_date_line(crs):
    shapes = frame([box(178, 60, 180, 62), box(-180, 60, -177, 62), box(-180, 10, -177, 12), box(177, 10, 179.9, 12)])
    shapes = shapes if crs is None else shapes.set_crs(4326).to_crs(crs)
    assert links(shapes.geometry, crs) == {(0, 1)}


def test_only_longitudes_wrap_round():
    shapes = [box(0, 0, 10, 10), box(350, 0, 360, 10)]
    assert links(shapes, 4326) == {(0, 1)}
    assert not links(shapes) and not links(shapes, 32615)


@pytest.mark.parametrize("gap", [1e-4, 3e-3])
def test_slivers_get_a_warning_whose_advice_works(gap, tmp_path):
    shapes = cells(5, 45, 0.1, gap)
    with pytest.warns(il.InputWarning, match="snap=") as caught:
        assert not links(shapes, 4326)
    snap = float(re.search(r"snap=(\S+)", str(caught[0].message))[1])
    assert links(shapes, 4326, snap=snap) == QUEEN
    frame(shapes, 4326).to_file(tmp_path / "map.gpkg")
    assert len(il.read_graph(tmp_path / "map.gpkg", snap=snap).edges) == len(QUEEN)


@pytest.mark.parametrize("snap", [-1, np.nan, np.inf, "1", True, 10])
def test_a_snap_that_is_no_small_distance_is_refused(snap):
    with pytest.raises(il.InputError, match="units of the map"):
        links(cells(5, 45, 0.1), 4326, snap=snap)


def test_snap_needs_polygons(tmp_path):
    (tmp_path / "edges.csv").write_text("from,to\na,b\n")
    with pytest.raises(il.InputError, match="holds none"):
        il.read_graph(tmp_path / "edges.csv", snap=1)


def test_a_map_that_stops_short_of_the_date_line_is_joined_there():
    shapes = [box(179, 0, 179.999, 1), box(-179.999, 0, -179, 1), box(-179.9, 2, -179, 3), box(179, 2, 179.9, 3)]
    assert links(shapes, 4326) == links(frame(shapes, 4326).to_crs(3857).geometry, 3857) == {(0, 1)}
    assert not links(shapes, 4326, snap=0)


@pytest.mark.parametrize("digits", [3, 4])
def test_t_junctions_survive_few_decimals(digits):
    shapes = [box(0, 0, 3, 1), box(0.3, 1, 0.9, 2), box(1.1, 1, 2.3, 2), box(0.4, -1, 0.9, 0), box(1.3, -1, 2, 0)]
    for angle in range(1, 90, 6):
        turned = [shapely.affinity.rotate(own, angle, origin=(0, 0)) for own in shapes]
        assert links(shapely.transform(turned, lambda xy: xy.round(digits)), 4326) == {(0, k) for k in range(1, 5)}


def test_a_gap_of_one_in_the_last_decimal_is_real():
    assert not links([box(0, 0, 1, 1), box(1.001, 0, 2, 1)], 4326)
