"""A hyperparameter's role comes from its declaration, and survives all that is done to its block."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.contracts.parameters import Role, join
from pyinla_lite.engine.estimation.profiled import without_hyperpriors
from pyinla_lite.model.hyper import POSITIVE, scalar
from tests.engine.models import lattice, panel, system_of

PRIOR = il.priors.LogNormal(0, 1)


def test_a_declared_role_outranks_the_name_and_is_kept():
    block = join(
        scalar("tau", PRIOR, POSITIVE, 1, role=Role.SD),
        scalar("sdlog", PRIOR, POSITIVE, 1, role=Role.OTHER),
        scalar("held", 2.0, POSITIVE, 1, role=Role.SD),
        scalar("sd_undeclared", PRIOR, POSITIVE, 1),
    ).renamed(str.upper)
    assert block.with_role(Role.SD) == ("TAU", "SD_UNDECLARED")
    assert block.with_role(Role.OTHER) == ("SDLOG",)
    assert replace(block, roles={}).with_role(Role.OTHER) == block.names


@pytest.mark.parametrize(
    "effect, sds",
    [
        ("iid(area, precision=Gamma(1, 1))", ["e.sd"]),
        ("iid(area, df=Gamma(2, 0.1))", ["e.sd"]),
        ("ar1(year)", ["e.sd"]),
        ("bym(area)", ["e.sd_spatial", "e.sd_iid"]),
        ("bym2(area)", ["e.sd"]),
        ("adaptive_leroux(area)", ["e.sd"]),
        ("interaction(leroux(area), ar1(year))", ["e.sd"]),
        ("mcar(area, town)", ["e.sd[St. Louis]", "e.sd[x.sd]"]),
        ("mcar(area, town, precision=Wishart(4, 1))", ["e.sd[St. Louis]", "e.sd[x.sd]"]),
        ("gmcar(area, town, order=['St. Louis', 'x.sd'])", ["e.sd[St. Louis]", "e.sd[x.sd]"]),
        ("multivariate(iid(area), slopes=[1, 'a'])", ["e.sd[Intercept]", "e.sd[a]"]),
    ],
)
def test_the_effects_declare_their_sds_whatever_the_labels(effect, sds):
    data = panel().assign(town=lambda table: np.where(table["copy"], "x.sd", "St. Louis"))
    problem = system_of(f"count ~ {effect[:-1]}, name='e')", data, il.NegativeBinomial(), lattice(4)).problem
    for parameters in (problem.parameters, without_hyperpriors(problem).parameters):
        assert list(parameters.with_role(Role.SD)) == sds
        assert parameters.with_role(Role.PRECISION) == ("family.size",)


def test_a_dot_in_a_label_does_not_hide_an_sd_that_repeats_its_prior():
    def dominated(towns):
        data = pd.DataFrame({"g": [0, 1, 0, 1], "town": np.repeat(towns, 2), "y": [0.1, -0.2, 0.3, 0.0]})
        fit = il.fit("y ~ 0 + multivariate(iid(g), town, sd=HalfNormal(0.1))", data, il.Gaussian(sd=5))
        return [finding.ok for finding in fit.check().findings if "repeats the prior" in finding.evidence]

    assert False in dominated(["St Louis", "St Paul"])
    assert dominated(["St. Louis", "St. Paul"]) == dominated(["St Louis", "St Paul"])
