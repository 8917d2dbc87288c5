"""Follow McKendrick and von Foerster's equation, with a cohort for each step of a fixed length.

The error falls as the square of the step. Those who start their clocks at one moment, as founders of one age
do, are a cohort of their own with no width. So their delays end exactly when those of individuals would.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache

import numpy as np

from ecology.ages.field import AgedField, Ages, CohortRates, averaged
from ecology.ages.founders import initial_ages
from ecology.basics.arrays import Array, Floats, Ints
from ecology.basics.decimals import as_written
from ecology.clocks import due_at, elapsed, time_after
from ecology.files.ages import has_newcomers
from ecology.pulses import DEAD, Action, Intervention, Pulse
from ecology.rates.course import PathKey, Stretch, course
from ecology.rates.pulse_map import PulseMap
from ecology.rates.validity import Validity
from ecology.rates.vector_field import VectorField, add_moves
from ecology.world.faults import invalid_pulse

EXPLODED = 1e100  # a density
_NEGLIGIBLE = 1e-14  # a cohort, as a share of each node that it is in
_PRUNE_EVERY = 8  # steps
_MOST_HURRIED = 0.1  # a share of a population, in an average step


class Cohorts:
    """The densities `x`, by (cohort, node), at the time `t`. Row 0 holds the nodes that have no clock.

    A cohort's clocks started between `first` and `last`. Each array is replaced, and never changed in place,
    so a shallow copy can run ahead.
    """

    def __init__(
        self, aged: AgedField, step: Fraction, counts: Ints | None = None, strict: bool = True
    ) -> None:
        """From the file's densities, or from `counts`. Unless it is `strict`, invalid rates are 0."""
        self.aged, self.field, self.community = aged, aged.field, aged.community
        self.t, self.step, self._validity = (
            self.community.t_start,
            step,
            Validity(aged.field) if strict else None,
        )
        self.now, self.tallies = self.community.typical, np.zeros(len(self.community.tallies))
        self.turnover, self.lived = np.zeros((2, self.field.width))  # so far: births and losses, and time
        # So far, by node: those whose move came too late in a step to count in its rates, and everyone.
        self._hurried, self._present = np.zeros((2, self.field.width))
        self._spreads = initial_ages(self.community, self.field.size)
        self._waiting = np.flatnonzero(aged.lengths < np.inf)
        leads = (aged.targets[self._waiting, None] == np.arange(self.field.width)) * 1.0
        self._births = leads * aged.is_unborn[self._waiting, None]
        self._leads, self._origins = (
            leads - self._births,
            (self._waiting[:, None] == np.arange(self.field.width)) * 1.0,
        )
        # Whether anyone can come to a delay that has ended already.
        self._comes_late = (aged.is_aged | (aged.lengths == 0))[self._waiting].any()
        self.x, self._ends = np.zeros((1, self.field.width)), np.full((1, len(self._waiting)), np.inf)
        self.first = self.last = np.full((1, 1), np.inf)
        self._is_spread = np.zeros((1, 1), bool)
        self._opened = -math.ceil(oldest_newcomer(aged) / step) - 1
        self._kept = float(-self._opened * step)
        self._open(-self._opened)
        self._found(counts)

    def ages(self, t: float, brief: float = 0.0) -> Ages:
        young, old = (np.maximum(t - since, 0) for since in (self.last, self.first))
        for row in () if brief else np.flatnonzero(~self._is_spread)[1:]:
            young[row] = old[row] = elapsed(self.first[row, 0], t)
        return Ages(young, old, brief * ~self._is_spread)

    @property
    def moves_too_fast(self) -> bool:
        """Whether many of some population make more moves in one step than it can follow."""
        hurried, present = map(self.field.totals, (self._hurried, self._present))
        return bool((hurried > _MOST_HURRIED * present).any())

    def next_stop(self) -> float:
        """When the youngest cohort is full, or a delay ends for all of one at once."""
        if self.t >= self._full - 1e-9 * self._width:
            self._open(1)
        at_once = (self.x[:, self._waiting] > 0) & ~self._is_spread
        return min(self._full, self._ends.min(initial=np.inf, where=at_once))

    def advance(self, field: VectorField, stop: float) -> None:
        """By an exponential midpoint rule, which takes any mortality. `field` is the step's middle's."""
        span, middle = stop - self.t, (self.t + stop) / 2
        self._end_delays(self.t, middle)
        ages = self.aged.within_limits(self.ages(middle, span / 2))
        rates_at, is_late = self.aged.at(field, ages, ages), self._ends <= middle - span / 2
        x = mean = self.x
        gains: Floats | float = 0.0
        for _ in range(2):
            rates = self._checked(rates_at(mean), mean, field, ages)
            lost = np.maximum(rates.losses * span, 1e-8)
            alive = -np.expm1(-lost) / lost  # on average over the step: of those at its start, and of gains
            kept, staying = x * alive, (1 - alive) / lost * span
            gains, tallied = self._gains(kept + gains * staying, rates, middle, span, is_late)
            mean = kept + gains * staying
        self.x = x * np.exp(-span * rates.losses) + gains * (span * alive)
        if self.aged.moves:  # some of the last gains moved on within the step, and have to arrive
            final, tallied = self._gains(mean, rates, middle, span, is_late)
            self.x = np.maximum(self.x + (hurried := span * (final - gains)), 0)
            self._hurried, self._present = self._hurried + abs(hurried.sum(0)), self._present + self.x.sum(0)
        self.tallies, self.lived = self.tallies + span * tallied, self.lived + span * mean.sum(0)
        self.turnover = self.turnover + span * (mean * (rates.births + rates.losses)).sum(0)
        self._end_delays(middle, stop)
        self.t = stop

    def make_due(self) -> None:
        """End the delays that end at this very moment."""
        if (self.x[:, self._waiting] * (self._ends <= self.t)).any():
            row = self._moment(self.t)
            is_due = self._ends <= self.t
            self.x, tallied = self._passed_on(self.x, is_due, is_due, row)
            self.tallies = self.tallies + tallied

    def pulse(self, one: PulseMap) -> None:
        field, pulse, row = self.field, one.pulse, self._moment(self.t)
        totals, ages = field.totals(self.x.sum(0)), self.ages(self.t)
        if (
            not pulse.reads_clocks
            and self._validity
            and (error := invalid_pulse(self.community, pulse, totals, one.now))
        ):
            raise error
        if pulse.sets_counts:
            kept, entering = map(field.on_nodes, one.fates(totals))
            tallied, self.x = one.tallied(self.x.sum(0)), self.x * kept
            self._bring_in(entering * field.share)
        else:
            each = np.tile(totals, (len(self.x), 1))
            amounts = _averaged(pulse).amounts(each, one.now, lambda clock: ages.value(clock.key)[:, 0])
            tallied = self._each_on_its_own(pulse, self._valid(one, amounts, totals, ages), row)
        self.tallies = self.tallies + tallied * (np.arange(len(self.tallies)) == pulse.tally)

    def _valid(self, one: PulseMap, amounts: Floats, totals: Floats, ages: Ages) -> Floats:
        is_wrong = np.isnan(amounts) & (self.field.totals(self.x)[:, one.pulse.origins] > 0)
        for age in ages.value(None)[is_wrong.any(1), 0] if self._validity else ():
            if error := invalid_pulse(self.community, one.pulse, totals, one.now, lambda _, age=age: age):  # type: ignore[misc]
                raise error
        return np.nan_to_num(amounts)

    def _each_on_its_own(self, pulse: Pulse, amounts: Floats, row: int) -> float:
        """Returns the density that has gone anywhere."""
        columns, x, going = self.field.columns, self.x.copy(), 0.0
        moved, young = np.zeros_like(x), np.zeros(x.shape[1])
        for origin in pulse.origins if pulse.projects else ():
            x[:, columns[origin]] = 0
        for part, amount in zip(pulse.parts, amounts.T, strict=True):
            flow = amount[:, None] * self.x[:, columns[part.origin]]
            if part.action != Action.GO:
                young[columns[part.target]] += flow.sum(0)
                continue
            x[:, columns[part.origin]] -= flow * (not pulse.projects)
            if part.target != DEAD:
                (x if part.target == part.origin else moved)[:, columns[part.target]] += flow
            going += flow.sum()
        self.x = x.clip(min=0) + self._placed(moved, young, row)
        return going

    def _found(self, counts: Ints | None) -> None:
        field, aged = self.field, self.aged
        start = field.start()
        self._bring_in(start * ~aged.is_unborn)
        if field.unborn:  # under a constant history, as many are born as are conceived
            ages = aged.within_limits(self.ages(self.t))
            with np.errstate(all="ignore"):
                rates = self._checked(aged.at(field, ages, ages)(self.x), self.x, field, ages)
                waits = np.where(aged.lengths < np.inf, aged.lengths, 1 / field.rates(start).losses)
                steady = np.nan_to_num(field.offspring((rates.births * self.x).sum(0)) * waits, posinf=0)
            for index, unborn in field.unborn.items():
                start[unborn] = (
                    steady[unborn] if self.community.species[index].initial_unborn is None else start[unborn]
                )
        if counts is not None:
            start = field.on_nodes(counts / field.size) * field.share
        self.x = np.zeros_like(self.x)
        self._bring_in(start)
        self.start = start
        self.make_due()

    def _bring_in(self, densities: Floats) -> None:
        """At this moment, with their initial ages."""
        for span, spread in zip(self.field.columns, self._spreads, strict=True):
            if densities[span].any():
                is_timed = (
                    self.aged.has_clock[span.start] and (self.aged.is_aged | self.aged.is_unborn)[span.start]
                )
                if is_timed and not spread.is_one_age:
                    shares = self._shares(spread.ages, spread.shares, self.t)
                else:
                    row = (
                        self._moment(time_after(self.t, -spread.ages[0] * is_timed))
                        if self.aged.has_clock[span.start]
                        else 0
                    )
                    shares = np.eye(len(self.x), 1, -row)
                self.x = self.x.copy()
                self.x[:, span] += shares * densities[span]

    def _shares(self, ages: Floats, under: Floats, t: float) -> Floats:
        """How a distribution of ages falls into the cohorts that have a width."""
        shares = np.interp(t - self.first, ages, under) - np.interp(t - self.last, ages, under)
        return shares * self._is_spread

    def _gains(
        self, x: Floats, rates: CohortRates, t: float, span: float, is_late: Array
    ) -> tuple[Floats, Floats]:
        """The density that enters each cohort and node per unit of time, and that each tally counts."""
        aged, field, tallied = self.aged, self.field, np.zeros(len(self.tallies))
        moved, young = np.zeros(x.shape), field.offspring((rates.births * x).sum(0))
        for flux, rate, (weights, targets) in zip(aged.moves, rates.moves, aged.routes, strict=True):
            leaving = rate * x[:, flux.nodes]
            if flux.event.unborn:
                add_moves(young, leaving.sum(0), weights, targets)
            else:
                add_moves(moved, leaving, weights, targets)
            if flux.event.tally is not None:
                tallied[flux.event.tally] += leaving.sum(0) @ weights.sum(1)
        gains = self._placed(moved, young + rates.arrivals * ~aged.is_aged, self._youngest)
        for nodes, spread in zip(field.columns, self._spreads, strict=True) if rates.arrivals.any() else ():
            if aged.is_aged[nodes.start] and rates.arrivals[nodes].any():
                ages = spread.ages + np.array([-span, span]) / 2 if spread.is_one_age else spread.ages
                shares = self._shares(ages, spread.shares, t)
                gains[:, nodes] += shares / max(shares.sum(), 1e-300) * rates.arrivals[nodes]
        if self._comes_late:
            gains, at_once = self._passed_on(gains, is_late, is_late, self._youngest)
            tallied += at_once
        return gains, tallied

    def _placed(self, moved: Floats, young: Floats, row: int) -> Floats:
        """Those who have `moved` keep their cohort if their new node keeps ages. Others start in `row`."""
        aged = self.aged
        placed, fresh = moved * aged.is_aged, young + np.ones(len(moved)) @ moved * ~aged.is_aged
        placed[row] += fresh * aged.has_clock
        placed[0] += fresh * ~aged.has_clock
        return placed

    def _end_delays(self, start: float, stop: float) -> None:
        """A cohort leaves evenly, over the step in which its delay ends."""
        if len(self._waiting):
            left = np.maximum(self._ends - start, 1e-300)
            before = np.minimum(left, self._width)
            shares = 1 - np.minimum(np.maximum(left - (stop - start) * self._is_spread, 0), before) / before
            is_late = self._ends <= start
            self.x, tallied = self._passed_on(self.x, np.maximum(shares, is_late), is_late, self._youngest)
            self.tallies = self.tallies + tallied

    def _passed_on(self, x: Floats, shares: Array, is_late: Array, row: int) -> tuple[Floats, Floats]:
        """With these shares taken by their delays, and then all who come to one that has ended already."""
        gone = np.zeros(len(self._waiting))
        while (leaving := x[:, self._waiting] * shares).any():
            total = np.ones(len(x)) @ leaving
            x = x - leaving @ self._origins + self._placed(leaving @ self._leads, total @ self._births, row)
            gone, shares = gone + total, is_late
            if not self._comes_late:
                break
        return x, gone @ self.aged.tallies[self._waiting]

    def _checked(self, rates: CohortRates, x: Floats, field: VectorField, ages: Ages) -> CohortRates:
        """A rate counts only where there is someone for it to apply to."""
        if (
            self._validity
            and self._validity.suspects
            and (error := self._validity.fault(x.sum(0), field.now))
        ):
            raise error
        if (
            min(rates.births.min(), rates.losses.min()) >= 0
            and (rates.births.sum() + rates.losses.sum()) < np.inf
        ):
            return rates
        is_valid = (np.minimum(rates.births, rates.losses) >= 0) & (rates.births + rates.losses < np.inf)
        if self._validity and x[~is_valid].any() and (error := self.aged.fault(x, field.now, ages)):
            raise error
        births, losses, *moves = (
            np.nan_to_num(one, posinf=0).clip(min=0) for one in (*rates[:2], *rates.moves)
        )
        return CohortRates(births, losses, rates.arrivals, moves)

    def _open(self, count: int) -> None:
        """Add cohorts on the grid, and now and then drop the old ones that are empty."""
        if self._opened % _PRUNE_EVERY == 0:
            kept = (self.x > _NEGLIGIBLE * self.x.sum(0)).any(1)
            kept |= (self._is_spread & (self.last > self.t - self._kept))[:, 0]
            kept[0] = True
            for name in ("x", "first", "last", "_ends", "_is_spread"):
                setattr(self, name, getattr(self, name)[kept])
        origin, step = as_written(self.community.t_start), self.step
        above = origin.numerator * step.denominator
        steps = range(self._opened, self._opened + count + 1)
        below, each = origin.denominator * step.denominator, step.numerator * origin.denominator
        edges = np.array([[(above + each * at) / below] for at in steps])
        self._append(edges[:-1], edges[1:], edges[1:] + self.aged.lengths[self._waiting])
        self._opened, self._youngest = self._opened + count, len(self.x) - 1
        self._full, self._width = float(edges[-1, 0]), float(step)

    def _moment(self, since: float) -> int:
        """The row of those whose clocks started at just this time."""
        for row in np.flatnonzero((self.first == since) & ~self._is_spread):
            return int(row)
        ends = [due_at(since, length) for length in self.aged.lengths[self._waiting].tolist()]
        self._append(np.array([[since]]), np.array([[since]]), np.array([ends]))
        return len(self.x) - 1

    def _append(self, first: Floats, last: Floats, ends: Floats) -> None:
        ends[:, self.aged.lengths[self._waiting] == 0] = -np.inf
        self.x = np.concatenate([self.x, np.zeros((len(first), self.x.shape[1]))])
        self.first, self.last = np.concatenate([self.first, first]), np.concatenate([self.last, last])
        self._ends, self._is_spread = (
            np.concatenate([self._ends, ends]),
            np.concatenate([self._is_spread, last > first]),
        )


def oldest_newcomer(aged: AgedField) -> float:
    """The greatest initial age that needs a place on the grid."""
    spreads = enumerate(initial_ages(aged.community, aged.field.size))
    needed = (one for at, one in spreads if not one.is_one_age or has_newcomers(aged.community, at))
    return max((float(one.ages[-1]) for one in needed), default=0.0)


@lru_cache(maxsize=64)
def _averaged(pulse: Pulse) -> Pulse:
    return replace(pulse, parts=tuple(part._replace(amount=averaged(part.amount)) for part in pulse.parts))


def follow(
    cohorts: Cohorts, interventions: Sequence[Intervention], times: Floats, path: PathKey | None = None
) -> Iterator[Cohorts]:
    """The cohorts at each of the times, which do not change the steps. It stops early if they explode."""
    waiting = times.tolist()[::-1]

    def advance(some: Cohorts, stretch: Stretch, stop: float) -> Cohorts:
        if stop > some.t:
            with np.errstate(all="ignore"):
                middle, field = (some.t + stop) / 2, stretch.field
                some.advance(field.at(np.append(middle, field.now[1:])), stop)
        some.now = np.append(stop, stretch.field.now[1:])
        return some

    for part in course(cohorts.field, interventions, waiting[0], path):
        if not isinstance(part, Stretch):
            cohorts.pulse(part)
            continue
        cohorts.make_due()
        while cohorts.t < part.stop:
            if not cohorts.x.max() < EXPLODED:
                return
            stop = min(cohorts.next_stop(), part.stop)
            while waiting[-1] < stop:
                yield advance(copy.copy(cohorts), part, waiting.pop())
            advance(cohorts, part, stop).make_due()
    yield advance(cohorts, part, cohorts.t)  # type: ignore[arg-type]
