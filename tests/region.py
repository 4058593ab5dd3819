"""A small simulated region, for the tests of the main job."""

import numpy as np
import pandas as pd

import pyinla_lite as il
from pyinla_lite.study.log import Log
from pyinla_lite.study.preparing import prepare
from pyinla_lite.study.request import Request

SIDE = 4
AGES = {"0-44": 2e-4, "45-64": 8e-4, "65+": 2e-3}
KEYS = ["fips", "year", "age"]
ROLES = {"area": "fips", "time": "year", "age": "age", "count": "deaths", "population": "population"}


def edges():
    pairs = [(k, k + 1) for k in range(SIDE**2) if (k + 1) % SIDE] + [(k, k + SIDE) for k in range(SIDE**2 - SIDE)]
    return pd.DataFrame(pairs, columns=["from", "to"]) + 1001


def simulated_deaths():
    """Poisson counts with a gradient from west to east; `truth` is each cell's rate."""
    rng = np.random.default_rng(3)
    index = pd.MultiIndex.from_product([range(SIDE**2), range(2001, 2004), AGES], names=["fips", "year", "age"])
    table = index.to_frame(index=False)
    population = rng.integers(500, 6000, SIDE**2)[table["fips"]] + rng.integers(0, 200, len(table))
    table["truth"] = table["age"].map(AGES) * np.exp(0.25 * (table["fips"] % SIDE - 1.5))
    table["deaths"], table["population"] = rng.poisson(table["truth"] * population), population
    return table.assign(fips=[f"{1001 + k:05d}" for k in table["fips"]])


def prepared(table, **keywords):
    """What a study would fit."""
    table = table.drop(columns="truth", errors="ignore") if isinstance(table, pd.DataFrame) else table
    return prepare(Request(table=table, **{"graph": il.Graph.from_edges(edges()), **ROLES, **keywords}), Log())


def cells(table, **keywords):
    """The counts and populations that a study would fit, in the layout of `tidy`."""
    found = prepared(table, **keywords).cells.rename(columns=ROLES)
    return tidy(found)


def tidy(table):
    keys = [key for key in KEYS if key in table]
    spelled = table.astype(dict.fromkeys(keys, str)).astype({"fips": float, "deaths": float, "population": float})
    return spelled.groupby(keys)[["deaths", "population"]].sum(min_count=1)


def assert_same(found, right):
    pd.testing.assert_frame_equal(found, tidy(right), check_index_type=False)
