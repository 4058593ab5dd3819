"""The examples of the first release's manual run unchanged. `released_manual/` holds them, page by page."""

import contextlib
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.cli.main import main
from tests.released_manual import setting
from tests.test_manual import CLAIMS, CODE, ROOT, run

FOLDER = Path(setting.__file__).parent
SHELL = re.compile(r"^```sh\n(.*?)^```$", re.MULTILINE | re.DOTALL)
# These make their own data.
WHOLE = """README.md index.md architecture.md age-adjusted-rates.md disease-mapping.md fay-herriot.md
    poststratification.md spatial-survival.md"""
# The others are fragments. By page: the variables that must come out as finite tables, and the files.
FRAGMENTS = {
    "effects.md": ("", ""),
    "families.md": ("", ""),
    "files.md": ("", "rates.xlsx"),
    "files-graph.md": ("", "counties.gal"),
    "from-r-inla.md": ("fit", ""),
    "many-fits.md": ("rates", "fits"),
    "pictures.md": ("rates", "rates.pdf report.html"),
    "priors.md": ("", ""),
    "rates.md": ("rates raw smooth", ""),
    "results.md": ("", ""),
    "saving.md": ("fit", "liver.fit"),
    "saving-custom.md": ("fit", ""),
    "small-areas.md": ("fit", ""),
    "small-areas-margins.md": ("", ""),
    "survival.md": ("", ""),
}


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("name", WHOLE.split())
def test_a_whole_example(name, tmp_path):
    code = CODE.findall(text_of(FOLDER / name))
    if any(code == CODE.findall(text_of(ROOT / page)) for page in CLAIMS):
        pytest.skip("Today's page has the very same code, and test_manual.py runs it.")
    fits = [own for own in run(FOLDER / name, tmp_path).values() if isinstance(own, il.Fit)]
    assert fits and all(np.isfinite(fit.linear_predictor).all(axis=None) for fit in fits)
    assert {path.name for path in tmp_path.glob("*.png")} == set(re.findall(r"[\w-]+\.png", "".join(code)))


@contextlib.contextmanager
def scheduler():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(n_workers=1, processes=False, protocol="tcp", silence_logs=50, **local) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize("name", FRAGMENTS)
def test_the_fragments_of_a_page(name, tmp_path):
    with scheduler() if name == "many-fits.md" else contextlib.nullcontext() as address:
        found = run(FOLDER / name, tmp_path, setting.variables(name, tmp_path) | {"address": address}, "ignore")
    tables, files = FRAGMENTS[name]
    for own in (found[key] for key in tables.split()):
        table = own.predict(scale="linear_predictor") if isinstance(own, il.Fit) else own
        assert len(table) and np.isfinite(table.to_numpy(float)).all()
    assert [file for file in files.split() if not (tmp_path / file).exists()] == []


def commands():
    """Each call of the command, without what installs it."""
    blocks = (
        block.replace("\\\n", " ") for page in sorted(FOLDER.glob("*.md")) for block in SHELL.findall(text_of(page))
    )
    return list(dict.fromkeys(re.findall(r"pyinla-lite (\w.*)", "\n".join(blocks))))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("line", commands(), ids=lambda line: "-".join(line.split()[:2]))
def test_a_command(line, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    setting.write_files(tmp_path)
    words = shlex.split(line)
    assert main(words) == 0, capsys.readouterr().err
    if words[0] == "graph":
        assert il.read_graph(words[-1]) == setting.graph() if "--out" in words else "6 areas" in capsys.readouterr().out
    else:
        (report,) = tmp_path.glob("*results/report.html")
        table = pd.read_csv(report.with_name("fixed.csv" if words[0] == "fit" else "rates.csv"))
        assert len(table) and (table["q0.025"] < table["q0.975"]).all()


def test_every_page_is_run():
    assert {page.name for page in FOLDER.glob("*.md")} == {*WHOLE.split(), *FRAGMENTS, "command-line.md"}
    assert len(commands()) == 8
