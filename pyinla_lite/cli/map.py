"""`pyinla-lite map`: the flags of `map_survey`."""

import argparse
from dataclasses import fields
from typing import Any

from pyinla_lite.cli import fitting, inputs, values
from pyinla_lite.cli.console import Console
from pyinla_lite.mapping.families import FAMILIES
from pyinla_lite.mapping.request import FEWEST_DRAWS, MapRequest
from pyinla_lite.mapping.result import conduct
from pyinla_lite.study.log import Log
from pyinla_lite.study.request import METHODS
from pyinla_lite.study.results import OF_MAP, ResultsFolder

DESCRIPTION = """Map a prevalence, a rate or a mean from a survey at points, with a Matern field and covariates
from rasters. Write GeoTIFFs (mean.tif, sd.tif, quantiles and exceedance), population-weighted
values for districts (districts.csv), pictures and a report. It needs rasterio."""
EXAMPLES = """\
  pyinla-lite map clusters.csv --response positive --trials examined --covariates rain.tif evi.tif \\
      --population people.tif --districts communes.gpkg --level commune department --above 0.2
  pyinla-lite map soil.csv --family gaussian --response zinc --crs EPSG:28992 --resolution 0.04"""
ROLES = {
    "response": "the positives, yes or no, a count, or a measurement",
    "trials": "for a prevalence, the number examined; without it, each row is one person",
    "exposure": "for a rate, the person-time or effort",
    "x": "the longitude or easting (by default it is looked for)",
    "y": "the latitude or northing",
    "time": "the survey's year, for a field in space and time",
}
KEYWORDS = [field.name for field in fields(MapRequest)]
FLAGS = {name: f"--{name}" for name in KEYWORDS} | fitting.FLAGS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument("table", help="the survey: a table in any usual format, or a file of points")
    group = parser.add_argument_group("the survey")
    for role, text in ROLES.items():
        group.add_argument(f"--{role}", required=role == "response", metavar="COLUMN", help=text)
    group.add_argument("--crs", metavar="CODE", help="of the coordinates, such as EPSG:32628; degrees need none")
    group = parser.add_argument_group("rasters and districts")
    group.add_argument("--covariates", **several, metavar="[NAME=]FILE[:BAND]", help="the first gives the map its grid")
    group.add_argument("--categorical", **several, metavar="NAME", help="covariates whose values are codes of classes")
    group.add_argument("--population", metavar="FILE[:BAND]", help="the number of people in each cell, on any grid")
    group.add_argument("--districts", metavar="FILE", help="a shapefile, GeoPackage or GeoJSON file of polygons")
    group.add_argument("--level", **several, metavar="COLUMN", help="what labels the districts, and any larger areas")
    group.add_argument("--layer", metavar="NAME", help="of the districts' file")
    group = parser.add_argument_group("the model and the map")
    group.add_argument("--family", choices=FAMILIES, default="binomial", help="(default: binomial)")
    group.add_argument("--formula", metavar="TERMS", help="such as 'np.log1p(access) + evi' (default: each covariate)")
    group.add_argument(
        "--resolution", type=values.positive, metavar="KM", help="a pixel's side, in place of a raster's"
    )
    group.add_argument("--at", metavar="TIME", help="the time to map (default: the latest)")
    group.add_argument("--above", type=float, metavar="VALUE", help="give the probability of exceeding this")
    computing = fitting.add_fitting_flags(parser, METHODS[1:])
    computing.add_argument("--draws", type=values.at_least(FEWEST_DRAWS), metavar="N", help="(default: 500 to 2000)")
    inputs.add_table_flags(parser, wonder=False)


def run(args: argparse.Namespace, console: Console) -> None:
    with console.naming(FLAGS):
        asked = MapRequest(**{name: value for name, value in vars(args).items() if name in KEYWORDS})
        folder = ResultsFolder.tested(asked.out, OF_MAP, asked.files())
        found = conduct(asked, Log(console.tell, console.note))
        console.tell("Checking the fit")
        fitting.publish(found._contents(), folder, console)
