"""A level is matched by value, however the fitted table and the new rows store it."""

import decimal

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.model.matching import positions
from pyinla_lite.model.specification import Specification
from tests.engine.models import build_model

DATES = pd.Series(pd.to_datetime(["2020-01-01", "2020-02-01", "2020-03-01"]))
TEXTS = ["str", "object", "category", "string[pyarrow]"]


def stored(values, *types):
    return [pd.Series(values).astype(kind) for kind in types]


STORAGES = {
    "whole": [
        *stored([1, 2, 10], "int8", "float32", "UInt8", "category", "object", "int64[pyarrow]"),
        *stored(["01", "02", "10"], *TEXTS),
    ],
    "flag": [
        *stored([False, True], "bool", "int64", "float", "boolean", "category", "object", "bool[pyarrow]", "str"),
    ],
    "fraction": [
        *stored([0.1, 0.3, 2.0], "float", "float32", "float16", "Float32", "category", "str"),
        pd.Series([decimal.Decimal(text) for text in ("0.1", "0.3", "2")]),
    ],
    "date": [
        *stored(DATES, "datetime64[s]", "category", "str", "timestamp[ns][pyarrow]"),
        *(DATES.dt.date, DATES.dt.tz_localize("America/Chicago")),
    ],
}


def rows(values, repeats=4):
    table = pd.DataFrame({"q": pd.concat([values] * repeats, ignore_index=True)})
    return table.assign(x=np.sin(np.arange(len(table))), y=np.cos(np.arange(len(table))))


def predictor(terms, data):
    return build_model(Specification(f"y ~ {terms}", il.Gaussian(), {}), data).outcomes[0].predictors[0]


@pytest.mark.parametrize("kind", STORAGES)
def test_new_rows_get_the_design_of_the_fitted_ones(kind):
    for old in STORAGES[kind]:
        bare = "C(q)" if old.dtype.kind == "M" else "q"
        effect = predictor("iid(q)", rows(old)).terms["q"]
        fixed = [predictor(terms, rows(old)) for terms in (f"{bare} * x", "C(q, contr.sum)")]
        for new in STORAGES[kind]:
            table, case = rows(new).iloc[[1, 0]], f"{old.dtype} to {new.dtype}"
            assert (effect.extend(table).design != effect.incidence[[1, 0]]).nnz == 0, case
            for own in fixed:
                # As a number, a fraction in half precision is another number.
                found = own.covariates.replay(table)[0].toarray()
                np.testing.assert_allclose(found, own.design[[1, 0]].toarray(), rtol=1e-3, err_msg=case)


@pytest.mark.parametrize("values", STORAGES["flag"], ids=lambda values: str(values.dtype))
@pytest.mark.parametrize("term", ["C(q, levels=[1, 0])", "C(q, contr.treatment(True))", "C(q, Treatment('1'))"])
def test_levels_and_reference_levels_in_any_spelling(values, term):
    own = predictor(term, rows(values))
    np.testing.assert_array_equal(own.design.toarray()[:2], [[1, 1], [1, 0]])
    np.testing.assert_array_equal(own.covariates.replay(pd.DataFrame({"q": ["1"]}))[0].toarray(), [[1, 0]])


@pytest.mark.parametrize("term", ["q", "x:q", "C(q)", "C(q, contr.poly)", "C(q, levels=[1, 2, 10])"])
@pytest.mark.parametrize("unseen", [9, 1.5, "nine", False])
def test_an_unseen_level_is_refused_and_spoils_nothing(term, unseen):
    data = rows(pd.Series([1, 2, 10], dtype="category"))
    own = predictor(term, data)
    with pytest.raises(il.InputError, match="Column 'q' has the new values"):
        own.covariates.replay(data.assign(q=unseen))
    assert (own.covariates.replay(data)[0] != own.design).nnz == 0


def test_an_unseen_level_of_an_expression_is_refused():
    own = predictor("C(q // 5)", rows(pd.Series([1, 2, 10])))
    np.testing.assert_array_equal(own.covariates.replay(pd.DataFrame({"q": ["11.0"]}))[0].toarray(), [[1, 1]])
    with pytest.raises(il.InputError, match="no coefficient"):
        own.covariates.replay(pd.DataFrame({"q": [5]}))


@pytest.mark.parametrize("storage", TEXTS)
def test_a_number_may_arrive_as_text(storage):
    data = rows(pd.Series([1, 2, 10]))
    own = predictor("q + np.log(q):x + I(q > 1) + offset(q / 2)", data)
    design, offset = own.covariates.replay(data.astype(str).astype(storage))
    np.testing.assert_allclose(design.toarray(), own.design.toarray())
    np.testing.assert_allclose(offset, own.offset)


def test_different_values_stay_apart():
    assert list(positions(["250.1", "true"], ["250.10", "TRUE"])) == [-1, -1]
    assert list(positions(["250.1", "250.10"], [250.1])) == [0]
    assert list(positions([0.5, 1234567.5, 2**60], [0.5001, 1234567.52, "nan"])) == [-1, -1, -1]


def test_outputs_and_keywords_find_levels_by_value():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"male": np.arange(60) % 2 == 1, "area": np.arange(60) // 10, "n": 100})
    data["y"] = rng.poisson(np.where(data.male, 9, 3))
    effect = il.multivariate(il.iid("area"), "male", order=[1, 0], sd={0: 0.1, 1: 0.2}, correlation=0.0)
    fit = il.fit("y ~ C(male)", data, il.Poisson(exposure="n"), effects=[effect])
    assert fit.marginal("area:male", ("3", 1)).mean() == fit.marginal("area:male", (3, True)).mean()
    flags = data.astype({"male": int})
    np.testing.assert_allclose(fit.poststratify(flags, "n", "male"), fit.poststratify(data, "n", "male"))
    expected = il.expected_counts(flags, population="n", strata="male", rates={True: 0.2, False: 0.1})
    np.testing.assert_allclose(expected, np.where(data.male, 20, 10))
