"""A model with its counts, and what any filter says of them."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abm.job import Job, make_job
from ecology.basics import limits
from ecology.basics.arrays import Array, Floats, Ints
from ecology.basics.decimals import ROUNDING
from ecology.basics.errors import ModelError, quoted, warn
from ecology.community import Community
from ecology.files.counts import Counts, read_counts
from ecology.formulas.evaluation import on_arrays
from ecology.loading import Model, starting
from ecology.observations import BINOMIAL, EXACT, NORMAL
from ecology.process.graph import Graph
from ecology.process.process import State
from ecology.process.stopping import StoppingCondition
from ecology.world.path import on_schedule

SAMPLES = 8  # states that a filter gives for each draw and row, in a check
_NEAR = 0.2  # of a step: rows that are all this close to one were meant to fall on it
_HEADROOM = 1000  # times the start and the counts: the default cap


class Filtered(NamedTuple):
    """Each has a row for each draw of the parameters."""

    values: Floats  # the logarithm of the likelihood
    variances: Floats  # of that, by chance
    events: Floats
    exploded: Floats  # the greatest share of its particles that passed the cap in one step
    lost: Ints  # the row of the data that had no chance, or -1
    last: Floats  # one state after the last row: the counts, and then the environment's variables
    # Only in a check. By (draw, row, ...): some states after each row, and what was expected before it.
    states: Floats  # (..., sample, population or tally)
    expected: Floats  # (..., observation, [the mean, the chance of less, the chance of no more])

    @classmethod
    def joined(cls, parts: list["Filtered"]) -> "Filtered":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Problem:
    job: Job
    data: Counts

    @property
    def community(self) -> Community:
        return self.job.community

    @cached_property
    def sums(self) -> Floats:
        """What each observation counts, as (observation, population or tally)."""
        return np.array(
            [np.isin(range(len(self.community.counted)), one.of) for one in self.data.observations], float
        )

    def numbers(self, draws: Floats) -> Floats:
        """The errors' numbers, as (draw, observation, [scale, spread])."""
        formulas = [one for own in self.data.observations for one in (own.scale, own.spread)]
        values = [
            on_arrays(one, lambda parameter: draws[:, parameter.key]) * np.ones(len(draws))
            for one in formulas
        ]
        return np.reshape(values, (-1, 2, len(draws))).transpose(2, 0, 1).copy()

    def blank(self, count: int, is_check: bool) -> Filtered:
        """For draws that are impossible, until a filter says otherwise."""
        community, rows = self.community, len(self.data.times) * is_check
        return Filtered(
            np.full(count, -np.inf),
            np.zeros(count),
            np.zeros(count),
            np.zeros(count),
            np.full(count, -1),
            np.zeros((count, len(community.columns) + len(community.environment))),
            np.full((count, rows, SAMPLES, len(community.counted)), np.nan),
            np.full((count, rows, len(self.sums), 3), np.nan),
        )

    def starts(self, draws: Floats, rereads: bool = False) -> Iterator[tuple[Ints, Job, State]]:
        """The draws that can go together, with their job and their state. Invalid ones are left out."""
        job, numbers = self.job, self.numbers(draws)
        most = np.array([1 if one.error == BINOMIAL else math.inf for one in self.data.observations])
        valid = np.flatnonzero(
            ((numbers > 0) & (numbers < math.inf)).all((1, 2)) & (numbers[..., 0] <= most).all(1)
        )
        if job.community.uncertainty and (rereads or job.needs_rereading):
            for at in valid:
                try:
                    own = job.at(draws[at])
                except ModelError:
                    continue
                yield np.array([at]), own, own.process.state(own.start, draws[at, None, :0])
            return
        if len(valid) and not self._are_valid(draws[valid]):
            valid = valid[[self._are_valid(draws[at, None]) for at in valid]]
        if len(valid):
            yield valid, job, job.process.state(job.start, draws[valid])

    def _are_valid(self, draws: Floats) -> bool:
        with suppress(ModelError):
            return bool(self.job.process.state(self.job.start, draws))
        return False

    def log_chances(self, row: int, counted: Floats, numbers: Floats) -> Floats:
        """Of a row, for states by (draw, state, population or tally)."""
        total = np.zeros(counted.shape[:2])
        for at, (one, seen) in enumerate(
            zip(self.data.observations, self.data.values[row].tolist(), strict=True)
        ):
            if seen == seen:
                total += one.log_chance(seen, counted @ self.sums[at], numbers[:, at, :1], numbers[:, at, 1:])
        return total

    def expectations(self, row: int, counted: Floats, chances: Array, numbers: Floats) -> Floats:
        """As `Filtered.expected`, for the same states with these chances."""
        found = np.full((len(counted), len(self.sums), 3), np.nan)
        for at, (one, seen) in enumerate(
            zip(self.data.observations, self.data.values[row].tolist(), strict=True)
        ):
            true, own = counted @ self.sums[at], (numbers[:, at, :1], numbers[:, at, 1:])
            found[:, at, 0] = (chances * own[0] * true).sum(1)
            if seen == seen:
                found[:, at, 1:] = (chances * one.at_most(seen, true, *own)).sum(1, keepdims=True)
                found[:, at, 1] -= one.is_whole and (chances * np.exp(one.log_chance(seen, true, *own))).sum(
                    1
                )
        return found

    def doubts(self) -> Iterator[str]:
        """Counts on about the same date each year may fall on both sides of a yearly step."""
        for step in (one for one in self.community.interventions if one.pulse.projects):
            early = 0.5 - ((self.data.times - step.t) / step.every + 0.5) % 1  # as a share of a step
            if (is_early := early > ROUNDING).any() and not is_early.all() and abs(early).max() < _NEAR:
                yield (
                    f"{self.data.place(int(is_early.argmax()))} falls just before a step of "
                    f"{step.pulse.place}, and other rows just after one. So some pairs of rows have no step "
                    "between them. If each row has had one more step, give the times as whole steps, "
                    "such as a column `year`."
                )

    def cannot_give(self, row: int, why: str) -> ModelError:
        seen = zip(self.data.observations, self.data.values[row], strict=True)
        counts = ", ".join(f"{one.name} = {value:.12g}" for one, value in seen if value == value)
        return ModelError(f"{self.data.place(row)}: the model cannot give {counts}: {why}")


def pose(model: Model, data: Any, *, error: Any, time: Any, size: Any, t_start: Any, cap: Any) -> Problem:
    """Check the arguments. The run starts at the first row, unless the model has a `t_start`."""
    community = starting(model, t_start)
    beyond = {
        "age, time_in_type or fixed delays": community.has_clocks,
        "continuous traits": community.continuous_traits,
    }
    for what in filter(beyond.get, beyond):
        raise ModelError(
            f"a model with {what} cannot be fitted to counts. Types can stand for stages or sizes"
        )
    counts = read_counts(data, community, error, time)
    if "t_start" not in community.document:
        community = starting(community, float(counts.times[0]))
    if counts.times[0] < community.t_start:
        raise ModelError(f"{counts.place(0)}: this is before t_start, which is {community.t_start:.12g}")
    counts = counts._replace(times=on_schedule(community, counts.times))
    job = make_job(community, size=size, t_end=float(counts.times[-1]), times=np.zeros(0), cap=cap)
    if cap is None:
        medians = community.uncertainty.medians[None] if community.uncertainty else np.zeros((1, 0))
        most = np.nanmax(counts.values / Problem(job, counts).numbers(medians)[0, :, 0])
        job.cap.value = int(min(max(job.cap.floor, _HEADROOM * max(most, job.start.sum())), limits.CAP))
        job.cap.is_known = True
    everyone = StoppingCondition("all", tuple(range(len(community.columns))), stops=False)
    problem = Problem(replace(job, conditions=(everyone,)), counts)
    for doubt in problem.doubts():
        warn(doubt)
    _check_possible(problem)
    return problem


def _check_possible(problem: Problem) -> None:
    """Refuse a count that no values of the parameters could give, as far as the model's structure shows."""
    job, data, columns = problem.job, problem.data, len(problem.community.columns)
    community, uncertain = job.process.community, job.process.starts
    graph = Graph(community, community.t_start, job.t_end)
    first = np.append(job.start, np.zeros(len(community.tallies)))
    filled = graph.reachable((job.start > 0) | graph.stocked | np.isin(range(columns), list(uncertain)))
    is_pulsed = any(one.t <= community.t_start <= one.last for one in community.interventions)
    empty = set(np.flatnonzero(~filled).tolist())
    for row, values in enumerate(data.values):
        zeros = set[int]()
        for one, seen in zip(data.observations, values, strict=True):
            if one.error != NORMAL and seen > 0 and empty.issuperset(one.of):
                names = quoted([community.populations[at] for at in one.of])
                raise problem.cannot_give(row, f"by then there is nobody in {names}, and nobody can come")
            if data.times[row] == community.t_start and not (
                is_pulsed or uncertain.keys() & one.of or np.isnan(seen)
            ):
                true = first[list(one.of)].sum()
                if (
                    (one.error != NORMAL and seen > true == 0)
                    or (one.error == BINOMIAL and seen > true)
                    or (one.error == EXACT and seen != true)
                ):
                    raise problem.cannot_give(
                        row,
                        f"it starts with {true:.12g}. Change the start, make it uncertain, or set t_start "
                        "before this row",
                    )
            zeros |= set(one.of) if one.error == EXACT and seen == 0 and max(one.of) < columns else set()
        closed = empty | zeros
        while fed := graph.fed(closed) - empty if zeros else set():
            closed -= fed
        empty = closed
