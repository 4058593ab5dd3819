"""What is written of a map: its files, its summary, and the words of its report."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyinla_lite.files.coordinates import crs_name
from pyinla_lite.files.rasters import write_geotiff
from pyinla_lite.mapping.sheet import SURVEY, Sheet
from pyinla_lite.plots.canvas import plain
from pyinla_lite.report import figures, markup
from pyinla_lite.report.atlas import Atlas
from pyinla_lite.report.findings import LIKELY
from pyinla_lite.report.page import Opening

_CAPTIONS = {
    SURVEY: "What the survey found at each place. Larger dots rest on more data.",
    "mean": "The estimate for each pixel.",
    "width": "How uncertain that is. The darker, the less the data say.",
    "exceedance": "The probability that the true value is above the threshold.",
}


def title(sheet: Sheet) -> str:
    return (sheet.inputs.request.title or sheet.quantity) + ("" if sheet.time is None else f", {sheet.time}")


def _figures(table: pd.DataFrame, *values: float) -> list[str]:
    """With as many decimals as the table's narrowest interval deserves."""
    width = (table["q0.975"] - table["q0.025"]).min()
    decimals = int(np.clip(1 - np.floor(np.log10(width)), 0, 12)) if 0 < width < np.inf else 3
    return [f"{value:,.{decimals}f}" for value in values]


def findings(sheet: Sheet) -> Iterator[str]:
    inputs, whole = sheet.inputs, sheet.overall.iloc[0]
    over = f"{whole['population'] * whole['mapped']:,.0f} people" if inputs.pixels.of_people else "its area"
    mean, low, high = _figures(sheet.overall, *whole[["mean", "q0.025", "q0.975"]])
    yield f"For the whole map, averaged over {over}, the estimate is {mean} (95% interval {low} to {high})."
    for level, table in sheet.levels.items():
        if len(known := table.dropna(subset="mean")) < 2 or inputs.region.districts is None:
            continue
        names, means = inputs.region.districts.names[level], known["mean"]
        lowest, highest = (names.get(own, own) for own in (means.idxmin(), means.idxmax()))
        low, high = _figures(known, means.min(), means.max())
        line = f"By {level}, the estimates run from {low} in {lowest} to {high} in {highest}."
        if "exceedance" in known:
            line += (
                f" In {(known['exceedance'] >= LIKELY).sum():,} of the {len(known):,}, the value is above "
                f"{inputs.request.above:,.10g} with a probability of {LIKELY:.0%} or more."
            )
        yield line


def scope(sheet: Sheet) -> str:
    inputs = sheet.inputs
    places = len(inputs.survey.table[["longitude", "latitude"]].drop_duplicates())
    size = inputs.pixels.grid.cell_km(*inputs.region.middle)
    parts = [f"{places:,} places surveyed", f"{len(inputs.pixels.table):,} pixels of {size:.3g} km"]
    return " · ".join([*parts, *(f"{len(table):,} areas by {level}" for level, table in sheet.levels.items())])


def describe(sheet: Sheet) -> str:
    account = sheet.inputs.account.map("{:,.0f}".format).to_string()
    return "\n".join([f"{title(sheet)}: {scope(sheet).replace(' · ', '; ')}", *findings(sheet), "", account])


def facts(sheet: Sheet) -> dict[str, str]:
    inputs, grid = sheet.inputs, sheet.inputs.pixels.grid
    found = {
        "Columns": ", ".join(f"{role} is {name!r}" for role, name in inputs.survey.columns.items()),
        "Covariates": ", ".join(f"{name} from {source}" for name, source in inputs.sources.items()),
        "Grid": f"{grid.shape[1]:,} by {grid.shape[0]:,} in {crs_name(grid.crs)}. The model's distances are in km.",
        "Joint draws": f"{sheet.draws:,}",
    }
    return {name: text for name, text in found.items() if text}


def opening(sheet: Sheet) -> Opening:
    also = ", and from the covariates there" if sheet.inputs.sources else ""
    weights = "the people who live in each" if sheet.inputs.pixels.of_people else "their areas, not by their people"
    about = [
        f"The survey reached only some places. A statistical model estimates the value in every pixel from the places "
        f"around it{also}. Far from any of them, the estimate is less certain.",
        *[f"A district's value is the average of its pixels, weighted by {weights}."] * bool(sheet.levels),
        "The map shows where the value is high or low. It does not show why.",
    ]
    pictures = (
        figures.picture(_CAPTIONS[show], lambda ax, show=show: sheet.draw(show, None, None, ax[0]), sheet.panel)  # type: ignore[misc]
        for show in [*[SURVEY] * bool(len(sheet.sites)), *sheet.shown]
    )
    words = markup.side_by_side(
        markup.section("About this map", markup.paragraphs(about)),
        markup.section("Main findings", markup.bullets(findings(sheet), "findings")),
    )
    terms = {"Unsmoothed": "What the survey found in the area's own clusters. With few, that is largely chance."}
    return Opening(
        scope(sheet), words + markup.section("The map", markup.figures(pictures, "maps")), terms if sheet.levels else {}
    )


def atlases(sheet: Sheet) -> list[Atlas]:
    districts, above = sheet.inputs.region.districts, sheet.inputs.request.above
    return [
        Atlas(
            f"{sheet.quantity} by {level}", _rounded(table), districts.polygons[level], sheet.quantity,
            _rounded(sheet.overall), districts.names[level], above, from_cases=False,
        )
        for level, table in sheet.levels.items()
        if districts is not None
    ]  # fmt: skip


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    return table.round({"population": 0})


def _write_panels(sheet: Sheet, panels: list[tuple[str, str | None]], columns: int, path: Path) -> None:
    def draw(axes: list[Any]) -> None:
        for (show, level), ax in zip(panels, axes, strict=True):
            sheet.draw(show, level, None, ax).set_title("" if level is None else plain(f"By {level}"))
        axes[0].figure.suptitle(plain(title(sheet)))

    path.write_bytes(figures.drawn(draw, sheet.panel, len(panels), columns, "png"))


def files(sheet: Sheet) -> dict[str, Callable[[Path], None]]:
    """How to write each GeoTIFF and picture, by its name."""
    grid = sheet.inputs.pixels.grid
    found: dict[str, Callable[[Path], None]] = {
        f"{name}.tif": partial(write_geotiff, values=values, grid=grid, description=f"{title(sheet)}: {name}")
        for name, values in sheet.surfaces.items()
    }
    shown = [*[SURVEY] * bool(len(sheet.sites)), *sheet.shown]
    across = len(shown) if sheet.panel[0] < 4.5 or len(shown) == 3 else 2
    found["map.png"] = partial(_write_panels, sheet, [(show, None) for show in shown], across)
    if sheet.levels:
        panels: list[tuple[str, str | None]] = [(show, level) for level in sheet.levels for show in sheet.shown]
        found["districts.png"] = partial(_write_panels, sheet, panels, len(sheet.shown))
    return found
