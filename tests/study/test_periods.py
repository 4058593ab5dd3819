"""Labels of time as spans of the calendar."""

import pandas as pd
import pytest

from pyinla_lite.study.labels.periods import midpoints, read_periods, reference_periods

MARCH = 2019 + 59 / 365, 2019 + 90 / 365
LADY_DAY = 2019 + 83 / 365, 2019 + 84 / 365


@pytest.mark.parametrize(
    ("span", "labels"),
    [
        ((2019, 2020), [2019, 2019.0, "2019 (provisional)", "Mid-2019", "CY2019", pd.Period("2019")]),
        ((2015, 2020), ["2015-2019", "2015-19", "2015 – 2019", "2015 to 2019"]),
        (MARCH, ["2019-03", 201903, "2019M03", "03/2019", "March 2019", "marzo de 2019", "Mär 2019"]),
        ((2019, 2019 + 90 / 365), ["2019Q1", "2019-Q1"]),
        (LADY_DAY, ["2019-03-25T10:00:00.000Z", "25.03.2019", "3/25/19", "25MAR2019:00:00:00", "25 de marzo de 2019"]),
        (LADY_DAY, [20190325, 25032019, pd.Timestamp("2019-03-25 23:30", tz="UTC")]),
    ],
)
def test_ways_to_write_a_time(span, labels):
    assert [read_periods([label])[0] for label in labels] == [pytest.approx(span)] * len(labels)


@pytest.mark.parametrize("label", ["before", "2019/20", "31/02/2019", "2019-2015", 26001, 7])
def test_what_is_no_time(label):
    assert read_periods([label]) == [None]


def test_a_label_is_read_like_its_neighbours():
    assert read_periods(["2011-12", "2011-11"])[0][1] == 2012 and read_periods(["2011-12", "2013-14"])[0][1] == 2013
    assert read_periods(["01/02/2019", "13/02/2019"])[0] == read_periods(["02/01/2019", "02/13/2019"])[0]
    assert read_periods([201912, 201952])[0] == pytest.approx((2019 + 11 / 53, 2019 + 12 / 53))


def test_the_date_of_a_population_stands_for_its_year_or_its_month():
    assert reference_periods(["2018-07-01", "2019-07-01"]) == [(2018, 2019), (2019, 2020)]
    assert reference_periods(["2019-02-15", "2019-03-15"])[1] == pytest.approx(MARCH)


def test_trends_place_a_period_at_its_middle():
    assert midpoints(["2010-2014", 2015]) == {"2010-2014": 2012.5, 2015: 2015.5} and midpoints([2019, "after"]) is None
    assert midpoints(["2018/19", "2019/20"]) == {"2018/19": 2019, "2019/20": 2020}
