"""The page's figures."""

from collections import Counter

import numpy as np
from matplotlib.axes import Axes

from abm.histograms import span
from comparison.experiments.curves import each_species, interacting_pair, legible, summed
from comparison.figures.environment import draw_backdrop
from comparison.figures.style import COLOURS, finish, line, palette, text
from comparison.figures.traits import draw_distribution, draw_snapshot
from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.species import TRAITS, Species
from lotka._app.live import LiveModel

_DASHED = (0, (3, 2))
_MOST_POINTS = 1500


def _series(model: LiveModel, counts: Floats) -> tuple[Floats, list[str]]:
    """Species' totals, or the populations themselves where there is only one species."""
    community = model.community
    series = legible(community) if len(community.species) == 1 else each_species(community)
    return summed(counts, series), list(series)


def draw_counts(ax: Axes, model: LiveModel) -> None:
    (times, counts), (ode_times, ode) = model.history(), model.ode()
    (counts, names), ode, entries = _series(model, counts), _series(model, ode)[0], []
    for at, (name, colour) in enumerate(zip(names, palette(len(names)), strict=True)):
        ax.plot(times, counts[:, at], color=colour, linewidth=1.4, marker="." if len(times) == 1 else "")
        ax.plot(ode_times, ode[:, at], color=colour, linestyle=_DASHED, linewidth=0.9)
        entries.append((line(colour), text(name)))
    ax.set(
        xlim=ode_times[[0, -1]],
        ylim=(0, 1.05 * max(counts.max(), min(np.nanmax(ode, initial=0), 10 * counts.max()), 1)),
    )
    finish(ax, "time", "individuals", [*entries[:12], (line(style=_DASHED), "ODE")])
    draw_backdrop(ax, model.world())


def draw_phase_plane(ax: Axes, model: LiveModel) -> None:
    pair, (times, ode) = interacting_pair(model.community), model.ode()
    counts, ode = summed(model.history()[1], pair), summed(ode[times <= model.t + 50 * model.interval], pair)
    names = list(pair)
    ax.plot(ode[:, 0], ode[:, 1], color="black", linestyle=_DASHED, linewidth=0.9)
    ax.plot(counts[:, 0], counts[:, 1], color=COLOURS[2], linewidth=1.2, marker="o", markevery=[-1])
    finish(
        ax, text(names[0]), text(names[1]), [(line(COLOURS[2]), "agents"), (line("black", _DASHED), "ODE")]
    )


def varied_species(community: Community) -> list[int]:
    """Those whose members differ in some trait that is a number."""
    return [
        at
        for at, one in enumerate(community.species)
        if any(np.ptp(one.extremes(name)) > 0 for name in one.traits)
    ]


def trait_axes(model: LiveModel, species: Species) -> list[str]:
    """Two traits to draw: first those that vary, then those that the file gives."""
    given = model.community.document["species"][species.name]

    def rank(name: str) -> tuple[bool, bool]:
        return not np.ptp(species.extremes(name)) > 0, name in TRAITS and name not in given

    return sorted(species.traits, key=rank)[:2]


def draw_trait_space(ax: Axes, model: LiveModel, index: int) -> None:
    """A dot for each distinct pair of values, with an area that grows with the agents who have it."""
    species = model.community.species[index]
    names = trait_axes(model, species)
    agents = [agent for column in model.community.born(index) for agent in model.agent_census.agents(column)]
    counted = Counter(tuple(getattr(agent, name) for name in names) for agent in agents).most_common(
        _MOST_POINTS
    )
    if counted:
        points, counts = (np.array(one) for one in zip(*counted, strict=True))
        colour = palette(len(model.community.species))[index]
        ax.scatter(
            points[:, 0],
            points[:, 1],
            s=4 + 600 * counts / len(agents),
            color=colour,
            alpha=0.6,
            linewidths=0,
        )
    for axis, (name, limit) in enumerate(zip(names, ("xlim", "ylim"), strict=True)):
        # A trait that is a formula has no extremes but the agents' own.
        values = np.append(species.extremes(name), [point[axis] for point, _ in counted])
        finite = values[np.isfinite(values)].tolist() or [0.0]
        low, high = min(finite), max(finite)
        margin = 0.12 * (high - low or abs(high) or 1)
        ax.set(**{limit: (low - margin, high + margin)})
    ax.set_title(f"{text(species.name)}: {len(agents):,} agents", fontsize=10)
    finish(ax, text(names[0]), text(names[1]))


def draw_ages(ax: Axes, model: LiveModel, over_time: bool) -> None:
    """Against time, or else as they are now, under the limit's."""
    (name,), community = model.ageing, model.community
    ends = span(community, *community.continuous_traits[name])
    if over_time:
        times = model.history()[0]
        draw_distribution(ax, name, times, ends, np.array(model.ages[: len(times)]), "")
    else:
        draw_snapshot(ax, name, ends, model.ages[-1], model.ages_in_the_limit(), "individuals")
