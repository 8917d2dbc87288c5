"""Which figures each kind of result gets in its report."""

import math
from collections.abc import Callable, Iterator
from functools import partial, singledispatch
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from comparison.convergence.result import Comparison
from comparison.extinction.result import Study
from comparison.extinction.scaling import Scaling
from comparison.figures import convergence, ensembles, extinction, sweeps
from comparison.figures.style import MOST_LINES, draw_bands, text
from comparison.moments import bands
from comparison.result import Result, figure
from comparison.runs import Runs
from comparison.solution import Solution
from comparison.storage.parts import as_text, tidy
from comparison.sweep import Sweep
from comparison.traits import trait_edges
from ecology.arrays import Floats
from ecology.community import Community
from ecology.start import in_individuals
from ode_reference import limit

Panel = Callable[[Axes], object]
_MOST_PANELS = 6


class Picture(NamedTuple):
    """Panels, one above the other. `name` is ours, and becomes the file's."""

    name: str
    caption: str
    panels: list[Panel]
    one_scale: bool = False


def _titled(title: str, draw: Panel) -> Panel:
    return lambda ax: (draw(ax), ax.set_title(title, fontsize=10, loc="left"))


def _types(community: Community, table: pd.DataFrame, caption: str) -> Iterator[Picture]:
    """A panel for each species that has several columns."""
    panels = []
    for species in community.species:
        names = [community.populations[column] for column in community.groups[species.name]]
        if len(names) > 1:
            rows = table[table["population"].isin(names[:MOST_LINES])]
            title = text(species.name) + f" (the first {MOST_LINES})" * (len(names) > MOST_LINES)
            panels.append(_titled(title, partial(draw_bands, table=rows, axis="population")))
    if panels:
        yield Picture("types", caption, panels[:_MOST_PANELS])


def _phase(totals: pd.DataFrame, populations: pd.DataFrame, caption: str) -> Iterator[Picture]:
    table, axis = (totals, "species") if totals["species"].nunique() > 1 else (populations, "population")
    if table[axis].nunique() > 1:
        yield Picture("phase-plane", caption, [partial(ensembles.draw_phase_plane, table=table, axis=axis)])


def _distributions(
    community: Community, times: Floats, histograms: Floats, caption: str
) -> Iterator[Picture]:
    panels: list[Panel] = [
        partial(
            ensembles.draw_distribution, community=community, name=name, times=times, histograms=histograms
        )
        for name, edges in zip(community.continuous_traits, trait_edges(community), strict=True)
        if edges[-1] > edges[0]
    ]
    if panels and len(times) > 1:
        yield Picture("traits", caption, panels[:_MOST_PANELS])


@singledispatch
def pictures(result: Result) -> Iterator[Picture]:
    raise TypeError(f"{type(result).__name__} is not a result")


@pictures.register
def _(runs: Runs) -> Iterator[Picture]:
    community, count = runs.community, ensembles.drawn_replicates(runs)
    batch, totals = runs._first(count), community.species_totals
    ode = limit.solve(community, runs.size, runs.times, in_individuals(community, runs.size)).densities
    values, species = batch.counts / runs.size, [one.name for one in community.species]
    by_species = bands(totals(values), runs.times, "species", species, ode=totals(ode))
    by_type = bands(values, runs.times, "population", list(community.populations), ode=ode)
    which = f" Drawn from the first {count:,} runs." * (count < runs.arguments["replicates"])

    def draw_totals(ax: Axes) -> None:
        draw_bands(ax, by_species, "species")
        ensembles.draw_stopped(ax, runs, totals(values))
        if np.nanmax(totals(ode), initial=0) > 10 * (top := np.nanmax(totals(values), initial=0)) > 0:
            ax.set_ylim(top=1.1 * top)
        ax.set_ylim(bottom=0)

    yield Picture("species", f"Each species' density, over the ODE.{which}", [draw_totals])
    yield from _types(community, by_type, f"Each population's density, over the ODE.{which}")
    yield from _phase(by_species, by_type, "The phase plane.")
    caption = "Each continuous trait's distribution, pooled over the runs that are still going."
    yield from _distributions(community, runs.times, np.nansum(batch.traits[..., 2:], 0), caption)


@pictures.register
def _(solution: Solution) -> Iterator[Picture]:
    community, times = solution.community, solution.times
    totals = community.species_totals(solution.densities.to_numpy())
    by_species = as_text(
        tidy({"time": times, "species": [one.name for one in community.species]}, ode=totals)
    )
    by_type = solution.summary.rename(columns={"density": "ode"})
    yield Picture(
        "species", "Each species' density.", [partial(draw_bands, table=by_species, axis="species")]
    )
    yield from _types(community, by_type, "Each population's density.")
    yield from _phase(by_species, by_type, "The phase plane.")
    yield from _distributions(
        community, times, solution.traits["histogram"].to_numpy(), "Each continuous trait's distribution."
    )


@pictures.register
def _(result: Comparison) -> Iterator[Picture]:
    small, large = result.sizes[0], result.sizes[-1]

    def at(table: pd.DataFrame, size: float) -> pd.DataFrame:
        return table[table["size"] == size]

    caption = "The distance between a run's densities and the ODE's, as a root mean square over time."
    yield Picture("error", caption, [result.plot])
    panels = [
        _titled(f"size {figure(size)}", partial(draw_bands, table=at(result.totals, size), axis="species"))
        for size in sorted({small, large})
    ]
    yield Picture(
        "species",
        "Each species' density, over the ODE. The band narrows as the size grows.",
        panels,
        one_scale=True,
    )
    yield from _types(
        result.community,
        at(result.means, small),
        f"Each population's density at size {figure(small)}, over the ODE.",
    )
    yield from _phase(
        at(result.totals, small), at(result.means, small), f"The phase plane at size {figure(small)}."
    )
    if len(result.engines):
        first, titles = result.engines.iloc[0], {"mesa": "Mesa agents", "compiled": "compiled engine"}
        panels = [
            _titled(
                f"{titles[name]} ({rows['exploded'].iloc[0]} exploded)",
                partial(draw_bands, table=rows, axis="species"),
            )
            for name, rows in result.engines.groupby("engine", sort=False)
        ]
        yield Picture(
            "engines",
            f"{first['replicates']} runs on both engines, at size {figure(first['size'])}.",
            panels,
            one_scale=True,
        )
    if len(result.trait_means):
        panel = partial(draw_bands, table=at(result.trait_means, small), axis="trait", y="mean trait")
        yield Picture(
            "traits", f"Each continuous trait's mean at size {figure(small)}, over the ODE.", [panel]
        )
    if result.means["sd"].notna().any():
        caption = "The spread of the runs, over all populations, against the linear noise approximation."
        yield Picture("spread", caption, [partial(convergence.draw_spread, result=result)])
    if len(result.lyapunov):
        panels = [
            partial(convergence.draw_lyapunov, table=rows)
            for _, rows in result.lyapunov.groupby("law", sort=False)
        ]
        caption = "The theorem's function, averaged over the runs while its types are numerous in all."
        yield Picture("lyapunov", caption, panels)
    if len(ratios := at(result.ratio_laws, large).dropna(subset="measured_rate")):
        yield Picture(
            "ratio-laws",
            f"The ratio laws at size {figure(large)}.",
            [partial(convergence.draw_ratio_laws, table=ratios)],
        )


@pictures.register
def _(study: Study) -> Iterator[Picture]:
    yield Picture("survival", "The course of extinction over time.", [study.plot])


@pictures.register
def _(result: Scaling) -> Iterator[Picture]:
    draw = partial(
        extinction.draw_survival, table=result.survival, steps=result.arguments["method"] == "simulate"
    )
    yield Picture("survival", "The survival curve at each size.", [draw])
    yield Picture("scaling", "Extinction against size.", [result.plot])
    if len(result.crossings) and not math.isnan(result.crossings["estimate"].max()):
        caption = "When the losing type goes. The ODE's threshold is one individual."
        yield Picture("crossings", caption, [partial(extinction.draw_crossings, table=result.crossings)])


@pictures.register
def _(sweep: Sweep) -> Iterator[Picture]:
    panels: list[Panel] = [sweep.plot]
    if "population" in sweep.summary and len(sweeps.moving_keys(sweep)) > 1:
        panels = [partial(sweep.plot, population=name) for name in sweep.summary["population"].unique()]
    yield Picture("sweep", "The result at each point of the grid.", panels[:_MOST_PANELS])
