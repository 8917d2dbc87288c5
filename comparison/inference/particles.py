"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993), for many draws at once."""

from collections import deque
from dataclasses import replace

import numpy as np

from abm.job import STOP, Job, Status
from comparison.inference.problem import SAMPLES, Filtered, Problem
from ecology.basics.arrays import Floats, Ints
from ecology.process.process import State
from ecology.variables import Drawn

_LAG = 6  # rows, after which a particle's luck is taken to be spent


def by_particles(
    problem: Problem, draws: Floats, particles: int, seed: int, is_check: bool, signals: Floats
) -> Filtered:
    """The likelihood itself is unbiased. So its logarithm is too low, by about half its variance."""
    found, rng = problem.blank(len(draws), is_check), np.random.default_rng(seed)
    for which, job, state in problem.starts(draws):
        _Filter(problem, found, particles, rng, signals).run(job, state, which, problem.numbers(draws))
    return found


class _Filter:
    def __init__(
        self, problem: Problem, found: Filtered, particles: int, rng: np.random.Generator, signals: Floats
    ) -> None:
        self.problem, self.found, self.count, self.rng, self.signals = problem, found, particles, rng, signals

    def run(self, job: Job, state: State, live: Ints, numbers: Floats) -> None:
        from abm.compiled import chunks

        problem, found, count, community = self.problem, self.found, self.count, job.community
        state, times = state.take(np.arange(len(live)).repeat(count)), problem.data.times.tolist()
        # Copies of one particle would share next year's weather. So that is drawn after the copying, unless
        # an intervention has read it already.
        pulses = (one.pulse for one in community.interventions if not one.pulse.projects)
        draws_later = any(isinstance(one, Drawn) for one in community.environment) and not any(
            pulse.world_read - {"t"} for pulse in pulses
        )
        found.values[live], ancestors = 0.0, deque[Ints](maxlen=_LAG)
        for row, t in enumerate(times):
            # A run from t_start would meet that moment's changes again.
            t = max(t, float(np.nextafter(community.t_start, np.inf)))
            leg = replace(job, t_end=t, times=np.array([t]), seed=int(self.rng.integers(2**63)))
            before = float(np.nextafter(t, -np.inf)) if draws_later else None
            batch, state = chunks.resume(leg, state, 0, self.signals, before)
            if self.signals[STOP]:
                return
            counted = np.hstack([state.counts, np.nan_to_num(batch.tallies[:, 0])]).reshape(
                len(live), count, -1
            )
            is_going = batch.status.reshape(-1, count) == Status.FINISHED
            found.events[live] += batch.events.reshape(-1, count).sum(1)
            found.exploded[live] = np.maximum(found.exploded[live], 1 - is_going.mean(1))
            if found.expected.size:
                found.expected[live, row] = problem.expectations(
                    row, counted, is_going / is_going.sum(1, keepdims=True).clip(1), numbers[live]
                )
            logs = np.where(is_going, problem.log_chances(row, counted, numbers[live]), -np.inf)
            is_kept = (top := logs.max(1)) > -np.inf
            found.values[live[~is_kept]], found.lost[live[~is_kept]] = -np.inf, row
            if not len(live := live[is_kept]):
                return
            weights = np.exp(logs[is_kept] - top[is_kept, None])
            found.values[live] += top[is_kept] + np.log(sums := weights.sum(1)) - np.log(count)
            weights /= sums[:, None]
            ancestors = deque((one[is_kept] for one in ancestors), _LAG) if not is_kept.all() else ancestors
            ancestors.append(np.broadcast_to(np.arange(count), weights.shape))
            found.variances[live] += _variance(ancestors, weights, is_last=row == len(times) - 1)
            parents = resampled(weights, count, self.rng)
            ancestors = deque((np.take_along_axis(one, parents, 1) for one in ancestors), _LAG)
            chosen = parents + count * np.flatnonzero(is_kept)[:, None]
            state = state.take(chosen.ravel())
            if draws_later:
                later = replace(leg, seed=int(self.rng.integers(2**63)))
                state = state._replace(now=chunks.world(later, state, 0, t, self.signals))
            if found.states.size:
                found.states[live, row] = counted.reshape(-1, counted.shape[2])[
                    chosen[:, self.rng.integers(count, size=SAMPLES)]
                ]
        last = state.take(count * np.arange(len(live)) + self.rng.integers(count, size=len(live)))
        found.last[live] = np.hstack([last.counts, community.environment_at(last.now)])


def resampled(weights: Floats, count: int, rng: np.random.Generator) -> Ints:
    """For each row of weights that sum to 1, so many of its places, by systematic resampling."""
    upto = weights.cumsum(1)
    reached = (
        np.floor(upto / upto[:, -1:] * count + rng.random((len(weights), 1))).clip(max=count).astype(np.int64)
    )
    places = np.tile(np.arange(weights.shape[1]), len(weights))
    return places.repeat(np.diff(reached, prepend=0).ravel()).reshape(-1, count)


def _variance(ancestors: deque[Ints], weights: Floats, is_last: bool) -> Floats:
    """What one more row adds to the variance of the logarithm, from the particles' families.

    The uneven weights of the families that began at one row measure the variance from that row on (Chan and
    Lai, 2013). Each row's own part is taken a few rows later, before the families have become too few.
    """

    def from_row(at: int) -> Floats:
        offsets = weights.shape[1] * np.arange(len(weights))[:, None]
        families = np.bincount((ancestors[at] + offsets).ravel(), weights.ravel(), weights.size).reshape(
            weights.shape
        )
        return (families**2).sum(1) - 1 / weights.shape[1]

    if is_last:
        return from_row(0)
    return from_row(0) - from_row(1) if len(ancestors) == _LAG else np.zeros(len(weights))
