import pytest

from pyinla_lite.model.formula import parse
from pyinla_lite.storage.screening import UntrustedError, screened_parse

COLUMNS = ["y", "x", "g", "area", "year", "my col", "class", "mother's age", "\uff50rint"]


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 0 + x * C(g) + `my col` + `mother's age` + class + np.log(class)",
        "np.log(y + 1) ~ I(x**2 / 10**5) + {(x > 0) & (g == 'a#b')} + offset(np.log(`my col`))",
        "y ~ bs(x, df=4) + poly(x, 2) + center(x) + np.where(np.isin(g, ['a', 'b']), np.pi, -x)",
        "y ~ C(g, Treatment('a')) + C(area, contr.sum) + C(year, levels=[2001, 2002])",
        "~ interaction(icar(area), il.rw1(year), sd=il.priors.PC(1, 0.01)) + iid(g, name='my g', sd=np.sqrt(2))",
        "y ~ gmcar(area, g, order=['a', 'b']) + ar1(year, rho=Uniform(-1, 1))",
    ],
)
def test_ordinary_formulas_pass(formula):
    assert screened_parse(formula, COLUMNS) == parse(formula, COLUMNS)


@pytest.mark.parametrize("place", ["y ~ {}", "I({}) ~ x", "y ~ offset({})", "y ~ x:C(g, {})", "~ iid(g, sd={})"])
@pytest.mark.parametrize(
    "expression",
    [
        "print(1)",
        "I(`print`(1))",
        "np.load('a.npy')",
        "np.log.__call__(x)",
        "np.log(x, x)",
        "np.log(x, out=x)",
        "I(x.T)",
        "I(x[0])",
        "I(print)",
        "I(lambda: 1)",
        "I([k for k in x])",
        "I(f'{x}')",
        "I(*x)",
        "I('a' * 9)",
        "I(9**9**9)",
        "I(abs(9)**abs(99999999))",
        "I(`\uff50rint`)",
        "center(x, _state=1)",
        "center(x, **x)",
        "C(g, Treatment('a\"b'))",
        "C(g, contr.mro())",
    ],
)
def test_anything_else_is_refused_wherever_it_stands(place, expression):
    with pytest.raises(UntrustedError, match="safe list"):
        screened_parse(place.format(expression), COLUMNS)
