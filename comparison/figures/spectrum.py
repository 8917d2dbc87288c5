"""The spectrum of the counts."""

import pandas as pd
from matplotlib.axes import Axes

from comparison.figures.style import DASHED, GREY, MOST_TYPES, darker, finish, line, palette, text


def draw_spectrum(ax: Axes, table: pd.DataFrame) -> None:
    """The table has a row per `frequency` and `population`. Those that vary most are drawn."""
    power = table.groupby("population", sort=False)["measured"].sum()
    colours, entries = dict(zip(power.index, palette(len(power)), strict=True)), []
    names = power.index[(power > 0) & power.index.isin(power.nlargest(MOST_TYPES).index)]
    for name in names:
        rows = table[table["population"] == name]
        ax.loglog(rows["frequency"], rows["measured"], color=colours[name], linewidth=1.2, alpha=0.8)
        ax.plot(rows["frequency"], rows["predicted"], color=darker(colours[name]), linestyle=DASHED)
        entries.append((line(colours[name]), text(name)))
    if table["predicted"].notna().any():
        entries += [(line(GREY), "measured"), (line(darker(GREY), DASHED), "linear noise")]
    ax.margins(x=0)
    finish(ax, "frequency (cycles per unit of time)", "spectral density of the count", entries)
