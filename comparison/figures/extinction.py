"""The figures of extinction studies."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatter

from comparison.figures.style import (
    COLOURS,
    GREY,
    Entry,
    annotate,
    finish,
    has_width,
    line,
    palette,
    sized,
    text,
)
from ecology.basics.arrays import Floats


def draw_survival(ax: Axes, table: pd.DataFrame, steps: bool, has_target: bool = False) -> None:
    """A curve for each size. Where a loss is rare, its chance is drawn instead, on a log axis."""
    sizes, entries = list(table.groupby("size")), list[Entry]()
    rare = 1e-14 < 1 - table["survival"].min() < 0.01
    for (size, rows), colour in zip(sizes, palette(len(sizes)), strict=True):
        curve, low, high = (1 - rows[name] if rare else rows[name] for name in ("survival", "low", "high"))
        seen = curve > 1e-15 if rare else curve >= 0
        times = rows["time"][seen]
        ax.fill_between(
            times,
            low[seen],
            high[seen],
            step="post" if steps else None,
            color=colour,
            alpha=0.25,
            linewidth=0,
        )
        ax.plot(
            times, curve[seen], drawstyle="steps-post" if steps else "default", color=colour, linewidth=1.3
        )
        entries += [(line(colour), sized(size))] * (len(sizes) > 1 or size != 1)
    falling, first, last = table[table["survival"] > 0.002], table["time"].min(), table["time"].max()
    ends = falling.groupby("size")["time"].max() - first
    if rare:
        ax.set(yscale="log", xlim=(first, last))
    elif len(ends) and ends.max() > 100 * ends.min() > 0:
        _log_since(ax, first, ends.min() / 100, ends.max())
        ax.set_ylim(0, 1.02)
    else:
        ax.set(xlim=(first, min(first + 1.1 * ends.max(), last) if ends.max() > 0 else last), ylim=(0, 1.02))
    entries += [(Patch(color=GREY, alpha=0.25, linewidth=0), "95% band")] * bool(
        (table["high"] - table["low"]).max() > 1e-3 or rare
    )
    ended, lasting = ("either end", "neither end yet") if has_target else ("a loss", "no loss yet")
    finish(ax, "time", f"probability of {ended if rare else lasting}", entries)


def draw_ends(ax: Axes, table: pd.DataFrame, size: float, steps: bool) -> None:
    """The chance of having reached the target by each time, and that of a loss."""
    lost, entries = (1 - table["survival"] - table["reached"]).clip(lower=0), list[Entry]()
    curves = {"reached the target": table["reached"], "lost": lost.where(lost > 1e-14, 0)}
    is_rare = any(0 < curve.max() < 0.01 for curve in curves.values())
    for (label, curve), colour in zip(curves.items(), COLOURS, strict=False):
        curve = curve.where(curve > 1e-4 * curve.max()) if is_rare else curve
        if curve.notna().any():
            ax.plot(table["time"], curve, drawstyle="steps-post" if steps else "default", color=colour)
            entries.append((line(colour), label))
    # Up to where the rarer end has all but stopped growing.
    first, last = table["time"].min(), table["time"].max()
    settled = max(table["time"][curve >= 0.998 * curve.max()].min() for curve in curves.values())
    ax.set_xlim(first, min(first + 1.1 * (settled - first), last) if settled > first else last)
    ax.set(**{"yscale": "log"} if is_rare else {"ylim": (0, 1.02)})
    annotate(ax, sized(size) * (size != 1))
    finish(ax, "time", "probability, by that time", entries)


def _log_since(ax: Axes, t_start: float, least: float, most: float) -> None:
    """Make the time axis logarithmic in the time since the start. Its labels stay on the clock."""
    if t_start:
        scale = lambda t: np.log10(np.maximum(t - t_start, 1e-300)), lambda at: t_start + 10**at
        ticks = t_start + 10 ** np.arange(np.ceil(np.log10(least)), np.log10(most))
        ax.set_xscale("function", functions=scale)
        ax.set_xticks(ticks, [f"{t:.10g}" for t in ticks])
    else:
        ax.set_xscale("log")
    ax.set_xlim(t_start + least, t_start + most)


def draw_scaling(
    ax: Axes,
    summary: pd.DataFrame,
    fitted: str,
    label: str,
    laws: Mapping[str, Callable[[Floats], Floats]],
    contenders: Sequence[str],
    exponent: tuple[float, float, float],
) -> None:
    """The `fitted` column against size, with what each law gives. The `exponent` comes with its interval."""
    name = fitted if np.isfinite(summary[fitted]).any() else "probability"
    rows = summary[np.isfinite(summary[name])]
    sizes, values = rows["size"].to_numpy(), rows[name].to_numpy()
    ax.vlines(sizes, rows[f"{name}_low"], rows[f"{name}_high"], color="black")
    ax.plot(sizes, values, "o", color="black", markersize=4.5, zorder=3)
    _scale(ax, sizes, values, contenders[0] if contenders else "")
    limits, entries = (
        ax.get_ylim(),
        [(line("black", "", marker="o"), "with 95% interval")] * has_width(rows, name),
    )
    between = np.geomspace(sizes.min(), sizes.max(), 200)
    for (law, times), colour in zip(laws.items(), COLOURS, strict=False):
        style, width = ("-", 1.8) if law in contenders else (":", 1.1)
        ax.plot(between, times(between), color=colour, linestyle=style, linewidth=width)
        verdict = " (best)" if len(contenders) == 1 else " (possible)"
        entries.append((line(colour, style, width), law + verdict * (law in contenders)))
    ax.set_ylim(limits)
    notes = [f"undecided: {' or '.join(contenders)}" if len(contenders) > 1 else "".join(contenders)]
    if not np.isnan(exponent[0]):
        notes.append("exponent {:.2f} ({:.2f} to {:.2f})".format(*exponent))
    annotate(ax, "\n".join(notes))
    finish(ax, "size", "probability of a loss by t_end" if name == "probability" else label, entries)


def _scale(ax: Axes, sizes: Floats, values: Floats, law: str) -> None:
    """Axes on which the likeliest law is a straight line, unless that would crowd the points."""
    wide, tall = sizes.max() > 30 * sizes.min(), values.max() > 50 * values.min() > 0
    if (wide and law != "exponential") or law in ("logarithmic", "power"):
        ax.set_xscale("log")
        if not wide:
            ticks = sizes[:: 1 + len(sizes) // 8]
            ax.set_xticks(ticks, [f"{size:.12g}" for size in ticks])
            ax.set_xticks([], minor=True)
    if tall or law in ("exponential", "power") or (wide and law == "linear"):
        ax.set_yscale("log")
        if values.max() < 100 * values.min():  # too few powers of ten to label the axis
            ax.yaxis.set_major_formatter(LogFormatter())
            ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))


def draw_crossings(ax: Axes, table: pd.DataFrame) -> None:
    sizes = table["size"]
    ax.vlines(sizes, table["runs_25%"], table["runs_75%"], color="black")
    ax.semilogx(sizes, table["runs_50%"], "o", color="black", markersize=4.5, zorder=3)
    entries = [(line("black", "", marker="o"), "runs: median and quartiles")]
    for column, label, colour, style in (
        ("estimate", "Korobeinikov and Wake", COLOURS[1], "-"),
        ("ode_first", "ODE: first below one", COLOURS[0], ":"),
        ("ode_last", "ODE: last below one", COLOURS[0], "--"),
    ):
        ax.plot(sizes, table[column], color=colour, linestyle=style, marker=".")
        entries.append((line(colour, style), label))
    finish(ax, "size", f"time at which {text(table['loser'].iloc[0])} goes", entries)
