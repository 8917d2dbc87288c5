"""What the figures share: colours, labels and legends."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
GREY = "#555555"
DASHED = (0, (3, 2))
MOST_LINES = 24
MOST_TYPES = 10  # of one species, that get a line each

Entry = tuple[Artist, str]


def text(name: object) -> str:
    """A user's name as Matplotlib shows it literally: no mathematics, and not hidden from a legend."""
    name = str(name)
    name = (name if len(name) <= 48 else f"{name[:45]}...").replace("$", r"\$")
    return f" {name}" if name.startswith("_") else name


def palette(count: int) -> list[Any]:
    """Distinct colours for a few, and an ordered scale for many."""
    if count <= 6:
        return list(COLOURS[:count])
    colours = colormaps["turbo"](np.linspace(0.1, 0.97, count))[:, :3]
    luma = colours @ (0.3, 0.59, 0.11)  # the scale's greens and yellows are too pale for thin lines
    return list(colours * np.minimum(0.6 / luma, 1)[:, None])


def darker(colour: Any) -> tuple[float, ...]:
    """For the ODE, so that it shows over the runs of the same population."""
    return tuple(0.6 * part for part in to_rgb(colour))


def line(colour: Any = GREY, style: Any = "-", width: float = 1.5, **more: Any) -> Line2D:
    """A line for a legend."""
    return Line2D([], [], color=colour, linestyle=style, linewidth=width, **more)


def finish(ax: Axes, x: str, y: str, entries: Iterable[Entry] = ()) -> None:
    """Label the axes, and put the legend beside them, where it hides nothing."""
    ax.set(xlabel=x, ylabel=y)
    for axis in (ax.xaxis, ax.yaxis):  # a year is 1990.5, and not 0.5 + 1.99e3
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
    ax.spines[["top", "right"]].set_visible(False)
    if entries := list(entries):
        handles, labels = zip(*entries, strict=True)
        columns = 1 + (len(entries) - 1) // 16
        ax.legend(
            handles,
            labels,
            loc="upper left",
            bbox_to_anchor=(1.02, 1),
            frameon=False,
            fontsize=8,
            labelspacing=0.35,
            ncols=columns,
        )


def sized(size: float) -> str:
    return f"size {size:,.10g}"


def with_size(size: float, note: str) -> str:
    """At size 1 a model is in individuals, and the size needs no mention."""
    return note if size == 1 else f"{sized(size)}, {note}"


def short_number(value: float, _: Any = None) -> str:
    """For a tick: 200, 5,000 and then 2e4."""
    return (
        f"{value:,.10g}"
        if 1e-3 <= abs(value) < 1e4 or not value
        else re.sub(r"\.?0*e\+?(-?)0?", r"e\1", f"{value:.2e}")
    )


def annotate(ax: Axes, note: str) -> None:
    """Say above the axes what they show. The left and the middle stay free for a title."""
    ax.set_title(note, fontsize=8, color=GREY, loc="right")


def has_width(table: Any, name: str) -> bool:
    """Whether a column has intervals that can be seen. The exact method's cannot."""
    if f"{name}_low" not in table:
        return False
    widest = (table[f"{name}_high"] - table[f"{name}_low"]).max()
    return bool(widest > 1e-4 * (table[name].max() - table[name].min()))
