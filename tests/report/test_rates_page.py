"""The page of rates, with all that a study passes to it, in a real browser."""

import io
import json
import re
from dataclasses import replace
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.image import imread

import pyinla_lite as il
from pyinla_lite.checks.verdict import Finding, Verdict
from pyinla_lite.outputs.rates.indicators import indicators
from pyinla_lite.outputs.rates.trends import trends_of_areas
from pyinla_lite.report import technical
from pyinla_lite.report.atlas import Atlas
from pyinla_lite.report.packing import packed
from pyinla_lite.report.page import render

NAMES = {
    "01": "Doña Ana",
    "02": "Łódź",
    "03": '=HYPERLINK("x"), y',
    "04": "</script><img src=x onerror=alert(1)>",
    "05": "St. Mary’s",
}
SQUARES = geopandas.GeoSeries([shapely.box(k, 0, k + 1, 1) for k in range(5)], list(NAMES), "EPSG:3857")
# Neither the alphabet nor their numbers give this order.
TIMES = ["wave 9", "wave 2", "<b>wave 5"]
CASES = [[3, 7, 0], [140, 170, 215], [300, 380, 440], [600, 710, 880], [95, 125, 150]]
ACCOUNT = pd.DataFrame({"rows": [1500, 2, None], "cases": [4215.0, "suppressed", np.nan]}, ["Read", "<i>Lost", "Used"])
PASSED = Verdict((Finding("Convergence", True, "Found."),))


@pytest.fixture(scope="module")
def study():
    index = pd.MultiIndex.from_product([list(NAMES), TIMES], names=["area", "wave"])
    data = pd.DataFrame({"cases": np.ravel(CASES), "population": np.repeat([1e4, *[1e6] * 4], 3)}, index)
    fit = il.fit("cases ~ iid(area, wave, sd=2)", data.reset_index(), il.Poisson(exposure="population"))
    years = {TIMES[0]: 2000, TIMES[1]: 2002}
    found = indicators(fit._solution, "area", "wave", None, above=30, years=years)
    atlas = Atlas(
        "Rates by area",
        found.rates.join(data.assign(crude=1e5 * data["cases"] / data["population"])),
        SQUARES,
        "Rate per 100,000",
        found.overall,
        NAMES,
        30,
        found.comparisons,
        trends_of_areas(fit._solution, "area", "wave", years),
        found.overall_trend,
        times=TIMES,
        provisional=TIMES[2:],
        per=1e5,
        ages="35 and over",
        standard="<u>Segi",
    )
    return fit, atlas


@pytest.fixture
def show(study, visit, tmp_path, monkeypatch):
    """Without the still pictures, which are slow to draw."""
    monkeypatch.setattr(technical, "picture", lambda *_: "")

    def show(check=PASSED, notes=(), warnings=(), **changes):
        atlases, more = [replace(study[1], **changes)], {"warnings": warnings, "account": ACCOUNT}
        text = render(study[0], check, atlases, "Deaths & <more>", "", notes, **more)
        (tmp_path / "report.html").write_text(text, "utf-8")
        return visit(tmp_path / "report.html")

    return show


def download(page, name):
    with page.expect_download() as waiting:
        page.get_by_role("button", name=name).click()
    return waiting.value.path().read_bytes()


def cells(page, name):
    row = page.locator(".areas tbody tr", has_text=name)
    heads = page.locator(".areas thead button").all_inner_texts()[1:]
    return dict(zip(heads, row.locator("td").all_text_contents(), strict=True))


def test_the_page_opens_on_the_last_settled_time_and_marks_the_provisional_one(show):
    page = show()
    assert page.locator("select.time option").all_inner_texts() == [*TIMES[:2], "<b>wave 5 (provisional)"]
    assert page.inner_text(".detail h3") == "All areas, wave 2" and cells(page, "Łódź")["Cases"] == "170"
    page.select_option("select.time", index=2)
    page.hover("[data-shape='1']")
    for part in (".scope", ".legend h3", ".detail h3", ".listing h3", ".tip b", ".chart"):
        assert "<b>wave 5 (provisional)" in page.text_content(part)
    assert page.inner_text(".tip b").startswith("Łódź (02)") and cells(page, "Łódź")["Cases"] == "215"


def test_the_heading_and_the_findings_say_what_the_data_do(show):
    page = show()
    assert "Ages 35 and over" in page.inner_text(".scope") and "<u>Segi" in page.inner_text(".scope")
    text = page.inner_text("#findings")
    before, now = np.sum(CASES, axis=0)[:2] / 40.1
    assert float(re.search(r"In wave 2, .* was ([\d.]+) per 100,000", text)[1]) == pytest.approx(now, abs=0.2)
    change = float(re.search(r"From wave 9 to wave 2, .* rose by ([\d.]+)% a year", text)[1])
    assert change == pytest.approx(100 * ((now / before) ** 0.5 - 1), abs=0.4)
    assert "in St. Mary’s to" in text and "below it in 2 areas" in text and "In 1 area, the rate is too unc" in text
    assert "crude" not in page.inner_text("main").lower()


def test_the_table_gives_each_indicator_with_its_interval(show, study):
    page, atlas = show(), study[1]
    row, own, trend = cells(page, "Łódź"), atlas.comparisons.loc[("02", "wave 2")], atlas.trends.loc["02"]
    assert row["Ratio to all areas"] == "{:.2f} lower ({:.2f} to {:.2f})".format(*own.iloc[:3])
    assert row["Rank"] == "4 (4 to 4)" and row["Unsmoothed age-adjusted rate"] == "17.0"
    assert row["Annual change"] == "{:+.1f}% {trend} ({:+.1f}% to {:+.1f}%)".format(*trend, **trend).replace("-", "−")
    assert "not reliable" in cells(page, "Doña")["Smoothed rate"] and "reliable" not in row["Smoothed rate"]


def test_the_search_ignores_case_accents_and_stops(show):
    page = show()
    for typed, area in {"DONA": "01", "ana doña": "01", "lodz": "02", "st mary's": "05", "03": "03"}.items():
        page.fill("input[type=search]", typed)
        assert page.locator(".areas tbody th").all_inner_texts() == [f"{NAMES[area]} ({area})"]
        assert page.inner_text(".detail h3") == f"{NAMES[area]} ({area}), wave 2"
    page.fill("input[type=search]", "nowhere(")
    page.keyboard.press("Enter")
    assert page.inner_text("[role=status]") == "0 areas found"


def test_every_measure_draws_and_no_text_becomes_markup(show):
    page, maps = show(notes=["<i>note"], warnings=["<i>warning"]), set()
    for measure in range(page.locator("select.measure option").count()):
        page.select_option("select.measure", index=measure)
        maps.add(tuple(page.locator("[data-shape]").evaluate_all("all => all.map(one => one.getAttribute('fill'))")))
        assert not re.search("NaN|undefined|null", page.inner_html(".view"))
    page.hover("[data-shape='3']")
    assert len(maps) == 8 and NAMES["04"] in page.inner_text(".tip")
    assert page.locator("img, i, u, select b, h3 b").count() == 0


def test_warnings_and_failed_checks_come_first_and_notes_later(show):
    failed = Verdict((Finding("Tails", False, "They are off.", "Use MCMC."),))
    page = show(failed, notes=["A remark.", "Cut off."], warnings=["Cut off."])
    first, second = page.locator("main > section:first-of-type #warnings li").all_inner_texts()
    assert first == "Cut off." and second.endswith("Tails: They are off. Use MCMC.")
    assert page.inner_text("#notes") == "A remark." and show().locator("#warnings").count() == 0
    assert page.locator(".account tbody td").all_inner_texts() == ["1,500", "4,215", "2", "suppressed", "–", "–"]


def test_the_table_downloads_whole_and_safe_for_a_spreadsheet(show, study):
    content, atlas = download(show(), "Table (CSV)"), study[1]
    table = pd.read_csv(io.BytesIO(content), dtype={"area": str}).set_index(["area", "wave"])
    assert content.startswith(b"\xef\xbb\xbf") and list(table.index.unique("wave")) == TIMES
    assert table["area_name"].unique().tolist() == list((NAMES | {"03": "'" + NAMES["03"]}).values())
    assert table["provisional"].tolist() == [False, False, True] * 5
    own = {"mean": "rate", "q0.025": "lower", "q0.975": "upper", "crude": "unsmoothed_rate"}
    expected = atlas.table.rename(columns=own).join(atlas.comparisons).join(atlas.trends.iloc[:, :3])
    expected = expected.drop(columns=["sd", "q0.5"]).reindex(table.index)
    assert table[expected.columns].to_numpy(float) == pytest.approx(expected.to_numpy(float), rel=1e-4)


def test_the_map_downloads_as_it_is_shown_with_its_title_and_legend(show):
    page = show(warnings=["Cut off."])
    page.select_option("select.measure", label="Compared with all areas")
    page.select_option("select.time", index=2)
    drawing = ElementTree.fromstring(download(page, "Map (SVG)"))
    words = " ".join(drawing.itertext())
    for part in ("Deaths & <more>", "all areas, <b>wave 5 (provisional)", "Clearly higher", "35 and over", "warnings"):
        assert part in words
    fills = [path.get("fill") for path in drawing.find(".//*[@class='areas']")]
    assert fills == [page.get_attribute(f"[data-shape='{k}']", "fill") for k in range(5)]
    pixels = imread(io.BytesIO(download(page, "Map (PNG)")))
    row = pixels[pixels.shape[0] * 2 // 5]
    assert ["#" + bytes(np.rint(255 * row[x, :3]).astype("u1")).hex() for x in range(250, 2000, 375)] == fills


@pytest.mark.parametrize("flagged", [True, False])
def test_a_suppressed_count_is_nowhere_in_the_page_or_its_download(show, study, flagged):
    table = study[1].table
    hidden = table["cases"].isin([3, 7, 170] if flagged else [3, 7])
    if flagged:
        table = table.assign(suppressed=hidden, cases=table["cases"].astype("Int64").mask(hidden))
    page = show(table=table, suppress=10)
    row = cells(page, "Doña")
    assert row["Cases"] == row["Unsmoothed age-adjusted rate"] == "suppressed" and row["Population"] == "10,000"
    assert "counts from 1 to 9 are not shown" in page.inner_text("main")
    values = json.loads(page.text_content(".atlas script"))["values"]
    saved = pd.read_csv(io.BytesIO(download(page, "Table (CSV)")))
    expected = hidden.reindex(pd.MultiIndex.from_product([NAMES, TIMES])).tolist()
    for own in (values["cases"], values["crude"], saved["cases"], saved["unsmoothed_rate"]):
        assert pd.isna(pd.Series(own)).tolist() == expected == saved["suppressed"].tolist()
    page.select_option("select.measure", label="Unsmoothed age-adjusted rate")
    assert "Suppressed" in page.text_content(".legend") and "No value" not in page.text_content(".legend")


def test_under_suppression_no_picture_is_drawn_from_the_hidden_counts(study, monkeypatch):
    drawn = []
    monkeypatch.setattr("pyinla_lite.plots.diagnostics.shrinkage", lambda crude, *_: drawn.append(crude.isna().sum()))
    monkeypatch.setattr("pyinla_lite.plots.diagnostics.pit", lambda *_: drawn.append("PIT"))
    for suppress in (None, 10):
        technical.pictures(study[0], [replace(study[1], suppress=suppress)])
    assert drawn == [0, "PIT", 2]


def test_the_keyboard_alone_changes_the_time_and_chooses_an_area(show):
    page = show()
    for key in ["Tab", "Tab", "ArrowUp", "Tab", "Tab"]:
        page.keyboard.press(key)
    page.keyboard.type("lodz")
    assert page.inner_text(".detail h3") == "Łódź (02), wave 9"
    page.fill("input[type=search]", "")
    page.locator(".areas thead button").last.focus()
    for key in ["Tab", "End", "ArrowUp", "ArrowDown"]:
        page.keyboard.press(key)
    assert page.inner_text(".detail h3") == "St. Mary’s (05), wave 9"


def test_a_phone_needs_no_sideways_scrolling(show):
    page = show()
    page.set_viewport_size({"width": 340, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 340


def test_an_area_may_lack_times_and_the_page_a_map(show, study):
    lacking = [("01", time) for time in TIMES[:2]]
    trends = study[1].trends.drop("01").reindex(list(NAMES))
    page = show(table=study[1].table.drop(lacking), polygons=None, trends=trends)
    page.fill("input[type=search]", "dona")
    assert cells(page, "Doña")["Annual change"] == cells(page, "Doña")["Cases"] == "–"
    assert not re.search("NaN|undefined|null", page.inner_html(".view"))
    assert len(pd.read_csv(io.BytesIO(download(page, "Table (CSV)")))) == 13


@pytest.mark.parametrize(
    "times",
    [
        pd.Index([2001, 2002, 2005]),
        pd.Index([2001.5, 2002.0, 2005.0]),
        pd.to_datetime(["2001-01-01", "2002-01-01", "2005-01-01"]),
        pd.period_range("2001Q4", periods=3, freq="Q"),
        pd.CategoricalIndex(["before", "during", "after"], ["before", "during", "after"], ordered=True),
    ],
)
def test_times_of_any_kind_reach_the_trend_and_the_marks(times):
    data = pd.MultiIndex.from_product([[1, 2], times], names=["area", "time"]).to_frame(index=False)
    fit = il.fit("y ~ iid(time, sd=1)", data.assign(y=[100, 200, 400] * 2, n=1e5), il.Poisson(exposure="n"))
    years = dict(zip(times, range(3), strict=True))
    found = indicators(fit._solution, "area", "time", None, years=years)
    assert found.overall_trend["annual_percent_change"] == pytest.approx(100, abs=2)
    more = {
        "trends": trends_of_areas(fit._solution, "area", "time", years),
        "times": list(times),
        "provisional": [times[2]],
    }
    page = packed(Atlas("", found.rates, **more))
    assert page["times"] == [str(times[0]), str(times[1]), f"{times[2]} (provisional)"] and page["opening"] == 1
    assert page["trends"]["span"] == [f"{times[0]} to {times[2]} (provisional)"] * 2
