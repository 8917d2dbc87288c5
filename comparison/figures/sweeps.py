"""The figures of a sweep: lines over one varied key, or a heat map over two."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from comparison.figures.style import GREY, MOST_LINES, finish, line, palette, text
from ecology import checks

if TYPE_CHECKING:
    from comparison.sweep import Sweep

_LABELS = {"density": "mean density at the end", "probability": "probability of a loss by t_end"}


def default_value(sweep: "Sweep") -> str:
    if not sweep.arguments["of"]:
        return "density"
    return "mean" if np.isfinite(sweep.summary["mean"]).all() else "probability"


def moving_keys(sweep: "Sweep") -> list[str]:
    return [key for key in sweep.keys if sweep.summary[key].nunique() > 1] or sweep.keys[:1]


def draw_sweep(ax: Axes, sweep: "Sweep", value: str | None, population: str | None) -> None:
    table, keys, notes = sweep.summary, moving_keys(sweep), []
    value = checks.choice(value or default_value(sweep), "value", table.select_dtypes("number"))
    label = (
        "mean time to extinction" if value == "mean" and sweep.arguments["of"] else _LABELS.get(value, value)
    )
    for key in keys[2:]:  # a page has two axes
        notes.append(f"{text(key)} = {_tick(table[key].iloc[0])}")
        table = table[table[key] == table[key].iloc[0]]
    if "population" in table and (population or len(keys) > 1):
        names = table["population"].unique()
        population = checks.choice(population or names[0], "population", names)
        table, label = table[table["population"] == population], f"{text(population)}: {label}"
    if table[value].isna().any():
        notes.append(f"blank: not known ({sweep.exploded:,} runs exploded)")
    ax.set_title("; ".join(notes), fontsize=8, color=GREY, loc="right")
    if len(keys) == 1:
        _draw_lines(ax, table, keys[0], value, label)
    else:
        _draw_map(ax, table, keys[0], keys[1], value, label)


def _tick(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else text(value)


def _is_wide(values: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(values) and values.max() > 50 * values.min() > 0)


def _draw_lines(ax: Axes, table: pd.DataFrame, key: str, value: str, label: str) -> None:
    is_number = pd.api.types.is_numeric_dtype(table[key])
    table = (
        table.sort_values(key, kind="stable") if is_number else table.assign(**{key: table[key].map(text)})
    )
    groups = list(table.groupby("population", sort=False)) if "population" in table else [("", table)]
    entries, has_interval = [], value == "density" or f"{value}_low" in table
    for (name, rows), colour in zip(groups, palette(len(groups)), strict=True):
        if value == "density":
            half = 1.96 * rows["sd"] / np.sqrt(rows["running"]) * rows["density"] / rows["mean"]
            ax.vlines(rows[key], rows[value] - half, rows[value] + half, color=colour)
        elif has_interval:
            ax.vlines(rows[key], rows[f"{value}_low"], rows[f"{value}_high"], color=colour)
        ax.plot(
            rows[key], rows[value], "o-" if is_number else "o", color=colour, markersize=3.5, linewidth=1.2
        )
        entries += [(line(colour), text(name))] * (name != "" and len(groups) <= MOST_LINES)
    if _is_wide(table[key]):
        ax.set_xscale("log")
    if value != "density" and _is_wide(table[value]):
        ax.set_yscale("log")
    finish(
        ax,
        text(key),
        label,
        entries + [(line(GREY, "", marker="|", markersize=10), "95% interval")] * has_interval,
    )


def _draw_map(ax: Axes, table: pd.DataFrame, x: str, y: str, value: str, label: str) -> None:
    cells = table.pivot(index=y, columns=x, values=value)
    norm = LogNorm() if value != "density" and _is_wide(table[value]) else None
    colours = colormaps["viridis"].with_extremes(bad="white")
    ax.figure.colorbar(ax.imshow(cells, colours, norm, aspect="auto", origin="lower"), ax=ax, label=label)
    for axis, values in ((ax.xaxis, cells.columns), (ax.yaxis, cells.index)):
        ticks = range(0, len(values), 1 + len(values) // 11)
        axis.set_ticks(ticks, [_tick(values[at]) for at in ticks])
    finish(ax, text(x), text(y))
