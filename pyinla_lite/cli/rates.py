"""`pyinla-lite rates`: smoothed, age-adjusted rates by area and time."""

import argparse
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite.cli import crude, fitting, inputs, rate_models, values
from pyinla_lite.cli.cells import prepare
from pyinla_lite.cli.console import Console
from pyinla_lite.cli.parts import with_parts
from pyinla_lite.cli.results import OF_RATES, ResultsFolder
from pyinla_lite.errors import InputError, SeparationWarning, examples
from pyinla_lite.files.tables import read_table
from pyinla_lite.fitting.fit import fit
from pyinla_lite.fitting.result import Fit
from pyinla_lite.graph import Graph
from pyinla_lite.outputs.memory import release_free_memory
from pyinla_lite.outputs.standards import standard_weights
from pyinla_lite.plots.summaries import in_order
from pyinla_lite.posterior.tables import COLUMNS
from pyinla_lite.report.atlas import Atlas

DESCRIPTION = """Smooth counts by area, time and age group, and write age-adjusted rates (rates.csv), the
crude rates, the model's tables and a report. The model is the spatio-temporal hurdle of
Jay, Oleson, Charlton and Arab (2021), or its Poisson rival: run both, and prefer the
lower DIC and WAIC."""
EXAMPLES = """\
  pyinla-lite rates deaths.csv --graph adjacency.txt --area fips --time year --age age \\
      --count deaths --population population --out results/
  pyinla-lite rates wonder.txt --graph counties.shp --area county_code --count deaths \\
      --population population --restore populations.csv"""
# The rate of all areas together serves only as a reference in the report.
DRAWS, DRAWS_FOR_ALL_AREAS = 1000, 250
ROLES = {
    "area": "the area's id",
    "time": "the year or period (optional)",
    "age": "the age group, such as 35-44 or 85+; without it, rates are not adjusted",
    "count": "the number of cases or deaths",
    "population": "the number of people, or of person-years",
    "name": "the area's name, for the report (optional)",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", help="CSV, Excel, Parquet or a CDC WONDER export")
    parser.add_argument("--graph", required=True, metavar="FILE", help="which areas are neighbours, or polygons")
    columns = parser.add_argument_group("the table's columns")
    for role, text in ROLES.items():
        columns.add_argument(f"--{role}", required=role in ("area", "count", "population"), metavar="COLUMN", help=text)
    columns.add_argument(
        "--censored", nargs=2, metavar=("LOW", "HIGH"), help="the range of a suppressed count: numbers or columns"
    )
    add_model_flags(parser, "results").add_argument(
        "--standard",
        metavar="NAME",
        help="us2010 (default), us2000, who, segi, european2013, european1976, or a file of ages and weights",
    )
    inputs.add_table_flags(parser)
    inputs.add_graph_flags(parser)


def add_model_flags(parser: argparse.ArgumentParser, out: str) -> Any:
    group = parser.add_argument_group("the model and the rates")
    group.add_argument("--model", choices=rate_models.MODELS, help="(default: hurdle, or poisson if no count is zero)")
    group.add_argument("--link", choices=["cloglog", "logit"], help="of the hurdle's first stage (default: cloglog)")
    group.add_argument("--per", type=values.positive, default=100_000, metavar="N", help="(default: 100000)")
    group.add_argument("--above", type=values.positive, metavar="RATE", help="give the probability of exceeding this")
    fitting.add_fitting_flags(parser, ["laplace", "eb", "mcmc"], out)
    return group


def run(args: argparse.Namespace, console: Console) -> None:
    folder = ResultsFolder.tested(args.out, OF_RATES, inputs.input_files(args))
    if args.standard and not args.age:
        raise InputError("--standard adjusts for age, so it needs --age.")
    table = inputs.load_table(args, console)
    given = {role: getattr(args, role) for role in ROLES if getattr(args, role) is not None}
    columns = {role: inputs.column_in(table, name, f"--{role}") for role, name in given.items()}
    name = columns.pop("name", columns["area"].removesuffix("_code"))
    if twice := [f"--{role}" for role, own in columns.items() if list(columns.values()).count(own) > 1]:
        raise InputError(f"{' and '.join(twice)} name the same column. Give each its own.")
    cells = prepare(table, columns, args.censored)
    names = _names(table, cells, name) if name in table and name != columns["area"] else {}
    del table
    graph = inputs.load_graph(args, console, cells["area"])
    polygons = inputs.load_polygons(args, console, graph)
    estimate(args, console, folder, cells, columns, graph, polygons, names)


def _names(table: pd.DataFrame, cells: pd.DataFrame, column: str) -> dict[Any, str]:
    areas = cells.loc[~cells["added"], "area"].drop_duplicates()
    return dict(zip(areas, table.loc[areas.index, column].astype(object).fillna("").map(str), strict=True))


def _standard(args: argparse.Namespace, cells: pd.DataFrame) -> pd.Series | None:
    """The weight of each age group. With only one, there is nothing to adjust."""
    if "age" not in cells:
        return None
    ages, standard = cells["age"].drop_duplicates(), args.standard or "us2010"
    if len(ages) == 1:
        return pd.Series(1.0, index=ages)
    if Path(standard).suffix or Path(standard).expanduser().is_file():
        table = read_table(standard)
        if table.shape[1] != 2:
            raise InputError(f"--standard needs two columns, age and weight; {standard} has {examples(table.columns)}.")
        standard = table.set_index(table.columns[0]).iloc[:, 0]
    return standard_weights(standard, ages)


def _fitted(args: argparse.Namespace, console: Console, cells: pd.DataFrame, graph: Graph) -> Fit:
    if args.link and args.model == "poisson":
        raise InputError("--link belongs to the hurdle's first stage. Leave it out with --model poisson.")
    model, cells = args.model or rate_models.default_model(cells), with_parts(cells, graph)
    family = rate_models.MODELS[model](cells, args.link or "cloglog")
    formula, prior = rate_models.count_formula(cells), rate_models.coefficient_priors(cells, model)
    console.tell(f"{graph!r}\nFitting the {model} model to {len(cells):,} rows")
    with console.naming(fitting.FLAGS), warnings.catch_warnings():
        # `coefficient_priors` has named these age groups already, in the user's terms.
        warnings.simplefilter("ignore", SeparationWarning)
        return fit(formula, cells, family, graph=graph, fixed_prior=prior, **fitting.fitting_options(args))


def estimate(
    args: argparse.Namespace,
    console: Console,
    folder: ResultsFolder,
    cells: pd.DataFrame,
    columns: Mapping[str, str],
    graph: Graph,
    polygons: Any,
    names: Mapping[Any, str],
) -> None:
    """Fit the prepared cells, and write everything under the user's own column names."""
    weights, by = _standard(args, cells), [key for key in ("area", "time") if key in cells]
    release_free_memory()
    fitted = _fitted(args, console, cells, graph)
    console.tell("Drawing the rates")

    age, standard = (None, {}) if weights is None else ("age", weights)

    def beside_crude(groups: list[str], above: float | None, draws: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        direct = crude.crude_rates(cells, groups, age, standard, args.per).astype({"count": "Int64"})
        smoothed = fitted.rates(groups, age=age, standard=standard, per=args.per, above=above, draws=draws)
        both = smoothed.join(direct.rename(columns={"rate": "crude", "count": "cases"}))
        own = [columns[key] for key in groups] or ["areas"]
        return both.rename_axis(own), direct.rename_axis(own)

    rates, direct = beside_crude(by, args.above, DRAWS)
    overall, _ = beside_crude(by[1:], None, DRAWS_FOR_ALL_AREAS)
    release_free_memory()
    crude.check_level(overall, args.per)
    adjusted = weights is not None and len(weights) > 1
    per = f"per {args.per:,.10g}"
    label = f"{'Age-adjusted rate' if adjusted else 'Rate'} {per}"
    tables = {"rates.csv": rates[COLUMNS], "crude_rates.csv": direct}
    if args.above is not None:
        tables["exceedance.csv"] = rates[["exceedance"]]
    atlas = Atlas(label, rates, polygons, f"Rate {per}", overall, names, args.above)
    facts = {"Columns": ", ".join(f"{role} is {name!r}" for role, name in columns.items())}
    times = in_order(overall.index)
    scope = f"{len(graph):,} areas" + (f", {times[0]} to {times[-1]}" if len(times) > 1 else "")
    subtitle = f"Smoothed by a Bayesian {type(fitted.family).__name__} model of {scope}. "
    if weights is not None and adjusted:
        facts["Age weights"] = ", ".join(f"{age}: {weight:.4f}" for age, weight in weights.items())
        subtitle += f"Smoothed and crude rates are adjusted to the {Path(args.standard or 'us2010').name} standard."
    else:
        subtitle += "The rates are not adjusted for age."
    title = args.title or f"Rates of {columns['count']} by {' and '.join(columns[key] for key in by)}"
    check, findings = rate_models.without_false_alarm(fitting.checked(fitted, console)), crude.comparison(rates, label)
    fitting.publish(fitted, check, folder, console, tables, [atlas], (title, subtitle), facts, findings)
