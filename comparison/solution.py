"""The ODE's solution, as a result."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from comparison.arguments import grid_arguments
from comparison.result import Result, counted
from comparison.storage.files import plain
from comparison.storage.parts import TRAIT_COLUMNS, as_text, tidy
from comparison.traits import trait_dataset
from ecology import checks
from ecology.arrays import Floats
from ecology.errors import warn
from ecology.loading import Model, load

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False, kw_only=True)
class Solution(Result):
    """Densities over time, made by `lotka.solve`.

    They are NaN after `exploded_at`, if they grow without bound. With continuous traits,
    `quadrature_error` is how much the last refinement changed them, as a share of their greatest values.
    """

    _kind = "solution"

    exploded_at: float
    quadrature_error: float
    trait_table: pd.DataFrame

    @cached_property
    def times(self) -> Floats:
        """The output times."""
        return self.summary["time"].unique()

    @cached_property
    def densities(self) -> "xr.DataArray":
        """By (time, population)."""
        import xarray as xr

        axes = {"time": self.times, "population": list(self.community.populations)}
        values = self.summary["density"].to_numpy(copy=True).reshape(len(self.times), -1)
        return xr.DataArray(values, axes, tuple(axes), name="density")

    @cached_property
    def traits(self) -> "xr.Dataset":
        """Each continuous trait's `mean`, `sd` and `histogram` (in density), with the bins' `edges`."""
        shape = len(self.times), len(self.community.continuous_traits), len(TRAIT_COLUMNS)
        return trait_dataset(
            self.community, self.trait_table[TRAIT_COLUMNS].to_numpy().reshape(shape), time=self.times
        )

    def plot(self, ax: "Axes | None" = None, *, trait: str | None = None) -> "Axes":
        """Draw the populations over time, or the moving distribution of a `trait` such as "prey.growth"."""
        from comparison.figures.ensembles import draw_distribution

        if trait is None:
            return super().plot(ax)
        histograms = self.traits["histogram"].to_numpy()
        return self._on(ax, lambda ax: draw_distribution(ax, self.community, trait, self.times, histograms))

    def _draw(self, ax: "Axes") -> None:
        from comparison.figures.ensembles import draw_solution

        draw_solution(ax, self)

    def _lines(self) -> list[str]:
        lines = [f"The ODE at {counted(len(self.times), 'time')}, to t = {self.times[-1]:g}."]
        if self.community.continuous_traits:
            lines.append(f"The quadrature over the traits is good to {self.quadrature_error:.1g}.")
        if not math.isnan(self.exploded_at):
            lines.append(f"It grows without bound, and is not given after t = {self.exploded_at:.6g}.")
        return lines

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"densities at the end": self.summary.tail(len(self.community.populations))}

    def _json(self) -> dict[str, Any]:
        names = {"time": self.times, "population": self.community.populations}
        return super()._json() | names | {"densities": self.densities.to_numpy()}


def solve(
    community: Model,
    *,
    t_end: float | None = None,
    samples: int | None = None,
    times: Any = None,
    size: float | None = None,
) -> Solution:
    """Solve the ODE that a community tends to as it grows, from the unrounded densities at t=0.

    It is given at `samples` even times (201) up to `t_end`, or at `times`. `size` matters only where the
    model gives counts, which it turns into densities.
    """
    from ode_reference import limit

    community = load(community)
    t_end, grid = checks.time_grid(t_end, samples, times, community.t_end)
    size = checks.size(size, community.size)
    solved = limit.solve(community, size, grid)
    if not math.isnan(solved.exploded_at):
        warn(f"the ODE grows without bound, so its densities are NaN after t={solved.exploded_at:.6g}")
    traits = dict(zip(TRAIT_COLUMNS, np.moveaxis(solved.traits, -1, 0), strict=True))
    return Solution(
        community=community,
        arguments={"size": size, "t_end": t_end} | plain(grid_arguments(grid, times)),
        summary=as_text(tidy({"time": grid, "population": community.populations}, density=solved.densities)),
        exploded_at=solved.exploded_at,
        quadrature_error=solved.quadrature_error,
        trait_table=as_text(tidy({"time": grid, "trait": list(community.continuous_traits)}, **traits)),
    )
