"""The report, as a real browser shows it."""

import re

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import pyinla_lite as il
from pyinla_lite.checks.verdict import Finding, Verdict
from pyinla_lite.report import markup
from pyinla_lite.report.atlas import Atlas
from pyinla_lite.report.packing import as_json, packed

AREAS = ["=1+1", "<b>bold", "</script><script>document.title='run'</script>", "<!--", "plain"]
SQUARES = geopandas.GeoSeries([shapely.box(k, 0, k + 1, 1) for k in range(6)], [*AREAS, "empty"], "EPSG:3857")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    table = pd.MultiIndex.from_product([AREAS, [2001, 2002]], names=["area", "year"]).to_frame(index=False)
    table = table.assign(n=1e5, y=[10, 21, 32, 43, 54, 65, 76, 87, 98, 109], kind=["<i>", "$x^$"] * 5)
    fit = il.fit("y ~ kind + icar(area)", table, il.Poisson(exposure="n"), graph=SQUARES)
    rates, path = fit.rates(["area", "year"], age=None, above=50), tmp_path_factory.mktemp("report") / "report.html"
    # Columns of the user's own may have the names of indicators.
    il.write_report(
        fit, path, rates=rates.iloc[::-1].assign(ratio=2.0, rank="first", suppressed=True), title="<u>Title"
    )
    return path, rates, fit


@pytest.fixture
def page(visit, report):
    return visit(report[0])


def hover(page, square):
    page.locator(".map").scroll_into_view_if_needed()
    box = page.locator(".map").bounding_box()
    page.mouse.move(box["x"] + box["width"] * (square + 0.5) / 6, box["y"] + box["height"] / 2)
    return page.locator(".tip").inner_text()


def test_hover_gives_each_areas_value_in_the_chosen_year(page, report):
    colours = []
    for year in (2001, 2002):
        page.select_option("select.time", label=str(year))
        for square, area in enumerate(AREAS):
            text = hover(page, square)
            assert text.startswith(f"{area}, {year}")
            assert float(text.splitlines()[2].split()[0]) == pytest.approx(
                report[1].loc[(area, year), "mean"], abs=0.06
            )
        colours.append(page.locator("[data-shape='0']").get_attribute("fill"))
    assert colours[0] != colours[1] and "No value" in hover(page, 5) and "No value" in page.text_content(".legend")


def test_names_stay_text(page):
    assert page.title() == page.inner_text("h1") == "<u>Title"
    assert sorted(page.locator(".areas tbody th").all_inner_texts()) == sorted(AREAS)
    assert "kind[T.<i>]" in page.inner_text("main") and page.locator("u, table i, table b").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3


def test_the_table_sorts_and_searches_and_every_measure_draws(page, report):
    assert page.locator(".areas tbody th").first.inner_text() == "plain"
    page.click(".areas button:text('Estimate')")
    assert page.locator(".areas tbody th").first.inner_text() == "=1+1"
    page.fill("input[type=search]", "BOLD")
    page.click(".areas tbody tr")
    assert page.inner_text(".detail h3") == "<b>bold, 2002"
    page.select_option("select.measure", label="Probability of exceedance")
    assert page.locator(".tick").all_text_contents() == ["0", "0.5", "1"]
    assert page.locator("#verdict li").count() == len(report[2].check().findings)


def test_a_failed_check_is_open_and_gives_its_advice():
    shown = markup.verdict(Verdict((Finding("Fine", True, "Yes."), Finding("Tails", False, "<off>", "Use MCMC."))))
    assert "open>" in shown and "1 of the checks failed" in shown and "&lt;off&gt; Use MCMC." in shown


def test_a_nation_of_counties_stays_small():
    values = np.random.default_rng(0).uniform(10, 500, (3100 * 18, 6))
    index = pd.MultiIndex.from_product([range(3100), range(18)])
    table = pd.DataFrame(values, index, ["mean", "q0.025", "q0.975", "crude", "cases", "population"])
    assert len(as_json(packed(Atlas("", table)))) < 2_500_000


def test_a_report_never_replaces_a_table(report, tmp_path):
    with pytest.raises(il.InputError, match="must end in .html"):
        il.write_report(report[2], tmp_path / "deaths.csv")


def test_estimates_of_unknown_kind_are_not_called_rates(visit, report, tmp_path):
    il.write_report(report[2], tmp_path / "effects.html")
    page = visit(tmp_path / "effects.html")
    assert page.locator("h2").all_inner_texts()[-3:] == [
        "The effect area, on the scale of the predictor",
        "The model's estimates",
        "Technical details",
    ]
    assert not re.search(r"\brates?\b", page.inner_text("main"), re.IGNORECASE)
