"""The risk of a loss against a key."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from comparison.figures.style import COLOURS, DASHED, GREY, Entry, finish, line, short_number, text


def draw_risk(
    ax: Axes,
    curve: pd.DataFrame,
    key: str,
    label: str,
    level: float,
    value: float,
    interval: tuple[float, float],
    near: bool,
) -> None:
    """Every value tried, or only those `near` the crossing."""
    rows = _near(curve, level, interval) if near else curve
    values, is_exact = rows["value"].to_numpy(), "runs" not in curve
    sizes = 14 if is_exact else 4 + 30 * np.sqrt(rows["runs"] / max(curve["runs"].max(), 1))
    ax.vlines(values, rows["low"], rows["high"], color=GREY, linewidth=0.7, alpha=0.6)
    ax.scatter(values, rows["risk"], s=sizes, color="black", linewidths=0, zorder=3, clip_on=False)
    ax.axhline(level, color=COLOURS[1], linestyle=DASHED, linewidth=1.2)
    dots = "exact risk" if is_exact else "risk, with 95% interval;\nlarger for more runs"
    entries: list[Entry] = [
        (line("black", "", marker="o", markersize=4), dots),
        (line(COLOURS[1], DASHED, 1.2), f"the limit, {100 * level:.4g}%"),
    ]
    if math.isfinite(value):
        ax.axvline(value, color=COLOURS[0], linewidth=1.2)
        entries.append((line(COLOURS[0], width=1.2), "the crossing"))
        if interval[0] < interval[1] and not is_exact:
            ax.axvspan(*np.clip(interval, values[0], values[-1]), color=COLOURS[0], alpha=0.2, linewidth=0)
            entries.append((Patch(color=COLOURS[0], alpha=0.2, linewidth=0), "its 95% interval"))
    if values[-1] >= 10 * values[0] > 0:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if values[-1] < 500 * values[0] else (1,)))
        ax.xaxis.set(major_formatter=short_number, minor_formatter=NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=values.dtype.kind == "i"))
    top = min(1.05 * max(rows["high"].max(), 1.2 * level), 1.0)
    if level < top / 50:  # the crossing would be lost against the axis
        ax.set_yscale("symlog", linthresh=10.0 ** math.floor(math.log10(level / 3)), linscale=0.5)
    ax.set_ylim(0, top)
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))
    finish(ax, text(key), label, entries)


def _near(curve: pd.DataFrame, level: float, interval: tuple[float, float]) -> pd.DataFrame:
    """Those in the interval, the next on each side, and any whose risk is much like the level."""
    values, (low, high) = curve["value"], interval
    first = values[values < low].max() if (values < low).any() else low
    last = values[values > high].min() if (values > high).any() else high
    return curve[values.between(first, last) | (abs(curve["risk"] - level) < 0.8 * min(level, 1 - level))]
