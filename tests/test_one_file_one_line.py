"""A new effect and a new family, each one file and one line in a copy of the package, work everywhere."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import pyinla_lite as il

EFFECT = """
from dataclasses import dataclass

import numpy as np

from pyinla_lite.model.choices import chosen
from pyinla_lite.model.effects.binding import Scaled
from pyinla_lite.model.effects.levels import open_levels
from pyinla_lite.model.effects.structure import Structure, assemble, constant, diagonal


@dataclass(frozen=True, kw_only=True)
class WideIID(Scaled):
    width: float | None

    def structure(self, context):
        levels, width = open_levels(context.data, self.columns), self.width or chosen("wide.width", 2.0)
        size, precision = len(levels), width**-2
        matrix = diagonal(np.full(size, precision))
        return Structure(assemble(size, [matrix], rank=size, **constant(size * np.log(precision))), levels)


def wide(column, *, width=None, sd=None):
    return WideIID(columns=(column,), width=width, sd=sd)
"""
FAMILY = '''
from dataclasses import dataclass
from typing import Any

from pyinla_lite.model.choices import default
from pyinla_lite.model.families.base import Family
from pyinla_lite.model.families.named.negative_binomial import NegativeBinomial
from pyinla_lite.model.hyper import Setting
from pyinla_lite.model.priors import Prior


@dataclass(frozen=True)
class UnitExponential(Prior):
    def log_density(self, x):
        return -x


@dataclass(frozen=True, kw_only=True)
class PolyaCounts(Family):
    """Overdispersed counts.

    hours: the 100% share of time at risk.
    """

    hours: Any = None
    clumping: Setting = None
    repeats: int = 1
    halved: bool = False

    def bind(self, y, data, defaults):
        size = self.clumping or default("polya.clumping", defaults, UnitExponential())
        assert (self.repeats, self.halved) in [(1, False), (3, True)]
        return NegativeBinomial(exposure=self.hours, size=size).bind(y, data, defaults)
'''
LINES = """
from .model.effects.named.wide import wide as wide
from .model.families.named.polya import PolyaCounts as PolyaCounts
"""
PROGRAM = """
import pandas as pd
import pyinla_lite as il
from pyinla_lite.cli.main import main

data = pd.read_csv("counts.csv")
fits = {
    "formula": il.fit("y ~ wide(site, sd=0.25)", data, il.PolyaCounts(hours="hours")),
    "objects": il.fit("y ~ 1", data, "polya_counts", effects=[il.wide("site", width=4, sd=0.125)]),
}
for name, fit in fits.items():
    fit.save(f"{name}.fit")
    il.load(f"{name}.fit").predict(scale="linear_predictor").to_csv(f"{name}.csv", index=False)
flags = "--family polya-counts --hours hours --clumping Gamma(1,1) --repeats 3 --halved --out results".split()
assert not main(["fit", "counts.csv", "--formula", "y ~ wide(site, sd=0.25)", *flags])
main(["fit", "--help"])
"""


def test_in_a_formula_on_the_command_line_and_through_a_file(tmp_path):
    package = Path(shutil.copytree(Path(il.__file__).parent, tmp_path / "pyinla_lite"))
    (package / "model/effects/named/wide.py").write_text(EFFECT)
    (package / "model/families/named/polya.py").write_text(FAMILY)
    (package / "__init__.pyi").write_text((package / "__init__.pyi").read_text() + LINES)
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"site": np.arange(60) % 6, "hours": rng.integers(1, 9, 60)})
    data = data.assign(y=rng.poisson(data["hours"] * rng.gamma(2, 1 + data["site"] / 4)))
    data.to_csv(tmp_path / "counts.csv", index=False)

    environment = os.environ | {"PYTHONPATH": str(tmp_path), "COLUMNS": "200"}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "the 100% share of time at risk [polya_counts]" in done.stdout
    for name, exposure in [("objects", None), ("formula", "hours")]:
        same = il.fit("y ~ iid(site, sd=0.5)", data, il.NegativeBinomial(exposure=exposure, size=il.priors.Gamma(1, 1)))
        assert_allclose(pd.read_csv(tmp_path / f"{name}.csv"), same.linear_predictor, atol=1e-3)
    assert_allclose(pd.read_csv(tmp_path / "results/fixed.csv")[list(same.fixed)], same.fixed, atol=1e-3)
