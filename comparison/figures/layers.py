"""Trajectories drawn one over another on a user's axes, in the same units and with one legend."""

from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from comparison.figures.environment import Backdrop, draw_backdrop
from comparison.figures.style import DASHED, Entry, annotate, finish, palette, sized
from comparison.figures.trajectories import (
    MEAN,
    Colours,
    Level,
    add_levels,
    add_ode,
    add_runs,
    add_single_runs,
    name_entries,
    start_at_zero,
)
from ecology.basics import checks
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, warn

_STYLES = ("-", DASHED, ":", "-.")
_MARK = "_lotka_layer"  # on a line rather than on the axes, so that clearing them forgets it


class _Layer(NamedTuple):
    units: str
    size: float
    is_runs: bool
    colours: Colours
    keys: list[Entry]
    note: str
    world: Backdrop | None
    mixed_means: list[Line2D]  # over runs whose environment paths differ


def _layers(ax: Axes) -> list[_Layer]:
    return [getattr(one, _MARK) for one in ax.lines if hasattr(one, _MARK)]


def choose_units(ax: Axes, units: Any, default: str) -> str:
    """Those that were asked for, or else those of the axes."""
    there = next((layer.units for layer in _layers(ax)), None)
    if units is None:
        return there or default
    if checks.choice(units, "units", ("individuals", "density")) != (there or units):
        raise ModelError(f'units: these axes show {there}. Leave it out, or give both plots units="{units}"')
    return units


def size_of_runs(ax: Axes) -> float | None:
    """That of the runs last drawn on the axes, if any were."""
    return next((layer.size for layer in reversed(_layers(ax)) if layer.is_runs), None)


def _colours(layers: list[_Layer], table: pd.DataFrame) -> Colours:
    """A name keeps the colour that it has on these axes."""
    known = dict(layers[-1].colours) if layers else {}
    names = list(dict.fromkeys([*known, *table["name"].unique()]))
    return dict(zip(names, palette(len(names)), strict=True)) | known


def draw_runs(
    ax: Axes,
    runs: pd.DataFrame,
    singles: Floats,
    levels: list[Level],
    size: float,
    units: str,
    note: str,
    world: Backdrop | None,
) -> None:
    """`runs`, `singles` and `levels` are counts. As individuals they stay so, whatever size the axes had.

    The `world` is that of the first run.
    """
    layers, scale = _layers(ax), size if units == "density" else 1
    colours = _colours(layers, runs)
    runs = runs.assign(**{column: runs[column] / scale for column in ("mean", "low", "high", "first_run")})
    before, first = len(ax.lines), f"replicate {world.path[1]}" if world and world.path else ""
    keys = add_runs(ax, runs, colours, 1 / scale, _STYLES[len(layers) % len(_STYLES)])
    means = ax.lines[before:] if first and len(keys) > 1 else []
    keys += add_single_runs(ax, runs, singles / scale, colours, 1 / scale, first)
    keys += add_levels(ax, [one._replace(value=one.value / scale) for one in levels], colours)
    _finish(ax, _Layer(units, size, True, colours, keys, note, world, means))


def draw_ode(ax: Axes, ode: pd.DataFrame, size: float, units: str, note: str, world: Backdrop | None) -> None:
    """`ode` is in densities. As individuals it takes the size last drawn on the axes, or else its own."""
    layers = _layers(ax)
    colours, is_over_runs = _colours(layers, ode), any(layer.is_runs for layer in layers)
    if units == "individuals":
        size = layers[-1].size if layers else size
        ode, note = ode.assign(ode=ode["ode"] * size), note + f" scaled to {sized(size)}" * (size != 1)
    keys = add_ode(ax, ode, colours, is_over_runs, _STYLES[len(layers) % len(_STYLES)])
    _finish(ax, _Layer(units, size, False, colours, keys, note, world, []))


def _keep_paths_apart(layers: list[_Layer]) -> None:
    """The ODE is the limit of the runs on one environment path, and of no mean over paths."""
    paths = [(layer.is_runs, layer.world.path) for layer in layers if layer.world and layer.world.path]
    if not (solved := {path for is_runs, path in paths if not is_runs}):
        return
    for layer in layers:
        while layer.mixed_means:
            layer.mixed_means.pop().remove()
            layer.keys[:] = [key for key in layer.keys if key[1] != MEAN]
    if (run := [path for is_runs, path in paths if is_runs]) and solved.isdisjoint(run):
        warn(
            "this ODE follows another environment path than the run under it. For the same one, solve with "
            "seed={}, replicate={}".format(*run[-1])
        )


def _finish(ax: Axes, latest: _Layer) -> None:
    setattr(ax.lines[-1], _MARK, latest)
    layers, entries = _layers(ax), name_entries(latest.colours)
    _keep_paths_apart(layers)
    sizes = {layer.size for layer in layers if layer.is_runs or layer.units == "individuals"}
    for layer in layers:
        says_size = len(sizes) > 1 and (layer.is_runs or layer.units == "individuals")
        if len(layers) > 1 or len(layer.keys) > 1:
            entries += [(key, label + f", {sized(layer.size)}" * says_size) for key, label in layer.keys]
    ax.margins(x=0)
    start_at_zero(ax)
    annotate(ax, "\n".join(dict.fromkeys(layer.note for layer in layers)))
    finish(ax, "time", latest.units, entries)
    worlds = [layer.world for layer in layers if layer.world]
    draw_backdrop(ax, worlds[-1] if worlds else None)
