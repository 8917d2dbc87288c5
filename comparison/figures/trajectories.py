"""Trajectories: over time, and in the phase plane.

A table of `runs` has the columns time, name, mean, low, high and first_run. One of the `ode` has time, name
and ode, on a grid of its own.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.patches import Patch
from matplotlib.ticker import NullLocator, SymmetricalLogLocator

from comparison.figures.style import (
    COLOURS,
    DASHED,
    GREY,
    MOST_LINES,
    Entry,
    darker,
    finish,
    line,
    palette,
    text,
)
from ecology.basics.arrays import Floats

Colours = Mapping[str, Any]  # by name

MEAN = "mean of the runs"

_SMALL_COUNT = 50
_BUSY = 24  # turns
_SHADE: dict[str, Any] = {"alpha": 0.22, "linewidth": 0}


class Level(NamedTuple):
    """A threshold or a target, in the units of the figure."""

    name: str
    kind: str
    value: float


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


def _key_colour(colours: Colours) -> Any:
    """A key stands for a style of line. It is grey, unless there is only one colour."""
    return next(iter(colours.values())) if len(colours) == 1 else GREY


def _drawstyle(values: Any, unit: float) -> str:
    """A small count jumps from one whole number to the next. One individual is a `unit`."""
    return "steps-post" if np.nanmax(values, initial=0) <= _SMALL_COUNT * unit else "default"


def add_runs(ax: Axes, runs: pd.DataFrame, colours: Colours, unit: float, style: Any = "-") -> list[Entry]:
    """Draw the mean and the band, and return their keys for the legend."""
    width, is_banded, key = _width(runs, "mean"), _has_band(runs), _key_colour(colours)
    for name, rows in runs.groupby("name", sort=False):
        if is_banded:
            ax.fill_between(rows["time"], rows["low"], rows["high"], color=colours[name], **_SHADE)
        steps = "default" if is_banded else _drawstyle(rows["mean"].to_numpy(), unit)
        ax.plot(
            rows["time"], rows["mean"], color=colours[name], linestyle=style, linewidth=width, drawstyle=steps
        )
    if not is_banded:
        return [(line(key, style), "simulated")]
    return [(line(key, style), MEAN), (Patch(color=key, **_SHADE), "middle 90%")]


def add_single_runs(
    ax: Axes, runs: pd.DataFrame, values: Floats, colours: Colours, unit: float, first: str = ""
) -> list[Entry]:
    """From values by (run, time, name). A mean hides their cycles, and ends when the first run stops.

    The `first` run is marked with that label, if there is one.
    """
    if not _has_band(runs) and (len(values) < 2 or not np.isnan(values).any()):
        return []
    thin: dict[str, Any] = {"linewidth": 0.5, "alpha": 0.55}
    times, key = runs["time"].unique(), _key_colour(colours)
    for at, name in enumerate(runs["name"].unique()):
        steps = _drawstyle(values[..., at], unit)
        for number, one in enumerate(values[..., at]):
            style = {"linewidth": 0.8} if first and not number else thin
            ax.plot(times, one, color=colours[name], drawstyle=steps, **style)
    _fit_explosions(ax, "y", values[np.isnan(values[:, -1, 0])])
    others = len(values) - bool(first)
    label = f"{others} {'other' if first else 'single'} run{'s' * (others > 1)}"
    keys: list[Entry] = [(line(key, "-", 0.8), first)] if first else []
    return [*keys, (line(key, "-", 0.5, alpha=0.55), label)] if others else keys


def add_ode(ax: Axes, ode: pd.DataFrame, colours: Colours, over_runs: bool, style: Any = "-") -> list[Entry]:
    """Draw the ODE, and return its key. Over the runs it is darker and thinner than they are."""
    width, shade = _width(ode, "ode"), darker if over_runs else lambda colour: colour
    if over_runs:
        style, width = ("-", min(width, 0.5)) if _turns(ode, "ode") > 3 * _BUSY else (style, 1.1)
    for name, rows in ode.groupby("name", sort=False):
        ax.plot(
            rows["time"],
            rows["ode"],
            color=shade(colours[name]),
            linestyle=style,
            linewidth=width,
            zorder=2.1,
        )
    return [(line(shade(_key_colour(colours)), style, width), "ODE")] * bool(ode["ode"].notna().any())


def add_levels(ax: Axes, levels: Sequence[Level], colours: Colours) -> list[Entry]:
    """Those of the names that are drawn. One that several share is grey."""
    owners: dict[tuple[str, float], dict[str, Any]] = {}
    for name, kind, value in levels:
        if name in colours:
            owners.setdefault((kind, value), {})[name] = colours[name]
    styles = {"threshold": ":", "target": "-."}
    for (kind, value), own in owners.items():
        ax.axhline(value, color=_key_colour(own), linestyle=styles[kind], linewidth=1.1)
    keys = {kind: _key_colour(own if len(owners) <= 2 else {}) for (kind, _), own in owners.items()}
    return [(line(colour, styles[kind], 1.1), kind) for kind, colour in keys.items()]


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
    ax: Axes,
    runs: pd.DataFrame | None,
    ode: pd.DataFrame | None,
    y: str,
    unit: float = 0.0,
    singles: Floats | None = None,
    levels: Sequence[Level] = (),
    first: str = "",
) -> None:
    """The runs over time, or the ODE, or the ODE over the runs."""
    names = pd.concat([table["name"] for table in (ode, runs) if table is not None]).unique()
    colours = dict(zip(names, palette(len(names)), strict=True))
    entries = name_entries(colours)
    if runs is not None:
        entries += add_runs(ax, runs, colours, unit)
        entries += add_single_runs(ax, runs, singles, colours, unit, first) if singles is not None else []
    if ode is not None:
        entries += add_ode(ax, ode, colours, runs is not None, "-" if runs is None else DASHED)
    entries += add_levels(ax, levels, colours)
    # The ODE may soar after the runs have stopped.
    top = np.nanmax(singles, initial=0) if singles is not None and np.isnan(singles).any() else 0
    if ode is not None and ode["ode"].max() > 10 * top > 0:
        ax.set_ylim(0, 1.1 * top)
    ax.margins(x=0)
    if unit or runs is None:
        start_at_zero(ax)
    finish(ax, "time", y, entries)


def draw_heat_map(ax: Axes, table: pd.DataFrame, column: str, top: float, label: str) -> None:
    """A row of colours for each of many types, up to the value `top`."""
    names, times = table["name"].unique(), table["time"].unique()
    values, step = table[column].to_numpy().reshape(len(times), -1), 1 + len(times) // 1000
    mesh = ax.pcolormesh(
        times[::step],
        range(len(names)),
        values[::step].T,
        cmap="viridis",
        norm=PowerNorm(0.5, 0, top or 1),
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax.inset_axes((1.02, 0, 0.025, 1)), label=label)
    ticks = range(0, len(names), 1 + (len(names) - 1) // 13)
    ax.set_yticks(ticks, [text(names[at]) for at in ticks], fontsize=8)
    ax.set_ylim(len(names) - 0.5, -0.5)
    if len(times) > 1:
        ax.set_xlim(times[0], times[-1])
    finish(ax, "time", "")


def draw_phase_plane(
    ax: Axes, runs: pd.DataFrame | None, ode: pd.DataFrame, names: Sequence[str], units: str, sparse: bool
) -> None:
    """Two names against each other. Samples that are `sparse` are not joined."""
    is_busy = _is_busy(ode, "ode")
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
    for which, curves_of_one in zip("xy", zip(*points, strict=True), strict=True):
        # A curve that falls back from a high peak has not exploded.
        if any(
            np.isfinite(one).any() and np.nanargmax(one) >= 0.9 * np.isfinite(one).sum()
            for one in curves_of_one
        ):
            _fit_explosions(ax, which, np.hstack(curves_of_one))
    finish(ax, f"{text(names[0])} ({units})", f"{text(names[1])} ({units})", entries)
