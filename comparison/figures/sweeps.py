"""The figures of a sweep: lines over one varied key, or a heat map over two."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from comparison.figures.style import GREY, MOST_LINES, annotate, finish, has_width, line, palette, sized, text
from ecology.basics import checks

_LABELS = {
    "density": "mean density at the end",
    "probability": "probability of a loss by t_end",
    "reached": "probability of the target before a loss",
}


def moving_keys(summary: pd.DataFrame, keys: list[str]) -> list[str]:
    return [key for key in keys if summary[key].nunique() > 1] or keys[:1]


def draw_sweep(
    ax: Axes,
    table: pd.DataFrame,
    varied: list[str],
    *,
    size: float,
    exploded: int,
    value: str | None,
    population: str | None,
) -> None:
    """`table` is the summary, of trajectories or of extinction. `size` holds where it is not varied."""
    own = table.drop(columns=varied)  # a parameter may have the name of a column that only other sweeps have
    keys, is_extinction = moving_keys(table, varied), "population" not in own
    notes = [] if "size" in keys else [sized(table["size"].iloc[0] if "size" in varied else size)]
    value = checks.choice(value or _default_value(own), "value", table.select_dtypes("number"))
    end = "either end" if "reached_low" in own else "extinction"
    label = f"mean time to {end}" if value == "mean" and is_extinction else _LABELS.get(value, value)
    for key in keys[2:]:  # a page has two axes
        notes.append(f"{text(key)} = {_tick(table[key].iloc[0])}")
        table = table[table[key] == table[key].iloc[0]]
    if not is_extinction and (population or len(keys) > 1):
        names = table["population"].unique()
        population = checks.choice(population or names[0], "population", names)
        table, label = table[table["population"] == population], f"{text(population)}: {label}"
    if table[value].isna().any():
        notes.append(f"blank: not known ({exploded:,} runs exploded)")
    annotate(ax, "; ".join(notes))
    if len(keys) == 1:
        _draw_lines(ax, table, keys[0], value, label, by_population=not is_extinction)
    else:
        _draw_map(ax, table, keys[0], keys[1], value, label)


def _default_value(table: pd.DataFrame) -> str:
    if "population" in table:
        return "density"
    known = [name for name in ("reached", "mean") if name in table and np.isfinite(table[name]).all()]
    return [*known, "probability"][0]


def _tick(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else text(value)


def _is_wide(values: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(values) and values.max() > 50 * values.min() > 0)


def _draw_lines(ax: Axes, table: pd.DataFrame, key: str, value: str, label: str, by_population: bool) -> None:
    is_number = pd.api.types.is_numeric_dtype(table[key])
    table = (
        table.sort_values(key, kind="stable")
        if is_number
        else table.replace({key: {one: text(one) for one in table[key]}})
    )
    groups = list(table.groupby("population", sort=False)) if by_population else [("", table)]
    entries, has_interval = [], value == "density" or has_width(table, value)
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
