"""The outcome of an extinction study, whichever method made it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from abm.job import Job
from comparison.experiments.arguments import levels_of
from comparison.experiments.result import (
    Result,
)
from comparison.experiments.runs import Runs
from comparison.experiments.simulation import simulate
from comparison.extinction import printout
from comparison.storage.parts import as_text
from ecology.basics import checks
from ecology.basics.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Interval = tuple[float, float]
UNKNOWN: Interval = (math.nan, math.nan)
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
TIME_COLUMNS = [f"{name}{end}" for name in ("mean", "median") for end in ("", "_low", "_high")]  # a summary's
_MEAN = ["mean", "low", "high"]


@dataclass(eq=False, repr=False, kw_only=True)
class Study(Result):
    """When the first of some populations is lost, made by `lotka.extinction`. Intervals are 95%.

    `mean` is the mean time to that loss. It is NaN if it is not known, and `reason` says why.
    `restricted_mean` is the mean of the lesser of that time and `t_end`. `probability` is that of a loss by
    `t_end`. `survival` is the chance of none over time, and `quantiles` are those of the time.
    All are on the community's clock: take `t_start` away for how long it lasts.

    `first_lost` is each candidate's chance of being first: by `t_end`, or ever for the exact method.
    `losses` adds its interval, and the chance by `t_end` for every method. `conditional` has the mean time
    given each end: a candidate's loss, or "reached". It is NaN unless every run is known to its end.

    A loss is a fall to the `threshold`, if there is one. With a `target`, a run also ends there. `reached` is
    the chance of that before a loss, counted as `first_lost` is, and NaN without a target. `probability` is
    then that of a loss first, by `t_end`. The means, `survival` and `quantiles` are of the time to either
    end, and `survival` also has the chance of having `reached` the target by each time.

    A simulated study has `counts_at_loss`, with a row per run and a column per population. It is NaN where
    there was no loss. `lost_on_the_way` has each other population's chance of being gone when a run ends.
    `parameters` has each run's draw of the uncertain parameters.

    `censored` runs were alive at `t_end`. Runs that `exploded` are in neither count, and may yet have had
    a loss, so the probability lies within `probability_bounds`, and the intervals allow for that.
    In `never_appeared` runs, the candidates started empty and can no longer appear. Those runs never end.

    The exact method has no sampling error. Its intervals allow for rounding and for its relative
    `truncation_error`, which is 0 if it took every state that the start can reach. It gives the
    `quasi_stationary` distribution: that of the counts, in the long run, given no loss yet.
    """

    _kind = "extinction"

    method: str
    size: float
    t_end: float
    mean: float = math.nan
    mean_interval: Interval = UNKNOWN
    reason: str = ""
    restricted_mean: float
    restricted_mean_interval: Interval
    probability: float
    probability_interval: Interval
    probability_bounds: Interval
    survival: pd.DataFrame
    quantiles: pd.DataFrame
    losses: pd.DataFrame
    conditional: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_MEAN, dtype=float))
    reached: float = math.nan
    reached_interval: Interval = UNKNOWN
    censored: int = 0
    exploded: int = 0
    never_appeared: int = 0
    truncation_error: float = math.nan
    quasi_stationary: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"probability": []}))
    outcomes: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"replicate": []}))
    counts_at_loss: pd.DataFrame = field(default_factory=pd.DataFrame)
    lost_on_the_way: pd.DataFrame = field(default_factory=lambda: pd.DataFrame({"probability": []}))
    parameters: pd.DataFrame = field(default_factory=pd.DataFrame)
    notes: tuple[str, ...] = ()
    summary: pd.DataFrame = field(default_factory=pd.DataFrame)
    _organism: type | None = None

    def __post_init__(self) -> None:
        if not len(self.summary):  # or else it is as its folder has it
            row = summary_row(vars(self), self.quantiles.loc[0.5], self.target is not None, self.first_lost)
            levels = {name: level for name, level in levels_of(self.arguments).items() if level is not None}
            self.summary = pd.DataFrame([row | levels])

    @property
    def t_start(self) -> float:
        """When the runs start."""
        return self.community.t_start

    @property
    def threshold(self) -> int | str | None:
        """The count, or the percentage of its start, at which a candidate is lost. None means zero."""
        return self.arguments.get("threshold")

    @property
    def target(self) -> int | None:
        """The count at which a candidate ends the run without a loss, if there is one."""
        return self.arguments.get("target")

    @property
    def first_lost(self) -> pd.Series:
        """Each candidate's chance of being the first to go."""
        return self.losses["first_lost"]

    def to_frame(self) -> pd.DataFrame:
        """A row per replicate, with its status, its end and whom it lost; or else the survival curve."""
        return as_text(self.outcomes) if len(self.outcomes) else self.survival.copy()

    def replay(
        self, replicate: int, *, samples: int | None = None, times: Any = None, organism: type | None = None
    ) -> Runs:
        """One replicate of a simulated study again, on `samples` times (1001) up to its end, or at `times`.

        A study from a folder needs its `organism` class again, if it had one, and the version of lotka that
        made it.
        """
        if self.method != "simulate":
            raise ModelError(f'replay: the method "{self.method}" has no replicates. Use method="simulate"')
        if not self._is_current:
            raise ModelError(
                f"replay: this study was made by lotka {self._versions.get('lotka')}, and this version may "
                "draw another history from its seed. Use that version, or run the study again"
            )
        given, organism = self.arguments, organism or self._organism
        replicate = checks.whole(replicate, "replicate", 0, given["replicates"] - 1)
        if given["organism"] and not organism:
            raise ModelError(
                f"organism: this study used the class {given['organism'].split()[0]}. Pass it again"
            )
        end = float(self.outcomes["time"].iloc[replicate])
        if times is None and end == self.t_start:  # an intervention made the loss at once
            times = [end]
        elif times is None:
            samples = 1001 if samples is None else samples
            times = np.unique(checks.time_grid(None, samples, None, end, self.t_start)[1])
        return simulate(
            self.community,
            **{name: given[name] for name in ("size", "t_end", "seed", "engine", "cap")},
            times=times,
            until=given["of"],
            **levels_of(given),
            organism=organism,
            interval=given.get("interval"),
            first_replicate=replicate,
        )

    def _draw(self, ax: "Axes") -> None:
        from comparison.figures.extinction import draw_ends, draw_survival

        if "reached" in self.survival:
            draw_ends(ax, self.survival, self.size, steps=self.method == "simulate")
        else:
            table = self.survival.assign(size=self.size)
            draw_survival(ax, table, steps=self.method == "simulate", has_target=self.target is not None)

    def _lines(self) -> list[str]:
        return printout.answer(self)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return printout.tables(self)

    def _footnotes(self) -> list[str]:
        return [*printout.footnotes(self), *super()._footnotes()]

    def _json(self) -> dict[str, Any]:
        bulky = ("outcomes", "counts_at_loss", "quasi_stationary", "parameters")  # these are in the folder
        return {key: one for key, one in super()._json().items() if key not in bulky} | {
            "t_start": self.t_start,
            **levels_of(self.arguments),
            "first_lost": self.first_lost,
        }


def summary_row(fields: Mapping[str, Any], median: Any, has_target: bool, first_lost: Any) -> dict[str, Any]:
    """From the fields of a Study, its median with that one's interval, and who is lost first."""
    row: dict[str, Any] = {}
    for name in ("probability", *["reached"] * has_target, "mean", "restricted_mean"):
        low, high = fields[f"{name}_interval"]
        row |= {name: fields[name], f"{name}_low": low, f"{name}_high": high}
    row |= dict(zip(("median", "median_low", "median_high"), median, strict=True))
    row |= {f"first_lost.{name}": chance for name, chance in first_lost.items() if len(first_lost) > 1}
    return row | {name: fields[name] for name in ("censored", "exploded", "never_appeared")}


def has_target(job: Job) -> bool:
    return any(math.isfinite(one.target) for one in job.conditions)


def on_clock(job: Job, since: Any) -> Any:
    """Times since the start, on the clock. The whole span comes to `t_end`, whatever the rounding."""
    return np.where(np.equal(since, job.span), job.t_end, np.add(job.community.t_start, since)).tolist()


def survival_table(times: Any, survival: Any, low: Any, high: Any, reached: Any = None) -> pd.DataFrame:
    columns = {"time": times, "survival": survival, "low": np.clip(low, 0, 1), "high": np.clip(high, 0, 1)}
    return pd.DataFrame(columns | ({} if reached is None else {"reached": np.clip(reached, 0, 1)}))


def conditional_table(job: Job, rows: Any = None) -> pd.DataFrame:
    """From a row of (mean, low, high) for each candidate, and then one for the target."""
    names = [one.name for one in job.conditions]
    names = [f"{name} (lost)" if name == "reached" and has_target(job) else name for name in names]
    index = pd.Index(names + ["reached"] * has_target(job), name="end")
    return pd.DataFrame(math.nan if rows is None else rows[: len(index)], index, _MEAN)


def quantile_table(rows: Any) -> pd.DataFrame:
    """A row of (time, low, high) for each of LEVELS. What lies beyond t_end is NaN."""
    rows = np.where(np.isfinite(rows), rows, np.nan)
    return pd.DataFrame(rows, pd.Index(LEVELS, name="quantile"), ["time", "low", "high"])


def loss_table(names: Any, first: Any, low: Any, high: Any, by_t_end: Any) -> pd.DataFrame:
    columns = {
        "first_lost": first,
        "low": np.clip(low, 0, 1),
        "high": np.clip(high, 0, 1),
        "by_t_end": by_t_end,
    }
    return pd.DataFrame(columns, pd.Index(list(names), name="candidate"))
