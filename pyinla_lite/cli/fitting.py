"""What the commands that fit a model share: their flags, and the results that every fit has."""

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pyinla_lite.checks.verdict import Verdict
from pyinla_lite.cli import values
from pyinla_lite.cli.console import Console
from pyinla_lite.cli.results import ResultsFolder
from pyinla_lite.fitting.result import Fit
from pyinla_lite.report.atlas import Atlas
from pyinla_lite.report.page import render

FLAGS = {name: f"--{name}" for name in ("method", "seed", "threads", "graph", "corrections", "draws", "chains")}


def add_fitting_flags(parser: argparse.ArgumentParser, methods: Sequence[str], out: str = "results") -> Any:
    parser.add_argument("--out", default=out, metavar="FOLDER", help="where to write (default: %(default)s)")
    parser.add_argument("--title", metavar="TEXT", help="of the report")
    group = parser.add_argument_group("computing")
    group.add_argument("--method", default="auto", choices=["auto", *methods], help="(default: auto)")
    group.add_argument("--seed", type=values.at_least(0), metavar="N", help="results repeat even without one")
    group.add_argument("--threads", type=values.at_least(1), metavar="N", help="(default: all cores)")
    return group


def fitting_options(args: argparse.Namespace) -> dict[str, Any]:
    return {"method": args.method, "seed": args.seed, "threads": args.threads}


def checked(fit: Fit, console: Console) -> Verdict:
    console.tell("Checking the fit")
    return fit.check()


def publish(
    fit: Fit,
    check: Verdict,
    folder: ResultsFolder,
    console: Console,
    tables: Mapping[str, pd.DataFrame],
    atlases: Sequence[Atlas],
    headings: tuple[str, str],
    facts: Mapping[str, str],
    findings: str = "",
) -> None:
    """Write `tables`, the fit's own and the report, and only then print: a closed pipe must not cost the results."""
    summary = "\n\n".join(filter(None, [str(fit), findings, str(check)]))
    own = {
        "fixed.csv": fit.fixed.rename_axis("name"),
        "hyper.csv": fit.hyper.rename_axis("name"),
        "criteria.csv": fit.criteria.rename_axis("name").to_frame("value"),
    }
    console.tell("Writing the report")
    report = render(fit, check, atlases, *headings, console.notes, {"Command": console.command, **facts})
    texts = {"summary.txt": "\n\n".join([summary, *console.notes]) + "\n", "report.html": report}
    names = folder.write({**tables, **own}, texts, console.command)
    console.show(f"\n{summary}\n\nWrote {', '.join(names)} in {folder.path.resolve()}")
    console.show(f"Open {(folder.path / 'report.html').resolve()} in a browser.")
    if console.warnings:
        # The verdict is on the computation alone, and a long summary has pushed the warnings off the screen.
        some = "was 1 warning" if console.warnings == 1 else f"were {console.warnings} warnings"
        console.show(f"There {some}: see the top of the report before you use the results.")
