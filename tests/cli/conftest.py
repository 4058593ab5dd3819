"""A small simulated region, and a way to run commands on it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pyinla_lite.checks.verdict import Verdict
from pyinla_lite.cli.main import main

SIDE = 4
AGES = {"0-44": 2e-4, "45-64": 8e-4, "65+": 2e-3}


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def deaths() -> pd.DataFrame:
    """Poisson counts with a gradient from west to east; `truth` is each cell's rate."""
    rng = np.random.default_rng(3)
    index = pd.MultiIndex.from_product([range(SIDE**2), range(2001, 2004), AGES], names=["fips", "year", "age"])
    table = index.to_frame(index=False)
    population = rng.integers(500, 6000, SIDE**2)[table["fips"]] + rng.integers(0, 200, len(table))
    table["truth"] = table["age"].map(AGES) * np.exp(0.25 * (table["fips"] % SIDE - 1.5))
    table["deaths"], table["population"] = rng.poisson(table["truth"] * population), population
    return table.assign(fips=[f"{1001 + k:05d}" for k in table["fips"]])


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds `edges.csv`."""
    monkeypatch.chdir(tmp_path)
    pairs = [(k, k + 1) for k in range(SIDE**2) if (k + 1) % SIDE] + [(k, k + SIDE) for k in range(SIDE**2 - SIDE)]
    (pd.DataFrame(pairs, columns=["from", "to"]) + 1001).to_csv("edges.csv", index=False)

    def run(*words: str | Path) -> Outcome:
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        outcome = Outcome(status, *capsys.readouterr())
        assert "Traceback" not in outcome.err and "fault in pyinla-lite" not in outcome.err, outcome.err
        return outcome

    return run


@pytest.fixture
def quick(monkeypatch):
    """Leaves out the slow steps that do not bear on the tables: the check and the report."""
    monkeypatch.setattr("pyinla_lite.cli.fitting.render", lambda *_: "")
    monkeypatch.setattr("pyinla_lite.Fit.check", lambda _: Verdict(()))
