"""A study's results in a few lines of text."""

import pandas as pd

from pyinla_lite.report.atlas import Atlas

_SHARES = {"lowest": 0, "5%": 0.05, "median": 0.5, "95%": 0.95, "highest": 1}


def scope(atlas: Atlas) -> str:
    times = list(() if atlas.times is None else atlas.times)
    when = f", {times[0]} to {times[-1]}" if len(times) > 1 else f", {times[0]}" if times else ""
    return f"{atlas.table.index.get_level_values(0).nunique():,} areas{when}"


def describe(atlas: Atlas, account: pd.DataFrame) -> str:
    spread = atlas.table[["crude", "mean"]].quantile(list(_SHARES.values())).T
    spread = spread.set_axis(list(_SHARES), axis=1).set_axis(["unsmoothed", "smoothed"])
    ages = f"; ages: {atlas.ages}" if atlas.ages else ""
    lines = [
        f"{atlas.title} in {scope(atlas)}{ages}" + (f"; standard: {atlas.standard}" if atlas.standard else ""),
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
