"""Which figures each kind of result gets in its report."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial, singledispatch
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from comparison.convergence.result import Comparison
from comparison.experiments.curves import by_name, ode_table
from comparison.experiments.moments import bands
from comparison.experiments.replay import Sampled
from comparison.experiments.result import Result, counted
from comparison.experiments.runs import Runs
from comparison.experiments.sampling import is_sparse, smooth_times
from comparison.experiments.simulation import simulate
from comparison.experiments.solution import Solution, solve
from comparison.experiments.traits import kernel_traits, trait_edges
from comparison.extinction.result import Study
from comparison.extinction.scaling import Scaling
from comparison.figures import convergence, extinction, sweeps
from comparison.figures.environment import Backdrop, draw_backdrop
from comparison.figures.style import MOST_LINES, annotate, sized, text
from comparison.figures.trajectories import draw_course, draw_phase_plane
from comparison.sensitivity.result import Sensitivity
from comparison.sweeps.sweep import Sweep
from comparison.viability.result import Viability
from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.files.resolve import drawn
from ecology.finite.start import in_individuals
from ecology.loading import load
from ecology.rates.course import PathKey
from ode_reference import limit

Panel = Callable[[Axes], object]
_MOST_PANELS = 6
_RUNS_APART = 3  # that get a panel each
_KERNEL_CAPTION = "Each trait that decides who meets whom, against time and shaded by density."


class Picture(NamedTuple):
    """Panels, one above the other. `name` is ours, and becomes the file's."""

    name: str
    caption: str
    panels: list[Panel]
    one_scale: bool = False


class _Tables(NamedTuple):
    """Densities by time and name."""

    runs: pd.DataFrame | None
    ode: pd.DataFrame


class _View(NamedTuple):
    """The trajectories at one size, or the ODE's alone."""

    species: _Tables
    populations: _Tables
    note: str
    sparse: bool
    world: Backdrop | None


def _panel(note: str, draw: Callable[..., None], *values: Any, title: str = "", **options: Any) -> Panel:
    def panel(ax: Axes) -> None:
        draw(ax, *values, **options)
        ax.set_title(title, fontsize=10, loc="left")
        annotate(ax, note)

    return panel


def _course(view: _View, *tables: pd.DataFrame | None, **options: Any) -> Panel:
    """Densities over time, with the environment under them."""

    def panel(ax: Axes) -> None:
        _panel(view.note, draw_course, *tables, **options)(ax)
        draw_backdrop(ax, view.world)

    return panel


def _types(community: Community, view: _View, caption: str, name: str = "types") -> Iterator[Picture]:
    """A panel for each species that has several columns."""
    panels = []
    for species in community.species:
        names = [community.populations[column] for column in community.groups[species.name]]
        if len(names) > 1:
            tables = (
                None if table is None else table[table["name"].isin(names[:MOST_LINES])]
                for table in view.populations
            )
            title = text(species.name) + f" (the first {MOST_LINES})" * (len(names) > MOST_LINES)
            panels.append(_course(view, *tables, title=title))
    yield from _picture(name, caption, panels)


def _phase(community: Community, *views: _View) -> Iterator[Picture]:
    panels = []
    for view in views:
        tables = view.species if len(community.species) > 1 else view.populations
        panels.append(_panel(view.note, draw_phase_plane, *tables, sparse=view.sparse))
    if len(community.populations) > 1:
        yield Picture("phase-plane", "The phase plane.", panels)


def _picture(name: str, caption: str, panels: Sequence[Panel]) -> Iterator[Picture]:
    if panels:
        yield Picture(name, caption, list(panels[:_MOST_PANELS]))


def _traits(result: Runs | Solution) -> tuple[list[str], list[str]]:
    """The continuous traits that can be drawn: those that a kernel reads, and the others."""
    community, kernel = result.community, kernel_traits(result.community)
    spans = zip(community.continuous_traits, trait_edges(community), strict=True)
    names = [name for name, edges in spans if edges[-1] > edges[0] and len(result.times) > 1]
    return [name for name in names if name in kernel], [name for name in names if name not in kernel]


def _ode_tables(community: Community, times: Floats, densities: Floats) -> list[pd.DataFrame]:
    """By species, and by population."""
    return [ode_table(community, times, densities, of_species) for of_species in (True, False)]


def _solved(community: Community, size: float, times: Floats, path: PathKey) -> list[pd.DataFrame]:
    """The ODE from the start that the runs had."""
    community = drawn(community, *path)
    solved = limit.solve(community, size, times, in_individuals(community, size), strict=False, path=path)
    return _ode_tables(community, times, solved.densities)


def _stored(table: pd.DataFrame, axis: str) -> _Tables:
    """A comparison's table has both the runs and the ODE."""
    table = table.rename(columns={axis: "name"})
    return _Tables(table, table)


def _rung(result: Comparison, size: float) -> _View:
    species = _stored(result.totals[result.totals["size"] == size], "species")
    populations = _stored(result.means[result.means["size"] == size], "population")
    theory, times = load(result.arguments["reference"] or result.community), species.ode["time"].unique()
    path = result.arguments["seed"], 0
    if result._is_current and len(finer := smooth_times(theory, size, times, path)) > len(times):
        by_species, by_population = _solved(theory, size, finer, path)
        species, populations = species._replace(ode=by_species), populations._replace(ode=by_population)
    note = f"{sized(size)}, {counted(result.arguments['replicates'], 'run')}"
    world = result._world(path, times, ", which all share")
    return _View(
        species, populations, result._with_caveat(note), is_sparse(result.community, size, times), world
    )


def _kernel_traits(result: Comparison) -> Iterator[Picture]:
    """A comparison keeps no histograms, so these are from one more run, on the same path."""
    community, given, size = result.community, result.arguments, result.sizes[0]
    if kernel_traits(community) and result._is_current and not given["organism"]:
        same: dict[str, Any] = {"size": size, "t_end": result.t_end, "seed": result.seed}
        run = simulate(community, engine=given["engine"], cap=given["cap"], **same)
        both: tuple[Runs, Solution] = run, solve(given["reference"] or community, **same)
        panels = [partial(one.plot, trait=name) for name in _traits(run)[0] for one in both]
        yield from _picture("kernel-traits", f"{_KERNEL_CAPTION} One more run, and the ODE.", panels)


@singledispatch
def pictures(result: Result) -> Iterator[Picture]:
    raise TypeError(f"{type(result).__name__} is not a result")


def _of_runs(runs: Runs, shown: Sampled, replicate: int | None = None) -> tuple[_View, Floats]:
    """Some runs beside the ODE on the first one's path, and their species' densities."""
    community, size, path = runs.community, runs.size, runs._path_of(shown)
    densities = shown.batch.counts / size
    totals, names = by_name(community, densities, of_species=True)
    by_species, by_population = _solved(
        community, size, smooth_times(community, size, runs.times, path), path
    )
    view = _View(
        _Tables(bands(totals, shown.times, "name", names), by_species),
        _Tables(bands(densities, shown.times, "name", list(community.populations)), by_population),
        runs._with_caveat(runs._note(shown, replicate)),
        is_sparse(community, size, shown.times),
        runs._world_of(shown),
    )
    return view, totals


@pictures.register
def _(runs: Runs) -> Iterator[Picture]:
    community, shown, first = runs.community, runs._drawn, runs._numbers[0]
    leading, others = _traits(runs)
    alone = runs._numbers[:_RUNS_APART].tolist()
    panels: list[Panel] = [partial(runs.plot, trait=name, replicate=one) for one in alone for name in leading]
    yield from _picture("kernel-traits", f"{_KERNEL_CAPTION} Pooling runs would blur a branching.", panels)
    if runs._paths_differ:
        own = "an environment path" if community.is_random else "parameters"
        caption = f"Densities over all the runs. Each has {own} of its own, so no one ODE is theirs."
        yield Picture("paths", caption, [partial(runs.plot, units="density")])
        shown = shown._replace(batch=shown.batch.rows(0, 1))
    if community.differs_by_replicate and not runs._is_current:  # its seed may give another ODE now
        yield from _picture("species", "Densities, as stored.", [runs.plot] * (not runs._paths_differ))
        return
    view, totals = _of_runs(runs, shown, first if runs._paths_differ else None)
    singles = totals if runs._some_stopped and not runs._paths_differ else None
    over = "in one run, over that run's own ODE" if runs._paths_differ else "over the ODE"
    yield Picture(
        "species", f"Each species' density, {over}.", [_course(view, *view.species, singles=singles)]
    )
    yield from _types(community, view, f"Each population's density, {over}.")
    yield from _phase(community, view)
    pooled = "in one run" if community.differs_by_replicate else "pooled over the runs that are still going"
    panels = [partial(runs.plot, trait=name) for name in others]
    yield from _picture("traits", f"Each continuous trait's distribution, {pooled}.", panels)


@pictures.register
def _(solution: Solution) -> Iterator[Picture]:
    community, (times, densities) = solution.community, solution._drawn
    species, populations = (_Tables(None, table) for table in _ode_tables(community, times, densities))
    sparse = is_sparse(community, solution.arguments["size"], times)
    view = _View(species, populations, solution._note(), sparse, solution._world(solution._path_drawn, times))
    leading, others = ([partial(solution.plot, trait=name) for name in names] for names in _traits(solution))
    yield from _picture("kernel-traits", _KERNEL_CAPTION, leading)
    yield Picture("species", "Each species' density.", [_course(view, *species)])
    yield from _types(community, view, "Each population's density.")
    yield from _phase(community, view)
    yield from _picture("traits", "Each continuous trait's distribution.", others)


@pictures.register
def _(result: Comparison) -> Iterator[Picture]:
    community, small, large = result.community, result.sizes[0], result.sizes[-1]
    views = [_rung(result, size) for size in sorted({small, large})]

    def at(table: pd.DataFrame, size: float) -> pd.DataFrame:
        return table[table["size"] == size]

    yield from _kernel_traits(result)
    caption = "The distance between a run's densities and the ODE's, as a root mean square over time."
    yield Picture("error", caption, [result.plot])
    panels = [_course(view, *view.species) for view in views]
    caption = "Each species' density, over the ODE. The band narrows as the size grows."
    yield Picture("species", caption, panels, one_scale=True)
    for view, name in zip(views, ("types", "types-largest"), strict=False):
        yield from _types(
            community, view, f"Each population's density, over the ODE: {view.note.splitlines()[0]}.", name
        )
    yield from _phase(community, *views)
    if len(result.engines):
        first, titles = result.engines.iloc[0], {"mesa": "Mesa agents", "compiled": "compiled engine"}
        note = f"{sized(first['size'])}, {first['replicates']} runs"
        panels = [
            _course(
                views[0]._replace(note=result._with_caveat(f"{note}; {rows['exploded'].iloc[0]} exploded")),
                *_stored(rows, "species"),
                title=titles[name],
            )
            for name, rows in result.engines.groupby("engine", sort=False)
        ]
        yield Picture("engines", f"The same community on both engines: {note}.", panels, one_scale=True)
    if len(result.trait_means):
        panels = [
            _course(view, *_stored(at(result.trait_means, size), "trait"), y="mean trait")
            for view, size in zip(views, (small, large), strict=False)
        ]
        yield Picture("traits", "Each continuous trait's mean, over the ODE.", panels, one_scale=True)
    if result.means["sd"].notna().any():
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
        panel = _panel(views[-1].note, convergence.draw_ratio_laws, ratios)
        yield Picture("ratio-laws", "The ratio laws at the largest size.", [panel])


@pictures.register
def _(study: Study) -> Iterator[Picture]:
    yield Picture("survival", "The course of extinction over time.", [study.plot])


@pictures.register
def _(result: Scaling) -> Iterator[Picture]:
    draw = partial(
        extinction.draw_survival,
        table=result.survival,
        steps=result.arguments["method"] == "simulate",
        has_target=result.arguments.get("target") is not None,
    )
    yield Picture("survival", "The survival curve at each size.", [draw])
    yield Picture("scaling", "Extinction against size.", [result.plot])
    if len(result.crossings) and not math.isnan(result.crossings["estimate"].max()):
        caption = "When the losing type goes. The ODE's threshold is one individual."
        yield Picture("crossings", caption, [partial(extinction.draw_crossings, table=result.crossings)])


@pictures.register
def _(result: Viability) -> Iterator[Picture]:
    yield Picture("risk", "The risk of a loss at each value that was tried.", [result.plot])
    if result.safe:
        yield Picture("crossing", "The same, near the crossing.", [partial(result._draw, near=True)])


@pictures.register
def _(sweep: Sweep) -> Iterator[Picture]:
    panels: list[Panel] = [sweep.plot]
    if not sweep.arguments["of"] and len(sweeps.moving_keys(sweep.summary, sweep.keys)) > 1:
        panels = [partial(sweep.plot, population=name) for name in sweep.summary["population"].unique()]
    yield Picture("sweep", "The result at each point of the grid.", panels[:_MOST_PANELS])


@pictures.register
def _(result: Sensitivity) -> Iterator[Picture]:
    caption = "The share of the risk's variance that each parameter explains."
    yield Picture("indices", caption, [result._draw])
    names = result._ranked
    for at in range(0, len(names), _MOST_PANELS):
        panels: list[Panel] = [partial(result.plot, parameter=name) for name in names[at : at + _MOST_PANELS]]
        yield Picture(
            f"risk-{at // _MOST_PANELS + 1}", "The risk of each draw, against one parameter.", panels
        )
