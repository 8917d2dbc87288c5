"""The pictures of a comparison with the ODE."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from comparison.convergence.result import Comparison
from comparison.experiments.curves import each_species
from comparison.experiments.result import counted
from comparison.experiments.runs import Runs
from comparison.experiments.sampling import is_sparse, smooth_times
from comparison.experiments.simulation import simulate
from comparison.experiments.solution import Solution, solve
from comparison.experiments.traits import kernel_traits
from comparison.figures import convergence
from comparison.figures.style import sized
from ecology.loading import load
from lotka._gallery.picture import Picture, panel, picture, pictures
from lotka._gallery.views import BRANCHING, Tables, View, ages, course, phase_plane, solved, traits, types


def _stored(table: pd.DataFrame, axis: str) -> Tables:
    """A comparison's table has the runs, the first of them, and the ODE."""
    table = table.rename(columns={axis: "name"})
    return Tables(table, table, table["first_run"].to_numpy().reshape(1, -1, table["name"].nunique()))


def _rung(result: Comparison, size: float) -> View:
    species = _stored(totals := result.totals[result.totals["size"] == size], "species")
    populations = _stored(result.means[result.means["size"] == size], "population")
    theory, times = load(result.arguments["reference"] or result.community), totals["time"].unique()
    path = result.arguments["seed"], 0
    if result._is_current and len(finer := smooth_times(theory, size, times, path)) > len(times):
        by_species, by_population = solved(theory, size, finer, path, each_species(theory))
        species, populations = species._replace(ode=by_species), populations._replace(ode=by_population)
    note = result._with_caveat(f"{sized(size)}, {counted(result.arguments['replicates'], 'run')}")
    world = result._world(path, times, ", which all share")
    return View(species, populations, size, note, is_sparse(result.community, size, times), world)


def _kernel_traits(result: Comparison) -> Iterator[Picture]:
    """A comparison keeps no histograms, so these are from one more run, on the same path."""
    community, given, size = result.community, result.arguments, result.sizes[0]
    if kernel_traits(community) and result._is_current and not given["organism"]:
        same: dict[str, Any] = {"size": size, "t_end": result.t_end, "seed": result.seed}
        run = simulate(community, engine=given["engine"], cap=given["cap"], **same)
        both: tuple[Runs, Solution] = run, solve(given["reference"] or community, **same)
        panels = [partial(one.plot, trait=name) for name in traits(run)[0] for one in both]
        yield from picture("kernel-traits", f"{BRANCHING} One more run, and the ODE.", panels)


def _ages(result: Comparison) -> Iterator[Picture]:
    community, given = result.community, result.arguments
    if any(one.has_age for one in community.species) and not (given["organism"] or given["reference"]):
        same = {name: given[name] for name in ("engine", "cap", "seed")}
        run = simulate(community, size=result.sizes[-1], times=[result.t_end], **same)
        yield from ages(run, " This is one more run.")


@pictures.register
def _(result: Comparison) -> Iterator[Picture]:
    community, small, large = result.community, result.sizes[0], result.sizes[-1]
    views = [_rung(result, size) for size in sorted({small, large})]

    def at(table: pd.DataFrame, size: float) -> pd.DataFrame:
        return table[table["size"] == size]

    yield from _kernel_traits(result)
    caption = "The distance between a run's densities and the ODE's, as a root mean square over time."
    yield Picture("error", caption, [result.plot])
    panels = [course(view, view.species) for view in views]
    caption = "Each species, with the ODE. The band narrows as the size grows."
    yield Picture("species", caption, panels, one_scale=True)
    for view, name in zip(views, ("types", "types-largest"), strict=False):
        yield from types(community, view, f", with the ODE: {view.note.splitlines()[0]}", name)
    yield from phase_plane(community, *views)
    if len(result.engines):
        first, titles = result.engines.iloc[0], {"mesa": "Mesa agents", "compiled": "compiled engine"}
        note = f"{sized(first['size'])}, {first['replicates']} runs"
        panels = [
            course(
                views[0]._replace(
                    size=first["size"],
                    note=result._with_caveat(f"{note}; {rows['exploded'].iloc[0]} exploded"),
                ),
                _stored(rows, "species"),
                title=titles[name],
            )
            for name, rows in result.engines.groupby("engine", sort=False)
        ]
        yield Picture("engines", f"The same community on both engines: {note}.", panels, one_scale=True)
    if len(result.trait_means):
        panels = [
            course(view, _stored(at(result.trait_means, size), "trait"), y="mean trait", unit=0.0)
            for view, size in zip(views, (small, large), strict=False)
        ]
        yield Picture("traits", "Each continuous trait's mean, with the ODE.", panels, one_scale=True)
    yield from _ages(result)
    if result.means["sd"].notna().any() and not community.has_clocks:
        caption = "The spread of the runs, over all populations, against the linear noise approximation."
        yield Picture("spread", caption, [partial(convergence.draw_spread, means=result.means)])
    if len(result.lyapunov):
        panels = [
            partial(convergence.draw_lyapunov, table=rows)
            for _, rows in result.lyapunov.groupby("law", sort=False)
        ]
        caption = "The theorem's function, averaged over the runs while its types are numerous in all."
        yield Picture("lyapunov", caption, panels)
    if len(ratios := at(result.ratio_laws, large).dropna(subset="measured_rate")):
        one = panel(views[-1].note, convergence.draw_ratio_laws, ratios)
        yield Picture("ratio-laws", "The ratio laws at the largest size.", [one])
