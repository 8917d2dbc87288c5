"""One weighted ensemble (Huber and Kim, 1996), from the start to t_end.

Walkers run for a short while, and are then sorted into bins by their counts. Every occupied bin gets a
share of the walkers, so rare states are copied and common ones merged, while each bin keeps its
weight. That is unbiased for any bins and shares. No level has to be crossed, so counts that tie do no harm.

A walker has an environment and parameters of its own. Its copies keep those, and each draws its own future.
The bins ignore them: binning by a switching state made the intervals no narrower.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abm.job import DONE, STOP, Job, Status
from comparison.extinction.observed import cannot_appear
from comparison.extinction.pace import Pace
from comparison.extinction.result import has_target, on_clock
from ecology.basics.arrays import Floats, Ints

# With fewer pauses, a heavy walker now and then falls through several bins at once, which skews the estimate.
PAUSES = 12  # per generation
_COMMON, _COMMON_PAUSES = 0.02, 3  # once so much weight has been lost, more pauses only add noise
_FEWEST_GENERATIONS, MOST_PAUSES = 5, 200_000  # a shorter span pauses as often as one of so many
_FEWEST_LOOKS = 15  # at the pace, which is otherwise measured once a generation
_PER_BIN = 8  # walkers, on average at least
_NARROWEST, _WIDEST = 1e-4, 0.2  # levels, in √count
_ROUTES = 4  # candidates whose losses get levels of their own. Any more share those
_GRID = np.unique(np.append(np.linspace(0, 1, 501), np.geomspace(1e-5, 1, 500)))  # as shares of the span


class Outcome(NamedTuple):
    """Where the weight of an ensemble went."""

    ended: Floats  # in a loss or at the target, by each of `grid_times`
    firsts: Floats  # in a loss, by candidate
    reached: Floats  # at the target, by each of those times
    exploded: float
    running: float  # at t_end, and with a candidate that is there or may yet appear
    time_left: float  # the mean of t_end − the time of the end


def grid_times(job: Job) -> Floats:
    return np.unique(np.minimum(on_clock(job, job.span * _GRID), job.t_end))


def run_ensemble(
    job: Job, number: int, repeats: int, walkers: int, pace: Pace, signals: Floats, shares: Floats
) -> Outcome:
    """Ensemble `number` of `repeats`. It keeps the ends of its present leg in `shares` of the span."""
    from abm.compiled.chunks import resume

    rng = np.random.default_rng(np.random.SeedSequence(job.seed, spawn_key=(number,)))
    state = job.process.state(job.start, job.draws(number * walkers, walkers), number * walkers)
    weights, times, t_start = np.full(walkers, 1 / walkers), grid_times(job), job.community.t_start
    (ended, reached), firsts = np.zeros((2, len(times))), np.zeros(len(job.conditions))
    t, look, exploded, time_left = t_start, t_start, 0.0, 0.0
    for pause in range(MOST_PAUSES + 1):
        rarest = min(firsts.sum(), reached.sum()) if has_target(job) else firsts.sum()
        if t == job.t_end or weights.sum() <= 1e-17 * rarest:  # too little is left to change a float
            break
        # Pauses may depend on the walkers' past without biasing their future.
        if t >= look:
            generations = pace(state.counts) * job.span
            look = t + job.span / max(generations, _FEWEST_LOOKS)
        pauses, width = _steps(generations, PAUSES if rarest < _COMMON else _COMMON_PAUSES)
        stop = min(t + job.span / pauses, job.t_end) if pause < MOST_PAUSES else job.t_end
        signals[DONE], shares[:] = 0, ((t - t_start) / job.span, (stop - t_start) / job.span)
        leg = replace(job, t_end=stop, times=np.array([stop]))
        (batch, state), t = resume(leg, state, (pause * repeats + number) * walkers, signals), stop
        if signals[STOP]:
            break
        alive = batch.status == Status.FINISHED
        if not alive.all():
            gone, arrived = batch.status == Status.EXTINCT, batch.status == Status.REACHED
            who, over = ~np.isnan(batch.extinction[gone]), gone | arrived
            firsts += (weights[gone] / who.sum(1)) @ who
            np.add.at(reached, np.searchsorted(times, batch.ends[arrived]), weights[arrived])
            exploded += weights[batch.status == Status.EXPLODED].sum()
            np.add.at(ended, np.searchsorted(times, batch.ends[over]), weights[over])
            time_left += weights[over] @ (job.t_end - batch.ends[over])
        state, weights = state.take(np.flatnonzero(alive)), weights[alive]
        if weights.any():
            chosen, weights = _resample(*_allocate(job, state.counts, weights, walkers, width), weights, rng)
            state = state.take(chosen)
    shares[:] = 1
    running = weights[~cannot_appear(job, state.counts)].sum()
    return Outcome(ended.cumsum(), firsts, reached.cumsum(), exploded, running, time_left)


def _steps(generations: float, per_generation: int) -> tuple[float, float]:
    """How many pauses the span is to have, and the width of a level: the sd of √count over one leg."""
    pauses = min(per_generation * max(generations, _FEWEST_GENERATIONS), MOST_PAUSES)
    return pauses, min(max(math.sqrt(generations / pauses / 2), _NARROWEST), _WIDEST)


def _allocate(job: Job, states: Ints, weights: Floats, walkers: int, width: float) -> tuple[Ints, Ints]:
    """Each walker's bin, and how many walkers each bin is to have.

    A level is a range of the gap to the nearest threshold, and the other counts divide it into bins. All
    are even in √count, as a count's noise is.
    """
    counts = np.column_stack([states[:, list(condition.columns)].sum(1) for condition in job.conditions])
    # A candidate that is empty has to appear before it can be lost.
    roots = np.sqrt(np.where(counts > 0, counts, counts.max() + 1))
    gaps = roots - np.sqrt([condition.threshold for condition in job.conditions])
    nearest, rows, shares = gaps.argmin(1), np.arange(len(states)), weights / weights.sum()
    root, gap = roots[rows, nearest], gaps[rows, nearest]

    totals = job.community.species_totals(states).T
    others = [*np.sqrt(totals)] if len(totals) > 1 else []
    if has_target(job) and len(job.conditions) > 1:
        others.append(np.sqrt(counts.max(1)))
    levels, bins = _bins(gap, nearest % _ROUTES, others, width, walkers // _PER_BIN)

    # The fewer are left, the less often a walker gets nearer still, so the more its level needs.
    members = np.bincount(levels)
    rarity = (shares @ root / (np.bincount(levels, root) / members)).clip(1, 5) ** 1.5
    is_useful = has_target(job) | (np.bincount(levels, gap) / members < 1.2 * (shares @ gap))
    # Within a level, even shares would spend most walkers on bins that weigh nothing.
    homes = np.zeros(bins.max() + 1, np.int64)
    homes[bins] = levels
    claims = np.sqrt(np.bincount(bins, shares)).clip(min=1e-300)
    need = claims / np.bincount(homes, claims)[homes] * np.where(is_useful, rarity, 0.1)[homes]
    return bins, 1 + (need / need.sum() * (walkers - len(need))).astype(np.int64)


def _bins(gap: Floats, route: Ints, others: list[Floats], width: float, most: int) -> tuple[Ints, Ints]:
    """Each walker's level and bin. They are widened until there are no more than `most` bins."""
    while True:
        keys = (gap / width).astype(np.int64) * _ROUTES + route
        levels = bins = keys = np.unique(keys, return_inverse=True)[1]
        for root in others:
            keys = keys * 1_000_003 + (root / (3 * width)).astype(np.int64)  # a clash only merges two bins
        if others:
            bins = np.unique(keys, return_inverse=True)[1]
        if bins.max() < most:
            return levels, bins
        width *= 1.4


def _resample(bins: Ints, each: Ints, weights: Floats, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Systematic resampling within each bin: a walker's expected weight is what it was."""
    totals, members = np.bincount(bins, weights), np.bincount(bins)
    order, ends = np.argsort(bins, kind="stable"), np.cumsum(members)
    homes = np.repeat(np.arange(len(each)), each)
    shares = np.cumsum(weights[order] / np.maximum(totals[bins[order]], 1e-300))  # each bin spans one unit
    ranks = np.arange(len(homes)) - (np.cumsum(each) - each)[homes]
    points = homes + (ranks + rng.random(len(each))[homes]) / each[homes]
    chosen = np.searchsorted(shares, points).clip((ends - members)[homes], ends[homes] - 1)
    return order[chosen], (totals / each)[homes]
