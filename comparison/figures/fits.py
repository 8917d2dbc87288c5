"""The figures of a fit."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from comparison.figures.style import COLOURS, DASHED, GREY, Entry, annotate, finish, line, palette, text
from ecology.distributions import Distribution

_HEADROOM = 3  # times the greatest count or median, beyond which a forecast's band is cut off
_FLAGS = {"poorly_known": "poorly known", "at_prior_end": "presses on the prior's end"}


def draw_states(ax: Axes, states: pd.DataFrame, forecast: pd.DataFrame, names: list[str]) -> None:
    entries = list[Entry]()
    states, forecast = (one[one["name"].isin(names)] for one in (states, forecast))
    for name, colour in zip(names, palette(len(names)), strict=True):
        for table, style, alpha in ((states, "-", 0.3), (forecast, DASHED, 0.15)):
            own = table[table["name"] == name].replace(np.inf, 1e30)
            ax.fill_between(own["t"], own["low"], own["high"], color=colour, alpha=alpha, linewidth=0)
            ax.plot(own["t"], own["median"], color=colour, linestyle=style, linewidth=1.3)
        own = states[states["name"] == name]
        ax.plot(own["t"], own["scaled_count"], "o", color=colour, markersize=3.5, markeredgecolor="black")
        entries.append((line(colour), text(own["of"].iloc[0] if len(names) == 1 else name)))
    medians = forecast["median"].replace(np.inf, np.nan)
    known = np.nanmax([1e-9, *states[["high", "scaled_count"]].max(), medians.max()])
    ax.set_ylim(0, 1.05 * np.nanmax([known, min(_HEADROOM * known, forecast["high"].max())]))
    ax.axvline(states["t"].max(), color=GREY, linewidth=0.6)
    entries += [(line("black", "", marker="o", markersize=3.5), "count ÷ scale")] * bool(
        states["scaled_count"].notna().any()
    )
    entries += [
        (line(), "fitted"),
        (line(style=DASHED), "forecast"),
        (Patch(color=GREY, alpha=0.3), "middle 95%"),
    ]
    ax.locator_params(axis="x", steps=[1, 2, 5, 10])
    finish(ax, "t", "individuals", entries)


def draw_posterior(ax: Axes, draws: pd.Series, prior: Distribution, row: pd.Series) -> None:
    """Each curve has its own height, so that a wide prior stays in sight."""
    is_log = prior.kind.startswith("log")
    there, back = (np.log, np.exp) if is_log else (np.asarray, np.asarray)
    ends = there(draws.quantile([0.001, 0.999]).to_numpy())
    counts, edges = np.histogram(there(draws), 30, tuple(ends))
    ax.stairs(counts / counts.max(), back(edges), fill=True, color=COLOURS[0], alpha=0.7)
    shares = np.linspace(0, 1, 2001)[1:-1]
    values, width = there(prior.quantile(shares)), edges[-1] - edges[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        density = 1 / np.gradient(values)
        ax.plot(back(values[[0, *range(len(values)), -1]]), [0, *density / density.max(), 0], color=GREY)
    # A posterior that is far narrower than its prior would be a mere line.
    low, high = max(values[0], edges[0] - 2 * width), min(values[-1], edges[-1] + 2 * width)
    ax.set_xscale("log" if is_log and high - low > 2.5 else "linear")
    ax.set(
        xlim=back([min(low, edges[0]) - width / 20, max(high, edges[-1]) + width / 20]),
        ylim=(0, 1.08),
        yticks=[],
    )
    annotate(ax, "; ".join(words for flag, words in _FLAGS.items() if row[flag]))
    finish(
        ax,
        text(draws.name),
        "relative density",
        [(Patch(color=COLOURS[0], alpha=0.7), "posterior"), (line(), "prior")],
    )


def draw_residuals(ax: Axes, table: pd.DataFrame, names: list[str]) -> None:
    table, entries = table[table["name"].isin(names)], list[Entry]()
    ax.axhspan(-1.96, 1.96, color=GREY, alpha=0.12, linewidth=0)
    ax.axhline(0, color=GREY, linewidth=0.6)
    for name, colour in zip(names, palette(len(names)), strict=True):
        own = table[table["name"] == name]
        ax.plot(own["t"], own["residual"], "o-", color=colour, markersize=3.5, linewidth=0.5)
        entries.append((line(colour, "", marker="o", markersize=3.5), text(name)))
    for worst in table.loc[table["residual"].abs().nlargest(1).index].to_dict("records"):
        ax.annotate(
            f"row {worst['row']}",
            (worst["t"], worst["residual"]),
            (5, 0),
            textcoords="offset points",
            fontsize=8,
        )
    ax.locator_params(axis="x", steps=[1, 2, 5, 10])
    finish(ax, "t", "residual", [*entries, (Patch(color=GREY, alpha=0.12), "95% expected")])
