"""Trajectories: over time, and in the phase plane.

A table of `runs` has the columns time, name, mean, low, high and first_run. One of the `ode` has time, name
and ode, on a grid of its own.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator, SymmetricalLogLocator

from comparison.figures.style import COLOURS, DASHED, GREY, MOST_LINES, Entry, finish, line, palette, text
from ecology.basics.arrays import Floats

Colours = Mapping[str, Any]  # by name

MEAN = "mean of the runs"

_SINGLE_RUNS = 20
_BUSY = 24  # turns
_SHADE: dict[str, Any] = {"alpha": 0.22, "linewidth": 0}


def _turns(table: pd.DataFrame, column: str) -> int:
    """How often the busiest curve turns."""
    most = 0
    for _, curve in table.dropna(subset=column).groupby("name")[column]:
        levels = np.rint(20 * curve / (np.ptp(curve) or 1))  # so that ripples do not count
        moves = np.sign(np.diff(levels))
        most = max(most, int(np.count_nonzero(np.diff(moves[moves != 0]))))
    return most


def _is_busy(table: pd.DataFrame, column: str) -> bool:
    """Whether a curve goes up and down so often that thick or dashed lines would blur."""
    return _turns(table, column) > _BUSY


def _width(table: pd.DataFrame, column: str) -> float:
    """Thin enough that the teeth of hundreds of harvests stay apart."""
    turns = _turns(table, column)
    return 1.4 if turns <= _BUSY else float(np.clip(150 / turns, 0.25, 0.9))


def _has_band(runs: pd.DataFrame) -> bool:
    return bool((runs["high"] > runs["low"]).any())


def add_runs(ax: Axes, runs: pd.DataFrame, colours: Colours, style: Any = "-") -> list[Entry]:
    """Draw the mean and the band, and return their keys for the legend."""
    width, is_banded = _width(runs, "mean"), _has_band(runs)
    for name, rows in runs.groupby("name", sort=False):
        if is_banded:
            ax.fill_between(rows["time"], rows["low"], rows["high"], color=colours[name], **_SHADE)
        ax.plot(rows["time"], rows["mean"], color=colours[name], linestyle=style, linewidth=width)
    if not is_banded:
        return [(line(GREY, style), "individuals")]
    return [(line(GREY, style), MEAN), (Patch(color=GREY, **_SHADE), "middle 90%")]


def add_first_run(ax: Axes, runs: pd.DataFrame, colours: Colours, label: str) -> list[Entry]:
    """The run whose environment path is shown, where each has its own."""
    for name, rows in runs.groupby("name", sort=False):
        ax.plot(rows["time"], rows["first_run"], color=colours[name], linewidth=0.5)
    return [(line(GREY, "-", 0.5), label)]


def add_ode(ax: Axes, ode: pd.DataFrame, colours: Colours | None, style: Any = "-") -> list[Entry]:
    """Draw the ODE, and return its key. Without colours it is black, to be seen over the runs."""
    is_busy, width = _is_busy(ode, "ode"), _width(ode, "ode")
    if colours is None:
        style, width = ("-", min(width, 0.35)) if is_busy else (style, 0.8)
    for name, rows in ode.groupby("name", sort=False):
        colour = colours[name] if colours else "black"
        ax.plot(rows["time"], rows["ode"], color=colour, linestyle=style, linewidth=width)
    return [(line(GREY if colours else "black", style, width), "ODE")]


def add_single_runs(ax: Axes, times: Floats, values: Floats, colours: list[Any]) -> list[Entry]:
    """A band ends when the first run stops, so single runs, by (run, time, name), show what happens after."""
    for column, colour in enumerate(colours):
        ax.plot(times, values[:_SINGLE_RUNS, :, column].T, color=colour, linewidth=0.5, alpha=0.5)
    _fit_explosions(ax, "y", values)
    return [(line(GREY, "-", 0.5, alpha=0.5), "single runs")]


def _fit_explosions(ax: Axes, which: str, values: Floats) -> None:
    """Go over to a log scale above the usual values, where a few lie far beyond them."""
    values = values[values > 0]
    if len(values) and values.max() > 30 * np.median(values):
        usual, axis = 10.0 ** round(np.log10(np.median(values))), ax.xaxis if which == "x" else ax.yaxis
        (ax.set_xscale if which == "x" else ax.set_yscale)("asinh", linear_width=usual)  # symlog has a kink
        axis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=usual))
        axis.set_minor_locator(NullLocator())


def name_entries(colours: Colours) -> list[Entry]:
    return [(line(colour), text(name)) for name, colour in colours.items() if len(colours) <= MOST_LINES]


def start_at_zero(ax: Axes) -> None:
    """Leave the top free to fit what is drawn later, and leave alone a scale that the user has set."""
    if ax.get_autoscaley_on() and ax.get_yscale() != "log":
        ax.set_ylim(bottom=0, auto=None)


def draw_course(
    ax: Axes, runs: pd.DataFrame | None, ode: pd.DataFrame, y: str = "density", singles: Floats | None = None
) -> None:
    """The ODE over time, and the runs under it if there are any."""
    names = ode["name"].unique()
    colours = dict(zip(names, palette(len(names)), strict=True))
    entries = name_entries(colours)
    if runs is None:
        add_ode(ax, ode, colours)
    else:
        entries += add_runs(ax, runs, colours) + add_ode(ax, ode, None, DASHED)
        if singles is not None:
            entries += add_single_runs(ax, runs["time"].unique(), singles, list(colours.values()))
            if ode["ode"].max() > 10 * (top := np.nanmax(singles, initial=0)) > 0:
                ax.set_ylim(0, 1.1 * top)
    ax.margins(x=0)
    if y == "density":
        start_at_zero(ax)
    finish(ax, "time", y, entries)


def draw_phase_plane(ax: Axes, runs: pd.DataFrame | None, ode: pd.DataFrame, sparse: bool = False) -> None:
    """The first two names against each other. Samples that are `sparse` are not joined."""
    names, is_busy = ode["name"].unique()[:2], _is_busy(ode, "ode")
    curves: list[tuple[pd.DataFrame, str, str, Any, Any, float]] = []
    if runs is not None:
        curves.append((runs, "first_run", "one run", COLOURS[4], "-", 0.6))
        # Over many cycles the runs fall out of step, and their mean is on no run's orbit.
        if _has_band(runs) and not is_busy:
            curves.append((runs, "mean", MEAN, COLOURS[0], "-", 1.6))
    style = "-" if is_busy or runs is None else DASHED
    curves.append((ode, "ode", "ODE", "black", style, 0.45 if is_busy else 1.0))
    entries, points = list[Entry](), []
    for table, column, label, colour, style, width in curves:
        x, y = (table.loc[table["name"] == name, column].to_numpy() for name in names)
        dots: dict[str, Any] = {}
        if sparse and (table is runs or runs is None):
            style, dots = "", {"marker": ".", "markersize": 3}
        ax.plot(x, y, color=colour, linestyle=style, linewidth=width, **dots)
        entries.append((line(colour, style, max(width, 0.8), **dots), label))
        points.append((x, y))
    for at, label, face in ((0, "start", "black"), (-1, "end of the ODE", "white")):
        mark: dict[str, Any] = {"marker": "o", "markersize": 4.5, "markerfacecolor": face}
        ax.plot(x[at], y[at], color="black", **mark)
        entries.append((line("black", "", **mark), label))
    for which, values in zip("xy", np.hstack(points), strict=True):
        _fit_explosions(ax, which, values)
    finish(ax, f"{text(names[0])} density", f"{text(names[1])} density", entries)
