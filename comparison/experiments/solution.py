"""The ODE's solution, as a result."""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.histograms import TRAIT_COLUMNS
from comparison.experiments.arguments import grid_arguments
from comparison.experiments.curves import legible, ode_table
from comparison.experiments.result import (
    Result,
    counted,
    labelled_array,
    spanned,
    with_times_written,
    written_time,
)
from comparison.experiments.sampling import shaded_times, smooth_times
from comparison.experiments.traits import FINE_BINS, draw_trait, trait_dataset, trait_to_plot
from comparison.storage.files import plain
from comparison.storage.parts import tidy
from ecology.basics import checks, limits
from ecology.basics.arrays import Floats
from ecology.basics.errors import warn
from ecology.community import Community
from ecology.files.resolve import drawn
from ecology.loading import Model, starting
from ecology.rates.course import PathKey
from ecology.world.path import Path

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

    from ode_reference.samples import Limit


@dataclass(eq=False, repr=False, kw_only=True)
class Solution(Result):
    """Densities over time, made by `lotka.solve`.

    They are NaN after `exploded_at`, if they grow without bound. With continuous traits, ages or delays,
    `quadrature_error` is how much the last refinement changed them, as a share of their greatest values.
    """

    _kind = "solution"

    exploded_at: float
    quadrature_error: float
    trait_table: pd.DataFrame
    environment_table: pd.DataFrame = field(default_factory=pd.DataFrame)
    tally_table: pd.DataFrame = field(default_factory=pd.DataFrame)

    @cached_property
    def times(self) -> Floats:
        """The output times."""
        return self.summary["time"].unique()

    @cached_property
    def densities(self) -> "xr.DataArray":
        """By (time, population)."""
        values = self.summary["density"].to_numpy(copy=True)
        return labelled_array("density", values, time=self.times, population=self.community.populations)

    @cached_property
    def tallies(self) -> "xr.DataArray":
        """The density that each tally has counted so far, by (time, tally)."""
        values = np.array(self.tally_table.get("density", []), float)
        return labelled_array("tallies", values, time=self.times, tally=self.community.tallies)

    @cached_property
    def traits(self) -> "xr.Dataset":
        """The `mean`, `sd` and `histogram` (in density) of each continuous trait or age, with its `edges`."""
        return trait_dataset(self.community, self._trait_values, time=self.times)

    @property
    def _trait_values(self) -> Floats:
        shape = len(self.times), len(self.community.continuous_traits), len(TRAIT_COLUMNS)
        return self.trait_table[TRAIT_COLUMNS].to_numpy().reshape(shape)

    @cached_property
    def environment(self) -> "xr.DataArray":
        """The variables of the environment that it followed, by (time, variable)."""
        values = np.array(self.environment_table.get("value", []), float)
        return labelled_array("environment", values, time=self.times, variable=self.community.variables)

    def plot(self, ax: "Axes | None" = None, *, trait: str | None = None, units: str | None = None) -> "Axes":
        """Draw the populations over time, or the moving distribution of a `trait` such as "prey.growth".

        `units` is "individuals" or "density". It defaults to that of an earlier plot on `ax`, or else to
        density, unless the size is 1. Individuals are at that plot's size, or else at the one given to
        `solve`. The curves are solved on a grid of their own. Over runs, a model's counts become densities
        at the runs' size.
        """
        if trait is None:
            return self._on(ax, lambda ax: self._draw_densities(ax, units))
        at = trait_to_plot(list(self.community.continuous_traits), trait, units)
        return self._on(ax, lambda ax: self._draw_trait(ax, at))

    def _draw_densities(self, ax: "Axes", units: str | None) -> None:
        from comparison.figures.layers import choose_units, draw_ode, size_of_runs

        units = choose_units(ax, units, "individuals" if self.arguments["size"] == 1 else "density")
        shown, size = self, size_of_runs(ax)
        if self._depends_on_size and self._is_current and size not in (None, self.arguments["size"]):
            (seed, replicate), t_end = self._path_drawn, self.arguments["t_end"]
            shown = solve(
                self.community, t_end=t_end, times=self.times, size=size, seed=seed, replicate=replicate
            )
        table = ode_table(*shown._drawn, legible(self.community))
        draw_ode(
            ax,
            table,
            shown.arguments["size"],
            units,
            shown._note(),
            self._world(self._path_drawn, self.times),
        )

    def _draw_trait(self, ax: "Axes", at: int) -> None:
        name, (times, traits) = list(self.community.continuous_traits)[at], self._shaded
        size = self.arguments["size"]
        values = traits[None, :, at] * np.r_[1, 1, np.full(traits.shape[2] - 2, size)]
        world = self._world(self._path_drawn, times)
        draw_trait(ax, self.community, name, times, values, size, self._note(), world)

    @property
    def _path_drawn(self) -> tuple[int, int]:
        return self.arguments.get("seed") or 0, self.arguments.get("replicate") or 0

    def _again(self, times: Floats, **options: Any) -> "Limit":
        from ode_reference import limit

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # `solve` gave these
            community = drawn(self.community, *self._path_drawn)
            return limit.solve(
                community, self.arguments["size"], times, path=self._path_drawn, is_drawn=True, **options
            )

    @cached_property
    def _shaded(self) -> tuple[Floats, Floats]:
        """The times and the traits' values that the figures show."""
        if not self._is_current:
            return self.times, self._trait_values
        times = shaded_times(self.times)
        return times, self._again(times, bins=FINE_BINS).traits

    @cached_property
    def _drawn(self) -> tuple[Floats, Floats]:
        """The times and densities that the figures show. Another version's answer is shown as it was."""
        size, times = self.arguments["size"], self.times
        times = smooth_times(self.community, size, times, self._path_drawn) if self._is_current else times
        if len(times) == len(self.times):
            return self.times, self.densities.to_numpy()
        return times, self._again(times).densities

    @property
    def _depends_on_size(self) -> bool:
        """Whether the model gives counts or reads `size`. Only then does the ODE depend on the size."""
        community = self.community
        starts = (one.start_is_count for one in community.species)
        return (
            bool(community.reading.size)
            or any(starts)
            or any(one.pulse.is_count for one in community.interventions)
        )

    def _note(self) -> str:
        from comparison.figures.style import sized

        if self.arguments["size"] == 1:
            return "ODE"
        if not self._depends_on_size:
            return "ODE (infinite size)"
        return f"ODE ({'counts ' * (not self.community.reading.size)}at {sized(self.arguments['size'])})"

    def _lines(self) -> list[str]:
        t_start = self.community.t_start
        what = "limit" if self.community.has_clocks else "ODE"
        lines = [f"The {what} at {counted(len(self.times), 'time')}, {spanned(t_start, self.times[-1])}."]
        seed, replicate = self._path_drawn
        if self.community.is_random:
            lines.append(f"It follows the environment path of replicate {replicate}, with seed {seed}.")
        if uncertainty := self.community.uncertainty:
            values = uncertainty.spelt(uncertainty.draw(seed, np.array([replicate]))[0])
            lines.append(
                f"It has the parameters that replicate {replicate} draws with seed {seed}: {values}."
            )
        over = "the cohorts" if self.community.has_clocks else "the traits"
        if self.quadrature_error >= 1:
            lines.append(f"The quadrature cannot resolve {over}, so it may be far off.")
        elif self.community.keeps_individuals:
            lines.append(f"The quadrature over {over} is good to {self.quadrature_error:.1g}.")
        if not math.isnan(self.exploded_at):
            lines.append(
                "It grows without bound, and is not given after "
                f"t = {written_time(self.exploded_at, t_start, 6)}."
            )
        return lines

    def _tables(self) -> dict[str, pd.DataFrame]:
        end = self.summary.tail(len(self.community.populations))
        tables = {
            f"{'individuals' if self.arguments['size'] == 1 else 'densities'} at the end": with_times_written(
                end, ["time"], self.community.t_start
            )
        }
        if count := len(self.community.continuous_traits):
            tables["traits at the end"] = self.trait_table.tail(count)[["trait", "mean", "sd"]]
        if count := len(self.community.tallies):
            tables["tallies at the end"] = self.tally_table.tail(count).drop(columns="time")
        return tables

    def _json(self) -> dict[str, Any]:
        names: dict[str, Any] = {"time": self.times, "population": self.community.populations}
        if self.community.environment:
            names |= {"variable": list(self.community.variables), "environment": self.environment.to_numpy()}
        if self.community.tallies:
            names |= {"tally": self.community.tallies, "tallies": self.tallies.to_numpy()}
        return super()._json() | names | {"densities": self.densities.to_numpy()}


def environment_table(community: Community, path: PathKey, times: Floats) -> pd.DataFrame:
    """The `value` of each `variable` of the environment at each `time`, on one path."""
    if not community.environment:
        return pd.DataFrame({"time": [], "variable": [], "value": []})
    values = community.environment_at(Path(community, *path).sample(times))
    return tidy({"time": times, "variable": list(community.variables)}, value=values)


def solve(
    community: Model,
    *,
    t_end: float | None = None,
    samples: int | None = None,
    times: Any = None,
    size: float | None = None,
    seed: int | None = None,
    replicate: int = 0,
    t_start: float | None = None,
) -> Solution:
    """Solve the ODE that a community tends to as it grows, from the unrounded densities at `t_start`.

    It is given at `samples` even times (201) up to `t_end`, or at `times`. `size` matters only where the
    model gives counts, which it turns into densities, or where a formula reads it.

    It follows the environment path, and has the uncertain parameters, that `simulate` gives to this `seed`
    and `replicate`.
    """
    from ode_reference import limit

    community = starting(community, t_start)
    t_end, grid = checks.time_grid(t_end, samples, times, community.t_end, community.t_start)
    size = checks.size(size, community.size)
    path = checks.seed(seed), checks.whole(replicate, "replicate", 0, limits.REPLICATES)
    whose = dict(zip(("seed", "replicate"), path, strict=True)) if community.differs_by_replicate else {}
    solved = limit.solve(drawn(community, *path), size, grid, path=path)
    if not math.isnan(solved.exploded_at):
        when = written_time(solved.exploded_at, community.t_start, 6)
        warn(f"the ODE grows without bound, so its densities are NaN after t={when}")
    traits = dict(zip(TRAIT_COLUMNS, np.moveaxis(solved.traits, -1, 0), strict=True))
    return Solution(
        community=community,
        arguments={"size": size, "t_start": community.t_start, "t_end": t_end}
        | plain(grid_arguments(grid, times))
        | whose,
        summary=tidy({"time": grid, "population": community.populations}, density=solved.densities),
        exploded_at=solved.exploded_at,
        quadrature_error=solved.quadrature_error,
        trait_table=tidy({"time": grid, "trait": list(community.continuous_traits)}, **traits),
        environment_table=environment_table(community, path, grid),
        tally_table=tidy({"time": grid, "tally": community.tallies}, density=solved.tallies),
    )
