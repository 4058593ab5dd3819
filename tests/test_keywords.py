import numpy as np
import pytest

from pyinla_lite.errors import InputError
from pyinla_lite.keywords import whole_number


@pytest.mark.parametrize("value", [0, 5, np.int32(3)])
def test_a_whole_number_may_be_numpys_and_lie_on_a_bound(value):
    checked = whole_number(value, "bins", 0, 5)
    assert checked == value and type(checked) is int


@pytest.mark.parametrize("value", [-1, 6, 2.0, True, "3", None, [3]])
def test_anything_else_is_refused_by_its_keyword(value):
    with pytest.raises(InputError, match="bins= takes a whole number, from 0 to 5"):
        whole_number(value, "bins", 0, 5)
