import copy
import inspect
import io
import json
import pickle
import zipfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.model.effects.base import Effect
from pyinla_lite.model.effects.named.multivariate import Correlated
from pyinla_lite.storage import migrations, saving
from pyinla_lite.storage.fingerprint import differences, fingerprint
from pyinla_lite.storage.kinds import RECORDS, storable
from tests.engine.models import build_model
from tests.fixtures import studies

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
study = cache(studies.fit_study)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.fit"


def same(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def quick(formula="deaths ~ x", family="poisson", data=None, **options):
    return il.fit(formula, studies.deaths() if data is None else data, family, method="eb", **options)


def rewrite(path, change=lambda document: None, members=None, compression=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    change(document := json.loads(parts["fit.json"]))
    with zipfile.ZipFile(path, "w", compression) as archive:
        for name, content in {**parts, "fit.json": json.dumps(document), **(members or {})}.items():
            archive.writestr(name, content)


def outcome(document):
    return document["contents"]["outcomes"][0]["outcome"]


def specification(document):
    return outcome(document)["specification"]["specification"]


@pytest.mark.parametrize("name", ["hurdle", "mcmc", "reml", "eb", "ml", "survey"])
def test_a_loaded_fit_behaves_exactly_as_before(name, path):
    fit = study(name)
    fit.save(path)
    loaded = il.load(path)
    for after, before in zip(studies.results(loaded).values(), studies.results(fit).values(), strict=True):
        same(after, before)
    same(loaded.sample(30).linear_predictor, fit.sample(30).linear_predictor)
    same(loaded.data, fit.data)
    for own in fit.effects:
        same(loaded.effects[own], fit.effects[own])
    assert (loaded.check(), repr(loaded), loaded.method) == (fit.check(), repr(fit), fit.method)
    assert loaded._solution.criteria().equals(fit.criteria)


def test_polygons_survive_a_second_saving(path):
    study("hurdle").save(path)
    il.load(path).save(path)
    graph, original = il.load(path)._solution.outcome.specification.graphs["fips"], studies.county_map(polygons=True)
    assert graph == original and graph.polygons.geom_equals(original.polygons).all()
    assert graph.polygons.crs == original.polygons.crs


def test_pickles_and_copies():
    fit = study("eb")
    for other in (pickle.loads(pickle.dumps(fit)), copy.deepcopy(fit)):
        same(other.predict(), fit.predict())


def test_a_pickle_of_the_first_release_opens():
    file = Path(studies.__file__).parent / "version_1" / "reml.fit"
    arguments = pickle.dumps((file.read_bytes(), {}, True), protocol=0).removesuffix(pickle.STOP)
    pickled = b"cpyinla_lite.fitting.loading\nrestore\n" + arguments + pickle.REDUCE + pickle.STOP
    same(pickle.loads(pickled).predict(), il.load(file).predict())


@pytest.mark.parametrize(
    ("family", "effect"),
    [
        (il.Cox(event=np.arange(48) % 4 > 0), il.bym("fips")),
        (il.Weibull(shape="~ x"), il.multivariate(il.rw1("year"), "age")),
        (il.LogNormal(), il.matern("x", "score", sd=il.priors.HalfNormal(1))),
        (il.NegativeBinomial(exposure=pd.Series(np.full(48, 2.0))), il.gmcar("fips", "age", order=["old", "young"])),
        (il.ZeroInflated(zero="~ 1"), il.custom("year", np.eye(4) + 1, labels=range(2001, 2005))),
    ],
    ids=lambda own: type(own).__name__,
)
def test_families_and_effects_built_in_code(family, effect, path):
    fit = quick("population ~ x", family, effects=[effect], graph=studies.county_map(), corrections="none")
    fit.save(path)
    same(il.load(path).sample(10).linear_predictor, fit.sample(10).linear_predictor)


def test_every_effect_and_prior_has_a_tag():
    def below(cls):
        return [own for child in cls.__subclasses__() for own in (child, *below(child))]

    effects = {own for own in below(Effect) if own.__module__.startswith("pyinla_lite") and not inspect.isabstract(own)}
    wanted = (effects - {Correlated}) | {getattr(il.priors, name) for name in il.priors.__all__}
    assert wanted <= set(RECORDS.values()) and not storable(len)


@pytest.mark.parametrize("where", ["formula", "family"])
def test_a_formula_off_the_list_runs_only_with_trust(where, path, tmp_path):
    mark = tmp_path / "ran.npy"
    term = f"I(x + (np.save('{mark.as_posix()}', 1) is None))"
    fit = quick(f"deaths ~ {term}") if where == "formula" else quick(family=il.Hurdle(nonzero=f"~ {term}"))
    fit.save(path)
    expected = fit.sample(5).fixed
    mark.unlink()
    for loaded in (il.load(path), copy.deepcopy(il.load(path))):
        same(loaded.fixed, fit.fixed)
        assert repr(loaded) == repr(fit)
        with pytest.raises(il.InputError, match=r"np\.save.*trust=True"):
            loaded.predict()
    with pytest.raises(il.InputError, match="True or False"):
        il.load(path, trust="no")
    assert not mark.exists()
    same(il.load(path, trust=True).sample(5).fixed, expected)


def test_an_effect_with_a_function_is_passed_again(path):
    def effect(power):
        parameters = {"a": il.priors.Gamma(2, 1)}
        return il.custom("year", lambda a: np.eye(4) + a**power, labels=range(2001, 2005), parameters=parameters)

    fit = quick(effects=[effect(1)])
    fit.save(path)
    same(il.load(path).effects["year"], fit.effects["year"])
    with pytest.raises(il.InputError, match="holds a function"):
        il.load(path).predict()
    with pytest.raises(il.InputError, match="differs.*effect year"):
        il.load(path, effects=[effect(2)]).predict()
    with pytest.raises(il.InputError, match="lacks only 'year'"):
        il.load(path, effects=[il.iid("fips")])
    same(il.load(path, effects=[effect(1)]).predict(), fit.predict())
    same(copy.deepcopy(fit).predict(), fit.predict())


def test_strange_objects_are_kept_as_text_with_a_warning(path):
    fit = quick(data=studies.deaths().assign(source=Path("a.csv")))
    with pytest.warns(il.InputWarning, match="'source'"):
        fit.save(path)
    assert set(il.load(path).data["source"]) == {"a.csv"} and fit.data["source"][0] == Path("a.csv")


def test_other_coordinates_are_noticed():
    model = study("hurdle")._solution.model
    (outcome,) = model.outcomes
    placement = outcome.locate(0)[0]
    part = model.parts[placement.part]
    problem, stored = part.problem, fingerprint(part, [placement], part.problem.parameters.start)
    first, swap = problem.fields[0], np.r_[1, 0, 2 : problem.size]

    def changed(**changes):
        return " ".join(differences(stored, replace(part, problem=replace(problem, **changes)), [placement]))

    def with_field(**changes):
        return changed(fields=(replace(first, **changes), *problem.fields[1:]))

    assert changed() == with_field(constraints=-2 * first.constraints) == ""
    assert changed(blocks=(replace(problem.rows, designs=(problem.rows.designs[0][:, swap],)),)) == "designs"
    assert changed(readout=-problem.readout) == "levels"
    assert with_field(terms=first.terms * 1.001) == "scale of effect fips"
    assert with_field(constraints=None) == "constraints of effect fips"
    assert changed(fields=problem.fields[::-1]) == "sizes"
    other = build_model(outcome.specification, outcome.data.iloc[::-1]).parts[placement.part]
    assert differences(stored, other, [placement])


def test_a_changed_model_keeps_its_summaries_but_does_not_predict(path):
    study("eb").save(path)
    rewrite(
        path, lambda document: specification(document).update(formula="deaths ~ I(-x) + ar1(year)", fixed_prior=None)
    )
    loaded = il.load(path)
    same(loaded.fixed, study("eb").fixed)
    with pytest.raises(il.InputError, match="would be misread"):
        loaded.predict()


def npy(array, **options):
    np.save(stream := io.BytesIO(), array, **options)
    return stream.getvalue()


def claim_a_huge_member(path):
    content = bytearray(path.read_bytes())
    start = content.rindex(b"PK\x01\x02") + 24
    content[start : start + 4] = (4_000_000_000).to_bytes(4, "little")
    path.write_bytes(content)


HUGE_SHAPE = npy(np.zeros(1)).replace(b"(1,), }" + b" " * 12, b"(1000000000000,), }")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "Cannot read"),
        (lambda path: path.unlink() or path.mkdir(), "folder"),
        (lambda path: path.write_bytes(b""), "damaged or incomplete"),
        (lambda path: path.write_bytes(path.read_bytes()[:-500]), "damaged or incomplete"),
        (lambda path: path.write_text("a,b\n1,2\n"), "not a saved fit"),
        (lambda path: path.write_bytes(pickle.dumps([1])), "not a saved fit"),
        (lambda path: rewrite(path, members={"fit.json": "[]"}), "not a saved fit"),
        (lambda path: rewrite(path, members={"fit.json": "[" * 100_000}), "damaged"),
        (lambda path: rewrite(path, lambda document: document.update(version=99)), "newer release.*Upgrade"),
        (lambda path: rewrite(path, lambda document: document.update(version="1")), "damaged"),
        (lambda path: rewrite(path, lambda document: outcome(document).update(data=None)), "damaged"),
        (lambda path: rewrite(path, lambda d: specification(d).update(family={"builtins.print": {}})), "does not know"),
        (lambda path: rewrite(path, members={"0.npy": npy(np.array([{}]), allow_pickle=True)}), "not the plain array"),
        (lambda path: rewrite(path, members={"0.npy": HUGE_SHAPE}), "not the plain array"),
        (lambda path: rewrite(path, members={"0.npy": bytes(10**7)}, compression=zipfile.ZIP_DEFLATED), "claim"),
        (lambda path: rewrite(path, lambda d: specification(d).update(later=1)), "specification.later.*Upgrade"),
        (lambda path: rewrite(path, lambda d: d["contents"].update(later=1)), "later.*Upgrade"),
        (lambda path: rewrite(path, lambda d: d["contents"].update(edition=99)), "edition 99.*Upgrade"),
        (lambda path: rewrite(path, lambda d: d["contents"].update(outcomes=[])), "damaged"),
        (claim_a_huge_member, "claim"),
    ],
)
def test_a_bad_file_gets_a_clear_error(spoil, message, path):
    study("reml").save(path)
    spoil(path)
    with pytest.raises(il.InputError, match=message):
        il.load(path)


def test_no_changed_byte_changes_a_result():
    stored, rng = saving.to_bytes(study("reml")._contents()), np.random.default_rng(0)
    refused = 0
    for place in rng.choice(len(stored), 40, replace=False):
        content = bytearray(stored)
        content[place] ^= 1 << rng.integers(8)
        try:
            assert saving.to_bytes(saving.from_bytes(bytes(content))) == stored
        except il.InputError:
            refused += 1
    assert refused > 25


def test_a_failed_save_leaves_the_earlier_file(path, monkeypatch):
    study("reml").save(path)
    before = path.read_bytes()

    def full_disk(*_, **__):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(il.InputError, match="No space"):
        study("eb").save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


def test_migrations_run_from_the_version_of_the_file(path, monkeypatch):
    def rename(document, read_array):
        document["contents"]["method"] = document["contents"].pop("engine")
        return document, read_array

    study("reml").save(path)
    rewrite(path, lambda document: document["contents"].update(engine=document["contents"].pop("method")))
    monkeypatch.setattr(migrations, "MIGRATIONS", (*migrations.MIGRATIONS, rename))
    monkeypatch.setattr(migrations, "VERSION", migrations.VERSION + 1)
    assert il.load(path).method == "reml"
