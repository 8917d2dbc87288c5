"""The pictures of runs, and of the ODE alone."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import pandas as pd

from comparison.experiments.curves import Series, each_population, each_species, ode_table, summed
from comparison.experiments.moments import bands
from comparison.experiments.replay import Sampled
from comparison.experiments.runs import Runs
from comparison.experiments.sampling import is_sparse, smooth_times
from comparison.experiments.solution import Solution
from comparison.figures.trajectories import draw_course
from ecology.basics.errors import ModelError
from lotka._gallery.picture import Panel, Picture, panel, picture, pictures
from lotka._gallery.views import BRANCHING, Tables, View, ages, course, phase_plane, solved, traits, types

_RUNS_APART = 3  # that get a panel each
_CYCLES = 4  # that a spectrum must span


def _view(runs: Runs, shown: Sampled, has_ode: bool, replicate: int | None = None) -> View:
    """Some runs, beside the ODE on the first one's path."""
    community, size, path = runs.community, runs.size, runs._path_of(shown)
    wholes = runs._with_candidates(each_species(community))

    def tables(series: Series, ode: pd.DataFrame | None) -> Tables:
        densities = summed(shown.batch.counts, series) / size
        return Tables(bands(densities, shown.times, "name", list(series)), ode, runs._singles(densities))

    times = smooth_times(community, size, runs.times, path) if has_ode else None
    of_wholes, of_populations = (
        (None, None) if times is None else solved(community, size, times, path, wholes)
    )
    return View(
        tables(wholes, of_wholes),
        tables(each_population(community), of_populations),
        size,
        runs._with_caveat(runs._note(shown, replicate)),
        is_sparse(community, size, shown.times),
        runs._world_of(shown),
        runs._levels(size),
    )


def _tallies(runs: Runs, shown: Sampled) -> Iterator[Picture]:
    names, values = list(runs.community.tallies), shown.batch.tallies
    if names:
        table = bands(values, shown.times, "name", names)
        drawn = panel(
            runs._note(shown), draw_course, table, None, "individuals so far", 1, runs._singles(values)
        )
        yield Picture("tallies", "Each tally.", [drawn])


def _quasi_cycles(runs: Runs, shown: Sampled) -> Iterator[Picture]:
    """Only where the theory expects them, and the runs are long enough to show them."""
    with suppress(ModelError), warnings.catch_warnings(action="ignore", category=UserWarning):
        found = runs._spectrum(shown, None)
        if (found["predicted"].fillna(0).argmax("frequency") >= _CYCLES - 1).any():
            caption = (
                "The spectrum of the runs' second half. A peak is a quasi-cycle: noise keeps up a cycle."
            )
            yield Picture("spectrum", caption, [partial(runs._draw_spectrum, found=found, shown=shown)])


@pictures.register
def _(runs: Runs) -> Iterator[Picture]:
    community, shown, first = runs.community, runs._drawn, runs._numbers[0]
    leading, others = traits(runs)
    alone = runs._numbers[:_RUNS_APART].tolist()
    panels: list[Panel] = [partial(runs.plot, trait=name, replicate=one) for one in alone for name in leading]
    yield from picture("kernel-traits", f"{BRANCHING} Pooling runs would blur a branching.", panels)
    tallies = list(_tallies(runs, shown))
    if runs._paths_differ:
        view, own = _view(runs, shown, False), "an environment path" if community.is_random else "parameters"
        caption = f"Each species, over all the runs. Each run has {own} of its own, so no one ODE is theirs."
        marked = f"replicate {first}" * bool(view.world)
        yield Picture("paths", caption, [course(view, view.species, first=marked)])
        yield from types(community, view, ", over all the runs", "types-of-all")
        shown = shown._replace(batch=shown.batch.rows(0, 1))
    if community.differs_by_replicate and not runs._is_current:  # its seed may give another ODE now
        yield from picture("species", "The runs, as stored.", [runs.plot] * (not runs._paths_differ))
        return
    view = _view(runs, shown, True, first if runs._paths_differ else None)
    how = " in one run, with that run's own ODE" if runs._paths_differ else ", with the ODE"
    yield Picture("species", f"Each species{how}.", [course(view, view.species)])
    yield from types(community, view, how)
    yield from tallies
    yield from phase_plane(community, view)
    if not community.differs_by_replicate:
        yield from list(_quasi_cycles(runs, shown))
    pooled = "in one run" if community.differs_by_replicate else "pooled over the runs that are still going"
    yield from picture(
        "traits", f"Each trait that varies, {pooled}.", [partial(runs.plot, trait=one) for one in others]
    )
    yield from ages(runs)


@pictures.register
def _(solution: Solution) -> Iterator[Picture]:
    community, size, (times, densities) = solution.community, solution.arguments["size"], solution._drawn
    species, populations = (
        Tables(None, ode_table(times, densities, each(community))) for each in (each_species, each_population)
    )
    world = solution._world(solution._path_drawn, times)
    view = View(species, populations, size, solution._note(), is_sparse(community, size, times), world)
    leading, others = ([partial(solution.plot, trait=name) for name in names] for names in traits(solution))
    yield from picture("kernel-traits", BRANCHING, leading)
    yield Picture("species", "Each species.", [course(view, species)])
    yield from types(community, view, "")
    if community.tallies:
        table = solution.tally_table.rename(columns={"tally": "name", "density": "ode"})
        yield Picture(
            "tallies", "Each tally.", [panel(view.note, draw_course, None, table, f"{view.units} so far")]
        )
    yield from phase_plane(community, view)
    yield from picture("traits", "Each continuous trait's distribution.", others)
