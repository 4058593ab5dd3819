"""Arithmetic in a formula, against the same arithmetic on floats."""

import decimal

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il
from pyinla_lite.model.specification import Specification
from tests.engine.models import build_model

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.InputWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"u": RNG.integers(20, 120, 60), "v": RNG.integers(20, 120, 60), "y": RNG.normal(size=60)})
DATA = DATA.assign(a=RNG.random(60) < 0.5, b=RNG.random(60) < 0.5, g=RNG.choice(list("pqr"), 60))
U, V, A, B = (DATA[name].to_numpy(float) for name in "uvab")
STORAGES = ["int8", "uint8", "uint64", "int64", "Int8", "UInt8", "UInt64", "float16", "Float32", "int8[pyarrow]"]


def model(formula, data=DATA):
    return build_model(Specification(formula, il.Gaussian(), {}), data)


def predictor(formula, data=DATA):
    return model(formula, data).outcomes[0].predictors[0]


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize(
    "text, right",
    [
        ("u**2", U**2),
        ("u**12", U**12),
        ("u - v", U - V),
        ("-u", -U),
        ("u**-1", 1 / U),
        ("2**u", 2**U),
        ("u * 10**18", U * 1e18),
        ("np.power(u, 12)", U**12),
        ("u.pow(12)", U**12),
        ("u.mul(10**18, fill_value=0)", U * 1e18),
        ("np.prod([u, v] * 6, axis=0)", (U * V) ** 6),
        ("np.cumprod([u] * 12, 0)[-1]", U**12),
        ("np.column_stack([u] * 12).prod(1)", U**12),
        ("np.dot([10**18, 10**18], [u, v])", (U + V) * 1e18),
        ("np.column_stack([u, v]) @ [10**18, 10**18]", (U + V) * 1e18),
        ("np.log(u * v)", np.log(U * V)),
        ("u // 7 + v % 7", U // 7 + V % 7),
        ("exp10(u / 100)", 10 ** (U / 100)),
    ],
)
def test_no_number_wraps_round_or_loses_digits(storage, text, right):
    data = DATA.astype({"u": storage, "v": storage})
    own = predictor(f"y ~ 0 + I({text}) + offset({text})", data)
    replayed = own.covariates.replay(data.iloc[::-1])
    response = model(f"I({text}) ~ 1", data).outcomes[0].response.likelihood.columns["y"]
    for found in (own.design.toarray()[:, 0], own.offset, replayed[0].toarray()[::-1, 0], replayed[1][::-1], response):
        np.testing.assert_allclose(found, right, rtol=1e-12)


@pytest.mark.parametrize("rows", [1, 60])
def test_interactions_and_raw_powers_of_large_numbers(rows):
    data = pd.concat([DATA.assign(u=DATA.u * 10**9, v=DATA.v * 10**9)] * rows)
    design = predictor("y ~ 0 + poly(u, 3, raw=True) + u:v", data).design[:60].toarray()
    np.testing.assert_allclose(design, np.column_stack([U * 1e9, U**2 * 1e18, U**3 * 1e27, U * V * 1e18]))


@pytest.mark.parametrize("storage", ["bool", "boolean", "bool[pyarrow]", "int8", "object", "float32", "category"])
@pytest.mark.parametrize(
    "text, right",
    [
        ("a + b", A + B),
        ("a - b", A - B),
        ("-a", -A),
        ("np.add(a, b)", A + B),
        ("a.add(b, fill_value=0)", A + B),
        ("np.dot([True, True], [a, b])", A + B),
        ("np.prod([a, b], axis=0)", A * B),
        ("(u > 50) + (v > 50)", 1.0 * (U > 50) + (V > 50)),
        ("np.exp(a)", np.exp(A)),
        ("a & b", A * B),
        ("a | ~b", np.maximum(A, 1 - B)),
        ("~(a * b)", 1 - A * B),
    ],
)
def test_flags_count_as_zero_and_one(storage, text, right):
    own = predictor(f"y ~ 0 + I({text})", DATA.astype({"a": storage, "b": storage}))
    np.testing.assert_allclose(own.design.toarray()[:, 0], right, rtol=1e-12)


def test_a_call_may_choose_its_own_type():
    np.testing.assert_array_equal(predictor("y ~ 0 + np.add(u, v, dtype=int)").design.toarray()[:, 0], U + V)


def test_coefficients_keep_their_names():
    names = predictor("y ~ C(a) + b + C(u // 100) + C(a * b) + I(u**2)", DATA.astype({"u": "Int8"})).names
    assert names == ["Intercept", "C(a)[T.True]", "b", "C(u // 100)[T.1]", "C(a * b)[T.True]", "I(u ** 2)"]


def test_single_precision_is_compared_as_it_was_written():
    data = DATA.assign(dose=(U // 40 / 10).astype("float32"))
    np.testing.assert_array_equal(predictor("y ~ 0 + I(dose > 0.1)", data).design.toarray()[:, 0], U >= 80)


def test_text_is_not_repeated_or_joined():
    np.testing.assert_array_equal(predictor("y ~ 0 + I(u * 2)", DATA.astype({"u": str})).design.toarray()[:, 0], 2 * U)
    with pytest.raises(il.InputError, match="cannot be evaluated"):
        model("y ~ I(g * 2)")


def test_decimals_from_a_database_are_numbers():
    data = DATA.assign(dose=[decimal.Decimal(int(u) // 40) / 2 for u in U])
    np.testing.assert_array_equal(predictor("y ~ 0 + dose", data).design.toarray()[:, 0], U // 40 / 2)


@pytest.mark.parametrize(
    "terms, right",
    [
        ("a - offset(u)", -U),
        ("-offset(u) + a", -U),
        ("0 + a + (-offset(np.log(u)))", -np.log(U)),
        ("a + offset(v) - offset(u + b)", V - U - B),
        ("a - (offset(u) - offset(v))", V - U),
        ("a + offset(u) - offset(u)", 0 * U),
        ("a - offset(center(u))", U.mean() - U),
    ],
)
def test_an_offset_keeps_its_sign(terms, right):
    own = predictor(f"y ~ {terms}")
    np.testing.assert_allclose(own.offset, right)
    np.testing.assert_allclose(own.covariates.replay(DATA.head(3))[1], right[:3])


@pytest.mark.parametrize(
    "formula, message",
    [("y ~ offset(u) + a + offset(u)", "counts once"), ("y ~ u - v", "`- v` does nothing"), ("y ~ u - 50", "`- 50`")],
)
def test_what_a_formula_passes_over_is_named(formula, message):
    with pytest.warns(il.InputWarning, match=message):
        model(formula)


@pytest.mark.parametrize(
    "formula, message",
    [
        ("y - u ~ v", r"I\(y - x\)"),
        ("y - 1 ~ v", r"I\(y - x\)"),
        ("y ~ (u)^2", r"I\(x\*\*2\)"),
        ("y ~ (u - 50)**2", r"I\(x\*\*2\)"),
        ("y ~ I(u^2)", r"I\(x\*\*2\)"),
        ("y ~ a * offset(u)", "multiplies"),
        ("y ~ a + offset(poly(u, 2))", "has 2 columns"),
    ],
)
def test_arithmetic_that_would_be_lost_is_refused(formula, message):
    with pytest.raises(il.InputError, match=message):
        model(formula)


def test_terms_can_still_be_crossed_and_removed():
    assert predictor("y ~ (u + v + a)**2 - v:u - 1").names == ["u", "v", "a", "u:a", "v:a"]


@pytest.mark.parametrize("spline", ["cr(u, df=4)", "cc(u, df=4)", "cr(u, knots=[50, 80])"])
def test_a_cubic_spline_stands_beside_an_intercept(spline):
    options = {"family": il.Gaussian(sd=1.0), "fixed_prior": il.priors.Flat()}
    basis = predictor(f"y ~ 0 + {spline}").design.toarray()
    for terms, design in [
        (spline, basis),
        (f"g * {spline}", np.hstack([basis * (DATA.g.to_numpy() == g)[:, None] for g in "pqr"])),
    ]:
        found = il.fit(f"y ~ {terms}", DATA, **options).predict(DATA.head())["mean"]
        np.testing.assert_allclose(found, (design @ np.linalg.lstsq(design, DATA.y, rcond=None)[0])[:5], atol=1e-6)
