"""What the figures share: colours, labels and bands."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
GREY = "#555555"
MOST_LINES = 24

Entry = tuple[Artist, str]


def text(name: object) -> str:
    """A user's name as Matplotlib shows it literally: no mathematics, and not hidden from a legend."""
    name = str(name)
    name = (name if len(name) <= 48 else f"{name[:45]}...").replace("$", r"\$")
    return f" {name}" if name.startswith("_") else name


def palette(count: int) -> list[Any]:
    """Distinct colours for a few, and an ordered scale for many."""
    return list(COLOURS[:count]) if count <= 6 else list(colormaps["turbo"](np.linspace(0.03, 0.97, count)))


def line(colour: Any = GREY, style: Any = "-", width: float = 1.5, **more: Any) -> Line2D:
    """A line for a legend."""
    return Line2D([], [], color=colour, linestyle=style, linewidth=width, **more)


def finish(ax: Axes, x: str, y: str, entries: Iterable[Entry] = ()) -> None:
    """Label the axes, and put the legend beside them, where it hides nothing."""
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    if entries := list(entries):
        handles, labels = zip(*entries, strict=True)
        columns = 1 + (len(entries) - 1) // 16
        ax.legend(
            handles,
            labels,
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            fontsize=8,
            ncols=columns,
        )


def draw_bands(ax: Axes, table: pd.DataFrame, axis: str, y: str = "density") -> None:
    """For each name along `axis`: whichever of the runs' band, their mean and the ODE the table has."""
    groups = list(table.groupby(axis, sort=False))
    entries: list[Entry] = []
    has_band = "low" in table and bool((table["high"] > table["low"]).any())
    for (name, rows), colour in zip(groups, palette(len(groups)), strict=True):
        if has_band:
            ax.fill_between(rows["time"], rows["low"], rows["high"], color=colour, alpha=0.22, linewidth=0)
        if "mean" in rows:
            ax.plot(rows["time"], rows["mean"], color=colour, linewidth=1.4)
        if "ode" in rows:
            over = {"color": "black", "linestyle": (0, (3, 2)), "linewidth": 0.8}
            ax.plot(
                rows["time"], rows["ode"], **(over if "mean" in rows else {"color": colour, "linewidth": 1.4})
            )
        entries.append((line(colour), text(name)))
    entries = entries if len(entries) <= MOST_LINES else []
    if has_band:
        entries += [(line(), "mean of the runs"), (Patch(color=GREY, alpha=0.22, linewidth=0), "middle 90%")]
    if "ode" in table and "mean" in table:
        entries.append((line("black", (0, (3, 2)), 0.8), "ODE"))
    ax.margins(x=0)
    finish(ax, "time", y, entries)
