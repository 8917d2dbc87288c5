"""The figures of a sensitivity analysis."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from comparison.figures.style import COLOURS, GREY, Entry, annotate, finish, line, text

_KINDS = {"first": ("alone", COLOURS[0]), "total": ("with its interactions", COLOURS[5])}
_GROUPS = 16  # of draws, whose means make the line
_ACROSS = 3  # panels


def new_page(parameters: int) -> tuple[Axes, list[Any]]:
    """Axes for the indices, and under them a panel for each parameter."""
    from matplotlib import pyplot

    across = min(parameters, _ACROSS)
    heights = [1.2 + 0.3 * parameters, 2.2 * math.ceil(parameters / across)]
    page = pyplot.figure(figsize=(8, sum(heights)), layout="constrained")
    top, bottom = np.asarray(page.subfigures(2, height_ratios=heights))
    panels = bottom.subplots(math.ceil(parameters / across), across, sharey=True, squeeze=False).ravel()
    for spare in panels[parameters:]:
        spare.remove()
    return top.subplots(), list(panels[:parameters])


def draw_indices(ax: Axes, indices: pd.DataFrame, parameters: int) -> None:
    """The rows are the leading ones among so many `parameters`."""
    places, entries = np.arange(len(indices)), list[Entry]()
    kinds = [kind for kind in _KINDS if indices[kind].notna().any()]
    for at, kind in enumerate(kinds):
        (label, colour), rows = _KINDS[kind], places + 0.38 * (at - (len(kinds) - 1) / 2)
        ax.barh(rows, indices[kind], 0.36, color=colour)
        ax.hlines(rows, indices[f"{kind}_low"], indices[f"{kind}_high"], color="black", linewidth=1)
        entries.append((Patch(color=colour), label))
    ax.set_yticks(places, list(map(text, indices.index)))
    ax.set(xlim=(0, 1), ylim=(len(indices) - 0.4, -0.6))
    note = f"the first {len(indices)} of {parameters:,} parameters" * (len(indices) < parameters)
    annotate(ax, note if kinds else "the risk was not seen to vary")
    finish(
        ax,
        "share of the risk's variance",
        "",
        entries + [(line("black", width=1), "95% interval")] * bool(kinds),
    )


def draw_risk_against(ax: Axes, name: str, values: pd.Series, risks: pd.Series, label: str) -> None:
    ax.scatter(values, risks, s=5, color=GREY, alpha=0.25, linewidths=0, rasterized=True)
    groups = np.array_split(np.argsort(values.to_numpy()), min(_GROUPS, max(len(values) // 8, 1)))
    middles, means = ([column.iloc[rows].mean() for rows in groups] for column in (values, risks))
    ax.plot(middles, means, color=COLOURS[1], linewidth=1.8)
    if values.max() > 50 * values.min() > 0:
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=5)
    entries = [(line(GREY, "", marker=".", alpha=0.5), "one draw"), (line(COLOURS[1], width=1.8), "mean")]
    finish(ax, text(name), label, entries)
