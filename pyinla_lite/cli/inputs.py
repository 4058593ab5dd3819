"""The flags that say how to read tables, graphs and polygons, and the reading itself."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite.cli import values
from pyinla_lite.cli.console import Console
from pyinla_lite.errors import InputError, examples
from pyinla_lite.files.tables import find_column, read_table
from pyinla_lite.graph import Graph
from pyinla_lite.graph.layers import read_polygons
from pyinla_lite.graph.reading import read_graph
from pyinla_lite.ids import canonical
from pyinla_lite.study.tables.selection import chosen_rows
from pyinla_lite.study.tables.source import loaded

_TABLE_FLAGS = {name: f"--{name}" for name in ("decimal", "separator", "encoding", "sheet", "header", "cause")}
_GRAPH_FLAGS = {name: f"--{name}" for name in ("id", "ids", "layer", "snap", "columns")} | {
    name: f"--graph-{name}" for name in ("header", "encoding", "sheet")
}
ANSWERS = {"yes": True, "true": True, "no": False, "false": False}


def add_table_flags(parser: argparse.ArgumentParser, wonder: bool = True) -> None:
    group = parser.add_argument_group("reading the table (the first five only where the file leaves it open)")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--separator", metavar="CHAR", help="what divides the cells, such as ';' or tab")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1252")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--header", type=int, metavar="LINE", help="the line of the column names, from 1")
    if wonder:
        _add_wonder_flags(group)
    for flag, text in {"--keep": "use only such rows", "--drop": "leave out such rows"}.items():
        text += "; may be repeated, or list values with commas; ages and times also as ranges"
        group.add_argument(flag, action="append", default=[], metavar="COLUMN=VALUE", help=text)


def _add_wonder_flags(group: Any) -> None:
    group.add_argument("--cause", metavar="NAME", help="the cause of death to keep from a CDC WONDER export")
    group.add_argument(
        "--restore",
        nargs="?",
        const=True,
        default=False,
        metavar="FILE",
        help="bring back the rows that a CDC WONDER export hides, from a table of their populations; without a file, "
        "only those whose population appears under another cause",
    )


def add_graph_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the graph and the polygons")
    group.add_argument("--id", metavar="COLUMN", help="the column of area ids, where the graph is polygons")
    group.add_argument("--layer", metavar="NAME", help="the layer, where the graph is polygons")
    group.add_argument("--snap", type=values.positive, metavar="DISTANCE", help="polygons this near are neighbours")
    group.add_argument(
        "--ids", nargs=2, metavar=("FILE", "COLUMN"), help="the ids, in order, of nodes that the graph only numbers"
    )
    group.add_argument("--columns", nargs=2, metavar=("FROM", "TO"), help="the two columns of an edge list")
    group.add_argument("--graph-header", type=str.lower, choices=ANSWERS, metavar="yes|no", help="of an edge list")
    group.add_argument("--graph-encoding", metavar="NAME", help="as --encoding, for the graph")
    group.add_argument("--graph-sheet", metavar="NAME", help="as --sheet, for the graph")
    group.add_argument("--polygons", metavar="FILE", help="a shapefile, GeoPackage or GeoJSON file of the areas")
    group.add_argument("--polygon-id", metavar="COLUMN", help="as --id, for --polygons")
    group.add_argument("--polygon-layer", metavar="NAME", help="as --layer, for --polygons")


def input_files(args: argparse.Namespace) -> list[Path]:
    """Every file that the flags name, so that no result takes the place of one."""
    given = vars(args)
    names = [given.get(flag) for flag in ("table", "graph", "polygons", "restore")]
    names += [given[flag][0] for flag in ("ids", "areas", "coordinates") if given.get(flag)]
    return [Path(name).expanduser() for name in names if isinstance(name, str)]


def column_in(table: pd.DataFrame, name: str, flag: str) -> str:
    try:
        return find_column(table, name)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from error


def read_column(path: str, name: str, flag: str) -> pd.Series:
    table = read_table(path)
    return table[column_in(table, name, flag)]


def load_table(args: argparse.Namespace, console: Console) -> pd.DataFrame:
    """The chosen rows of the table, numbered from 1 as a person would count them."""
    with console.naming(_TABLE_FLAGS | {name: f"--{name}" for name in ("restore", "keep", "drop")}):
        options = {name: getattr(args, name) for name in _TABLE_FLAGS}
        restore = read_table(args.restore) if isinstance(args.restore, str) else args.restore
        table = loaded(args.table, "The table", **options, restore=restore)
        wanted = chosen_rows(table, args.keep, args.drop)
    return table if wanted.all() else table[wanted]


def load_graph(args: argparse.Namespace, console: Console, areas: Any = None) -> Graph:
    ids = read_column(args.ids[0], args.ids[1], "--ids") if args.ids else None
    with console.naming(_GRAPH_FLAGS):
        return read_graph(
            args.graph,
            areas,
            id=args.id,
            ids=ids,
            layer=args.layer,
            snap=args.snap,
            columns=args.columns,
            header=ANSWERS.get(args.graph_header),
            encoding=args.graph_encoding,
            sheet=args.graph_sheet,
        )


def load_polygons(args: argparse.Namespace, console: Console, graph: Graph) -> Any:
    """The polygons of --polygons, or else the graph's own, or None."""
    if args.polygons is None:
        # Read again, since the graph may have been cut down, and a map should show the areas that have no value.
        return None if graph.polygons is None else read_polygons(args.graph, args.id, areas=graph.ids, layer=args.layer)
    with console.naming({"id": "--polygon-id", "layer": "--polygon-layer"}):
        polygons = read_polygons(args.polygons, args.polygon_id, areas=graph.ids, layer=args.polygon_layer)
    if set(canonical(polygons.index)).isdisjoint(canonical(graph.ids)):
        raise InputError(
            f"No id in {args.polygons} ({examples(polygons.index, 3)}) is one of the areas "
            f"({examples(graph.ids, 3)}). Name the column of ids with --polygon-id."
        )
    return polygons
