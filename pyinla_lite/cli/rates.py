"""`pyinla-lite rates`: the flags of `smooth_rates`."""

import argparse
from dataclasses import fields
from typing import Any

from pyinla_lite.cli import fitting, inputs, values
from pyinla_lite.cli.console import Console
from pyinla_lite.study import request
from pyinla_lite.study.estimating import conduct
from pyinla_lite.study.log import Log
from pyinla_lite.study.request import Request
from pyinla_lite.study.results import OF_RATES, ResultsFolder

DESCRIPTION = """Smooth counts by area, time and age group, and write age-adjusted rates (rates.csv), the
unsmoothed rates, each area's rank and trend, the model's tables and a report. The model is
the spatio-temporal hurdle of Jay, Oleson, Charlton and Arab (2021), or its Poisson rival:
run both, and prefer the lower DIC and WAIC."""
EXAMPLES = """\
  pyinla-lite rates deaths.csv --graph adjacency.txt --area fips --time year --age age \\
      --count deaths --population population --out results/
  pyinla-lite rates cases.xlsx --populations census.csv --graph counties.shp \\
      --area county --time date_of_death --age age --suppress 10"""
ROLES = {
    "area": "the area's id, or a label that holds it; or two columns, as in state,county",
    "time": "the year, period or date (optional); if the times are across the columns, a name for them",
    "age": "the age group, such as 35-44 or 85+, or the age in years; without it, rates are not adjusted",
    "count": "the number of cases or deaths; without it, each row is one case",
    "population": "the number of people, or of person-years; with --populations, a column of that file",
    "name": "the area's name, in either table or among the polygons (by default it is looked for)",
}
KEYWORDS = [field.name for field in fields(Request)]
FLAGS = {name: f"--{name.replace('_', '-')}" for name in KEYWORDS} | fitting.FLAGS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", help="the cases: a table in any usual format, or a CDC WONDER export")
    parser.add_argument("--graph", required=True, metavar="FILE", help="which areas are neighbours, or polygons")
    columns = parser.add_argument_group("the table's columns")
    for role, text in ROLES.items():
        columns.add_argument(f"--{role}", required=role == "area", metavar="COLUMN", help=text)
    counts = parser.add_argument_group("counts that are not there")
    counts.add_argument("--empty", choices=request.EMPTY, help="what an empty count means")
    counts.add_argument(
        "--censored", nargs=2, metavar=("LOW", "HIGH"), help="the range of a suppressed count: numbers or columns"
    )
    counts.add_argument(
        "--partial", choices=request.PARTIAL, default="drop", help="a year that the cases cover in part (default: drop)"
    )
    _add_population_flags(parser.add_argument_group("populations in a file of their own (its columns are looked for)"))
    add_model_flags(parser, "results").add_argument(
        "--standard",
        metavar="NAME",
        help="us2010 (default), us2000, who, segi, european2013, european1976, or a file of ages and weights",
    )
    inputs.add_table_flags(parser)
    inputs.add_graph_flags(parser)


def _add_population_flags(group: Any) -> None:
    group.add_argument("--populations", metavar="FILE", help="its cells are the study's; one without cases has none")
    group.add_argument("--population-area", metavar="COLUMN", help="as --area")
    group.add_argument("--population-time", metavar="COLUMN", help="as --time; none uses one set for all times")
    group.add_argument("--population-age", metavar="COLUMN", help="as --age")
    group.add_argument("--population-keep", action="append", metavar="COLUMN=VALUE", help="as --keep, for this file")
    for name in request.READING:
        kind = int if name == "header" else str
        group.add_argument(f"--population-{name}", type=kind, metavar=name.upper(), help=f"as --{name}")


def add_model_flags(parser: argparse.ArgumentParser, out: str) -> Any:
    group = parser.add_argument_group("the model and the rates")
    group.add_argument("--model", choices=request.MODELS, help="(default: hurdle, or poisson if no count is zero)")
    group.add_argument("--link", choices=request.LINKS, help="of the hurdle's first stage (default: cloglog)")
    group.add_argument("--per", type=values.positive, default=100_000, metavar="N", help="(default: 100000)")
    group.add_argument("--above", type=values.positive, metavar="RATE", help="give the probability of exceeding this")
    group.add_argument("--suppress", type=values.at_least(2), metavar="N", help="reveal no count from 1 to N - 1")
    fitting.add_fitting_flags(parser, request.METHODS[1:], out)
    return group


def run(args: argparse.Namespace, console: Console) -> None:
    smooth(args, console, graph_header=inputs.ANSWERS.get(args.graph_header))


def smooth(args: argparse.Namespace, console: Console, **more: Any) -> None:
    """`more` are arguments of `smooth_rates` that take the place of flags."""
    with console.naming(FLAGS):
        asked = Request(**{name: value for name, value in vars(args).items() if name in KEYWORDS} | more)
        folder = ResultsFolder.tested(asked.out, OF_RATES, asked.files())
        study = conduct(asked, Log(console.tell, console.note))
        console.tell("Checking the fit")
        fitting.publish(study._contents(), folder, console)
