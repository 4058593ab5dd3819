"""The report's still pictures, drawn without pyplot so that no window or backend is involved."""

import base64
import io
from collections.abc import Callable
from html import escape
from typing import Any

from pyinla_lite.plots.canvas import grid

_STYLE: Any = {"svg.hashsalt": "report", "font.size": 9, "axes.edgecolor": "#666666", "text.usetex": False}


def drawn(draw: Callable[[Any], Any], size: tuple[float, float], count: int, columns: int, format: str) -> bytes:
    """An SVG or PNG file. `draw` is given a list of `count` Axes."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        figure, content = Figure(), io.BytesIO()
        draw(grid(figure, count, size, columns))
        figure.savefig(content, format=format, dpi=200, metadata={"Date": None, "Creator": None})
    return content.getvalue()


def picture(
    caption: str, draw: Callable[[Any], Any], size: tuple[float, float] = (5.4, 3.4), count: int = 1, columns: int = 1
) -> str:
    """A figure element."""
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawn(draw, size, count, columns, 'svg')).decode()}"
    wide = ' class="wide"' if min(count, columns) > 1 else ""
    text = escape(caption)
    return f'<figure{wide}><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>'
