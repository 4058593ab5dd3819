"""Time and peak memory against size, for both solvers and, where it is installed, for R-INLA. All data are simulated.

Each fit has a process of its own, and is timed after a tiny one. Our time covers the graph, the fit, the summaries, DIC
and WAIC. R-INLA's is the time inside `inla()`, with default settings, DIC and WAIC; for a hurdle, both stages.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from validation.benchmark_cases import CASES, MODELS

HERE = Path(__file__).resolve().parent
# How far two programs' means of a coefficient may be apart, in our posterior sds.
SOLVERS, RIVAL = 0.05, 0.25
COLUMNS = ["Case", "Rows", "CHOLMOD s", "MB", "SciPy s", "MB", "R-INLA s", "Ratio, CHOLMOD", "Ratio, SciPy", "Gap, sds"]


@dataclass(frozen=True)
class Run:
    """Without `fixed`, it did not finish, and `note` says why."""

    seconds: float = np.nan
    megabytes: float = np.nan
    fixed: pd.DataFrame | None = None
    note: str = "-"


def _execute(command: list[str], folder: Path, limit: float, solver: str = "") -> Run:
    """The command leads a process group, so that stopping it stops what it started too."""
    environment = {name: value for name, value in os.environ.items() if name != "PYINLA_LITE_SOLVER"}
    environment |= {"TMPDIR": str(folder)} | ({"PYINLA_LITE_SOLVER": solver} if solver else {})
    process = subprocess.Popen([*command, folder], cwd=HERE.parent, env=environment, stdout=2, start_new_session=True)
    try:
        if process.wait(limit):
            return Run(note="failed")
    except subprocess.TimeoutExpired:
        return Run(note=f"stopped at {limit:g}")
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
    figures = pd.read_csv(folder / "figures.csv").iloc[0]
    return Run(figures["seconds"], figures.get("megabytes", np.nan), pd.read_csv(folder / "fixed.csv", index_col=0))


def has_rinla() -> bool:
    test = ["Rscript", "-e", 'quit(status = !nzchar(system.file(package = "INLA")))']
    return bool(shutil.which("Rscript")) and subprocess.run(test, capture_output=True, check=False).returncode == 0


def gap(ours: Run, other: Run) -> float:
    """The largest difference between the means of a coefficient, in our sds. Both list them in the same order."""
    if ours.fixed is None or other.fixed is None:
        return np.nan
    return float(np.max(np.abs(ours.fixed["mean"].to_numpy() - other.fixed["mean"].to_numpy()) / ours.fixed["sd"]))


def _cell(value: float, form: str, otherwise: str = "-") -> str:
    return otherwise if np.isnan(value) else format(value, form)


def measure(name: str, rinla: bool, limit: float) -> tuple[list[str], list[str]]:
    """The case's row of the table, and what went wrong."""
    case = CASES[name]
    rinla = rinla and MODELS[case.model].in_rinla
    command = [sys.executable, "-m", "validation.benchmark_fit", case.model]
    table, edges = case.simulate()
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        table.to_csv(folder / "table.csv", index=False)
        edges.to_csv(folder / "edges.csv", index=False)
        cholmod = _execute(command, folder, limit) if find_spec("sksparse") else Run()
        scipy = _execute(command, folder, limit, "scipy")
        rival = _execute(["Rscript", str(HERE / "benchmark.R"), case.model], folder, limit) if rinla else Run()
    row, apart = [name, f"{len(table):,}"], gap(scipy if cholmod.fixed is None else cholmod, rival)
    for own in (cholmod, scipy):
        row += [_cell(own.seconds, ".2f", own.note), _cell(own.megabytes, ",.0f")]
    row += [_cell(rival.seconds, ".1f", rival.note)]
    row += [*(_cell(rival.seconds / own.seconds, ".1f") for own in (cholmod, scipy)), _cell(apart, ".3f")]
    faults = {
        "a fit failed": "failed" in (cholmod.note, scipy.note, rival.note),
        "the two solvers' coefficients differ": gap(cholmod, scipy) > SOLVERS,
        f"a coefficient is over {RIVAL} sd from R-INLA's": apart > RIVAL,
    }
    return row, [f"{name}: {fault}" for fault, found in faults.items() if found]


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m validation.benchmark", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; by default all")
    parser.add_argument("--limit", type=float, default=180, metavar="SECONDS", help="for each process (180)")
    choices = {"default": "all but the two largest cases", "all": "those too", "none": "no case"}
    explained = "; ".join(f"{name}: {meaning}" for name, meaning in choices.items())
    parser.add_argument("--rinla", choices=list(choices), default="default", help=explained)
    options = parser.parse_args(arguments)
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}. Choose from {', '.join(CASES)}.")
    rinla, faults = options.rinla != "none" and has_rinla(), []
    if options.rinla != "none" and not rinla:
        print("Rscript with INLA was not found, so R-INLA is left out.", file=sys.stderr)
    print(f"| {' | '.join(COLUMNS)} |\n| --- |{' ---: |' * (len(COLUMNS) - 1)}", flush=True)
    for name in options.cases or CASES:
        row, own = measure(name, rinla and (options.rinla == "all" or not CASES[name].largest), options.limit)
        print(f"| {' | '.join(row)} |", flush=True)
        faults += own
    for fault in faults:
        print(fault, file=sys.stderr)
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
