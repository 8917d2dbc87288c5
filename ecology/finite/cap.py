"""The default cap: how many individuals mean that a run has exploded."""

import copy
import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ecology.ages.steps import outlook
from ecology.basics import checks, limits
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.caching import per_community
from ecology.community import Community
from ecology.files.resolve import at_draw
from ecology.finite.good_years import best_conditions
from ecology.formulas.evaluation import evaluate
from ecology.pulses import Action
from ecology.rates.course import Stretch, course
from ecology.rates.pulse_map import PulseMap
from ecology.rates.quadrature import order_within
from ecology.rates.solver import Stalled, steps
from ecology.rates.vector_field import VectorField
from ecology.terms import terms

LEAST = 100_000
HEADROOM = 100
ONLY_COUNTS = 1e8  # the individuals that are affordable, where none has to be stored
_STEPS = 600  # of the look ahead, which must stay cheap beside the runs
_LEAST_STEPS = 40  # between two changes
_CHANGES, _MOST_CHANGES = 40, 400  # of the world, that are looked at: beyond those in the file, and in all
_GOOD_YEARS = 3
_HIGHEST = 100.0  # asinh of the greatest count that the rates are given, so that no trial step overflows
_ONE_AT_A_TIME = threading.Lock()  # SciPy's LSODA cannot run on two threads at once


class Reach(NamedTuple):
    """About the greatest density of each column."""

    bounded: Floats  # leaving out growth that nothing ever checks
    by_t_end: Floats


class Cap:
    """The given cap, or HEADROOM times the most that the start and the ODE reach.

    Following the ODE can cost more than the runs. So until one of them nears the `floor`, which the start
    alone gives, the floor stands in for the cap.
    """

    def __init__(
        self, given: Any, community: Community, size: float, t_end: float, start: int, affordable: float
    ) -> None:
        """Growth that nothing checks counts only if it stays within `affordable` individuals."""
        self._community, self._run = community, (size, t_end, affordable)
        self._draws: Floats | None = None
        self.is_known = given is not None
        self.floor = self.value = (
            _above(start) if given is None else checks.whole(given, "cap", max(start, 1), limits.CAP)
        )

    def settle(self) -> int:
        """The cap itself."""
        with _ONE_AT_A_TIME:
            if not self.is_known:
                most = max(_most_individuals(one, *self._run) for one in self._communities())
                self.value = max(self.floor, _above(most))
                self.is_known = True
        return self.value

    def for_draws(self, draws: Floats) -> "Cap":
        """The cap for runs whose parameters have only these values."""
        other = copy.copy(self)
        other._draws = draws
        return other

    def _communities(self) -> Iterator[Community]:
        """With uncertain parameters, one cap serves every replicate. It allows for the extreme draws."""
        community, draws = self._community, self._draws
        if not (uncertainty := community.uncertainty):
            yield community
            return
        for draw in [uncertainty.medians, *uncertainty.extremes()] if draws is None else draws:
            with suppress(ModelError):  # a run that draws this will say so
                yield at_draw(community, draw)


def _above(individuals: float) -> int:
    return int(min(float(f"{max(LEAST, HEADROOM * individuals):.1e}"), limits.CAP))


@per_community(4)
def _most_individuals(community: Community, size: float, t_end: float, affordable: float) -> float:
    """No replicate does much better than in a world that stays at its best, so that counts too."""
    if community.has_clocks:  # one path cannot show what good years allow, so there is room to spare
        bounded, by_t_end = (densities.sum() * size for densities in reach(community, size, t_end))
        return max(by_t_end, affordable / HEADROOM) if by_t_end <= max(bounded, affordable) else bounded
    if community.projected and not terms(community) and affordable >= ONLY_COUNTS:
        return limits.CAP  # a step costs the same however many there are
    usual = _along_a_path(community, size, t_end)
    bounded, by_t_end = (densities.sum() * size for densities in usual.reach)
    is_affordable = by_t_end <= affordable
    most = max(bounded, by_t_end * is_affordable, community.largest_litter)
    if community.rates_change or community.is_random or not usual.is_complete:
        for kind in _in_good_years(usual, t_end):
            bounded, by_t_end = (densities.sum() * size for densities in kind)
            most = max(most, bounded, min(by_t_end, affordable / HEADROOM) * is_affordable)
    # One node for a whole range of a trait cannot show how far selection carries the population.
    return max(most, affordable / HEADROOM) if usual.field.order == 1 else most


def reach(community: Community, size: float, t_end: float) -> Reach:
    """On one fixed environment path, as far as a limited number of its changes."""
    if community.has_clocks:
        given, peak, end, *_ = outlook(community, size, t_end)
        # It has grown a thousandfold, and as much again in twice the time.
        is_rising = peak.sum() > 1e3 * given.sum() and 2 * end.sum() > peak.sum()
        later = outlook(community, size, 2 * t_end - community.t_start).peak if is_rising else peak
        return Reach(
            given if later.sum() > 1e3 * peak.sum() or peak.max() * size > limits.CAP else peak, peak
        )
    return _along_a_path(community, size, t_end).reach


class _LookAhead:
    """Solves the ODE roughly, for a limited number of steps, and keeps each node's `peak`."""

    def __init__(self, field: VectorField, x: Floats, stocking: Floats | float = 0.0) -> None:
        """`stocking` is a steady inflow, besides the terms'."""
        self.field, self.x, self._stocking, self.is_complete = field, x, stocking, True
        # What the start and the interventions bring, and each node's peak before one last cut it back.
        self.peak, self._given, self._checked = x.copy(), x.copy(), x.copy()

    def advance(self, field: VectorField, span: float, most: int) -> None:
        self.field, self.x = field.later(span), self._solve(field, span, self.peak, most)

    def intervene(self, pulse: PulseMap) -> None:
        field, before = self.field, self.x
        self.x = np.minimum(pulse(before), 1e100)
        if pulse.pulse.sets_counts:
            self._given = pulse(self._given)
        is_checked = (self.x < before) & (self.peak * field.size <= limits.COUNT)
        self._checked = np.where(is_checked & (not pulse.pulse.projects), self.peak, self._checked)
        np.fmax(self.peak, self.x, out=self.peak)

    @cached_property
    def reach(self) -> Reach:
        """Growth that is still exponential long after the end is an explosion."""
        field, x, later = self.field.at(self.field.now, self.field.now[0]), self.x, self.peak.copy()
        with np.errstate(all="ignore"):
            change, turnover = abs(field(x) + self._stocking), field.rates(x).turnover * x
            rates = np.where((change > 1e-3 * turnover) & (x > 0), change / x, 0)  # not at rest
            if rates.max() > 0:
                self._solve(field, 100 / rates[rates > rates.max() * 1e-4].min(), later, _STEPS // 4)
            runaway = later * field.size > limits.CAP
            if runaway.any():  # the solver stopped there, so others that are rising fast count too
                runaway |= (later > 1e3 * self._given) & (field(later) > 0)
            if field.community.projected:  # that has grown a thousandfold, and is still at its peak
                runaway |= (x.sum() > 1e3 * self._given.sum()) & (2 * x.sum() > self.peak.sum())
            bounded = field.totals(np.where(runaway, np.maximum(self._given, self._checked), self.peak))
            return Reach(np.maximum(bounded, _capacity(field)), field.totals(self.peak))

    def _solve(self, field: VectorField, span: float, peak: Floats, most: int) -> Floats:
        """The state after a span, or after the `most` steps. It raises `peak` on the way."""
        x, unit = self.x, 1e-3 / field.size
        if span <= 0 or not field.fluxes or not x.max() * field.size <= limits.CAP:
            return x
        is_plain = field.width <= 300 and not (field.timing or field.has_inflow.any()) and field.is_affine
        matrix = field.lotka_volterra if is_plain else None

        # In asinh(count) exponential growth is a straight line, and zero is no special case.
        def slope(t: float, u: Floats) -> Floats:
            u = np.minimum(u, _HIGHEST)
            x = unit * np.sinh(np.maximum(u, 0))
            change = x * (matrix[0] + matrix[1] @ x) if matrix else field.later(t)(x)
            return (change + self._stocking) / (unit * np.cosh(u))

        rates = field.rates(x)
        first = 1e-3 * min(span, 1 / (np.nanmax(rates.turnover, initial=0) + 1))
        # The first immigrants would take most of the steps. And from rest, a step could span many seasons.
        x = np.fmax(x, first * np.nan_to_num(rates.arrivals + self._stocking, posinf=0))
        visited, top = [np.arcsinh(x / unit)], math.asinh(limits.CAP * 1e3)
        method, first_step = "LSODA" if field.width <= 300 else "RK45", first if field.timing else None
        solution = steps(method, slope, visited[0], span, lambda *_: first_step, rtol=1e-5, atol=1e-3)
        with suppress(Stalled):  # a rate may be undefined there, which the runs will report
            for step in islice(solution, most):
                visited.append(step.after)
                if step.after.max() > top:
                    break
        densities = (unit * np.sinh(np.clip(visited, 0, _HIGHEST))).clip(max=1e100)
        np.fmax(peak, densities.max(0), out=peak)
        return densities[-1]


@per_community(4)
def _along_a_path(community: Community, size: float, t_end: float) -> _LookAhead:
    field = VectorField(community, size, order_within(community, 40, most=9), ramp=1e-2)
    interventions, ahead = field.community.interventions, _LookAhead(field, field.start())
    most, parts = min(_CHANGES + 2 * len(interventions), _MOST_CHANGES), list[Stretch | PulseMap]()
    most = _MOST_CHANGES if community.projected else most
    with suppress(ModelError):  # a catastrophe's invalid rate is for the runs to report
        parts.extend(islice(course(field, interventions, t_end), most))
    ahead.is_complete = len(parts) < most
    with np.errstate(all="ignore"):
        for part in parts:
            if isinstance(part, Stretch):
                allowed = _STEPS if part.stop == t_end else max(2 * _STEPS // len(parts), _LEAST_STEPS)
                ahead.advance(part.field, part.stop - part.start, allowed)
            else:
                ahead.intervene(part)
    return ahead


def _in_good_years(usual: _LookAhead, t_end: float) -> Iterator[Reach]:
    """With the world held in each of its best conditions, with nobody taken, and with all who are brought."""
    field, t_start = usual.field, usual.field.community.t_start
    x = field.at(field.community.typical).start()
    with np.errstate(all="ignore"):
        for one in field.community.interventions:
            if one.pulse.stocked and not one.t > t_end:
                x = np.maximum(x, PulseMap(field, one.pulse, field.community.typical)(x))
        scale = np.maximum(np.fmin(usual.peak, limits.CAP / field.size), np.maximum(x, 1 / field.size))
        nows = best_conditions(field, scale, t_end, _GOOD_YEARS)
    for now in nows:
        held = field.at(now, now[0])
        with np.errstate(all="ignore"):
            ahead = _LookAhead(held, x, _stocking(held, t_end))
            ahead.advance(held, t_end - t_start, _STEPS // 4)
        yield ahead.reach


def _stocking(field: VectorField, t_end: float) -> Floats:
    """The additions that come again and again, as a steady inflow."""
    inflow = np.zeros(field.width)
    for one in field.community.interventions:
        if Action.ADD in one.pulse.actions and (one.rate or (one.every and one.t <= t_end)):
            rate = evaluate(one.rate, lambda symbol: field.now[symbol.key]) if one.rate else 1 / one.every
            inflow += np.nan_to_num(rate) * PulseMap(field, one.pulse, field.community.typical)(
                np.zeros(field.width)
            )
    return inflow


def _capacity(field: VectorField) -> Floats:
    """About the greatest density at which each column could still grow on its own, if there is one.

    The ODE may keep a prey far below it, but a run that loses the predator goes there.
    """
    community, capacity = field.community, np.zeros(len(field.columns))
    ladder = np.geomspace(1, limits.CAP, 101) / field.size
    together = map(community.born, range(len(community.species)))
    for columns in together if field.width > 60 else (range(at, at + 1) for at in range(len(capacity))):
        nodes = slice(field.columns[columns[0]].start, field.columns[columns[-1]].stop)
        x = np.zeros((len(ladder), field.width))
        x[:, nodes] = ladder[:, None] * field.share[nodes] / len(columns)
        grows: Any = (field.rates(x).net[:, nodes] > 0).any(1)
        if grows.any() and not grows[-1]:
            capacity[columns] = ladder[grows][-1] / len(columns)
    return capacity
