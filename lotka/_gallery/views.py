"""The pictures that runs, solutions and comparisons share: species, types and the phase plane."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from comparison.experiments.curves import Series, each_population, each_species, interacting_pair, ode_table
from comparison.experiments.runs import Runs
from comparison.experiments.solution import Solution
from comparison.experiments.traits import kernel_traits, trait_edges
from comparison.figures.environment import Backdrop, draw_backdrop
from comparison.figures.style import MOST_TYPES, text
from comparison.figures.trajectories import Level, draw_course, draw_heat_map, draw_phase_plane
from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.files.resolve import drawn
from ecology.finite.start import in_individuals
from ecology.rates.course import PathKey
from lotka._gallery.picture import Panel, Picture, panel, picture
from ode_reference import limit

BRANCHING = "Each trait that decides who meets whom, against time. Darker is more common."


class Tables(NamedTuple):
    """Densities by time and name, and those of a few `singles` by (run, time, name)."""

    runs: pd.DataFrame | None
    ode: pd.DataFrame | None
    singles: Floats | None = None

    def of(self, names: Sequence[str]) -> "Tables":
        runs, ode = (None if table is None else table[table["name"].isin(names)] for table in self[:2])
        if self.runs is None or self.singles is None:
            return Tables(runs, ode)
        return Tables(runs, ode, self.singles[..., np.isin(self.runs["name"].unique(), names)])


class View(NamedTuple):
    """The trajectories at one size, or the ODE's alone."""

    species: Tables
    populations: Tables
    size: float
    note: str
    sparse: bool
    world: Backdrop | None
    levels: Sequence[Level] = ()

    @property
    def units(self) -> str:
        return "individuals" if self.size == 1 else "density"


def course(view: View, tables: Tables, **options: Any) -> Panel:
    """Densities over time, with the environment under them."""
    given: dict[str, Any] = {
        "y": view.units,
        "unit": 1 / view.size,
        "singles": tables.singles,
        "levels": view.levels,
    }

    def drawn(ax: Axes) -> None:
        panel(view.note, draw_course, tables.runs, tables.ode, **given | options)(ax)
        draw_backdrop(ax, view.world)

    return drawn


def types(community: Community, view: View, how: str, name: str = "types") -> Iterator[Picture]:
    """Lines for each species with a few columns, and heat maps for one with many."""
    lines, maps = list[Panel](), list[Panel]()
    for species in community.species:
        names = [community.populations[column] for column in community.groups[species.name]]
        if len(species.types) > MOST_TYPES:
            maps += _heat_maps(view, view.populations.of(species.populations), species.name)
        elif len(names) > 1:
            lines.append(course(view, view.populations.of(names), title=text(species.name)))
    yield from picture(name, f"Each population{how}.", lines)
    yield from picture(f"many-{name}", "Each type of a species that has many, as a row of colours.", maps)


def _heat_maps(view: View, tables: Tables, species: str) -> list[Panel]:
    runs, ode, _ = tables
    is_banded = runs is not None and (runs["high"] > runs["low"]).any() and runs["mean"].notna().mean() > 0.5
    every = {
        "one run": (runs, "first_run"),
        "mean": (runs if is_banded else None, "mean"),
        "ODE": (ode, "ode"),
    }
    shown = {title: (table, column) for title, (table, column) in every.items() if table is not None}
    top = np.nan_to_num(next(table[column].max() for table, column in shown.values()))
    return [
        panel(view.note, draw_heat_map, table, column, top, view.units, title=f"{text(species)}: {title}")
        for title, (table, column) in shown.items()
    ]


def phase_plane(community: Community, *views: View) -> Iterator[Picture]:
    if names := list(interacting_pair(community)):
        panels = []
        for view in views:
            tables = view.species if names[0] in each_species(community) else view.populations
            panels.append(
                panel(view.note, draw_phase_plane, *tables.of(names)[:2], names, view.units, view.sparse)
            )
        yield Picture("phase-plane", "The phase plane.", panels)


def traits(result: Runs | Solution) -> tuple[list[str], list[str]]:
    """The traits that can be drawn: those that decide who meets whom, and the others."""
    community, leading = result.community, kernel_traits(result.community)
    spans = zip(community.continuous_traits, trait_edges(community), strict=True)
    names = [name for name, edges in spans if edges[-1] > edges[0]]
    if isinstance(result, Runs) and result.arguments["organism"]:
        names += result.traits["trait"].to_numpy().tolist()[len(community.continuous_traits) :]
    names *= len(result.times) > 1
    return [name for name in names if name in leading], [name for name in names if name not in leading]


def solved(
    community: Community, size: float, times: Floats, path: PathKey, wholes: Series
) -> list[pd.DataFrame]:
    """The ODE from the start that the runs had: of some `wholes`, and by population."""
    community = drawn(community, *path)
    found = limit.solve(community, size, times, in_individuals(community, size), strict=False, path=path)
    return [ode_table(times, found.densities, series) for series in (wholes, each_population(community))]


def ages(runs: Runs, more: str = "") -> Iterator[Picture]:
    """At the last time at which some run is still going."""
    going = runs.times[~np.isnan(runs._stored().batch.counts[..., 0]).all(0)]
    names = [f"{one.name}.age" for one in runs.community.species if "age" in one.timed and len(going)]
    panels: list[Panel] = [partial(runs.plot, trait=name, t=going[-1]) for name in names]
    yield from picture("ages", f"The ages of the individuals, with the limit's.{more}", panels)
