"""The districts' figures, from their polygons' draws."""

import numpy as np
import pandas as pd
from scipy import sparse

from pyinla_lite.arrays import Array
from pyinla_lite.files.coordinates import LONLAT
from pyinla_lite.mapping.preparing import MapInputs
from pyinla_lite.outputs.draws.groups import Groups
from pyinla_lite.outputs.draws.weighted_sums import summary_rows, summary_table
from pyinla_lite.posterior.tables import in_blocks


def observed(table: pd.DataFrame) -> pd.DataFrame:
    """For each place of the survey's rows: its `response`, and the `size` of which that is the sum."""
    size = table.get("trials", table.get("exposure", 1))
    return table.assign(size=size).groupby(["longitude", "latitude"], as_index=False)[["response", "size"]].sum()


def _by(groups: Groups, sums: Array, sites: pd.DataFrame, inputs: MapInputs) -> pd.DataFrame:
    pixels, above, count = inputs.pixels, inputs.request.above, len(groups.labels)
    adder = sparse.csr_array((np.ones(len(sums)), (groups.codes, np.arange(len(sums)))), (count, len(sums)))
    totals, mapped = adder @ pixels.totals, adder @ pixels.weights.sum(1)
    own = sites.groupby(groups.codes[sites["polygon"]]).agg(
        response=("response", "sum"), size=("size", "sum"), places=("size", "count")
    )
    own = own.reindex(range(count))
    with np.errstate(invalid="ignore", divide="ignore"):
        rows = in_blocks(
            lambda run: summary_rows(adder[run] @ sums / mapped[run, None], above), count, sums.shape[1], 1
        )
        rows[mapped == 0] = np.nan
        return summary_table(rows, groups.labels, above).assign(
            **{"population" if pixels.of_people else "area_km2": totals},
            mapped=(mapped / totals).round(9),
            clusters=own["places"].fillna(0).to_numpy(int),
            crude=(own["response"] / own["size"]).to_numpy(),
        )


def district_tables(
    sums: Array, sites: pd.DataFrame, inputs: MapInputs
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The figures for the whole map, and for each level. `sites` is from `observed`."""
    districts = inputs.region.districts
    lon, lat = sites[["longitude", "latitude"]].to_numpy().T
    polygon = 0 if districts is None else districts.holding(lon, lat, LONLAT)
    sites = sites.assign(polygon=polygon).query("polygon >= 0")
    overall = _by(Groups(np.zeros(len(sums), dtype=int), pd.Index(["all"])), sums, sites, inputs)
    levels = {} if districts is None else districts.levels
    return overall, {name: _by(groups, sums, sites, inputs) for name, groups in levels.items()}


def stacked(levels: dict[str, pd.DataFrame], names: dict[str, dict[object, str]]) -> pd.DataFrame:
    """One table, by level and district."""
    if any(names.values()):
        levels = {
            level: own.assign(name=[names[level].get(label, "") for label in own.index])[["name", *own.columns]]
            for level, own in levels.items()
        }
    return pd.concat(levels, names=["level", "district"])
