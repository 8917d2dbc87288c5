"""The statistics of simulated extinction times, some censored at t_end and some cut short by an explosion."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from abm.job import Batch, Job, Status
from comparison.extinction.result import LEVELS, UNKNOWN, Interval, loss_table, quantile_table, survival_table
from comparison.storage.parts import STATUSES
from ecology.basics.arrays import Array, Floats
from ecology.rates.refilling import Refilling

_CURVE_POINTS = 1000
NEVER_APPEARED = "never appeared"  # a status in a study's outcomes


def binomial_interval(least: Any, most: Any, trials: int) -> tuple[Any, Any]:
    """Clopper and Pearson's interval, for a number of successes that lies between `least` and `most`."""
    low = np.where(least > 0, stats.beta.ppf(0.025, np.maximum(least, 1e-9), trials - least + 1), 0.0)
    high = np.where(most < trials, stats.beta.ppf(0.975, most + 1, np.maximum(trials - most, 1e-9)), 1.0)
    return low, high


def mean_interval(values: Floats, least: float = 0.0) -> Interval:
    if len(values) < 2:
        return UNKNOWN
    half = stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values))
    return float(max(values.mean() - half, least)), float(values.mean() + half)


def cannot_appear(job: Job, counts: Array) -> Array:
    """For each row of counts at `t_end`, whether every candidate is empty and can be shown to stay so."""
    watched = [column for watch in job.watches for column in watch.columns]
    found: Array = np.count_nonzero(counts[:, watched], axis=1) == 0
    # A class's hooks may bring anyone in, and another draw may have other routes than the medians.
    found &= job.organism is None and not (job.needs_rereading or job.process.amounts)
    if found.any():
        refilling = Refilling(job.process.community, job.t_end)
        patterns, rows = np.unique(counts[found] > 0, axis=0, return_inverse=True)
        found[found] = np.array([not refilling.reachable(one)[watched].any() for one in patterns])[
            rows.ravel()
        ]
    return found


def observe(job: Job, batch: Batch) -> dict[str, Any]:
    """The fields of a Study. Its times are those to either end: a loss, or the target."""
    count, ends, t_start, t_end = len(batch.status), batch.ends, job.community.t_start, job.t_end
    lost, arrived, blew = (batch.status == one for one in (Status.EXTINCT, Status.REACHED, Status.EXPLODED))
    ended = lost | arrived
    losses, reached, exploded = int(lost.sum()), int(arrived.sum()), int(blew.sum())
    never = batch.status == Status.FINISHED
    never[never] = cannot_appear(job, batch.finals[never])
    never_appeared = int(never.sum())
    undecided = count - losses - reached - never_appeared
    censored = undecided - exploded
    # An exploded run may have had its loss at any later time, or never. Those two ends bound everything.
    latest = np.sort(np.where(ended, ends, np.inf))
    earliest = np.sort(np.where(ended | blew, ends, np.inf)) if exploded else latest
    low, high = binomial_interval(losses, losses + exploded, count)
    fields: dict[str, Any] = {
        "probability": losses / count,
        "probability_interval": (float(low), float(high)),
        "probability_bounds": (losses / count, (losses + exploded) / count),
        "censored": censored,
        "exploded": exploded,
        "never_appeared": never_appeared,
        "survival": _survival(latest, earliest, t_start, t_end),
        "quantiles": _quantiles(latest, earliest, t_start),
        "notes": _notes(count, losses, censored, exploded, never_appeared, job),
    }
    if any(math.isfinite(watch.target) for watch in job.watches):
        ends_of_interval = binomial_interval(reached, reached + undecided, count)
        fields |= {"reached": reached / count, "reached_interval": tuple(map(float, ends_of_interval))}
    longest = np.minimum(latest, t_end)
    shortest = np.minimum(earliest, t_end) if exploded else longest
    fields["restricted_mean"] = math.nan if exploded else float(longest.mean())
    least, most = mean_interval(shortest, t_start)[0], min(mean_interval(longest)[1], t_end)
    # With few ends the sample's spread says little, but each unseen one takes at most the whole span off.
    if (stopped := count - censored - never_appeared) < min(30, count):
        least = min(least, t_start + job.span * (1 - float(binomial_interval(stopped, stopped, count)[1])))
    fields["restricted_mean_interval"] = least, most
    if never_appeared:
        reason = f"in {never_appeared:,} of {count:,} runs there is never anyone to lose"
        fields |= {"mean": math.inf, "mean_interval": (math.inf, math.inf), "reason": reason}
    elif not undecided:
        fields |= {"mean": float(ends.mean()), "mean_interval": mean_interval(ends, t_start)}
    else:
        causes = [f"{censored:,} were alive at t_end"] * bool(censored) + [f"{exploded:,} exploded"] * bool(
            exploded
        )
        fields["reason"] = (
            f"of {count:,} runs, {' and '.join(causes)}, and a mean of the others would be too short"
        )
    return fields | _first_lost(job, batch, undecided, never)


def _survival(latest: Floats, earliest: Floats, t_start: float, t_end: float) -> pd.DataFrame:
    """From the sorted times."""
    seen = np.unique(earliest[np.isfinite(earliest)])
    steps = seen[np.linspace(0, len(seen) - 1, min(len(seen), _CURVE_POINTS)).astype(int)]
    grids = (np.linspace(t_start, last, 201) for last in (t_end, seen.max(initial=t_start)))
    times = np.unique(np.concatenate([steps, *grids]))
    # All censoring is at t_end, so each point is a binomial share. Greenwood's band would vanish at 0 and 1.
    count = len(latest)
    most, least = (count - np.searchsorted(ends, times, "right") for ends in (latest, earliest))
    return survival_table(times, most / count, *binomial_interval(least, most, count))


def _quantiles(latest: Floats, earliest: Floats, t_start: float) -> pd.DataFrame:
    """From the sorted times. The intervals are order statistics, and assume no distribution."""
    count, rows = len(latest), []
    for level in LEVELS:
        at = math.ceil(level * count - 1e-9) - 1
        low, high = stats.binom.ppf([0.025, 0.975], count, level).astype(int)
        estimate = latest[at] if latest[at] == earliest[at] else math.nan
        ends = earliest[low - 1] if low else t_start, latest[high] if high < count else math.inf
        rows.append((estimate, *ends))
    return quantile_table(rows)


def _first_lost(job: Job, batch: Batch, undecided: int, never: Array) -> dict[str, pd.DataFrame]:
    names, gone, count = [watch.name for watch in job.watches], ~np.isnan(batch.extinction), len(batch.status)
    firsts = (1 / np.maximum(gone.sum(1), 1)) @ gone  # those lost at the same instant share the loss
    statuses = [*STATUSES, *[NEVER_APPEARED] * bool(never.any())]
    outcomes = {
        "replicate": np.arange(count),
        "status": pd.Categorical.from_codes(np.where(never, len(STATUSES), batch.status), statuses),
        "time": batch.ends,
        "lost": pd.Categorical.from_codes(np.where(gone.any(1), gone.argmax(1), -1), names),
        "events": batch.events,
    }
    low, high = binomial_interval(firsts, firsts + undecided, count)
    return {
        "losses": loss_table(names, firsts / count, low, high, firsts / count),
        "outcomes": pd.DataFrame(outcomes, copy=False),
    }


def _notes(count: int, losses: int, censored: int, exploded: int, never: int, job: Job) -> tuple[str, ...]:
    notes = [f"{censored:,} runs were alive at t_end, and {exploded:,} exploded."]
    if never:
        names = " or ".join(watch.name for watch in job.watches[:3]) + " or the others" * (
            len(job.watches) > 3
        )
        notes.append(f"In {never:,} runs, {names} never appeared, and now never can.")
    if not losses:
        notes.append(
            "No extinction was seen. That bounds its probability from above, and does not rule it out."
        )
    elif censored + exploded:
        notes.append(
            "Who goes first is counted up to t_end. The upper limits allow for the runs still undecided."
        )
    if exploded:
        notes.append(
            f"A run that passed the cap of {job.cap.settle():,} individuals leaves the answer open: the "
            f"share with a loss by t_end is from {losses / count:.4g} to {(losses + exploded) / count:.4g}."
        )
    return tuple(notes)
