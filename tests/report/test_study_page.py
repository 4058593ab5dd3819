"""The report of `smooth_rates`, from the user's tables to the browser."""

import io
import re

import geopandas
import pandas as pd
import pytest
import shapely

import pyinla_lite as il
from tests import region
from tests.report.test_rates_page import cells, download


@pytest.mark.filterwarnings("ignore::pyinla_lite.InputWarning")
def test_a_study_with_names_a_provisional_year_and_suppression(visit, tmp_path):
    table = region.simulated_deaths().drop(columns="truth").rename(columns={"fips": "geo_cd", "year": "yr_dth"})
    table["yr_dth"] = table["yr_dth"].astype(str).replace("2003", "2003 (provisional)")
    names = {code: f"Ōtaki {letter}" for code, letter in zip(table["geo_cd"].unique(), "ABCDEFGHIJKLMNOP", strict=True)}
    squares = [shapely.box(k % 4, k // 4, k % 4 + 1, k // 4 + 1) for k in range(16)]
    polygons = geopandas.GeoDataFrame({"code": list(names), "NAME": names.values()}, geometry=squares, crs="EPSG:3857")
    roles = region.ROLES | {"area": "geo_cd", "time": "yr_dth"}
    study = il.smooth_rates(table, graph=polygons, id="code", suppress=10, **roles)
    study.write(tmp_path)
    page = visit(tmp_path / "report.html")

    assert page.inner_text("header").split("\n\n") == [
        "Death rates by area and over time",
        "Age-adjusted rates per 100,000 · All ages · Standard population: United States, 2010 · 16 areas · "
        "2001 to 2003 (provisional)",
    ]
    assert page.inner_text(".detail h3") == "All areas, 2002" and page.locator("#warnings").count() == 0
    assert "From 2001 to 2003 (provisional), the rate" in page.inner_text("#findings")
    assert "hint at those" in page.inner_text("#notes")
    assert not re.search("geo.cd|yr.dth|NaN|undefined", page.inner_text(".atlas"), re.IGNORECASE)

    counts = table.groupby(["geo_cd", "yr_dth"])["deaths"].sum()
    for code, name in names.items():
        row, count = cells(page, name), counts[code, "2002"]
        assert row["Cases"] == ("suppressed" if 0 < count < 10 else str(count))
        change = float(row["Annual change"].split("%")[0].replace("−", "-"))
        assert change == pytest.approx(study.trends.at[code, "annual_percent_change"], abs=0.06)
    saved = pd.read_csv(io.BytesIO(download(page, "Table (CSV)")))
    assert saved["cases"].isna().tolist() == counts.between(1, 9).tolist() and saved["cases"].isna().any()
    assert set(saved["trend_period"]) == {"2001 to 2003 (provisional)"}
