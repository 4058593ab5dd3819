"""The map's outlines, as short SVG paths."""

from typing import Any

import numpy as np

from pyinla_lite.arrays import Array
from pyinla_lite.plots.outlines import Outlines, rings

# Outlines are rounded to a grid of this many steps along the map's longer side: several to a pixel.
GRID = 6000


def drawing(outlines: Outlines) -> dict[str, Any]:
    import shapely

    west, south, east, north = shapely.total_bounds(outlines.shapes)
    zoom = GRID / max(east - west, north - south)
    shapes = shapely.simplify(shapely.transform(outlines.shapes, lambda xy: (xy - [west, north]) * [zoom, -zoom]), 0.7)
    return {
        "width": int(np.ceil((east - west) * zoom)),
        "height": int(np.ceil((north - south) * zoom)),
        "paths": ["".join(map(_path, rings(shape))) for shape in shapes],
        "rows": outlines.rows.tolist(),
        "ids": [str(id) if row < 0 else "" for id, row in zip(outlines.ids, outlines.rows, strict=True)],
    }


def _path(ring: Array) -> str:
    points = np.rint(ring[:-1]).astype(int)
    steps = np.diff(points, axis=0)
    moves = " ".join(map(str, steps[steps.any(axis=1)].ravel())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{moves}z" if moves else ""
