"""The chance of a rare extinction, with an interval from independent repeats of a weighted ensemble."""

import math
from typing import Any

import numpy as np
from scipy import stats

from abm.job import DONE, STOP, Job, new_signals
from comparison.experiments.path_tables import inputs_over_time
from comparison.extinction.observed import binomial_interval
from comparison.extinction.pace import Pace
from comparison.extinction.result import (
    LEVELS,
    conditional_table,
    has_target,
    loss_table,
    quantile_table,
    survival_table,
)
from comparison.extinction.weighted_ensemble import MOST_PAUSES, PAUSES, Outcome, grid_times, run_ensemble
from comparison.workers.dispatch import Workers
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.basics.progress import stage
from ecology.formulas.evaluation import on_arrays
from ecology.variables import Switching

_MOST_REPEATS = 32
_RARE = 100  # a jump of the world that fewer of the walkers are expected to meet may be missed
_TOO_WIDE = 4  # the ratio of an interval's ends, past which it is not to be trusted


def check(job: Job) -> None:
    """Refuse what splitting cannot do."""
    for present, what in (
        (job.community.has_clocks, "age, time_in_type or fixed delays"),
        (job.community.continuous_traits, "continuous traits"),
        (job.engine == "mesa", "the Mesa engine"),
        (
            job.needs_rereading,
            "uncertain parameters that set more than the rates, the starts and the amounts",
        ),
    ):
        if present:
            raise ModelError(f'method: "splitting" cannot take {what}. Use method="simulate"')
    if PAUSES * Pace(job)(job.start[None]) * job.span > MOST_PAUSES:
        raise ModelError(
            f't_end: "splitting" can follow {MOST_PAUSES // PAUSES:,} generations or seasons at most. '
            "Lower t_end"
        )


def splitting(job: Job, walkers: int, workers: Workers) -> dict[str, Any]:
    """The fields of a Study. Its times are those to either end: a loss, or the target."""
    repeats, times = _repeats(job, walkers, workers), grid_times(job)
    ended, firsts, arrivals, blown, running, time_left = (np.array(one) for one in zip(*repeats, strict=True))
    reached = arrivals[:, -1]
    lost, exploded, undecided = firsts.sum(1), float(blown.mean()), float((blown + running).mean())
    probability, missed = min(float(lost.mean()), 1.0), _rare_jumps(job, walkers)
    if missed <= 0.01 * min(probability, reached.mean() if has_target(job) else 1):
        missed = 0.0

    def limits(estimates: Floats, unsettled: float) -> tuple[Any, Any]:
        low, high = skewed_interval(estimates)
        # Where nothing was seen: a repeat sees it at least as often as one plain run does.
        high = np.where(high > 0, high, binomial_interval(0, 0, len(repeats))[1])
        surest = binomial_interval(walkers, walkers, walkers)[0]  # repeats that all say 1 have no spread
        return np.minimum(low, surest), np.minimum(high + unsettled + missed, 1)

    low, high = limits(ended, exploded)
    high = np.minimum(np.where(low > 0, high, high[low > 0].min(initial=high[0])), high[-1])
    least, most = skewed_interval(time_left)
    most = min(most + job.span * (exploded + missed), job.span) if most else job.span * high[-1]
    curve, first = ended.mean(0).clip(max=1), firsts.mean(0)
    fields = {
        "reason": "splitting follows the community only up to t_end",
        "restricted_mean": math.nan if exploded else job.t_end - float(time_left.mean()),
        "restricted_mean_interval": (job.t_end - float(most), job.t_end - float(least)),
        "probability": probability,
        "probability_interval": tuple(map(float, limits(lost, exploded))),
        "probability_bounds": (probability, min(probability + exploded, 1.0)),
        "survival": survival_table(
            times, 1 - curve, 1 - high, 1 - low, arrivals.mean(0) if has_target(job) else None
        ),
        "conditional": conditional_table(job),
        "quantiles": quantile_table([passage(level, times, curve, low, high) for level in LEVELS]),
        "losses": loss_table((one.name for one in job.conditions), first, *limits(firsts, undecided), first),
    }
    ends = {"an extinction": lost}
    if has_target(job):
        ends["the target"] = reached
        fields["reached"] = min(float(reached.mean()), 1.0)
        fields["reached_interval"] = tuple(map(float, limits(reached, undecided)))
    return fields | {"notes": _notes(len(repeats), ends, exploded, missed)}


def skewed_interval(estimates: Floats) -> tuple[Any, Any]:
    """The 95% interval for the mean of some repeats, along the first axis, that are skewed to the right.

    It is Student's on the log scale. But repeats that lack the rare high values have both a low mean and a
    low spread, so the upper limit also takes the Cornish-Fisher term, skewness × (2t² + 1) / 6√n. So few
    repeats understate their own skewness. It is taken as 3 sd / mean, as for a narrow lognormal, up to 3.
    """
    count, mean = len(estimates), estimates.mean(0)
    spread = (estimates / np.where(mean > 0, mean, 1)).std(0, ddof=1)
    t, error = stats.t.ppf(0.975, count - 1), spread / math.sqrt(count)
    further = 3 * np.minimum(spread, 1) * (2 * t**2 + 1) / (6 * math.sqrt(count))
    return mean * np.exp(-t * error), mean * np.exp((t + further) * error)


def _repeats(job: Job, walkers: int, workers: Workers) -> list[Outcome]:
    # A small ensemble is worse than in proportion to its size, so few walkers make few repeats: 8 of 1,000.
    count = min(math.isqrt(walkers // 125), _MOST_REPEATS)
    each, pace, signals = walkers // count, Pace(job), [new_signals() for _ in range(count)]
    legs = np.zeros((count, 2))  # where each repeat's present leg begins and ends, as shares of the span

    def progress() -> float:
        under_way = np.minimum([own[DONE] / each for own in signals], 1)
        return float((legs[:, 0] + under_way * (legs[:, 1] - legs[:, 0])).mean())

    try:
        futures = [
            workers.on_thread(run_ensemble, job, at, count, each, pace, signals[at], legs[at])
            for at in range(count)
        ]
        with stage((0.0, 1.0)):  # which never falls back, as the sum does between pauses
            return [workers.wait(one, "Splitting", progress) for one in futures]
    finally:
        for own in signals:
            own[STOP] = 1


def _notes(repeats: int, ends: dict[str, Floats], exploded: float, missed: float) -> tuple[str, ...]:
    notes = [f"The intervals come from {repeats} independent repeats."]
    notes += [
        f"No walker reached {end}, so there is only a loose upper bound. Raise replicates."
        for end, estimates in ends.items()
        if not estimates.any()
    ]
    if any(high > _TOO_WIDE * low for low, high in map(skewed_interval, ends.values())):
        notes.append("The repeats disagree so much that the interval may be too narrow. Raise replicates.")
    if exploded:
        notes.append(
            f"A share of {exploded:.3g} exploded, which leaves that much open. The upper limits include it."
        )
    if missed:
        notes.append(
            f"Some catastrophes or switches are too rare for these walkers to meet. Their chance, about "
            f"{missed:.2g}, is added to the upper limits. Raise replicates."
        )
    return tuple(notes)


def _rare_jumps(job: Job, walkers: int) -> float:
    """About the chance of any catastrophe or switch that is too rare to be met. Copying cannot help there."""
    community, nows = job.community, inputs_over_time(job.community, job.t_end, 1000)
    jumps = [(1.0, one.rate) for one in community.interventions if one.rate]
    for one in community.environment:
        for weights, rate in one.rates if isinstance(one, Switching) else ():
            jumps += [(weight, rate) for weight in weights[weights > 0]]
    chances = (
        weight * job.span * np.mean(on_arrays(rate, lambda one: nows[:, one.key])) for weight, rate in jumps
    )
    return float(sum(chance for chance in chances if chance * walkers < _RARE))


def passage(level: float, times: Floats, ended: Floats, low: Floats, high: Floats) -> tuple[float, ...]:
    """A quantile, with its interval rounded outward to the grid."""
    earliest, latest = (int(np.maximum.accumulate(curve).searchsorted(level)) for curve in (high, low))
    ends = np.append(times, math.nan)
    return float(np.interp(level, ended, times, right=math.nan)), ends[max(earliest - 1, 0)], ends[latest]
