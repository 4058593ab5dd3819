"""What is drawn is read back from the artists, and held to the tables and to closed forms."""

import subprocess
import sys

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure
from scipy import stats

import pyinla_lite as il
from pyinla_lite.plots.outlines import Outlines

IDS = [f"{k:05d}" for k in range(1001, 1007)]
SQUARES = geopandas.GeoSeries([shapely.box(k, 0, k + 1, 1) for k in range(6)], index=IDS, crs="EPSG:3857")


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(0)
    table = pd.MultiIndex.from_product([range(1001, 1007), [2001, 2002, 2005]], names=["area", "year"]).to_frame(False)
    table = table.assign(n=1e4, x=rng.normal(size=18), y=rng.poisson(np.repeat([5, 8, 12, 20, 30, 45], 3)))
    formula, family = "y ~ x + icar(area, sd=HalfNormal(2))", il.Poisson(exposure="n")
    return il.fit(formula, table, family, graph=SQUARES, fixed_prior={"x": il.priors.Normal(1, 3)})


@pytest.fixture
def ax():
    return Figure().add_subplot()


def painted(ax):
    """The value of each square, by its place from the west."""
    filled = ax.collections[0]
    return {int(path.vertices[:, 0].min()): v for path, v in zip(filled.get_paths(), filled.get_array(), strict=True)}


def test_polygons_are_matched_by_id_and_gaps_are_hatched(fit, ax):
    values = pd.Series({1006: 6.0, 1002: 2.0, 1003: np.nan, 1001: 1.0, 9999: 9.0})
    with pytest.warns(il.InputWarning, match="no polygon.*9999"):
        assert fit.plot.map(values, SQUARES.iloc[::-1], ax=ax) is ax
    assert painted(ax) == {0: 1, 1: 2, 5: 6}
    assert len(ax.collections[1].get_paths()) == 3 and ax.collections[1].get_hatch()


@pytest.mark.parametrize("show", ["mean", "width", "exceedance"])
def test_map_shows_the_chosen_time_and_measure(fit, ax, show):
    rates = fit.rates(["area", "year"], age=None, above=150)
    expected = rates.assign(width=rates["q0.975"] - rates["q0.025"]).xs(2002, level="year")[show]
    assert painted(fit.plot.map(rates, time="2002", show=show, ax=ax)) == dict(enumerate(expected))
    with pytest.raises(il.InputError, match="Choose one year with time=: 2001, 2002, 2005"):
        fit.plot.map(rates)


def test_an_effect_is_centred_on_zero(fit, ax):
    norm = fit.plot.map("area", ax=ax).collections[0].norm
    assert norm.vmax == -norm.vmin == fit.effects["area"]["mean"].abs().max()


def test_crude_and_smoothed_share_a_scale(fit):
    left, right = pair = Figure().subplots(1, 2)
    crude = il.direct_rates(fit.data, count="y", population="n", by="area", age=None)
    fit.plot.crude_and_smoothed(crude.iloc[::-1], fit.rates("area", age=None), ax=pair)
    assert painted(left) == dict(enumerate(crude["rate"])) and left.collections[0].norm is right.collections[0].norm


def test_longitudes_and_latitudes_keep_shape_across_the_date_line():
    cells = geopandas.GeoSeries([shapely.box(179, 60, 180, 60.5), shapely.box(-180, 60, -179, 60.5)], ["a", "b"], 4326)
    west, south, east, north = shapely.total_bounds(Outlines.of(cells, cells.index).shapes)
    assert (east - west) / (north - south) == pytest.approx(2 * np.cos(np.radians(60)) / 0.5, rel=0.02)


def test_polygons_beyond_the_areas_are_left_out():
    assert Outlines.of(SQUARES, pd.Index(IDS[:4])).rows.tolist() == [0, 1, 2, 3, -1]
    assert Outlines.of(SQUARES, pd.Index(IDS[1:4:2])).rows.tolist() == [0, -1, 1]


def test_trend_keeps_gaps_and_orders_periods(fit, ax):
    rates = fit.rates(["area", "year"], age=None)
    line = fit.plot.trend(rates, areas="01006", ax=ax).lines[-1]
    assert line.get_xydata().tolist() == rates.loc[1006, "mean"].reset_index().to_numpy().tolist()
    periods = fit.plot.trend(rates.loc[1001].set_axis(["10-14", "5-9", "0-4"]), ax=Figure().add_subplot())
    assert [label.get_text() for label in periods.get_xticklabels()] == ["0-4", "5-9", "10-14"]


@pytest.mark.parametrize("codes", [[201911, 201912, 202001], [201951, 201952, 202001], [20191230, 20191231, 20200101]])
@pytest.mark.parametrize("storage", ["int64", "Float64"])
def test_trend_has_no_gap_between_coded_periods(fit, ax, codes, storage):
    fit.plot.trend(fit.rates("year", age=None).set_axis(pd.Index(codes, dtype=storage)), ax=ax)
    first, second = np.diff(ax.lines[-1].get_xdata())
    assert first == second > 0
    assert [label.get_text() for label in ax.get_xticklabels()] == [str(code) for code in codes]


def test_forest_shows_intervals_and_dollars_stay_text(fit, ax):
    fit.plot.forest(fit.fixed.set_axis([r"$\nonsense{$", "$5 to $10"]), label=r"$\bad$", ax=ax)
    ax.figure.draw_without_rendering()
    np.testing.assert_allclose(np.array(ax.collections[0].get_segments())[..., 0], fit.fixed[["q0.025", "q0.975"]])


def test_priors_are_their_closed_forms(fit):
    panels = Figure().subplots(1, 2)
    fit.plot.prior_posterior(["area.sd", "x"], ax=panels)
    for panel, prior in zip(panels, [stats.halfnorm(scale=2), stats.norm(1, 3)], strict=True):
        (x, posterior), (_, drawn) = (line.get_data() for line in panel.lines)
        np.testing.assert_allclose(drawn, prior.pdf(x))
        assert posterior.sum() * (x[1] - x[0]) == pytest.approx(0.994, abs=0.005)


def test_pit_bars_are_the_histogram(fit, ax):
    heights = [bar.get_height() for bar in fit.plot.pit(bins=4, ax=ax).containers[0]]
    np.testing.assert_allclose(heights, np.histogram(fit.loo()["pit"], 4, (0, 1), density=True)[0])


def test_survival_steps_are_the_share_alive(ax):
    times = np.random.default_rng(0).exponential(size=60)
    fit = il.fit("t ~ 1", pd.DataFrame({"t": times, "died": 1}), il.Weibull(event="died"))
    model, steps = fit.plot.survival(times=[0.5, 1, 2], ax=ax).lines
    np.testing.assert_allclose(steps.get_ydata(), [(times > t).mean() for t in (0.5, 1, 2)])
    np.testing.assert_allclose(model.get_ydata(), steps.get_ydata(), atol=0.1)


def test_matplotlib_is_not_imported_with_the_package():
    code = "import sys, pyinla_lite.cli.main; print(sorted({'matplotlib', 'geopandas', 'shapely'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
