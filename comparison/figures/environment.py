"""The environment and the interventions, in strips under a figure of time."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FixedLocator, MaxNLocator

from comparison.figures.style import GREY, annotate, finish, text

_MOST_VARIABLES = 5
_MAIN, _ROW = 4.0, 0.3  # the heights of the populations and of a row of marks, where a variable's is 1
_INCHES = 0.75  # that a strip needs
_MARKS = {"catastrophe": "crimson", "harvest": "black", "intervention": GREY}  # none is a population's
_STRIPS = "_lotka_strips"


class Backdrop(NamedTuple):
    """One environment path."""

    environment: pd.DataFrame  # time, name, value
    marks: pd.DataFrame  # time, kind
    note: str  # whose it is
    path: tuple[int, int] | None  # its seed and replicate, if it is random


def extra_height(ax: Axes) -> float:
    """The inches that a figure should grow by, for the strips under these axes."""
    return _INCHES * len(getattr(ax, _STRIPS, (None, ()))[1])


def draw_backdrop(ax: Axes, world: Backdrop | None) -> None:
    """Make room under `ax`, as a colour bar does beside it. Any earlier strips go."""
    _remove_strips(ax)
    if world is None:
        return
    variables = list(world.environment.groupby("name", sort=False))
    kinds = [kind for kind in _MARKS if (world.marks["kind"] == kind).any()]
    heights = [1.0] * min(len(variables), _MOST_VARIABLES) + [_ROW * len(kinds)] * bool(kinds)
    if not heights:
        return
    strips = _add_strips(ax, heights)
    for strip, (name, rows) in zip(strips, variables[:_MOST_VARIABLES], strict=False):
        strip.plot(rows["time"], rows["value"], color=GREY, linewidth=_width(len(rows) // 2))
        finish(strip, "", "")
        states = rows["value"].unique()
        strip.yaxis.set_major_locator(FixedLocator(sorted(states)) if len(states) <= 2 else MaxNLocator(2))
        strip.yaxis.set_label_position("right")
        strip.set_ylabel(text(name), rotation=0, ha="left", va="center", fontsize=8, labelpad=10)
        strip.tick_params("y", labelsize=8)
        strip.margins(x=0, y=0.15)
    if kinds:
        _draw_marks(strips[-1], world.marks, kinds)
    left_out = f"the first {_MOST_VARIABLES} variables" * (len(variables) > _MOST_VARIABLES)
    annotate(strips[0], "; ".join(filter(None, [world.note, left_out])))
    for above in (ax, *strips[:-1]):
        above.tick_params(labelbottom=False)
    ax.xaxis.label.set_visible(False)
    strips[-1].set_xlabel("time")


def _width(count: int) -> float:
    """Of lines, so that hundreds of them stay apart."""
    return float(np.clip(100 / max(count, 1), 0.2, 1.1))


def _draw_marks(strip: Axes, marks: pd.DataFrame, kinds: list[str]) -> None:
    labels = []
    for row, kind in enumerate(kinds):
        times = marks.loc[marks["kind"] == kind, "time"]
        strip.vlines(times, row - 0.35, row + 0.35, color=_MARKS[kind], linewidth=_width(len(times)))
        labels.append(f"{len(times):,} {kind}{'s' * (len(times) > 1)}")
    finish(strip, "", "")
    strip.spines["left"].set_visible(False)
    strip.yaxis.tick_right()
    strip.set_yticks(range(len(kinds)), labels, fontsize=8)
    strip.tick_params("y", length=0, pad=10)
    strip.set_ylim(len(kinds) - 0.4, -0.6)
    strip.margins(x=0)


def _add_strips(ax: Axes, heights: list[float]) -> list[Axes]:
    if (cell := ax.get_subplotspec()) is None:  # axes that were placed by hand keep their place
        bottoms = -np.cumsum(np.add(heights, 0.4)) / _MAIN
        boxes = [(0, bottom, 1, height / _MAIN) for bottom, height in zip(bottoms, heights, strict=True)]
        strips = [ax.inset_axes(box, sharex=ax) for box in boxes]
    else:
        gap = None if ax.figure.get_constrained_layout() else 0.3
        grid = cell.subgridspec(1 + len(heights), 1, height_ratios=[_MAIN, *heights], hspace=gap)
        ax.set_subplotspec(grid[0])
        strips = [ax.figure.add_subplot(grid[at + 1], sharex=ax) for at in range(len(heights))]
        ax.figure.sca(ax)
    setattr(ax, _STRIPS, (cell, strips))
    return strips


def _remove_strips(ax: Axes) -> None:
    if not hasattr(ax, _STRIPS):
        return
    cell, strips = vars(ax).pop(_STRIPS)
    for strip in strips:
        if strip in (*ax.figure.axes, *ax.child_axes):
            strip.remove()
    if cell is not None:
        ax.set_subplotspec(cell)
    ax.tick_params(labelbottom=True)
    ax.xaxis.label.set_visible(True)
