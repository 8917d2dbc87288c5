"""The outcome of a comparison."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from comparison.experiments.result import Result, counted, spanned, written_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False, kw_only=True)
class Comparison(Result):
    """Individuals against the ODE over a ladder of sizes, made by `lotka.compare`.

    `verdict` is "converges", "differs" or "inconclusive", and `explanation` says why. `slope` is that of log
    error against log size, where theory says -1/2.

    `summary` has a row per size: the median `error` of a run, its `spread` as a multiple of the linear noise
    approximation's, and how many runs `lost` a species or `exploded`. `means` and `totals` follow each
    population and species over time. Where a theorem applies, `leaders`, `ratio_laws` and `lyapunov` set it
    beside the runs. `engines` has both engines at one small size, if that was asked for.
    `environment` has the variables on the one path that the runs and the ODE share.
    """

    _kind = "comparison"

    verdict: str
    explanation: str
    slope: float
    slope_interval: tuple[float, float]
    defaulted: tuple[str, ...]  # the arguments that were chosen for the user
    means: pd.DataFrame
    totals: pd.DataFrame
    trait_means: pd.DataFrame
    leaders: pd.DataFrame
    ratio_laws: pd.DataFrame
    lyapunov: pd.DataFrame
    engines: pd.DataFrame
    environment: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def sizes(self) -> list[float]:
        """The ladder, smallest first."""
        return list(self.arguments["sizes"])

    @property
    def t_end(self) -> float:
        """The end of the span that was compared."""
        return self.arguments["t_end"]

    def _draw(self, ax: "Axes") -> None:
        from comparison.figures.convergence import draw_errors

        draw_errors(ax, self.summary, self.slope)

    def _lines(self) -> list[str]:
        given, sizes = self.arguments, "; ".join(map(written_number, self.sizes))
        lost, exploded = self.summary[["lost", "exploded"]].sum()
        chosen = " and ".join(self.defaulted)
        shared = "All the runs, at every size, and the ODE share the environment path of replicate 0."
        return [
            f"Verdict: {self.verdict}. {self.explanation}",
            f"{counted(given['replicates'], 'run')} at each size ({sizes}), "
            f"{spanned(self.community.t_start, self.t_end)}, "
            f"on the {given['engine']} engine, with seed {self.seed}."
            + f" Chosen by default, to suit the noise: {chosen}."
            * bool(chosen),
            *[shared] * self.community.is_random,
            *["They all have replicate 0's draw of the uncertain parameters."]
            * bool(self.community.uncertainty),
            *filter(None, [self._organism_caveat]),
            f"{lost:,} lost a species, and {exploded:,} exploded.",
        ]

    def _tables(self) -> dict[str, pd.DataFrame]:
        ends = self.lyapunov.groupby(["size", "law"], sort=False).tail(1).rename(columns={"time": "until"})
        tables = {
            "error by size": self.summary,
            "how often the favoured type leads at the end": self.leaders,
            "ratio laws at the largest size": self.ratio_laws[self.ratio_laws["size"] == self.sizes[-1]],
            "Lyapunov functions and first integrals": ends,
        }
        return {title: table for title, table in tables.items() if len(table)}
