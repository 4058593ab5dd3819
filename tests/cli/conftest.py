"""A way to run commands on a small simulated region."""

from dataclasses import dataclass
from pathlib import Path

import pytest

from pyinla_lite.checks.verdict import Verdict
from pyinla_lite.cli.main import main
from tests import region


@dataclass(frozen=True)
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def deaths():
    return region.simulated_deaths()


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds `edges.csv`."""
    monkeypatch.chdir(tmp_path)
    region.edges().to_csv("edges.csv", index=False)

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
    monkeypatch.setattr("pyinla_lite.study.results.render", lambda *_, **__: "")
    monkeypatch.setattr("pyinla_lite.Fit.check", lambda _: Verdict(()))
