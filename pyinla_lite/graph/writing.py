"""Graphs to files. Unlike the readers, the writers make no `Graph`, so `Graph.write` can rest on them."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Protocol
from urllib.parse import quote

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.errors import InputError, examples, warn
from pyinla_lite.files.text import PathLike
from pyinla_lite.files.writing import atomic_file, write_table
from pyinla_lite.ids import canonical, is_whole

ISLANDS = "islands:"


class Links(Protocol):
    """What a file holds of a graph."""

    @property
    def ids(self) -> pd.Index: ...
    @property
    def adjacency(self) -> sparse.csr_array: ...
    @property
    def edges(self) -> pd.DataFrame: ...
    @property
    def islands(self) -> pd.Index: ...


def _to_lists(graph: Links) -> list[np.ndarray]:
    """The positions of each area's neighbours."""
    return np.split(graph.adjacency.indices, graph.adjacency.indptr[1:-1])


def numbered_from(graph: Links, start: int) -> bool:
    return list(canonical(graph.ids)) == [str(start + node) for node in range(len(graph.ids))]


def _warn_if_renumbered(graph: Links) -> None:
    """For formats that can only number their nodes from 1."""
    if not numbered_from(graph, 1):
        warn(
            f"This format holds no ids: the areas were numbered 1 to {len(graph.ids)} in the order of graph.ids "
            f"({examples(graph.ids, 3)}). Read it back with ids=graph.ids, or write .gal or .csv, which keep them."
        )


def _words(graph: Links) -> list[str]:
    """The ids for formats that separate them by spaces."""
    keys = canonical(graph.ids)
    texts = [
        key if is_whole(key) and not isinstance(own, str) else str(own).strip()
        for key, own in zip(keys, graph.ids, strict=True)
    ]
    spaced = [text for text in texts if len(text.split()) > 1]
    if spaced:
        raise InputError(f"This format cannot hold ids with spaces, such as {examples(spaced, 3)}. Write .csv instead.")
    return texts


def _write_edge_list(graph: Links, path: Path) -> None:
    """Write each edge once. An island is paired with itself, so that it is not lost."""
    loops = pd.DataFrame({"from": graph.islands, "to": graph.islands})
    write_table(pd.concat([part for part in (graph.edges, loops) if len(part)], ignore_index=True), path)


def _write_gal(graph: Links, path: Path) -> None:
    """Write a GAL file with the graph's ids."""
    ids = _words(graph)
    entries = [
        f"{area} {len(others)}\n{' '.join(ids[other] for other in others)}\n"
        for area, others in zip(ids, _to_lists(graph), strict=True)
    ]
    path.write_text(f"0 {len(graph.ids)} graph id\n" + "".join(entries), encoding="utf-8")


def _write_inla(graph: Links, path: Path) -> None:
    """Write an R-INLA graph file, with nodes numbered from 1."""
    _warn_if_renumbered(graph)
    entries = [" ".join(map(str, [node, len(others), *others + 1])) for node, others in enumerate(_to_lists(graph), 1)]
    path.write_text("\n".join([str(len(graph.ids)), *entries, ""]), encoding="utf-8")


def _write_gwt(graph: Links, path: Path) -> None:
    """Write each link in both directions.

    An island has no line, since other programs would take it for its own neighbour. So that it is not lost here, it
    is listed where the header has the name of the map, which they do not use.
    """
    ids, lists = _words(graph), _to_lists(graph)
    islands = ",".join(quote(area, safe="") for area, others in zip(ids, lists, strict=True) if not len(others))
    lines = [f"{area} {ids[other]} 1" for area, others in zip(ids, lists, strict=True) for other in others]
    header = f"0 {len(graph.ids)} {ISLANDS + islands if islands else 'graph'} id"
    path.write_text("\n".join([header, *lines, ""]), encoding="utf-8")


def _write_bugs(graph: Links, path: Path) -> None:
    """Write a data list for `car.normal`."""
    _warn_if_renumbered(graph)
    lists = _to_lists(graph)
    num = ", ".join(str(len(others)) for others in lists)
    adj = ",\n".join(", ".join(map(str, others + 1)) for others in lists if len(others))
    path.write_text(f"list(num = c({num}),\nadj = c(\n{adj}),\nsumNumNeigh = {graph.adjacency.nnz})\n", "utf-8")


def _write_npz(graph: Links, path: Path) -> None:
    """Write a file that `scipy.sparse.load_npz` reads, with the ids as one more array."""
    buffer = io.BytesIO()
    sparse.save_npz(buffer, graph.adjacency)
    buffer.seek(0)
    ids = np.array(graph.ids.tolist())
    with np.load(buffer) as arrays, path.open("wb") as stream:
        np.savez_compressed(stream, ids=ids.astype(str) if ids.dtype == object else ids, **arrays)


_WRITERS: dict[str, Callable[[Links, Path], None]] = {
    ".csv": _write_edge_list,
    ".tsv": _write_edge_list,
    ".xlsx": _write_edge_list,
    ".gal": _write_gal,
    ".gwt": _write_gwt,
    ".graph": _write_inla,
    ".adj": _write_inla,
    ".bugs": _write_bugs,
    ".npz": _write_npz,
}


def write_graph(graph: Links, path: PathLike) -> None:
    """Write a graph in the format that the suffix names."""
    writer = _WRITERS.get(Path(path).suffix.lower())
    if writer is None:
        raise InputError(f"Cannot tell a graph's format from the name {path}. End it in {', '.join(_WRITERS)}.")
    with atomic_file(path) as scratch:
        writer(graph, scratch)
