"""The study: how often a fit with default settings is right, and whether it says so when it is not."""

import argparse
from pathlib import Path

import pandas as pd

from validation.comparison import Comparison
from validation.random_models.judging import judge

SEEDS = range(4204, 4504)
RIGHT, WRONG = 0.1, 0.2  # Errors, in posterior sds.
POOR = 0.06  # A reference whose own error is larger cannot tell a right fit from a wrong one with confidence.


def figures(table: pd.DataFrame) -> list[Comparison]:
    """From rows of `judge`. Every model counts, whatever its reference."""
    right, warned, poor = table["error"] <= RIGHT, table["warnings"] != "", table["noise"] > POOR
    silent = (table["error"] > WRONG) & ~warned
    rows = [
        ("Models", len(table), None, 0),
        ("Fits that failed", (table["method"] == "failed").sum(), 0, 0),
        (f"Share within {RIGHT} sd", right.mean(), 1, 0.05),
        (f"Fits over {WRONG} sd", (table["error"] > WRONG).sum(), None, 0),
        ("Of those, without a warning", silent.sum(), 0, 0),
        (f"Share of those within {RIGHT} sd that warn", warned[right].mean(), 0, 0.05),
        (f"References with an error over {POOR} sd", poor.sum(), None, 0),
        (f"Share within {RIGHT} sd, without those", right[~poor].mean(), None, 0),
        (f"Fits over {WRONG} sd without a warning, without those", (silent & ~poor).sum(), None, 0),
        ("Median effective sample size of the references", table["ess"].median(), None, 0),
        ("Share fitted by the nested approximation alone", (table["method"] == "laplace").mean(), None, 0),
        ("Median processor seconds of a fit", table["seconds"].median(), None, 0),
    ]
    return [Comparison("Random models", name, float(ours), goal, slack) for name, ours, goal, slack in rows]


def run(data: Path | None = None) -> list[Comparison]:
    return figures(pd.DataFrame([judge(seed) for seed in SEEDS]))


def main() -> None:
    parser = argparse.ArgumentParser("python -m validation.random_models.study", description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(SEEDS.start, SEEDS.stop), metavar=("START", "STOP"))
    parser.add_argument("--method", default="auto")
    parser.add_argument("--references", type=Path, metavar="DIR", help="where to keep the exact posteriors")
    options = parser.parse_args()
    table = pd.DataFrame([judge(seed, options.references, method=options.method) for seed in range(*options.seeds)])
    print(table[(table["error"] > RIGHT) | (table["warnings"] != "")].round(2).to_csv(index=False))
    print(*(f"{own.quantity}: {own.ours:.3g}" for own in figures(table)), sep="\n")


if __name__ == "__main__":
    main()
