import geopandas
import numpy as np
import pandas as pd
import pytest
from shapely import box

from pyinla_lite.errors import InputError, InputWarning
from pyinla_lite.graph import Graph
from pyinla_lite.ids import canonical, distinct, respell

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")
PAIRS = [("01001", "01003"), ("01003", "01005"), ("35013", "35015")]


def pairs_of(graph):
    return {tuple(pair) for pair in graph.edges.to_numpy().tolist()}


def test_spellings_of_one_id_share_a_key():
    assert set(canonical([1001, 1001.0, "01001", " 1001 ", "1001.0", np.int32(1001)])) == {"1001"}
    assert list(canonical(["NA", None, "1.10", "1.1", "Don\u0303a"])) == ["NA", "", "1.10", "1.1", "Doña"]


def test_order_direction_loops_and_repeats_change_nothing():
    graph = Graph.from_edges(PAIRS)
    other = Graph.from_edges([(35015, 35013), (1005, 1003), (1005, 1005), (1001, 1003), (1001, 1003)])
    assert graph == other and hash(graph) == hash(other)
    assert graph != Graph.from_edges([*PAIRS, ("01001", "01005")])
    assert other.adjacency.toarray()[:3, :3].tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    assert list(Graph.from_edges([("10", "9"), ("b", "a")]).ids) == ["9", "10", "a", "b"]


def test_ids_that_collide_are_refused():
    with pytest.raises(InputError, match="same area"):
        Graph.from_sparse(np.zeros((2, 2)), ["01", "1"])
    with pytest.raises(InputError, match="same area"):
        Graph.from_edges([("01", "2"), ("1", "3")])


def test_a_name_mistyped_once_does_not_lose_its_edge():
    assert len(Graph.from_edges([("St. Mary’s", "Bay"), ("St.\u00a0Mary's", "Cass")])) == 3
    pairs = [("Ada", "Bay"), ("BAY", "Cass"), ("Ada", "Cass")]
    with pytest.raises(InputError, match="'BAY', 'Bay'"):
        Graph.from_edges(pairs, areas=["Ada", "Bay", "Cass"])
    with pytest.warns(InputWarning, match="nearly the same"):
        Graph.from_edges(pairs)


def test_asymmetry_is_repaired_with_a_warning():
    with pytest.warns(InputWarning, match="b -> a"):
        graph = Graph.from_sparse(np.array([[1, 0.5], [0, 0]]), ["b", "a"])
    assert graph.adjacency.toarray().tolist() == [[0, 1], [1, 0]]
    with pytest.warns(InputWarning, match="2 -> 3"):
        Graph.from_edges([(1, 2), (2, 1), (2, 3)])


def test_areas_cut_the_graph_and_add_islands():
    with pytest.warns(InputWarning, match="islands: 7"):
        graph = Graph.from_edges(PAIRS, areas=[1003, 1001, 7, 1001, 35013])
    assert list(graph.parts) == [0, 1, 1, 2]
    assert repr(graph) == "Graph: 4 areas, 1 edge, 3 parts (of sizes 2, 1, 1), 2 islands (7, 35013)"


def test_an_edge_list_of_other_ids_is_not_a_map_of_islands():
    with pytest.raises(InputError, match="only 1 of the 20"):
        Graph.from_edges(PAIRS, areas=[*range(19), 1001])


def test_positions_match_by_id():
    graph = Graph.from_edges(PAIRS)
    assert list(graph.positions(pd.Series([35015.0, 1001.0, 1001.0]), "fips")) == [4, 0, 0]
    with pytest.raises(InputError, match="'fips' are not in the graph: 99"):
        graph.positions([1001, 99], "fips")
    with pytest.raises(InputError, match="rows 'b'"):
        graph.positions(pd.Series([1001, None], index=["a", "b"]), "fips")


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (pd.Series([1003]), [1001, 1003, 1005, 35013, 35015]),
        (pd.Series([100], dtype="int8"), [1001, 1003, 1005, 35013, 35015]),
        (pd.Series(["01003"], dtype="category"), ["01001", "01003", "01005", "35013", "35015"]),
        (pd.Series(["1003", "35013"]), ["1001", "1003", "1005", "35013", "35015"]),
        (pd.Series(["35013"]), ["01001", "01003", "01005", "35013", "35015"]),
    ],
)
def test_labels_follow_the_users_spelling(column, expected):
    assert list(respell(Graph.from_edges(PAIRS).ids, distinct(column))) == expected


def test_polygons_touch_at_corners_and_islands_join_the_nearest():
    shapes = [box(5, 1, 6, 2), box(0, 0, 1, 1), box(1, 1, 2, 2), box(1.2, 2, 1.8, 3)]
    graph = Graph.from_polygons(geopandas.GeoDataFrame({"fips": list("dabc")}, geometry=shapes))
    assert pairs_of(graph) == {("a", "b"), ("b", "c")}
    assert pairs_of(graph.join_islands()) - pairs_of(graph) == {("b", "d")}
    assert graph.subgraph(["d", "b"]).polygons["d"].equals(shapes[0])
    bare = Graph.from_edges([("d", "a")]).with_polygons(graph.polygons)
    assert list(bare.polygons) == [shapes[1], shapes[0]]


def test_islands_join_across_the_date_line():
    graph = Graph.from_edges([("a", "b"), ("c", "c")])
    centres = pd.DataFrame({"lon": [179, -179, 170], "lat": [50, 50, 50]}, index=list("cba"))
    assert ("b", "c") in pairs_of(graph.join_islands(centres, lonlat=True))
    assert ("a", "c") in pairs_of(graph.join_islands(centres))
    with pytest.raises(InputError, match="no position for the areas 'a'"):
        graph.join_islands(centres.iloc[:2])
