"""`pyinla-lite demo`: the main job, on real data that come with libpysal."""

import argparse
from importlib.resources import as_file, files
from typing import Any

import pandas as pd

from pyinla_lite.cli import rates
from pyinla_lite.cli.console import Console

DESCRIPTION = """Run `rates` on homicides in the 78 counties around St Louis in three periods. The data
come with libpysal. They have no ages, so the rates are not age-adjusted."""
EXAMPLES = "  pyinla-lite demo\n  pyinla-lite demo --model poisson --out demo-poisson"
ABOUT = (
    "Homicides in the 78 counties around St Louis, from libpysal's example 'stl' (Messner, Anselin, Hawkins, Deane, "
    "Tolnay and Baller 2000). These data have no ages, so the rates are not age-adjusted. Populations are "
    "person-years, so the rates are yearly."
)
PERIODS = {"1979-84": "7984", "1984-88": "8488", "1988-93": "8893"}
COLUMNS = {"area": "fips", "time": "period", "count": "homicides", "population": "person_years"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    rates.add_model_flags(parser, "demo-results")
    parser.set_defaults(title="Homicide rates around St Louis, 1979 to 1993")


def _counties() -> Any:
    import geopandas

    with as_file(files("libpysal") / "examples" / "stl" / "stl_hom.shp") as path:
        # The file names no coordinate system; its points are longitudes and latitudes.
        return geopandas.read_file(path).set_crs("EPSG:4326", allow_override=True)


def run(args: argparse.Namespace, console: Console) -> None:
    console.note(ABOUT)
    counties = _counties()
    periods = [
        {"period": period, "homicides": counties[f"HC{code}"], "person_years": counties[f"PO{code}"]}
        for period, code in PERIODS.items()
    ]
    table = pd.concat([pd.DataFrame({"fips": counties["FIPS"], **own}) for own in periods], ignore_index=True)
    counties["county"] = counties["NAME"] + ", " + counties["STATE_NAME"]
    rates.smooth(args, console, table=table, graph=counties, id="FIPS", name="county", **COLUMNS)
