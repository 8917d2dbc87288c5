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
    counted,
    describe_levels,
    describe_uncertainty,
    with_times_written,
    written_number,
    written_time,
)
from comparison.experiments.runs import Runs
from comparison.experiments.simulation import simulate
from comparison.storage.parts import as_text
from ecology.basics import checks
from ecology.basics.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Interval = tuple[float, float]
UNKNOWN: Interval = (math.nan, math.nan)
LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
TIME_COLUMNS = [
    f"{name}{end}" for name in ("mean", "median") for end in ("", "_low", "_high")
]  # of a summary


@dataclass(eq=False, repr=False, kw_only=True)
class Study(Result):
    """When the first of some populations is lost, made by `lotka.extinction`. Intervals are 95%.

    `mean` is the mean time to that loss. It is NaN if it is not known, and `reason` says why.
    `restricted_mean` is the mean of the lesser of that time and `t_end`. `probability` is that of a loss by
    `t_end`. `survival` is the chance of none over time, and `quantiles` are those of the time.
    All are on the community's clock: take `t_start` away for how long it lasts.

    `first_lost` is each candidate's chance of being first: by `t_end`, or ever for the exact method.
    `losses` adds its interval, and the chance by `t_end` for every method.

    A loss is a fall to the `threshold`, if there is one. With a `target`, a run also ends there. `reached` is
    the chance of that before a loss, counted as `first_lost` is, and NaN without a target. `probability` is
    then that of a loss first, by `t_end`. The means, `survival` and `quantiles` are of the time to either
    end.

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
            row = summary_row(vars(self), self.quantiles.loc[0.5], self.target is not None)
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
            first_replicate=replicate,
        )

    def _draw(self, ax: "Axes") -> None:
        from comparison.figures.extinction import draw_survival

        table = self.survival.assign(size=self.size)
        draw_survival(ax, table, steps=self.method == "simulate", has_target=self.target is not None)

    @property
    def _time(self) -> str:
        return "time" if self.target is None else "time to either end"

    def _lines(self) -> list[str]:
        is_exact = self.method == "exact" and not self.community.uncertainty

        def estimate(name: str) -> str:
            value, (low, high) = getattr(self, name), getattr(self, f"{name}_interval")
            origin = 0.0 if name in ("probability", "reached") else self.t_start
            if is_exact:
                error = max((value - low) / (value - origin), 1e-8) if value > origin else 1e-8
                return written_time(value, origin, min(max(1, -int(math.log10(error))), 7))
            interval = f" (95% interval {written_time(low, origin)} to {written_time(high, origin)})"
            return written_time(value, origin) + interval * (not math.isnan(high))

        how = describe_method(self.arguments)
        lines = [
            f"Extinction of {describe_of(self.arguments['of'])} at size {written_number(self.size)}, {how}."
        ]
        lines += [f"Times are on a clock that starts at t = {self.t_start:.12g}."] * bool(self.t_start)
        lines += [*describe_levels(self.arguments), *describe_uncertainty(self.community)]
        by_t_end, aimed = f"by t = {self.t_end:.12g}", self.target is not None
        lines.append(f"Probability {'of a loss first, ' * aimed}{by_t_end}: {estimate('probability')}.")
        if aimed and not math.isnan(self.reached):
            when = "ever" if is_exact else by_t_end
            lines.append(f"Probability of the target first, {when}: {estimate('reached')}.")
        if math.isfinite(self.mean):
            lines.append(f"Mean {self._time}: {estimate('mean')}.")
        else:
            state = "infinite" if self.mean > 0 else "not known"
            lines.append(f"The mean {self._time} is {state}: {self.reason}.")
            if math.isfinite(self.restricted_mean):
                lines.append(f"Restricted mean, with times cut off at t_end: {estimate('restricted_mean')}.")
        return [*lines, *self._on_the_median(), *self.notes]

    def _on_the_median(self) -> list[str]:
        """Why there is none, if fewer than half have ended by t_end."""
        is_late = math.isnan(self.quantiles["time"][0.5]) and (self.survival["survival"].tail(1) > 0.5).any()
        if not is_late or self.exploded or self.never_appeared > len(self.outcomes) / 2:
            return []
        if math.isfinite(self.mean):  # a median is at most twice the mean, by Markov's inequality
            enough = written_time(self.t_start + 2 * (self.mean - self.t_start), self.t_start, 2)
            return [f"The median lies beyond t_end. To find it, raise t_end to {enough}."]
        if (
            self.method == "exact"
            and self.mean == math.inf
            and np.nansum([*self.first_lost, self.reached]) < 0.5
        ):
            return []  # most runs never end
        return ["The median, if there is one, lies beyond t_end. To look for it, raise t_end."]

    def _tables(self) -> dict[str, pd.DataFrame]:
        quantiles = with_times_written(
            self.quantiles.dropna(how="all", subset=["time", "high"]), self.quantiles.columns, self.t_start
        )
        tables = {"who goes first": self.losses, f"quantiles of the {self._time}": quantiles}
        return {title: table.reset_index() for title, table in tables.items() if len(table)}

    def _json(self) -> dict[str, Any]:
        bulky = ("outcomes", "counts_at_loss", "quasi_stationary", "parameters")  # these are in the folder
        return {key: one for key, one in super()._json().items() if key not in bulky} | {
            "t_start": self.t_start,
            **levels_of(self.arguments),
            "first_lost": self.first_lost,
        }


def summary_row(fields: Mapping[str, Any], median: Any, has_target: bool) -> dict[str, Any]:
    """From the fields of a Study, and its median with that one's interval."""
    row: dict[str, Any] = {}
    for name in ("probability", *["reached"] * has_target, "mean", "restricted_mean"):
        low, high = fields[f"{name}_interval"]
        row |= {name: fields[name], f"{name}_low": low, f"{name}_high": high}
    row |= dict(zip(("median", "median_low", "median_high"), median, strict=True))
    return row | {name: fields[name] for name in ("censored", "exploded", "never_appeared")}


def describe_of(of: Any) -> str:
    words = {"any": "the first species to go", "all": "all species"}
    return words.get(of, of) if isinstance(of, str) else f"the first of {', '.join(of)}"


def describe_method(given: dict[str, Any]) -> str:
    if given["method"] == "exact":
        draws = (
            f" for up to {counted(given['replicates'], 'draw')}, with seed {given['seed']}"
            if given.get("replicates")
            else ""
        )
        return f"from the master equation{draws}"
    if given["method"] == "splitting":
        return f"by splitting, with {counted(given['replicates'], 'walker')} and seed {given['seed']}"
    runs = counted(given["replicates"], "run")
    return f"from {runs} on the {given['engine']} engine, with seed {given['seed']}"


def on_clock(job: Job, since: Any) -> Any:
    """Times since the start, on the clock. The whole span comes to `t_end`, whatever the rounding."""
    return np.where(np.equal(since, job.span), job.t_end, np.add(job.community.t_start, since)).tolist()


def survival_table(times: Any, survival: Any, low: Any, high: Any) -> pd.DataFrame:
    return pd.DataFrame(
        {"time": times, "survival": survival, "low": np.clip(low, 0, 1), "high": np.clip(high, 0, 1)}
    )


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
