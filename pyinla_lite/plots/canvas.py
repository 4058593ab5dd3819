"""What all pictures share: axes, colours, and labels that stay text."""

from typing import Any

import pandas as pd

from pyinla_lite.errors import InputError, examples

# Okabe and Ito's palette, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#767676"
INTERVAL = ["q0.025", "q0.975"]


def plain(label: object) -> str:
    """A label in which Matplotlib reads no mathematics."""
    text = ", ".join(map(str, label)) if isinstance(label, tuple) else str(label)
    return text.replace("$", r"\$")


def panels(ax: Any, count: int, size: tuple[float, float], columns: int = 1) -> list[Any]:
    """The user's axes, or `count` new ones of `size` inches each."""
    if ax is not None:
        given = list(getattr(ax, "flat", ax)) if hasattr(ax, "__len__") else [ax]
        if len(given) != count:
            raise InputError(f"This picture has {count} panels, and ax= has {len(given)}. Give one Axes for each.")
        return given
    from matplotlib import pyplot

    return grid(pyplot.figure(), count, size, columns)


def grid(figure: Any, count: int, size: tuple[float, float], columns: int = 1) -> list[Any]:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure.set_size_inches(size[0] * columns, size[1] * rows)
    figure.set_layout_engine("constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def axes(ax: Any, size: tuple[float, float] = (6.4, 4.0)) -> Any:
    return panels(ax, 1, size)[0]


def finish(ax: Any, x: object = "", y: object = "") -> Any:
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Any, entries: list[tuple[Any, Any]], place: str = "best") -> None:
    """Handles are given outright, since Matplotlib would hide a label that starts with an underscore."""
    shown = ax.legend(
        [handle for handle, _ in entries], ["-"] * len(entries), frameon=False, fontsize="small", loc=place
    )
    for text, (_, label) in zip(shown.get_texts(), entries, strict=True):
        text.set_text(plain(label))


def need_summary(table: Any) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or not {"mean", *INTERVAL} <= set(table.columns) or table.empty:
        found = f"the columns {examples(table.columns)}" if isinstance(table, pd.DataFrame) else type(table).__name__
        raise InputError(f"This picture needs a summary with rows, such as fit.rates(...) or fit.fixed; got {found}.")
    return table
