"""The outcome of a sensitivity analysis."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from comparison.experiments.result import Result, at_size, counted, describe_levels
from comparison.extinction.printout import describe_of
from comparison.extinction.result import Interval
from ecology.basics import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 12  # parameters


@dataclass(eq=False, repr=False, kw_only=True)
class Sensitivity(Result):
    """How the chance of a loss by `t_end` depends on the uncertain parameters, made by `lotka.sensitivity`.

    `risk` is that chance, averaged over the parameters. `risk_interval` is its 95% Monte Carlo interval,
    which more `replicates` narrow. `risk_range` is the middle 95% of the risk across the parameters, which
    only better knowledge narrows. `at_medians` is the risk with every parameter at its median.

    `indices` has Sobol's indices, each with its 95% interval. `first` is the share of the risk's variance
    that a parameter explains alone, and `total` adds its interactions with the others. Parameters from a
    table of `draws` have no `total`. All are NaN if the risk was not seen to vary.

    `table` has a row per draw, with its risk. A simulated one comes from `runs_per_draw` runs. Runs that
    `exploded` count as no loss, and the upper end of `risk_interval` allows for them.
    """

    _kind = "sensitivity"

    risk: float
    risk_interval: Interval
    risk_range: Interval
    at_medians: float
    indices: pd.DataFrame
    table: pd.DataFrame
    runs_per_draw: int
    exploded: int
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __post_init__(self) -> None:
        ends = dict(
            zip(
                ("risk_low", "risk_high", "range_low", "range_high"),
                (*self.risk_interval, *self.risk_range),
                strict=True,
            )
        )
        row = {"risk": self.risk, **ends, "at_medians": self.at_medians, "exploded": self.exploded}
        self.summary = pd.DataFrame([row])

    def to_frame(self) -> pd.DataFrame:
        """A row per draw, with its risk."""
        return self.table.copy()

    def plot(self, ax: "Axes | None" = None, *, parameter: str | None = None) -> "Axes":
        """Draw the parameters in order of their influence, or the risk against one `parameter`.

        On a new figure, the first comes with a panel for each of the leading parameters.
        """
        from comparison.figures.sensitivity import draw_risk_against, new_page

        def against(ax: "Axes", name: str) -> None:
            values = self.table.iloc[:, self.indices.index.get_loc(name)]
            draw_risk_against(ax, name, values, self.table["risk"], f"risk {self._by}")

        if parameter is not None:
            return self._on(
                ax, lambda ax: against(ax, checks.choice(parameter, "parameter", self.indices.index))
            )
        if ax is None:
            ax, panels = new_page(len(self._ranked))
            for panel, name in zip(panels, self._ranked, strict=True):
                against(panel, name)
                panel.get_legend().remove()
        return self._on(ax, self._draw)

    @property
    def _by_influence(self) -> pd.DataFrame:
        influence = self.indices["total"].fillna(self.indices["first"])
        return self.indices.loc[influence.sort_values(ascending=False, kind="stable").index]

    @property
    def _ranked(self) -> list[str]:
        return list(self._by_influence.index[:_MOST_DRAWN])

    @property
    def _by(self) -> str:
        return f"by t = {self.arguments['t_end']:.12g}"

    def _draw(self, ax: "Axes") -> None:
        from comparison.figures.sensitivity import draw_indices

        draw_indices(ax, self.indices.loc[self._ranked], len(self.indices))

    def _lines(self) -> list[str]:
        given, runs = self.arguments, self.runs_per_draw
        low, high = (f"{end:.3g}" for end in self.risk_range)
        if runs and self.risk_range[0] < 0.5 / runs:
            low, high = "about 0", high if self.risk_range[1] >= 0.5 / runs else f"under {1 / runs:.1g}"
        how = f"with {runs:,} runs each on the {given['engine']} engine" if runs else "by the master equation"
        lines = [
            f"The risk of a loss {self._by} is {self.risk:.3g}, averaged over the uncertain parameters "
            "(95% Monte Carlo interval {:.3g} to {:.3g}).".format(*self.risk_interval),
            f"For 95% of their values it lies from {low} to {high}. "
            f"At their medians it is {self.at_medians:.3g}.",
            self._on_the_leader(),
            f"This is the loss of {describe_of(given['of'], self.community)}{at_size(given['size'])}, over "
            f"{counted(len(self.table), 'draw')}, {how}, with seed {self.seed}.",
            *describe_levels(given),
        ]
        if self.exploded:
            lines.append(
                f"{counted(self.exploded, 'run')} exploded, and count as no loss. The interval allows for a "
                "later loss in them, but the range and the indices do not."
            )
        return lines

    def _on_the_leader(self) -> str:
        name, share = self.indices["first"].fillna(-1).idxmax(), self.indices["first"].max()
        if math.isnan(share):
            return "The risk was not seen to vary with the parameters, so they cannot be ranked."
        low, high = self.indices.loc[name, ["first_low", "first_high"]]
        about = f"about {share:.0%} of the risk's variance (95% interval {low:.0%} to {high:.0%})"
        if (self.indices["first_high"].drop(name) < low).all():
            return f"Knowing {name} would help most: it would remove {about}."
        return f"Knowing {name} would remove {about}. More replicates are needed to say if that is the most."

    def _tables(self) -> dict[str, pd.DataFrame]:
        table = self._by_influence.dropna(axis=1, how="all").round(3)
        return (
            {"the share of the risk's variance (Sobol's indices)": table.reset_index()} if table.size else {}
        )
