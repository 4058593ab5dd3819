"""`pyinla-lite fit`: any model, from a formula and a family."""

import argparse
import re
from pathlib import Path
from typing import Any

import pandas as pd

from pyinla_lite.cli import families, fitting, inputs, values
from pyinla_lite.cli.console import Console
from pyinla_lite.errors import InputError, examples
from pyinla_lite.fitting.fit import fit
from pyinla_lite.fitting.methods import METHODS
from pyinla_lite.fitting.options import CORRECTIONS
from pyinla_lite.fitting.result import Fit
from pyinla_lite.model.families.registry import FAMILIES
from pyinla_lite.model.specification import DEFAULTS
from pyinla_lite.posterior.tables import COLUMNS
from pyinla_lite.report.page import effect_atlases
from pyinla_lite.study.results import OF_FIT, FolderContents, ResultsFolder

DESCRIPTION = """Fit a latent Gaussian model, and write its coefficients, hyperparameters, effects, fitted
values and a report. A formula is Python code: use only formulas that you trust. In one,
put `back quotes` round a column name with spaces."""
EXAMPLES = """\
  pyinla-lite fit data.csv --formula 'y ~ x + bym2(area)' --family poisson --exposure E \\
      --graph map.gal --out results/
  pyinla-lite fit trial.csv --formula 'time ~ arm + iid(centre)' --family weibull \\
      --event died --shape 'LogNormal(0, 0.5)'
  pyinla-lite fit areas.csv --formula 'estimate ~ x + iid(area)' --family gaussian \\
      --variance sampling_variance --method reml"""
_FLAGS = fitting.FLAGS | families.FLAGS | {"weights": "--weights", "defaults": "--defaults", "warmup": "--warmup"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("table", help="a table in any usual format, or a CDC WONDER export")
    parser.add_argument("--formula", required=True, help="such as 'y ~ x + bym2(area)'")
    parser.add_argument(
        "--family", required=True, type=families.family_name, choices=FAMILIES, metavar="NAME", help=", ".join(FAMILIES)
    )
    parser.add_argument("--graph", metavar="FILE", help="which areas are neighbours, or polygons")
    parser.add_argument(
        "--area", metavar="COLUMN", help="cut the graph down to this column's areas, and add the islands among them"
    )
    parser.add_argument("--weights", metavar="COLUMN", help="likelihood weights, as from a survey")
    parser.add_argument(
        "--fixed-prior",
        action="append",
        default=[],
        metavar="[NAME=]PRIOR",
        help="such as 'Normal(0, 10)' for all coefficients, or 'x=Normal(0, 1)' for one; may be repeated",
    )
    parser.add_argument("--defaults", choices=DEFAULTS, default="weak", help="the default priors (default: weak)")
    families.add_family_flags(parser)
    group = fitting.add_fitting_flags(parser, list(METHODS)[1:])
    group.add_argument("--corrections", choices=CORRECTIONS, default="auto", help="to the Laplace approximation")
    group.add_argument("--chains", type=values.at_least(1), default=4, metavar="N", help="for MCMC (default: 4)")
    group.add_argument("--draws", type=values.at_least(10), metavar="N", help="for each chain")
    group.add_argument("--warmup", type=values.at_least(20), metavar="N", help="iterations that each chain discards")
    inputs.add_table_flags(parser)
    inputs.add_graph_flags(parser)


def run(args: argparse.Namespace, console: Console) -> None:
    folder = ResultsFolder.tested(args.out, OF_FIT, inputs.input_files(args), "--out")
    if args.graph is None and (args.polygons or args.area):
        raise InputError("--polygons and --area need --graph. A file of polygons serves as a graph too.")
    fixed_prior, table = _fixed_prior(args.fixed_prior), inputs.load_table(args, console)
    _use_suppressed_ranges(args, table, console)
    with console.naming(_FLAGS):
        family = families.family_from(args, table)
    weights = args.weights and inputs.column_in(table, args.weights, "--weights")
    areas = table[inputs.column_in(table, args.area, "--area")] if args.area else None
    graph = None if args.graph is None else inputs.load_graph(args, console, areas)
    polygons = None if graph is None else inputs.load_polygons(args, console, graph)
    options = {name: getattr(args, name) for name in ("defaults", "corrections", "chains", "draws", "warmup")}
    options |= fitting.fitting_options(args)
    console.tell(f"Fitting the {args.family} model to {len(table):,} rows")
    with console.naming(_FLAGS):
        fitted = fit(args.formula, table, family, graph=graph, weights=weights, fixed_prior=fixed_prior, **options)
    tables = {"fitted.csv": _fitted_rows(fitted, table)}
    if fitted.effects:
        tables["effects.csv"] = _effects(fitted)
    headings = args.title or f"A model of {Path(args.table).name}", args.formula
    console.tell("Checking the fit")
    fitting.publish(
        FolderContents(fitted, fitted.check(), tables, effect_atlases(fitted, polygons), *headings), folder, console
    )


def _fixed_prior(texts: list[str]) -> Any:
    if len(texts) == 1 and values.is_call(texts[0]) and not re.search(r"=\s*[\w.]+\s*\(", texts[0]):
        return values.prior(texts[0], "--fixed-prior")
    matches = [re.fullmatch(r"\s*(.+?)\s*=\s*([\w.]+\s*\([^()]*\))\s*", text) for text in texts]
    if not all(matches):
        raise InputError(
            f"--fixed-prior takes one prior for all coefficients, such as 'Normal(0, 10)', or NAME=PRIOR for each of "
            f"some; got {examples(texts)}."
        )
    return {match[1]: values.prior(match[2], "--fixed-prior") for match in matches if match} or None


def _use_suppressed_ranges(args: argparse.Namespace, table: pd.DataFrame, console: Console) -> None:
    """A WONDER export's suppressed counts are small, not missing: to leave them out would raise every rate."""
    response = args.formula.partition("~")[0].strip().strip("`")
    ends = [f"{response}_low", f"{response}_high"]
    if args.censored is not None or not {response, *ends} <= set(table.columns):
        return
    hidden = (table[response].isna() & table[ends[0]].notna()).sum()
    if hidden and "censored" in families.arguments_of(FAMILIES[args.family]):
        args.censored = ends
        console.note(f"{hidden:,} suppressed counts are known to lie between {ends[0]} and {ends[1]}, and are so used.")


def _fitted_rows(fitted: Fit, table: pd.DataFrame) -> pd.DataFrame:
    """With the columns that index the effects: where totals or causes were left out, a row's number misleads."""
    names = dict.fromkeys(name for own in fitted.effects.values() for name in own.index.names)
    labels = table[[name for name in names if name in table and name not in ("row", *COLUMNS)]]
    return labels.join(fitted.fitted).rename_axis("row")


def _effects(fitted: Fit) -> pd.DataFrame:
    """All effects in one table: the effect's name, a column for each thing that indexes some effect, the summary."""
    levels = [table.index.to_frame(index=False) for table in fitted.effects.values()]
    labels = pd.concat([own.astype(object) for own in levels], keys=list(fitted.effects)).droplevel(1)
    summaries = pd.concat([table[COLUMNS] for table in fitted.effects.values()], ignore_index=True)
    return pd.concat([labels.reset_index(drop=True), summaries], axis=1).set_axis(labels.index.rename("effect"))
