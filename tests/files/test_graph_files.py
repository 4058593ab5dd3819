import gzip
import shutil
import warnings

import geopandas
import libpysal
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, sparse
from shapely import box

from pyinla_lite.errors import InputError, InputWarning
from pyinla_lite.graph import Graph
from pyinla_lite.graph.layers import read_polygons
from pyinla_lite.graph.reading import as_graph, read_graph

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")
MATRIX = np.array([[0, 1, 1, 0], [1, 0, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]])
FIPS = ["01001", "01003", "01005", "15001"]
NUMBERED, CODED = Graph.from_sparse(MATRIX, [1, 2, 3, 4]), Graph.from_sparse(MATRIX, FIPS)


def saved(folder, name, text, encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.gal", "0 4 map id\n3 1\n1\n4 0\n\n1 2\n2 3\n2 1\n1\n"),
        ("gal.txt", "4\r\n1 2\r\n2 3\r\n4 0\r\n2 1\r\n1\r\n3 1\r\n1"),
        ("a.graph", "4\n1 2 2 3\n2 1 1\n3 1 1\n4 0\n"),
        ("a.adj", "4\n4 0\n1 2 2 3\n2 1 1\n3 1 1\n"),
        ("a.dat", "4 1 2 2 3 2 1 1 3 1 1 4 0\n"),
        ("a.graph", "4 1 2 2 3\n2 1 1 3 1 1 4 0"),
        ("a.dat", "# a map\n4 # areas\n1 2 2 3 # first\n2 1 1#second\n3 1 1\n4 0\n"),
        ("stata.txt", "4\n1 2 3\n2 1\n3 1\n4\n"),
        ("stata.txt", "4\n4\n2 1\n3 1\n1 2 3\n"),
        ("stata.txt", "4\n1 0 .5 .5 0\n2 1 0 0 0\n3 1 0 0 0\n4 0 0 0 0\n"),
        ("a.csv", "from,to\n1,2.0E+00\n1e+00,3\n4,4\n"),
        ("a.gwt", "0 4 map id\n1 2 0.5\n2 1 0.5\n1 3 0\n3 1 0\n4 4 0\n"),
        ("bugs.txt", "list(adj = c(2, 3, # first\n1, 1), num = c(2, 1, 1, 0), sumNumNeigh = 4)"),
        ("a.txt", "1 2\n1   3\n4 4\n"),
        ("a.txt", "# edges of a map\n1\t2\n1\t3\n4\t4\n"),
        ("a.csv", "a;b\n1;2\n1;3\n4;4\n"),
        ("a.csv", '"","i","j"\n"1",1,2\n"2",1,3\n"3",4,4\n'),
        ("a.csv", "weight,to,from\n0.5,1,2\n1,1,3\n0,1,4\n"),
        ("a.csv", "1,2,1\n1,3,1\n2,4,0\n"),
        ("a.csv", ",4,3,2,1\n1,0,1,1,0\n2,0,0,0,1\n3,0,0,0,1\n4,0,0,0,0\n"),
    ],
)
def test_every_layout_gives_one_graph(tmp_path, name, text):
    assert read_graph(saved(tmp_path, name, text)) == NUMBERED


@pytest.mark.parametrize(
    "text",
    [
        '"Añ, AL"\t01001\t"Añ, AL"\t01001\n\t\t"B, AL"\t01003\n\t\t"C, AL"\t01005\n\t01003\t"Añ, AL"\t01001\n'
        '"C, AL"\t01005\t"Añ, AL"\t01001\n"D, HI"\t15001\t"D, HI"\t15001\n',
        "County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length\nA, AL|01001|B, AL|01003|5\n"
        "A, AL|01001|C, AL|01005|5\nB, AL|01003|A, AL|01001|5\nC, AL|01005|A, AL|01001|5\nD, HI|15001|||\n",
    ],
)
def test_both_census_layouts(tmp_path, text):
    path = saved(tmp_path, "county_adjacency.txt", text, "latin-1")
    assert read_graph(path) == CODED and list(read_graph(path).ids) == FIPS
    assert read_graph(path, areas=[1003, 1001]) == Graph.from_edges([(1001, 1003)])
    with pytest.raises(InputError, match="not in .*: 2158"):
        read_graph(path, areas=[1001, 2158])


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx", ".gal", ".gwt", ".npz"])
def test_writing_keeps_ids_and_islands(tmp_path, suffix):
    CODED.write(tmp_path / f"map{suffix}")
    graph = read_graph(tmp_path / f"map{suffix}")
    assert graph == CODED and list(graph.ids) == FIPS


@pytest.mark.parametrize("suffix", [".graph", ".bugs"])
def test_numbered_formats_say_that_ids_are_lost(tmp_path, suffix):
    path = tmp_path / f"map{suffix}"
    with pytest.warns(InputWarning, match="holds no ids"):
        CODED.write(path)
    assert read_graph(path) == NUMBERED and read_graph(path, ids=FIPS) == CODED


def test_matrices_need_ids(tmp_path):
    sparse.save_npz(tmp_path / "w.npz", sparse.csr_array(MATRIX[::-1, ::-1]))
    io.mmwrite(tmp_path / "w.mtx", sparse.coo_array(MATRIX[::-1, ::-1]))
    for name in ("w.npz", "w.mtx"):
        assert read_graph(tmp_path / name, ids=FIPS[::-1]) == CODED
        with pytest.raises(InputError, match="ids="):
            read_graph(tmp_path / name)


def test_a_first_row_of_names_is_never_dropped_on_a_guess(tmp_path):
    assert len(read_graph(saved(tmp_path, "a.csv", "Ada,Bay\nBay,NA\n"))) == 3
    path = saved(tmp_path, "a.csv", "Ada,Bay\nCass,Dane\n")
    with pytest.raises(InputError, match="header or an edge"):
        read_graph(path)
    assert read_graph(path, header=False) == read_graph(path, areas=["Ada", "Bay", "Cass", "Dane"])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.gal", "3\n1 1\n2\n2 1\n1\n", "announces 3 areas"),
        ("a.gal", "2\n1 1\n2\n2 1\n", "cut short"),
        ("a.graph", "2\n1 1 2 2\n2 1 1\n", "announces 1 neighbours"),
        ("a.graph", "2\n1 1 7\n2 0\n", "'7'"),
        ("a.bugs", "list(num=c(1,1),adj=c(2))", "adds up to 2"),
        ("a.csv", "from,to\n1,2\n3,\n", "lacks an id"),
        ("a.csv", "fips,year,deaths\n1,2000,3\n", "two columns"),
        ("a.txt", "1 2 3\n2 1 3\n3 1 2\n4 1 2\n", "two ids on each line"),
        ("a.geojson", "{", "Cannot read polygons"),
        ("a.dat", "3 1 1 2 2 1 1 3", "not a whole R-INLA graph"),
        ("a.txt", "4\n1 2 3\n2 4\n3 1\n4 2 3\n", "Stata"),
        ("a.csv", "from,to\n1.70310E+14,1.70311E+14\n", "last digits are lost"),
        ("a.gwt", "0 3 map id\n1 2 1\n2 NA 1\n", "lacks an id"),
        ("a.npz", "text", "not a sparse matrix"),
    ],
)
def test_faulty_files_are_refused(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        read_graph(saved(tmp_path, name, text))


@pytest.mark.parametrize("name", ["map.shp", "map.gpkg", "map.geojson", "map.geojson.gz", "map.shp.zip"])
def test_polygon_files(tmp_path, name):
    shapes = [box(1, 0, 2, 1), box(0, 0, 1, 1), box(2, 0, 3, 1), box(5, 5, 6, 6)]
    frame = geopandas.GeoDataFrame({"code": FIPS, "number": [4, 3, 2, 1]}, geometry=shapes, crs=4326)
    path = tmp_path / name
    if name.endswith(".gz"):
        path.write_bytes(gzip.compress(frame.to_json().encode()))
    elif name.endswith(".zip"):
        frame.to_file(tmp_path / "parts")
        shutil.make_archive(tmp_path / "map.shp", "zip", tmp_path / "parts")
    else:
        frame.to_file(path)
    assert read_graph(path, id="code") == read_graph(path, areas=[1001, 1003, 1005, 15001]) == CODED
    assert as_graph(frame, areas=[1001]) == as_graph(frame.set_index("code")) == CODED
    assert read_polygons(path, id="CODE")["15001"].equals(shapes[3])
    with pytest.raises(InputError, match="id="):
        as_graph(frame)


def test_agreement_with_libpysal(tmp_path):
    path = libpysal.examples.get_path("sids2.gal")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file = libpysal.io.open(path)
        weights = file.read()
        file.close()
    graph = read_graph(path)
    assert graph == as_graph(weights) == as_graph(libpysal.graph.Graph.from_W(weights))
    graph.write(tmp_path / "copy.gal")
    file = libpysal.io.open(str(tmp_path / "copy.gal"))
    assert {k: set(v) for k, v in file.read().neighbors.items()} == {k: set(v) for k, v in weights.neighbors.items()}
    file.close()


@pytest.mark.parametrize("absent", ["#N/A", "#REF!", "#NV", "#¡VALOR!", "N/A", "NA", "nan", "NULL", "None", ".", "-"])
@pytest.mark.parametrize("layout", ["from,to\nE1,E2\nE2,{}\nE3,E1\n", "{},E2\nE1,E2\n", "from,to\nE1,E2\n{0},{0}\n"])
def test_a_failed_look_up_is_no_area(tmp_path, absent, layout):
    with pytest.raises(InputError, match="lacks an id"):
        read_graph(saved(tmp_path, "a.csv", layout.format(absent)))


def test_ids_that_were_written_as_numbers_are_the_same_areas(tmp_path):
    path = saved(tmp_path, "a.csv", 'from,to\n2.6001E+04,26003\n26001,1e+05\n"26,003",100000\n')
    assert read_graph(path) == Graph.from_edges([(26001, 26003), (26001, 100000), (26003, 100000)])


@pytest.mark.parametrize("order", "<>")
def test_the_binary_graph_of_r_inla(tmp_path, order):
    content, path = np.array([-1, 4, 1, 2, 2, 3, 2, 1, 1, 3, 1, 1, 4, 0], f"{order}i4").tobytes(), tmp_path / "g.dat"
    for packed in (content, gzip.compress(content)):
        path.write_bytes(packed)
        assert read_graph(path) == NUMBERED and read_graph(path, ids=FIPS) == CODED
    path.write_bytes(content[:-8])
    with pytest.raises(InputError, match="incomplete"):
        read_graph(path)


def test_libpysal_finds_no_loop_in_a_written_gwt_file(tmp_path):
    CODED.write(tmp_path / "map.gwt")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        file = libpysal.io.open(str(tmp_path / "map.gwt"))
        assert file.read().neighbors == {"01001": ["01003", "01005"], "01003": ["01001"], "01005": ["01001"]}
        file.close()


def test_a_table_of_distances_is_no_graph(tmp_path):
    places = np.arange(1, 9)
    pd.DataFrame(1.5 * abs(places - places[:, None]), places, places).to_csv(tmp_path / "d.csv", sep=";", decimal=",")
    with pytest.raises(InputError, match="distances"):
        read_graph(tmp_path / "d.csv")


def test_an_edge_list_from_a_statistical_package(tmp_path):
    pd.DataFrame({"a": ["Ada", "Cass"], "b": ["Bay", "Dane"]}).to_stata(tmp_path / "a.dta", write_index=False)
    assert read_graph(tmp_path / "a.dta") == Graph.from_edges([("Ada", "Bay"), ("Cass", "Dane")])


def test_a_word_among_numbered_areas_is_pointed_out(tmp_path):
    chain = "from,to\n1,2\n2,3\n3,4\n4,5\n5,{}\n"
    assert len(read_graph(saved(tmp_path, "a.csv", chain.format("2A")))) == 6
    with pytest.warns(InputWarning, match="'see map'"):
        read_graph(saved(tmp_path, "a.csv", chain.format("see map")))


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.sets(st.tuples(st.integers(0, 4), st.integers(0, 4)), max_size=6), st.sampled_from([0, 1]))
def test_lists_with_and_without_counts_are_never_mistaken_for_each_other(tmp_path_factory, pairs, first):
    matrix = np.zeros((5, 5), int)
    for a, b in {(1, 3), *pairs}:
        matrix[a, b] = matrix[b, a] = a != b
    lists = {node + first: np.flatnonzero(row) + first for node, row in enumerate(matrix)}
    counted = [" ".join(map(str, [node, len(others), *others])) for node, others in lists.items()]
    bare = [" ".join(map(str, [node, *others])) for node, others in lists.items()]
    for text in ("\n".join(["5", *counted]), " ".join(["5", *counted]), "\n".join(["5", *bare])):
        graph = read_graph(saved(tmp_path_factory.getbasetemp(), "lists.txt", text))
        assert graph == Graph.from_sparse(matrix, list(lists))
