"""What means one thing in R and another in Python, and levels that were recoded after the fit. Simulated data."""

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.InputWarning")
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"q": RNG.integers(1, 6, 90), "m": RNG.integers(0, 2, 90), "s": RNG.random(90) < 0.5})
DATA["y"] = RNG.normal(DATA["q"] + DATA["m"])
GAPS = DATA.assign(y=DATA["y"].mask(DATA.index < 30), word=DATA["s"].map({True: "a", False: "b"}).mask(DATA.index < 30))


@pytest.mark.parametrize("test", ["q > 1 & m", "q == 2 | q == 3", "m & q == 1", "q == 1 | 2", "q > 2 & m & s"])
def test_logic_without_brackets_is_refused(test):
    with pytest.raises(il.InputError, match="Put each comparison in brackets"):
        il.fit(f"y ~ I({test})", DATA, "gaussian")


@pytest.mark.parametrize(
    "test, right",
    [
        ("(q > 1) & m", (DATA["q"] > 1) * DATA["m"]),
        ("(m | s) == 0", (1 - DATA["m"]) * ~DATA["s"]),
        ("q & 2 == 2", DATA["q"].isin([2, 3])),
    ],
)
def test_logic_with_brackets_and_bit_masks_are_computed(test, right):
    fit = il.fit(f"y ~ I({test})", DATA, "gaussian", method="ml")
    np.testing.assert_allclose(fit.fitted["mean"], DATA["y"].groupby(right).transform("mean"), rtol=1e-5)


@pytest.mark.parametrize("response", ["I(y > 3)", "I(word == 'a')", "np.where(y > 3, 1, 0)"])
def test_a_response_made_from_missing_values_is_queried(response):
    with pytest.warns(il.InputWarning, match="is missing in 30 of the rows"):
        il.fit(f"{response} ~ 1", GAPS, "binomial")


@pytest.mark.parametrize(
    "response, right", [("I(2 * y)", 2 * GAPS["y"].mean()), ("I(y.fillna(0))", GAPS["y"].sum() / len(GAPS))]
)
def test_a_response_that_keeps_or_fills_its_gaps_is_not(response, right):
    assert il.fit(f"{response} ~ 1", GAPS, "gaussian", method="ml").fixed["mean"].item() == pytest.approx(right)


@pytest.fixture(scope="module", params=["iid(m)", "rw1(q, by=m)"])
def by_word(request):
    return il.fit(f"y ~ {request.param}", DATA.assign(m=np.where(DATA["m"], "Yes", "No")), "gaussian", method="eb")


@pytest.mark.parametrize("levels", [[0, 1], [True], ["No", "YES"]])
def test_recoded_levels_are_queried(by_word, levels):
    with pytest.warns(il.InputWarning, match="predicted as new levels"):
        by_word.predict(pd.DataFrame({"m": levels, "q": 2}))


@pytest.mark.parametrize("levels", [[-1], ["Unsure", "Refused"], ["Yes", "Unsure"]])
def test_levels_that_are_new_are_not(by_word, levels):
    known = by_word.predict(pd.DataFrame({"m": ["Yes"], "q": 2}))
    assert by_word.predict(pd.DataFrame({"m": levels, "q": 2}))["sd"].iloc[-1] > known["sd"].item()
