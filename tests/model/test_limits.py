"""A model that is too large is refused before it is built."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import pyinla_lite as il

ROWS = np.arange(3000)
DATA = pd.DataFrame({"y": ROWS % 7, "a": ROWS, "b": ROWS[::-1], "c": ROWS % 1000, "d": ROWS // 3, "x": np.sin(ROWS)})
DATA = DATA.assign(**{f"x{k}": np.sin(k * ROWS) for k in range(1, 31)})
MANY = [f"x{k}" for k in range(1, 31)]


@pytest.mark.parametrize(
    "terms, limit",
    [
        ("rw1(a, by=b)", "5,000,000"),
        ("interaction(rw2(a), ar1(b))", "5,000,000"),
        ("multivariate(interaction(iid(c), rw1(y)), slopes=[1, x], by=a)", "5,000,000"),
        ("rw1(a, by=c) + ar1(b, by=d)", "5,000,000"),
        ("interaction(rw2(a), iid(c)) + multivariate(interaction(iid(c), rw1(d)), slopes=[1, x, x1])", "5,000,000"),
        ("rw1(a, by=c) + C(c):C(d)", "2,000"),
        ("C(c):C(d)", "2,000"),
        ("C(c) * C(d)", "2,000"),
        ("C(c) + C(d) + x:C(c)", "2,000"),
        ("C(a + 1)", "2,000"),
        ("C(c, contr.poly):bs(x, df=5)", "2,000"),
        ("bs(x, df=1000000)", "2,000"),
        ("bs(x, degree=1000000)", "2,000"),
        ("cr(x, 1000000)", "2,000"),
        ("cc(x, df=1000000)", "2,000"),
        ("poly(x, 1000000)", "2,000"),
        ("poly(x, degree=1000000, raw=True)", "2,000"),
        ("hashed(a, levels=10**9)", "2,000"),
        pytest.param(" * ".join(MANY), "2,000", id="products"),
        pytest.param(f"({' + '.join(MANY)})**10", "2,000", id="powers"),
    ],
)
def test_the_limit_comes_before_the_memory(terms, limit):
    fit = il.fit
    tracemalloc.start()
    try:
        with pytest.raises(il.InputError, match=f"the limit is {limit}"):
            fit(f"y ~ {terms}", DATA, "poisson")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
