"""`pyinla-lite graph`: describe a graph, join its islands, or write it in another format."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from pyinla_lite.cli import inputs, values
from pyinla_lite.cli.console import Console
from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.tables import read_table
from pyinla_lite.graph import Graph
from pyinla_lite.model.columns import numbers
from pyinla_lite.study.results import refuse_to_replace

DESCRIPTION = """Read an edge list, a GAL, GWT, R-INLA, BUGS or Census adjacency file, a matrix or
polygons, and print its areas, parts and islands."""
EXAMPLES = """\
  pyinla-lite graph county_adjacency.txt
  pyinla-lite graph counties.shp --id GEOID --join-islands --out counties.gal
  pyinla-lite graph county_adjacency.txt --areas deaths.csv fips --out edges.csv
  pyinla-lite graph map.gal --join-islands --coordinates centres.csv fips lon lat --lonlat"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("graph", help="the file to read")
    parser.add_argument("--out", metavar="FILE", help="write it as .csv, .gal, .gwt, .graph, .bugs or .npz")
    parser.add_argument("--areas", nargs=2, metavar=("FILE", "COLUMN"), help="cut it down to the ids in a table")
    parser.add_argument("--join-islands", action="store_true", help="link each island to the nearest areas")
    parser.add_argument("--nearest", type=values.at_least(1), default=1, metavar="K", help="how many (default: 1)")
    parser.add_argument(
        "--coordinates", nargs=4, metavar=("FILE", "ID", "X", "Y"), help="the areas' centres, if there are no polygons"
    )
    parser.add_argument("--lonlat", action="store_true", help="X and Y are longitude and latitude")
    inputs.add_graph_flags(parser)


def run(args: argparse.Namespace, console: Console) -> None:
    if args.out:
        refuse_to_replace(Path(args.out).expanduser(), inputs.input_files(args), "--out")
    areas = inputs.read_column(args.areas[0], args.areas[1], "--areas") if args.areas else None
    graph = inputs.load_graph(args, console, areas)
    lines = [_description(graph)]
    if args.join_islands and len(graph.islands):
        islands, graph = graph.islands, _joined(graph, args, console)
        for island, row in zip(islands, graph.positions(islands), strict=True):
            lines.append(f"Joined {island} to {examples(graph.ids[graph.adjacency[[row]].indices])}")
        lines.append(_description(graph))
    if args.out:
        graph.write(args.out)
        lines.append(f"Wrote {args.out}")
    console.show("\n".join(lines))


def _description(graph: Graph) -> str:
    counts = np.diff(graph.adjacency.indptr)
    return (
        f"{graph!r}\nNeighbours: {counts.min()} to {counts.max()} an area, {counts.mean():.1f} on average\n"
        f"Ids: {examples(graph.ids)}"
    )


def _joined(graph: Graph, args: argparse.Namespace, console: Console) -> Graph:
    if args.coordinates:
        table = read_table(args.coordinates[0])
        key, *axes = (inputs.column_in(table, name, "--coordinates") for name in args.coordinates[1:])
        points = np.column_stack([numbers(table, axis, "--coordinates", missing=True) for axis in axes])
        return graph.join_islands(pd.DataFrame(points, index=table[key]), lonlat=args.lonlat, k=args.nearest)
    polygons = inputs.load_polygons(args, console, graph)
    if polygons is None:
        raise InputError("--join-islands needs to know where the areas lie. Give --polygons or --coordinates.")
    return graph.with_polygons(polygons).join_islands(lonlat=args.lonlat, k=args.nearest)
