"""A species' stages: their shares, their values, and the elasticities of its matrix."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from comparison.figures.style import COLOURS, finish, line, palette, text

_MOST_LABELS, _MOST_WRITTEN = 12, 10  # stages


def _ticks(stages: pd.Index) -> tuple[range, list[str]]:
    ticks = range(0, len(stages), 1 + (len(stages) - 1) // _MOST_LABELS)
    return ticks, [text(stages[at]) for at in ticks]


def _label_stages(ax: Axes, stages: pd.Index) -> None:
    ticks, labels = _ticks(stages)
    is_crowded = len(labels) * max(map(len, labels)) > 70
    ax.set_xticks(ticks, labels, fontsize=8, rotation=30 * is_crowded, ha="right" if is_crowded else "center")


def draw_stages(ax: Axes, values: pd.Series, label: str) -> None:
    ax.bar(range(len(values)), values, color=COLOURS[0])
    _label_stages(ax, values.index)
    finish(ax, "", label)


def draw_elasticities(ax: Axes, table: pd.DataFrame) -> None:
    values = np.ma.masked_equal(table.to_numpy(), 0)
    image = ax.imshow(values, cmap="viridis", vmin=0, aspect="auto")
    ax.figure.colorbar(image, ax.inset_axes((1.02, 0, 0.025, 1)), label="elasticity of λ")
    for row, column in np.argwhere(values) if len(table) <= _MOST_WRITTEN else ():
        colour = "black" if values[row, column] > 0.6 * values.max() else "white"
        ax.text(column, row, f"{values[row, column]:.3f}", ha="center", va="center", color=colour, fontsize=8)
    _label_stages(ax, table.columns)
    ax.set_yticks(*_ticks(table.index), fontsize=8)
    finish(ax, "from", "to")


def draw_by_age(ax: Axes, values: pd.Series, label: str) -> None:
    """A line for each stage, from values by age, or by stage and age."""
    each = values.groupby(level="stage", sort=False) if values.index.nlevels > 1 else [("", values)]
    entries = []
    for (stage, own), colour in zip(each, palette(len(each)), strict=True):
        ax.plot(own.index.get_level_values("age"), own, color=colour)
        entries.append((line(colour), text(stage)))
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    finish(ax, "age", label, entries if len(entries) > 1 else ())
