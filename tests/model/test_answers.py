"""Responses, events and survey designs as people write them."""

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.normal(size=240), "k": RNG.integers(2, size=240), "t": RNG.exponential(size=240)})
DATA = DATA.assign(region=np.arange(240) % 3, urban=np.arange(240) % 2, village=np.arange(240) // 6 % 4, w=DATA.t + 1)


@pytest.mark.parametrize("storage", ["str", "object", "category"])
@pytest.mark.parametrize(
    "words",
    [
        ("No", "Yes"),
        ("n", " Y"),
        ("FALSE", "TRUE"),
        ("Alive", "Dead"),
        ("2. No", "1. Yes"),
        ("Não", "Sim"),
        ("0", "yes"),
    ],
)
def test_answers_are_zero_and_one(words, storage):
    said = DATA.assign(k=pd.Series(np.array(words)[DATA.k]).astype(storage))
    for formula, family in (("k ~ x", il.Binomial()), ("t ~ x", il.Weibull(event="k", shape=1.0))):
        pd.testing.assert_frame_equal(il.fit(formula, said, family).fixed, il.fit(formula, DATA, family).fixed)
    assert il.direct_estimates(said, "k")["mean"].item() == pytest.approx(DATA.k.mean())


def test_a_blank_answer_is_missing_and_any_other_is_refused():
    said = np.array(["No", "Yes"], dtype=object)[DATA.k]
    said[:2] = "", None
    assert il.direct_estimates(DATA.assign(k=said), "k")["n"].item() == 238
    said[5] = "Don't know"
    with pytest.raises(il.InputError, match='but also "Don\'t know" in row 5'):
        il.fit("k ~ x", DATA.assign(k=said), "binomial")


def test_strata_and_clusters_in_two_columns(tmp_path):
    data = DATA.assign(house=np.arange(240) // 120)
    data = data.assign(stratum=2 * data.region + data.urban, unit=2 * data.village + data.house)
    one = il.Survey("w", strata="stratum", cluster="unit")
    two = il.Survey("w", strata=["region", "urban"], cluster=("village", "house"))
    pd.testing.assert_frame_equal(*(il.direct_estimates(data, "k", weights=own) for own in (one, two)))
    il.fit("k ~ x", data, "binomial", weights=two).save(tmp_path / "model.fit")
    loaded, right = il.load(tmp_path / "model.fit"), il.fit("k ~ x", data, "binomial", weights=one)
    pd.testing.assert_frame_equal(loaded.predict(data.head()), right.predict(data.head()))
    assert "strata 'region' by 'urban'" in str(loaded.summary())
    with pytest.warns(il.InputWarning, match=r"The strata \(9, 0\) have one"):
        il.direct_estimates(data.assign(region=np.r_[9, data.region[1:]]), "k", weights=two)
