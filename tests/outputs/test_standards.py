import math

import numpy as np
import pandas as pd
import pytest

from pyinla_lite.errors import InputError, InputWarning
from pyinla_lite.outputs.ages import age_ranges
from pyinla_lite.outputs.standards import standard_weights

pytestmark = pytest.mark.filterwarnings("error::pyinla_lite.errors.InputWarning")


def test_us2000_gives_the_weights_that_nchs_publishes():
    labels = ["< 1 year", "1-4 years", *(f"{age}-{age + 9} years" for age in range(5, 85, 10)), "85+ years"]
    published = [13818, 55317, 145565, 138646, 135573, 162613, 134834, 87247, 66037, 44842, 15508]
    # The published weights are rounded, one by one, to six decimals.
    np.testing.assert_allclose(standard_weights("us2000", labels) * 1e6, published, atol=1.01, rtol=0)


@pytest.mark.parametrize(
    ("name", "share"),
    [("segi", 0.07), ("european1976", 0.11), ("European", 0.195), ("US 2010", 0.131), ("who", 0.082)],
)
def test_share_aged_65_and_over(name, share):
    assert round(standard_weights(name, ["65+", "0-64", "65+"])["65+"], 3) == share


@pytest.mark.parametrize(
    ("expected", "labels"),
    [
        ((0, 5), ["0-4", "Under 5", "<5", "Under.5", "00-04 years", "≤4", "age_0_4", "4 and under"]),
        ((40, 60), ["40.59", "40–59", "40 to 59 years", "Ages 40 - 59", pd.Interval(40, 60, "left"), "(39, 59]"]),
        ((85, math.inf), ["85+", "85 and over", "85 years or older", "≥85", pd.Interval(85, np.inf, "left"), "85p"]),
    ],
)
def test_ways_to_write_an_age_group(expected, labels):
    assert [age_ranges([label])[0] for label in labels] == [expected] * len(labels)


def test_weights_cover_the_ages_present_under_the_users_labels():
    assert standard_weights("segi", ["55-64", "35-54"]).to_dict() == {"55-64": 8 / 31, "35-54": 23 / 31}
    assert standard_weights("segi", pd.Series([65, 0, 5, 0])).to_dict() == {65: 0.07, 0: 0.12, 5: 0.81}
    assert standard_weights("segi", ["Under.40", "40.59", "60.69", "70+"]).tolist() == [0.68, 0.21, 0.07, 0.04]
    with pytest.warns(InputWarning, match="40-44"):
        standard_weights("who", ["0-39", "45+"])
    with pytest.warns(InputWarning, match=r"'45\+'"):
        standard_weights("who", [35, 40, 45])


def test_own_weights_match_by_label_or_are_regrouped():
    assert standard_weights({"1": 1, "2": 3, "3": 9}, [2, 1]).to_dict() == {2: 0.75, 1: 0.25}
    assert standard_weights(pd.Series({"0-4": 1, "5-9": 2, "10+": 1}), ["<10", "10+"]).tolist() == [0.75, 0.25]


@pytest.mark.parametrize(
    ("standard", "labels", "message"),
    [
        ("us2000", ["0-17", "18+"], "cuts through the group 15-19"),
        ("us2000", ["0-84", "85-89", "90+"], r"group 85\+"),
        ("who", ["<1", "1-4"], "group 0-4"),
        ("who", ["0-5", "5-10"], "overlap"),
        ("who", ["0-4", "0-4 years"], "overlap"),
        ("who", [1, 2, 3], "codes"),
        ("who", ["0-4", "9-May"], "dates"),
        ("who", ["0-4", "All ages"], "All ages"),
        ("who", ["0-4", None], "missing"),
        ("mars", ["0-4"], "Choose from"),
        ({"0-4": 1, "10+": 1}, ["0+"], "no weight"),
        ({"a": -1}, ["a"], "0 or more"),
    ],
)
def test_faults_are_named(standard, labels, message):
    with pytest.raises(InputError, match=message):
        standard_weights(standard, labels)
