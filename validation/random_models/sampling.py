"""How often two chains of 2,500 draws mix well on a random model, and how near they come to its exact posterior."""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

from pyinla_lite.checks.chains import LEAST_EFFECTIVE
from validation.random_models.judging import errors, fitted, reference
from validation.random_models.models import random_model
from validation.random_models.study import POOR, RIGHT, SEEDS, WRONG


def sampled(seed: int, folder: Path | None = None) -> dict[str, float]:
    """`effective` is the least over bulk and tail, and over all that is watched. `noise` is the reference's error."""
    exact, start = reference(seed, folder), time.process_time()
    fit, _ = fitted(random_model(seed), method="mcmc", chains=2, draws=2500, threads=1, progress=False)
    return {
        "seconds": time.process_time() - start,
        "effective": fit.diagnostics[["ess_bulk", "ess_tail"]].min().min(),
        "error": errors(fit, exact).max(),
        "noise": np.sqrt(exact["noise"].groupby("table").mean().max()),
    }


def main() -> None:
    parser = argparse.ArgumentParser("python -m validation.random_models.sampling", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(SEEDS.start, SEEDS.stop), metavar=("START", "STOP"))
    parser.add_argument("--references", type=Path, metavar="DIR", help="where to keep the exact posteriors")
    options, rows = parser.parse_args(), []
    for seed in range(*options.seeds):
        rows.append(sampled(seed, options.references))
        print(seed, *(f"{name} {value:.5g}" for name, value in rows[-1].items()), flush=True)
    table = pd.DataFrame(rows)
    judged = table["error"][table["noise"] <= POOR]
    print(table.quantile([0, 0.5, 1]).round(2))
    print(f"{(table['effective'] >= LEAST_EFFECTIVE).sum()} of {len(table)} reach {LEAST_EFFECTIVE} effective draws.")
    print(f"Of {len(judged)} with a good reference, {(judged <= RIGHT).sum()} are within {RIGHT} sd", end="")
    print(f" and {(judged <= WRONG).sum()} within {WRONG}.")


if __name__ == "__main__":
    main()
