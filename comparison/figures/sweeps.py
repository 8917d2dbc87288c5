"""The figures of a sweep: lines over one varied key, or a heat map over two."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.patches import Patch

from comparison.figures.style import (
    GREY,
    MOST_LINES,
    Entry,
    annotate,
    finish,
    has_width,
    line,
    palette,
    sized,
    text,
)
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
    size = table["size"].iloc[0] if "size" in varied else size
    notes, losers = (
        [sized(size)] * ("size" not in keys and size != 1),
        own.filter(regex=r"^first_lost\.").columns,
    )
    allowed = [*table.select_dtypes("number"), *["first_lost"] * bool(len(losers))]
    value = checks.choice(value or default_value(own), "value", allowed)
    end = "either end" if "reached_low" in own else "extinction"
    label = f"mean time to {end}" if value == "mean" and is_extinction else _LABELS.get(value, value)
    if value == "density" and size == 1 and "size" not in keys:
        label = "mean number of individuals at the end"
    for key in keys[2:]:  # a page has two axes
        notes.append(f"{text(key)} = {_tick(table[key].iloc[0])}")
        table = table[table[key] == table[key].iloc[0]]
    if not is_extinction and (population or len(keys) > 1):
        names = table["population"].unique()
        population = checks.choice(population or names[0], "population", names)
        table, label = table[table["population"] == population], f"{text(population)}: {label}"
    if value == "first_lost":
        annotate(ax, "; ".join(notes))
        return _draw_losers(ax, table, keys[:2], list(losers))
    if table[value].isna().any():
        notes.append(f"blank: not known ({exploded:,} runs exploded)")
    annotate(ax, "; ".join(notes))
    if len(keys) == 1:
        _draw_lines(ax, table, keys[0], value, label, by_population=not is_extinction)
    else:
        _draw_map(ax, table, keys[0], keys[1], value, label)


def _draw_losers(ax: Axes, table: pd.DataFrame, keys: list[str], columns: list[str]) -> None:
    """Over one key, each candidate's chance. Over two, the likeliest candidate."""
    names = {column: column.removeprefix("first_lost.") for column in columns}
    if len(keys) == 1:
        each = [
            pd.DataFrame({"at": table[keys[0]], "population": name, "chance": table[column]})
            for column, name in names.items()
        ]
        _draw_lines(ax, pd.concat(each), "at", "chance", "probability of going first", by_population=True)
        ax.set(xlabel=text(keys[0]), yscale="linear", ylim=(-0.02, 1.02))
        return
    chances = table[columns].fillna(0).to_numpy()
    likeliest = pd.Series(
        np.where(chances.any(1), chances.argmax(1), np.nan), pd.MultiIndex.from_frame(table[keys])
    )
    cells, colours = likeliest.unstack(0), palette(len(columns))
    ax.imshow(
        cells, ListedColormap(colours), vmin=-0.5, vmax=len(columns) - 0.5, aspect="auto", origin="lower"
    )
    seen = np.unique(likeliest.dropna()).astype(int)[:MOST_LINES]
    _label_map(
        ax,
        cells,
        keys[0],
        keys[1],
        [(Patch(color=colours[at]), f"{text(names[columns[at]])} goes first") for at in seen],
    )


def default_value(table: pd.DataFrame) -> str:
    if "population" in table:
        return "density"
    known = [name for name in ("reached", "mean") if name in table and np.isfinite(table[name]).all()]
    return [*known, "probability"][0]


def _tick(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else text(value)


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
    _label_map(ax, cells, x, y, [])


def _label_map(ax: Axes, cells: pd.DataFrame, x: str, y: str, entries: list[Entry]) -> None:
    for axis, values in ((ax.xaxis, cells.columns), (ax.yaxis, cells.index)):
        ticks = range(0, len(values), 1 + len(values) // 8)
        axis.set_ticks(ticks, [_tick(values[at]) for at in ticks])
    finish(ax, text(x), text(y), entries)
