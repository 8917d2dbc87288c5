"""A trait's distribution: against time, shaded by how many have each value, or at one time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.patches import Patch

from comparison.figures.style import COLOURS, darker, finish, line, text
from ecology.basics.arrays import Floats


def draw_distribution(
    ax: Axes, name: str, times: Floats, ends: tuple[float, float], densities: Floats, label: str
) -> None:
    """`densities` are by (time, bin), in equal bins between the `ends`. With no `label`, it draws shares."""
    edges = np.linspace(*ends, densities.shape[1] + 1)
    shades = densities / (edges[1] - edges[0] or 1)
    if not label:
        totals, label = densities.sum(1, keepdims=True), "probability density"
        shades = np.divide(shades, totals, out=np.full(shades.shape, np.nan), where=totals > 0)
    # Founders who share one value would take the whole scale, so it goes by the usual peak.
    peaks = np.nan_to_num(shades).max(1)
    top = np.quantile(peaks[peaks > 0], 0.9) if peaks.any() else 1.0
    middles = (edges[1:] + edges[:-1]) / 2
    mesh = ax.pcolormesh(times, middles, shades.T, cmap="Blues", norm=PowerNorm(0.5, 0, top), rasterized=True)
    bar = ax.inset_axes((1.02, 0, 0.025, 1))  # which leaves the width as that of any strips below
    ax.figure.colorbar(mesh, bar, label=label, extend="max" if peaks.max() > top else "neither")
    if len(times) > 1:
        ax.set_xlim(times[0], times[-1])
    finish(ax, "time", text(name))


def draw_mean(ax: Axes, name: str, times: Floats, mean: Floats, sd: Floats) -> None:
    ax.fill_between(times, mean - sd, mean + sd, color=COLOURS[0], alpha=0.22, linewidth=0)
    ax.plot(times, mean, color=COLOURS[0])
    ax.margins(x=0)
    band = Patch(color=COLOURS[0], alpha=0.22, linewidth=0), "± one sd"
    finish(ax, "time", text(name), [(line(COLOURS[0]), "mean of the individuals"), band])


def draw_snapshot(
    ax: Axes, name: str, ends: tuple[float, float], runs: Floats, limit: Floats, unit: str
) -> None:
    """A trait at one time. The `runs` and the `limit` have amounts in equal bins between the `ends`."""
    entries = [(Patch(color=COLOURS[0], alpha=0.4, linewidth=0), "individuals")]
    width = ends[1] - ends[0] or 1.0
    ax.stairs(
        runs * len(runs) / width, np.linspace(*ends, len(runs) + 1), fill=True, color=COLOURS[0], alpha=0.4
    )
    if not np.isnan(limit).all():
        ax.stairs(
            limit * len(limit) / width,
            np.linspace(*ends, len(limit) + 1),
            color=darker(COLOURS[0]),
            baseline=None,
        )
        entries.append((line(darker(COLOURS[0]), width=1), "limit"))  # type: ignore[arg-type]
    ax.margins(x=0)
    finish(ax, text(name), f"{unit} per unit of {text(name.rpartition('.')[2])}", entries)
