"""The simulated tables, files and fits that the fragments of the first release's manual take for granted."""

from functools import cache

import geopandas
import numpy as np
import pandas as pd
import shapely

import pyinla_lite as il

COUNTIES = ["19113", "19153", "26001", "26081", "26163", "26165"]
AGES = ["0-4", "5-9", "10-14"]
POISSON = il.Poisson(exposure="population")


def polygons():
    boxes = [shapely.box(k % 3 - 90, k // 3 + 40, k % 3 - 89, k // 3 + 41) for k in range(6)]
    return geopandas.GeoDataFrame({"GEOID": COUNTIES}, geometry=boxes, crs="EPSG:4326")


@cache
def graph():
    return il.Graph.from_polygons(polygons(), "GEOID")


def deaths():
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([COUNTIES, [2014, 2015, 2016], AGES], names=["fips", "year", "age"])
    table = cells.to_frame(index=False).assign(population=rng.integers(2000, 20_000, len(cells)))
    return table.assign(deaths=rng.poisson(3e-4 * table["population"] * rng.lognormal(0, 0.4, 6).repeat(9)))


def rows():
    """With a column under each name that the pages use."""
    rng, table = np.random.default_rng(1), deaths()
    table = table.assign(x=rng.normal(size=54), sex=np.tile(["female", "male"], 27), site="liver")
    return table.assign(area=table["fips"], y=table["deaths"], E=3e-4 * table["population"])


def patients():
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"age": rng.integers(30, 80, 90), "sex": np.arange(90) % 2, "district": np.arange(90) % 5})
    days = 400 * rng.weibull(1.3, 90) * np.exp(-(table["age"] - 55) / 50)
    return table.assign(days=days.clip(upper=700), died=(days < 700) * 1)


def respondents():
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"psu": np.arange(360) // 12, "sex": np.arange(360) % 2, "age": rng.choice(AGES, 360)})
    table = table.assign(county=np.repeat(COUNTIES, 60), stratum=table["psu"] % 2, weight=rng.uniform(1, 3, 360))
    return table.assign(smoker=(rng.random(360) < 0.3 + 0.1 * table["sex"]) * 1)


@cache
def fitted(formula="deaths ~ x + C(age) + bym2(fips, name='space') + iid(year, sd=0.1)", family=POISSON):
    return il.fit(formula, rows(), family, graph=graph(), method="eb")


def write_files(folder):
    table, shapes = deaths(), polygons()
    table.to_csv(folder / "deaths.csv", index=False)
    rows().to_csv(folder / "data.csv", index=False)
    patients().rename(columns={"days": "time", "sex": "arm"}).to_csv(folder / "trial.csv", index=False)
    shapes.to_file(folder / "counties.shp")
    centres = shapely.get_coordinates(shapely.centroid(shapes.geometry.to_numpy()))
    pd.DataFrame(centres, pd.Index(COUNTIES, name="fips"), ["lon", "lat"]).to_csv(folder / "centres.csv")
    graph().write(folder / "map.gal")
    il.Graph.from_sparse(graph().adjacency, range(1, 7)).write(folder / "map.graph")
    pairs = [(own, own) for own in COUNTIES] + [pair[::way] for pair in graph().edges.to_numpy() for way in (1, -1)]
    lines = [f"Name {one}|{one}|Name {two}|{two}\n" for one, two in sorted(map(tuple, pairs))]
    for name in ("adjacency.txt", "county_adjacency.txt"):
        (folder / name).write_text("County Name|County GEOID|Neighbor Name|Neighbor GEOID\n" + "".join(lines))
    # The export hides one county's small count, and has two counties that the map lacks.
    totals = table.groupby("fips", as_index=False)[["deaths", "population"]].sum()
    totals[["fips", "population"]].to_csv(folder / "populations.csv", index=False)
    shown = [*totals.to_numpy()[1:], ("02201", 12, 30_000), ("02232", 11, 30_000)]
    body = "".join(f'\t"Name {fips}"\t"{fips}"\t{max(count, 10)}\t{people}\n' for fips, count, people in shown)
    heading = '"Notes"\t"County"\t"County Code"\tDeaths\tPopulation\n'
    (folder / "export.txt").write_text(heading + body + '"---"\n"Dataset: Simulated"\n')


def _custom(folder):
    given = {"precision_matrix": lambda a: np.eye(6) + a, "sites": COUNTIES, "parameters": {"a": il.priors.Gamma(2, 1)}}
    effect = il.custom("site", given["precision_matrix"], labels=COUNTIES, parameters=given["parameters"])
    fit = il.fit("deaths ~ 1", rows().assign(site=rows()["fips"]), POISSON, effects=[effect], method="eb")
    fit.save(folder / "liver.fit")
    return given


def _small_areas(folder):
    census = respondents().groupby(["county", "sex", "age"], as_index=False).agg(people=("weight", "sum"))
    return {"survey": respondents(), "census": census}


def _margins(folder):
    education = pd.DataFrame({"zip": [1, 1, 2, 2], "education": ["low", "high"] * 2, "people": [6, 4, 3, 7]})
    cells = pd.DataFrame({"zip": [1, 1, 2, 2], "sex": [0, 1] * 2, "people": 5})
    survey = respondents().assign(education=np.tile(["low", "high", "high"], 120))
    return {"fit": il.fit("smoker ~ sex + education", survey, "binomial"), "cells": cells, "education": education}


def _results(folder):
    hurdle = fitted("deaths ~ x", il.Hurdle(nonzero="~ np.log(population)", exposure="population"))
    fits = {"fit": fitted(), "poisson_fit": fitted(), "hurdle_fit": hurdle}
    return {**fits, "new": rows().head(), "grid": np.linspace(1, 9, 5)}


def _many(folder):
    replicates = {k: deaths().assign(deaths=deaths()["deaths"] + k) for k in range(2)}
    return {"deaths": rows(), "formula": "deaths ~ C(age)", "replicates": replicates, "family": POISSON}


def _effects(folder):
    referrals = graph().adjacency.toarray()
    return {"matrix": np.eye(6), "clinics": COUNTIES, "referrals": referrals, "degrees": np.diag(referrals.sum(1))}


_OWN = {
    "effects.md": _effects,
    "files.md": lambda folder: {"rates": fitted().rates(by="fips", age="age")},
    "from-r-inla.md": lambda folder: {"d": rows().assign(id=np.repeat(np.arange(1, 7), 9))},
    "many-fits.md": _many,
    "pictures.md": lambda folder: {"fit": fitted()},
    "results.md": _results,
    "saving-custom.md": _custom,
    "saving.md": lambda folder: {"fit": fitted()},
    "small-areas.md": _small_areas,
    "small-areas-margins.md": _margins,
    "survival.md": lambda folder: {
        "data": patients(),
        "graph": il.Graph.from_edges([(k, k + 1) for k in range(4)]),
        "fit": il.fit("days ~ age + sex + iid(district, sd=0.2)", patients(), il.Weibull(event="died")),
    },
}


def variables(page, folder):
    """What a page's code uses without making it. Its files are written to `folder`."""
    write_files(folder)
    common = {"il": il, "np": np, "pd": pd, "deaths": deaths(), "data": rows(), "graph": graph()}
    return common | _OWN.get(page, lambda folder: {})(folder)
