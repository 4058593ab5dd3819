"""A study's results in a few lines of text."""

import pandas as pd

from pyinla_lite.report.atlas import Atlas

_SHARES = {"lowest": 0, "5%": 0.05, "median": 0.5, "95%": 0.95, "highest": 1}
_STANDARDS = {
    "us2000": "United States, 2000",
    "us2010": "United States, 2010",
    "who": "WHO world standard",
    "segi": "Segi’s world standard, 1960",
    "european1976": "European standard, 1976",
    "european2013": "European standard, 2013",
    "user's own": "the authors’ own",
}


def standard_in_words(label: str) -> str:
    return _STANDARDS.get(label, f"the authors’ own, from {label}")


def title(count: object, atlas: Atlas) -> str:
    """The names of the user's columns are seldom fit for a heading."""
    what = "Death rates" if str(count).casefold() in ("death", "deaths") else "Rates"
    return f"{what} by area" + (" and over time" if atlas.times is not None and len(atlas.times) > 1 else "")


def _scope(atlas: Atlas) -> str:
    times = list(() if atlas.times is None else atlas.times)
    when = f", {times[0]} to {times[-1]}" if len(times) > 1 else f", {times[0]}" if times else ""
    return f"{atlas.table.index.get_level_values(0).nunique():,} areas{when}"


def describe(atlas: Atlas, account: pd.DataFrame) -> str:
    spread = atlas.table[["crude", "mean"]].quantile(list(_SHARES.values())).T
    spread = spread.set_axis(list(_SHARES), axis=1).set_axis(["unsmoothed", "smoothed"])
    if "suppressed" in atlas.table and atlas.table["suppressed"].any():
        # Those that remain are no fair sample.
        spread = spread.drop("unsmoothed")
    ages = f"; ages: {atlas.ages}" if atlas.ages else ""
    lines = [
        f"{atlas.title} in {_scope(atlas)}{ages}" + (f"; standard: {atlas.standard}" if atlas.standard else ""),
        spread.to_string(float_format="{:.4g}".format, na_rep="-"),
    ]
    if atlas.comparisons is not None:
        lines.append(
            f"{atlas.comparisons['reliable'].sum():,} of the {len(atlas.table):,} smoothed rates are reliable."
        )
    if atlas.trends is not None:
        counts = atlas.trends["trend"].value_counts()
        lines.append("Areas by trend: " + ", ".join(f"{number:,} {word}" for word, number in counts.items()) + ".")
    written = account.map(lambda value: value if isinstance(value, str) else f"{value:,.0f}")
    return "\n".join(lines) + f"\n\nThe account of the cases\n{written.to_string()}"
