"""Trajectories: over time, in the phase plane, and in trait space."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm

from comparison.figures.style import COLOURS, GREY, MOST_LINES, draw_bands, finish, line, palette, text
from comparison.moments import bands
from comparison.storage.parts import as_text, tidy
from comparison.traits import trait_edges
from ecology import checks
from ecology.arrays import Floats
from ecology.community import Community

if TYPE_CHECKING:
    from comparison.runs import Runs
    from comparison.solution import Solution

_DRAWN_BYTES = 2e8


def drawn_replicates(runs: "Runs") -> int:
    """How many of the runs a figure reads."""
    return int(min(runs.arguments["replicates"], max(_DRAWN_BYTES // runs._bytes_per_replicate, 1)))


def _few_lines(community: Community, values: Floats) -> tuple[Floats, list[str]]:
    """The populations with their names, or the species where those are too many to draw."""
    if len(community.populations) > MOST_LINES:
        return community.species_totals(values), [one.name for one in community.species]
    return values, list(community.populations)


def draw_runs(ax: Axes, runs: "Runs") -> None:
    counts, names = _few_lines(runs.community, runs._first(drawn_replicates(runs)).counts)
    draw_bands(ax, bands(counts, runs.times, "name", names), "name", "individuals")
    draw_stopped(ax, runs, counts)
    ax.set_ylim(bottom=0)


def _fit_explosions(set_scale: Callable[..., None], values: Any) -> None:
    """Go over to a log scale above the usual values, where a few lie far beyond them."""
    values = np.asarray(values)[np.asarray(values) > 0]
    if len(values) and values.max() > 30 * np.median(values):
        set_scale("symlog", linthresh=10 ** np.ceil(np.log10(np.median(values))))


def draw_stopped(ax: Axes, runs: "Runs", values: Floats) -> None:
    """A band ends when the first run stops, so single runs show what happens after."""
    if runs.exploded or runs.extinct:
        for column, colour in enumerate(palette(values.shape[2])):
            ax.plot(runs.times, values[:20, :, column].T, color=colour, linewidth=0.5, alpha=0.5)
        _fit_explosions(ax.set_yscale, values)
        title = (
            f"{runs.exploded:,} exploded and {runs.extinct:,} stopped at a loss; thin lines are single runs"
        )
        ax.set_title(title, fontsize=8, color=GREY, loc="right")


def draw_solution(ax: Axes, solution: "Solution") -> None:
    values, names = _few_lines(solution.community, solution.densities.to_numpy())
    draw_bands(ax, as_text(tidy({"time": solution.times, "name": names}, ode=values)), "name")
    ax.set_ylim(bottom=0)


def draw_phase_plane(ax: Axes, table: pd.DataFrame, axis: str) -> None:
    """The first two names along `axis` against each other: one run, the runs' mean, and the ODE."""
    (x_name, x), (y_name, y) = list(table.groupby(axis, sort=False))[:2]
    entries = []
    for column, label, colour, style, width in (
        ("first_run", "one run", COLOURS[4], "-", 0.9),
        ("mean", "mean of the runs", COLOURS[0], "-", 1.6),
        ("ode", "ODE", "black", (0, (3, 2)), 1.0),
    ):
        if column in table and not (column == "mean" and table["mean"].equals(table["first_run"])):
            ax.plot(x[column], y[column], color=colour, linestyle=style, linewidth=width)
            entries.append((line(colour, style, width), label))
    ax.plot(x["ode"].iloc[0], y["ode"].iloc[0], "o", color="black", markersize=4)
    for set_scale, rows in ((ax.set_xscale, x), (ax.set_yscale, y)):
        _fit_explosions(set_scale, rows.filter(["first_run", "mean", "ode"]))
    entries.append((line("black", "", marker="o", markersize=4), "start"))
    finish(ax, f"{text(x_name)} density", f"{text(y_name)} density", entries)


def draw_distribution(ax: Axes, community: Community, name: str, times: Floats, histograms: Floats) -> None:
    """One trait's distribution as it moves, from the histograms by (time, trait, bin)."""
    names = list(community.continuous_traits)
    at = names.index(checks.choice(name, "trait", names))
    edges, histogram = trait_edges(community)[at], histograms[:, at]
    totals = histogram.sum(1, keepdims=True)
    shares = np.divide(histogram, totals, out=np.full(histogram.shape, np.nan), where=totals > 0)
    mesh = ax.pcolormesh(
        times, (edges[1:] + edges[:-1]) / 2, shares.T, cmap="Blues", norm=PowerNorm(0.5, 0), rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label="share in each bin")
    finish(ax, "time", text(name))
