import os
import threading
import warnings

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from tests.fixtures import studies

FORMULA, FAMILY = "deaths ~ x + icar(fips)", il.Poisson(exposure="population")
TABLES = {"liver": studies.deaths(1), "../=lung": studies.deaths(2), "skin": studies.deaths(3)}
pytestmark = pytest.mark.filterwarnings("ignore:.*fits gave warnings")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    distributed = pytest.importorskip("distributed")
    import dask

    settings = {
        "distributed.scheduler.allowed-failures": 0,
        "temporary-directory": str(tmp_path_factory.mktemp("dask")),
    }
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        dask.config.set(settings),
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, silence_logs=50, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def many(data=TABLES, formula=FORMULA, family=FAMILY, **options):
    return il.fit_many(formula, data, family, **{"graph": studies.county_map(), **options})


def same(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_results_are_those_of_fit_wherever_and_in_whatever_order(client, capsys):
    here = many(seed=3, workers=2, progress=True)
    assert "3/3" in capsys.readouterr().err
    there = many(dict(reversed(TABLES.items())), seed=3, client=client)
    assert list(here) == list(TABLES) == list(there)[::-1]
    assert len(set(here.seeds.values())) == 3 and here.seeds == there.seeds
    for key, table in TABLES.items():
        alone = il.fit(FORMULA, table, FAMILY, graph=studies.county_map(), seed=here.seeds[key])
        for fits in (here, there):
            same(fits[key].sample(20).fixed, alone.sample(20).fixed)
            same(fits.fixed.loc[key].rename_axis(None), alone.fixed)
            same(fits.hyper.loc[key].rename_axis(None), alone.hyper)
            assert fits.criteria.loc[key].to_dict() == alone.criteria.to_dict()


def test_strata_give_the_closed_form(client):
    data = studies.deaths()
    fits = many(data, "score ~ 1", "gaussian", by=["age", "year"], method="ml", client=client)
    means = data.groupby(["age", "year"], observed=True)["score"].mean()
    assert list(fits) == list(means.index) and fits.fixed.index.names == ["age", "year", "parameter"]
    np.testing.assert_allclose(fits.fixed["mean"], means, atol=1e-6)
    assert fits.criteria.index.names == ["age", "year"]
    assert list(many(data, "score ~ 1", "gaussian", by="year", method="ml", client=client)) == [2001, 2002, 2003, 2004]


def test_failures_and_warnings_are_kept_by_key(client):
    def summarise(fit):
        if len(fit.data) == 40:
            warnings.warn("a short table", stacklevel=1)
        return threading.Lock() if len(fit.data) == 44 else len(fit.data)

    good = TABLES["liver"]
    with pytest.warns(il.FitWarning, match="3 of 5 fits failed"):
        fits = many(
            [good, good.drop(columns="x"), "a.csv", good.head(40), good.head(44)], summarise=summarise, client=client
        )
    assert dict(fits) == {0: 48, 3: 40} and list(fits.criteria.index) == [0, 3]
    assert "no column 'x'" in fits.failures[1] and "not a table" in fits.failures[2] and "pickle" in fits.failures[4]
    assert "UserWarning: a short table" in fits.warnings[3] and "short" not in str(fits.warnings.get(0))
    assert "Traceback" in fits.tracebacks[1] and "3 failed" in repr(fits)
    with pytest.raises(KeyError, match="failed"):
        fits[1]
    with pytest.warns(il.FitWarning, match="1 of 1 fits failed"):
        none = many([good], "deaths ~ absent", client=client)
    assert none.fixed.empty and none.hyper.empty and none.criteria.empty


@pytest.mark.parametrize("where", ["processes", "cluster"])
def test_a_dying_worker_loses_only_its_own_fit(where, request):
    place = {"client": request.getfixturevalue("client")} if where == "cluster" else {"workers": 1}
    tables = [TABLES["liver"].head(rows) for rows in (40, 44, 48)]
    with pytest.warns(il.FitWarning, match="1 of 3 fits failed"):
        fits = many(tables, summarise=lambda fit: os._exit(1) if len(fit.data) == 44 else len(fit.data), **place)
    assert dict(fits) == {0: 40, 2: 48} and "died" in fits.failures[1]


def test_resuming_reuses_only_what_is_the_same(client, tmp_path):
    class Interrupted(dict):
        def __getitem__(self, key):
            if key == "skin":
                raise KeyboardInterrupt
            return super().__getitem__(key)

    options = {"folder": tmp_path / "fits", "client": client, "method": "eb"}
    with pytest.raises(KeyboardInterrupt):
        many(Interrupted(TABLES), workers=1, **options)
    fits, fresh = many(**options), many(client=client, method="eb")
    assert fits.resumed == ["liver", "../=lung"] and fits.warnings == fresh.warnings
    same(fits.fixed, fresh.fixed)
    same(fits["liver"].predict(), fresh["liver"].predict())
    assert [file.parent.name for file in tmp_path.rglob("*.fit")] == ["fits"] * 3

    summaries = many(summarise=lambda fit: fit.predict(), **options)
    assert summaries.resumed == list(TABLES)
    same(summaries["skin"], fresh["skin"].predict())

    (file,) = (tmp_path / "fits").glob("skin*")
    same(il.load(file).fixed, fresh["skin"].fixed)
    file.write_bytes(file.read_bytes()[:-100])
    changed = TABLES | {"liver": TABLES["liver"].assign(x=lambda own: own["x"] + 1e-12)}
    assert many(changed, **options).resumed == ["../=lung"]
    ring = il.Graph.from_edges(list(zip(ids := studies.county_map().ids, np.roll(ids, 1), strict=True)))
    for change in (
        {"seed": 1},
        {"graph": ring},
        {"corrections": "none"},
        {"formula": "deaths ~ icar(fips)"},
        {"family": il.Poisson()},
        {"fixed_prior": il.priors.Normal(0, 3)},
    ):
        assert many({"skin": TABLES["skin"]}, **options | change).resumed == []
    assert many(**options).resumed == list(TABLES)


def test_maps_are_read_once_and_sent(client, tmp_path):
    graph = studies.county_map(polygons=True)
    graph.polygons.rename_axis("code").reset_index(name="geometry").to_file(tmp_path / "map.geojson")
    one = {"a": TABLES["liver"]}
    fits = many(one, graph=tmp_path / "map.geojson", folder=tmp_path, client=client)
    same(fits.fixed, many(one, graph=graph, client=client).fixed)
    assert many(one, graph=tmp_path / "map.geojson", folder=tmp_path).resumed == ["a"]


def test_an_effect_with_a_function_travels(client, tmp_path):
    effect = il.custom("year", lambda: np.eye(4), labels=range(2001, 2005))
    fits = many(TABLES, "deaths ~ x", effects=[effect], method="eb", client=client)
    assert fits["skin"].sample(5).effects["year"].shape == (5, 4)
    with pytest.raises(il.InputError, match="holds a function"):
        many(effects=[effect], folder=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": TABLES["liver"]}, "by="),
        ({"by": "year"}, "by="),
        ({"data": {}}, "nothing to fit"),
        ({"data": "deaths.csv"}, "dict or a list"),
        ({"data": {object(): TABLES["liver"]}}, "The key"),
        ({"data": TABLES["liver"], "by": "site"}, "no column 'site'"),
        ({"data": TABLES["liver"].assign(site=None), "by": "site"}, "missing"),
        ({"methd": "eb"}, "no argument 'methd'"),
        ({"method": "gibbs"}, "not known"),
        ({"workers": 0}, "workers="),
        ({"seed": -1}, "seed="),
        ({"client": "cluster"}, "distributed.Client"),
        ({"summarise": "fixed"}, "function"),
        ({"summarise": threading.Lock().acquire}, "cannot be sent"),
        ({"folder": __file__}, "Cannot write"),
    ],
)
def test_bad_arguments_are_refused_before_any_fit(options, message):
    with pytest.raises(il.InputError, match=message):
        many(**options)


def test_a_stratum_is_one_however_it_is_stored():
    table = pd.DataFrame({"y": [1, 4, 2, 3, 9, 7], "group": [1, "1", 1.0, 2, "2", 2]})
    fits = il.fit_many("y ~ 1", table, "poisson", by="group", workers=1)
    assert [len(fits[key].data) for key in (1, 2)] == [3, 3] and len(fits) == 2


def test_a_folder_fitted_under_the_first_releases_r_inla_priors_is_not_resumed():
    from pyinla_lite.fitting.many import folder

    def first_stamp(arguments):
        return folder.digest([folder.saving.release(), sorted(arguments.items())], folder.KINDS)

    assert folder.model_stamp({"defaults": "weak"}) == first_stamp({"defaults": "weak"})
    assert folder.model_stamp({"defaults": "r-inla"}) != first_stamp({"defaults": "r-inla"})
