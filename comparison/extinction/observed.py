"""The statistics of simulated extinction times, some censored at t_end and some cut short by an explosion."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from abm.job import Batch, Job, Status
from comparison.extinction.result import (
    LEVELS,
    UNKNOWN,
    Interval,
    conditional_table,
    has_target,
    loss_table,
    quantile_table,
    summary_row,
    survival_table,
)
from comparison.storage.parts import STATUSES
from ecology.basics.arrays import Array, Floats
from ecology.process.graph import Graph

_CURVE_POINTS = 1000
NEVER_APPEARED = "never appeared"  # a status in a study's outcomes


def binomial_interval(least: Any, most: Any, trials: int) -> tuple[Any, Any]:
    """Clopper and Pearson's interval, for a number of successes that lies between `least` and `most`."""
    low = np.where(least > 0, special.betaincinv(np.maximum(least, 1e-9), trials - least + 1, 0.025), 0.0)
    high = np.where(most < trials, special.betaincinv(most + 1, np.maximum(trials - most, 1e-9), 0.975), 1.0)
    return low, high


def mean_interval(values: Floats, least: float = 0.0) -> Interval:
    if len(values) < 2:
        return UNKNOWN
    count, apart = len(values), values - (mean := float(values.mean()))
    half = special.stdtrit(count - 1, 0.975) * math.sqrt(apart @ apart / (count - 1) / count)
    return float(max(mean - half, least)), float(mean + half)


def cannot_appear(job: Job, counts: Array) -> Array:
    """For each row of counts at `t_end`, whether every candidate is empty and can be shown to stay so."""
    watched = [column for condition in job.conditions for column in condition.columns]
    found: Array = np.count_nonzero(counts[:, watched], axis=1) == 0
    # A class's hooks may bring anyone in, and another draw may have other routes than the medians.
    found &= job.organism is None and not job.needs_rereading
    if found.any():
        graph = Graph(job.process.community, job.t_end)
        patterns, rows = np.unique(counts[found] > 0, axis=0, return_inverse=True)
        never = np.array([not graph.reachable(one | graph.stocked)[watched].any() for one in patterns])
        found[found] = never[rows.ravel()]
    return found


class Observed:
    """How some runs ended. The times are those to either end: a loss, or the target."""

    def __init__(self, job: Job, batch: Batch) -> None:
        self.job, self.batch, self.count = job, batch, len(batch.status)
        lost, arrived, blew = (
            batch.status == one for one in (Status.EXTINCT, Status.REACHED, Status.EXPLODED)
        )
        self.never = batch.status == Status.FINISHED
        if self.never.any():
            self.never[self.never] = cannot_appear(job, batch.finals[self.never])
        self.losses, self.reached, self.exploded = int(lost.sum()), int(arrived.sum()), int(blew.sum())
        self.never_appeared = int(self.never.sum())
        self.undecided = self.count - self.losses - self.reached - self.never_appeared
        self.censored = self.undecided - self.exploded
        # An exploded run may have had its loss at any later time, or never. Those two ends bound everything.
        self.latest = self.earliest = np.sort(np.where(lost | arrived, batch.ends, np.inf))
        if self.exploded:
            self.earliest = np.sort(np.where(lost | arrived | blew, batch.ends, np.inf))

    def fields(self) -> dict[str, Any]:
        """Those of a Study."""
        job, batch, quantiles = self.job, self.batch, quantile_table(list(map(self._quantile, LEVELS)))
        arrivals = np.sort(batch.ends[batch.status == Status.REACHED]) if has_target(job) else None
        survival = _survival(self.latest, self.earliest, arrivals, job.community.t_start, job.t_end)
        low, high = binomial_interval(firsts := self._firsts(), firsts + self.undecided, self.count)
        shares = firsts / self.count
        return self._estimates() | {
            "losses": loss_table((one.name for one in job.conditions), shares, low, high, shares),
            "conditional": self._conditional(),
            "outcomes": _outcomes(job, batch, self.never),
            "survival": survival,
            "quantiles": quantiles,
            "notes": _notes(self.count, self.losses, self.exploded, self.never_appeared, job),
        }

    def summary_row(self) -> dict[str, Any]:
        """That of a Study, without the cost of its tables."""
        first = zip((one.name for one in self.job.conditions), self._firsts() / self.count, strict=True)
        return summary_row(self._estimates(), self._quantile(0.5), has_target(self.job), dict(first))

    def _firsts(self) -> Floats:
        """How often each candidate was lost. Those lost at the same instant share the loss."""
        gone = ~np.isnan(self.batch.extinction)
        return (1 / np.maximum(gone.sum(1), 1)) @ gone

    def _conditional(self) -> pd.DataFrame:
        """A run that is undecided may yet have any end, and later than all the others."""
        ends, t_start = self.batch.ends, self.job.community.t_start
        ways = [*~np.isnan(self.batch.extinction.T), self.batch.status == Status.REACHED]
        known = [way.any() and not self.undecided for way in ways]
        rows = [
            (ends[way].mean(), *mean_interval(ends[way], t_start)) if is_known else (math.nan, *UNKNOWN)
            for way, is_known in zip(ways, known, strict=True)
        ]
        return conditional_table(self.job, rows)

    def _estimates(self) -> dict[str, Any]:
        count, losses, exploded = self.count, self.losses, self.exploded
        fields: dict[str, Any] = {
            "probability": losses / count,
            "probability_interval": tuple(map(float, binomial_interval(losses, losses + exploded, count))),
            "probability_bounds": (losses / count, (losses + exploded) / count),
            "censored": self.censored,
            "exploded": exploded,
            "never_appeared": self.never_appeared,
        }
        if has_target(self.job):
            interval = binomial_interval(self.reached, self.reached + self.undecided, count)
            fields |= {"reached": self.reached / count, "reached_interval": tuple(map(float, interval))}
        return fields | self._restricted_mean() | self._mean()

    def _restricted_mean(self) -> dict[str, Any]:
        job, t_start = self.job, self.job.community.t_start
        longest = np.minimum(self.latest, job.t_end)
        least, most = mean_interval(longest, t_start)
        if self.exploded:
            least = mean_interval(np.minimum(self.earliest, job.t_end), t_start)[0]
        # With few ends the sample's spread says little, but each unseen one takes at most the whole span off.
        if (stopped := self.count - self.censored - self.never_appeared) < min(30, self.count):
            least = min(
                least, t_start + job.span * (1 - float(binomial_interval(stopped, stopped, self.count)[1]))
            )
        mean = math.nan if self.exploded else float(longest.mean())
        return {"restricted_mean": mean, "restricted_mean_interval": (least, min(most, job.t_end))}

    def _mean(self) -> dict[str, Any]:
        if self.never_appeared:
            reason = f"in {self.never_appeared:,} of {self.count:,} runs there is never anyone to lose"
            return {"mean": math.inf, "mean_interval": (math.inf, math.inf), "reason": reason}
        if not self.undecided:
            ends = self.batch.ends
            return {
                "mean": float(ends.mean()),
                "mean_interval": mean_interval(ends, self.job.community.t_start),
            }
        counts = {"were alive at t_end": self.censored, "exploded": self.exploded}
        causes = " and ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        reason = f"of {self.count:,} runs, {causes}, and a mean of the others would be too short"
        return {"mean": math.nan, "mean_interval": UNKNOWN, "reason": reason}

    def _quantile(self, level: float) -> list[float]:
        """With its interval, from order statistics, which assume no distribution. Past `t_end` it is NaN."""
        latest, earliest, (low, high) = self.latest, self.earliest, _ranks(self.count, level)
        at = math.ceil(level * self.count - 1e-9) - 1
        estimate = latest[at] if latest[at] == earliest[at] else math.nan
        ends = (
            earliest[low - 1] if low else self.job.community.t_start,
            latest[high] if high < self.count else math.inf,
        )
        return [float(t) if t < math.inf else math.nan for t in (estimate, *ends)]


@lru_cache(maxsize=64)
def _ranks(count: int, level: float) -> list[int]:
    return stats.binom.ppf([0.025, 0.975], count, level).astype(int).tolist()


def _survival(
    latest: Floats, earliest: Floats, arrivals: Floats | None, t_start: float, t_end: float
) -> pd.DataFrame:
    """From the sorted times."""
    seen = np.unique(earliest[np.isfinite(earliest)])
    steps = seen[np.linspace(0, len(seen) - 1, min(len(seen), _CURVE_POINTS)).astype(int)]
    grids = (np.linspace(t_start, last, 201) for last in (t_end, seen.max(initial=t_start)))
    times = np.unique(np.concatenate([steps, *grids]))
    # All censoring is at t_end, so each point is a binomial share. Greenwood's band would vanish at 0 and 1.
    count = len(latest)
    most, least = (count - np.searchsorted(ends, times, "right") for ends in (latest, earliest))
    reached = None if arrivals is None else np.searchsorted(arrivals, times, "right") / count
    return survival_table(times, most / count, *binomial_interval(least, most, count), reached)


def _outcomes(job: Job, batch: Batch, never: Array) -> pd.DataFrame:
    names, gone, count = [one.name for one in job.conditions], ~np.isnan(batch.extinction), len(batch.status)
    statuses = [*STATUSES, *[NEVER_APPEARED] * bool(never.any())]
    outcomes = {
        "replicate": np.arange(count),
        "status": pd.Categorical.from_codes(np.where(never, len(STATUSES), batch.status), statuses),
        "time": batch.ends,
        "lost": pd.Categorical.from_codes(np.where(gone.any(1), gone.argmax(1), -1), names),
        "events": batch.events,
    }
    return pd.DataFrame(outcomes, copy=False)


def _notes(count: int, losses: int, exploded: int, never: int, job: Job) -> tuple[str, ...]:
    notes, names = [], [one.name for one in job.conditions]
    if never:
        who = " or ".join(names[:3]) + " or the others" * (len(names) > 3)
        notes.append(f"In {never:,} runs, {who} never appeared, and now never can.")
    if not losses:
        notes.append("No run had a loss. So its chance is small, but it may be above zero.")
    if exploded:
        notes.append(
            f"A run that passed the cap of {job.cap.settle():,} individuals leaves the answer open: the "
            f"share with a loss by t_end is from {losses / count:.4g} to {(losses + exploded) / count:.4g}."
        )
    return tuple(notes)
