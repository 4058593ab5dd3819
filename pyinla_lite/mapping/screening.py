"""What a raster holds around the survey: numbers that stand for no data, and codes of classes."""

from dataclasses import dataclass, replace

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.engine.quadrature import blocks
from pyinla_lite.errors import warn
from pyinla_lite.files.rasters import Band
from pyinla_lite.mapping.coverage import CELLS_AT_ONCE

# What programs write for no data.
SENTINELS = (-(2**31), -(2**31) + 1, -9999999, -999999, -99999, -88888, -32768, -32767, -9999, -9998, -9999.9, -999.9,
    -999, -128, -99, 255, 9999, 32767, 65535, 99999, 2**31 - 1, 2**32 - 1)  # fmt: skip
MOST_CLASSES = 40
# An outlier is this many times the range of all the other values away from them.
FAR_FROM_THE_REST = 3


@dataclass(frozen=True, eq=False)
class Screened:
    """`band` knows its unflagged numbers. `classes` counts its distinct values, if they are few and whole.

    outlier: its lowest or highest value, if that lies far from all the others.
    """

    band: Band
    classes: int | None
    outlier: float | None


def _span(positions: Array, count: int) -> range:
    known = positions[np.isfinite(positions)]
    return range(max(int(known.min(initial=count)) - 2, 0), min(int(known.max(initial=-3)) + 3, count))


def _stands_apart(value: float, times: int, low: float, high: float, dtype: str) -> bool:
    """Whether a number is too far from the others, which run from `low` to `high`, to be one of them."""
    if value < 0:
        # Resampling may have blended it into the cells beside it.
        return low > value / 2 or value < min(low, -9000)
    # A count of exactly 255 or 9999 can occur, and so can a mask of 0 and 255.
    usual = np.dtype(dtype).kind in "iu" and value == np.iinfo(dtype).max or value > 255 and times > 1
    return usual and high < value / 2 and (low < high or value > 255)


def _ends(values: Array) -> Array:
    """The two lowest and the two highest distinct values, in order."""
    ends = [values.min(), values.max()] if len(values) else []
    inner = values[~np.isin(values, ends)]
    return np.unique([*ends, *([inner.min(), inner.max()] if len(inner) else [])])


def _outlier(ends: Array) -> float | None:
    if len(ends) < 4:
        return None
    gaps = np.diff(ends)
    return next((float(ends[k]) for k in (0, -1) if gaps[k] > FAR_FROM_THE_REST * (gaps.sum() - gaps[k])), None)


def screened(band: Band, columns: Array, rows: Array) -> Screened:
    """From the window that holds these positions."""
    down, across = _span(rows, band.grid.shape[0]), _span(columns, band.grid.shape[1])
    suspects = np.union1d(SENTINELS, np.array(SENTINELS, dtype=np.float32))
    times, ends = np.zeros(len(suspects), dtype=int), np.zeros(0)
    distinct: Array | None = np.zeros(0)
    with band.open() as reader:
        for strip in blocks(len(down) if across else 0, len(across), CELLS_AT_ONCE):
            values = reader.stored(down[strip], across)
            values = values[~np.isnan(values)]
            odd = np.abs(values) >= np.abs(suspects).min()
            odd[odd] = suspects.take(suspects.searchsorted(values[odd]), mode="clip") == values[odd]
            times += np.bincount(suspects.searchsorted(values[odd]), minlength=len(suspects))
            ends = _ends(np.append(ends, values[~odd]))
            if distinct is not None:
                distinct = np.union1d(distinct, values[~odd])
                distinct = distinct if len(distinct) <= MOST_CLASSES and not (distinct % 1).any() else None
    low, high = ends.min(initial=np.inf), ends.max(initial=-np.inf)
    found = {
        float(value): count
        for value, count in zip(suspects, times, strict=True)
        if count and _stands_apart(value, count, low, high, band.dtype)
    }
    if found:
        rest = f" The others run from {low:.6g} to {high:.6g}." if low <= high else ""
        warn(
            f"{band} holds {' and '.join(f'{value:.10g}' for value in found)} in {sum(found.values()):,} cells, which "
            f"is taken for no data, though the file does not say so.{rest} Set the file's no-data value to confirm it."
        )
    classes = None if distinct is None or (band.scale, band.offset) != (1, 0) else len(distinct)
    return Screened(replace(band, unflagged=tuple(found)), classes, _outlier(ends))
