import numpy as np
import pandas as pd
import pytest

from tests import region


@pytest.fixture
def deaths():
    return region.simulated_deaths().drop(columns="truth")


@pytest.fixture
def people(deaths):
    return deaths.drop(columns="deaths")


@pytest.fixture
def cases(deaths):
    """As agencies export them: without the cells that have none."""
    return deaths[deaths["deaths"] > 0].drop(columns="population")


@pytest.fixture
def records(deaths):
    """One row for each case, with an age in years and a date."""
    rows, rng = deaths.loc[deaths.index.repeat(deaths["deaths"])].reset_index(drop=True), np.random.default_rng(0)
    first, beyond = (rows["age"].map(dict(zip(region.AGES, own, strict=True))) for own in ([0, 45, 65], [45, 65, 104]))
    days = pd.to_timedelta(rng.integers(0, 365, len(rows)), unit="D")
    dates = pd.to_datetime(rows["year"].astype(str)) + days
    return pd.DataFrame({"record": rows.index, "fips": rows["fips"], "date": dates, "age": rng.integers(first, beyond)})
