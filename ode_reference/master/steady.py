"""The master equation where the clock changes nothing. Its tops rise until the answers do not depend on them.

A path that passes a top is dropped. The chance of that bounds the error in every probability.
Where it stays large, because the population really can grow for ever, the change as they rise is used.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ecology.basics import limits
from ecology.basics.arrays import Floats, Ints
from ecology.basics.errors import ModelError
from ode_reference.master import transient
from ode_reference.master.answer import (
    UNBOUNDED,
    UNCERTAIN,
    UNDERFLOW,
    USELESS,
    Curve,
    Exact,
    leak_error,
    relative,
    too_rough,
)
from ode_reference.master.beyond import Beyond
from ode_reference.master.chain import Chain, build_chain
from ode_reference.master.escape import can_escape
from ode_reference.master.occupancy import Occupancy
from ode_reference.master.process import Process
from ode_reference.master.states import TooLarge, most_states
from ode_reference.master.tops import higher_tops, usual_tops, with_margin

_SMALL = 1 / 15  # of the limit on states: a chain that closes within this is solved whole
_WIDEST = 1000  # times the first top: only a population that wanders for ever gets there
_CHEAP, _BEARABLE = 1e9, 3e10  # multiplications


@dataclass
class _Problem:
    process: Process
    tolerance: float
    since: float  # the time on the clock at which it starts

    def first(self, t_end: float) -> Chain:
        """The whole chain if it is small, or else the part around the ODE's course."""
        process = self.process
        # An invalid rate that only this search finds may be too far out to matter.
        with suppress(ModelError):
            return build_chain(process, process.tops(process.start.states.max(1) + most_states(1)), _SMALL)
        tops = usual_tops(process, t_end)
        if process.has_target:  # however unlikely it is, its chance is asked for
            with suppress(TooLarge):
                return build_chain(process, process.up_to_targets(tops))
        return build_chain(process, tops)

    def split(self, exits: Floats) -> tuple[Floats, Floats]:
        """The ends, and the passes over each top."""
        ends = len(self.process.groups) + 1
        return exits[:ends], exits[ends:][: len(self.process.start.states)]

    def lost(self, exits: Floats) -> float:
        return float(exits[: len(self.process.groups)].sum())

    def beyond(self, chain: Chain, times: Floats) -> Beyond:
        exits = {
            axis: chain.states[:, (rates * times).argmax()]
            for axis, rates in enumerate(chain.leaks)
            if rates.any()
        }
        return Beyond(self.process, chain.tops, exits, self.since)

    def refuges(self, beyond: Beyond, chain: Chain, occupancy: Occupancy) -> tuple[Floats, Floats]:
        """The greatest counts of any refuge, and the chance of passing each top from near one."""
        most, nearest, count = np.zeros(len(chain.tops)), set(), len(self.process.axes)
        for late in beyond.metastable_states():
            most[:count] = np.maximum(most[:count], late.max(0))
            apart = abs(chain.states[:count].T - late[-1].clip(max=chain.tops[:count])).sum(1)
            nearest.add(int(apart.argmin()))
        leaks = [chain.leaks @ occupancy(np.eye(1, len(chain.start), at)[0]) for at in nearest]
        return most, np.max([np.zeros(len(most)), *leaks], axis=0)

    def wider(self, tops: Ints, leaks: Floats) -> Chain | None:
        """The next chain: its tops are higher where it leaks most, as far as the limit allows."""
        for higher in higher_tops(self.process, tops, leaks):
            with suppress(TooLarge):
                return build_chain(self.process, higher)
        return None


def solve_steady(process: Process, t_end: float, span: float, tolerance: float, only_curve: bool) -> Exact:
    """The curve lasts for a `span`. The ODE is looked at up to `t_end`, for the first tops."""
    problem = _Problem(process, tolerance, t_end - span)
    first = problem.first(t_end)
    ever = np.full(len(process.groups) + 1, np.nan)
    if only_curve:
        with suppress(ModelError):  # a long or rare case needs the quasi-stationary distribution
            curve, error, at_most = _until_end(problem, [(first, None)], span)
            if error <= tolerance:
                is_whole, states = not first.leaks.any(), first.states
                return Exact(
                    curve=curve,
                    error=error,
                    at_most=at_most,
                    is_whole=is_whole,
                    axes=process.axes,
                    states=states,
                    ever=ever,
                )
    chain, occupancy, times, chance_error, mean_error = _until_lost(problem, first)
    is_whole = not chain.leaks.any()
    exits = chain.exits @ times
    ever = problem.split(exits)[0] if chance_error < USELESS else ever
    mean = float(times.sum()) if mean_error < USELESS else math.nan
    if exits[-1] > 0 or (not is_whole and can_escape(process, chain.states)):
        mean = math.inf
    tail = occupancy.quasi_stationary(times) if math.isfinite(mean) else None
    tail = tail if tail and np.isfinite(tail[1]) else None
    del occupancy  # its factors are large
    known = [(chain if tail or is_whole else first, tail)]
    if (
        tail and not is_whole
    ):  # many states are hardly ever visited, and the curve is far cheaper without them
        small, kept = chain.trimmed(times, tolerance / 10)
        known.insert(0, (small, (tail[0][kept] / tail[0][kept].sum(), tail[1])))
    curve, curve_error, at_most = _until_end(problem, known, span)
    errors = [
        curve_error,
        chance_error if chance_error < USELESS else 0,
        mean_error if math.isfinite(mean) else 0,
    ]
    return Exact(
        curve=curve,
        error=float(max(errors)),
        is_whole=is_whole,
        axes=process.axes,
        states=chain.states,
        ever=ever,
        mean=mean,
        reason=UNCERTAIN if mean > 0 else UNBOUNDED,
        quasi_stationary=tail[0] if tail else None,
        at_most=at_most,
        decay=tail[1] if tail else math.nan,
    )


def _until_lost(problem: _Problem, chain: Chain) -> tuple[Chain, Occupancy, Floats, float, float]:
    """The chain for the mean and for who goes first, its solution, and the errors of those two."""
    process = problem.process
    can_grow = (process.changes[:, : len(process.axes)].sum(1) > 0).any() or process.is_stocked(math.inf)
    widest, before = _WIDEST * chain.tops.astype(float) if can_grow else np.inf, None
    while True:
        occupancy = Occupancy(chain)
        times = occupancy(chain.start)
        if not np.isfinite(times).all():
            raise ModelError(
                "size: the mean time to extinction is past 1e308, the greatest float. Lower the size"
            )
        exits, mean = chain.exits @ times, times.sum()
        lost, leaks = problem.split(exits)
        chance_error = leak_error(leaks, lost)
        # A dropped path has longer to go than most, which the last rise of the tops measures.
        mean_error, change = (math.inf if leaks.any() else 0.0), math.inf
        if before and leaks.any():
            lost_before, leak_before, mean_before = before
            if (shrunk := leaks.sum() / leak_before) < 1:
                mean_error = max(leaks.sum(), abs(1 - mean_before / mean) * shrunk / (1 - shrunk))
            change = relative(lost - lost_before, lost) if shrunk > 0.9 else math.inf
        if process.is_random and change <= problem.tolerance and can_escape(process, chain.states):
            return chain, occupancy, times, change + occupancy.rounding, math.inf
        done = max(chance_error, 0 if exits[-1] > 0 else mean_error) <= problem.tolerance
        tops, may_widen = chain.tops, (chain.tops <= widest).all()
        wider = problem.wider(tops, leaks) if may_widen and not done else None
        if chain.leaks.any() and (wider is None or change < problem.tolerance):
            beyond = problem.beyond(chain, times)
            if not exits[-1] > 0:
                mean_error = max(mean_error, leaks.sum() * beyond.time / mean)
                if done and may_widen and mean_error > problem.tolerance:
                    wider = problem.wider(tops, leaks)
        if chain.leaks.any() and (wider is None or change < problem.tolerance):
            far, from_refuge = problem.refuges(beyond, chain, occupancy)
            if (far > limits.CAP).any():  # then the paths that pass the top are gone for good
                chance_error, mean_error, wider = min(chance_error, change), math.inf, None
            elif from_refuge.sum() > problem.tolerance and not (done and exits[-1] > 0):
                mean_error, cover = max(mean_error, from_refuge.sum()), np.maximum(tops, with_margin(far))
                wider = problem.wider(cover, from_refuge) if may_widen else None
        if wider is None:
            return chain, occupancy, times, chance_error + occupancy.rounding, mean_error + occupancy.rounding
        chain, before = wider, (lost, leaks.sum(), mean) if leaks.any() else None
        del occupancy


def _curve(
    problem: _Problem, chain: Chain, t_end: float, tail: transient.Tail | None
) -> tuple[Curve | None, float]:
    """The curve by the cheaper method that is accurate enough, and its relative error at the end."""
    if transient.uniformization_cost(chain, t_end) < _CHEAP and (
        curve := transient.uniformized(chain, t_end, tail, math.inf)
    ):
        return curve, 0.0
    curve, error = None, math.inf
    if found := transient.projected(chain, t_end, tail):
        curve, missed = found
        error = problem.lost(missed) / max(problem.lost(curve(t_end)), 1e-300)
    if error > problem.tolerance and (better := transient.uniformized(chain, t_end, tail, _BEARABLE)):
        return better, 0.0
    return curve, error


def _until_end(
    problem: _Problem, known: list[tuple[Chain, transient.Tail | None]], t_end: float
) -> tuple[Curve, float, float]:
    """The curve up to t_end, its relative error, and a bound on the chance of a loss if it cannot give that.

    The `known` chains are tried in turn, before any with higher tops.
    """
    before, ends = None, len(problem.process.groups) + 1
    if not t_end:
        return lambda _: np.eye(ends + 1)[-1], 0.0, 0.0
    if at_most := _too_small(problem, *known[-1], t_end):
        return lambda _: np.eye(ends + 1)[-1], at_most, at_most
    while True:
        chain, tail = known.pop(0)
        curve, solver_error = _curve(problem, chain, t_end, tail)
        if curve is None and known:
            continue
        if curve is None:
            raise ModelError("t_end: the master equation could not be followed that far. Lower t_end")
        lost, leaks = problem.lost(curve(t_end)), problem.split(curve(t_end))[1]
        error = leak_error(leaks, lost)
        if known and max(error, solver_error) > problem.tolerance:
            continue
        if before is not None:
            # A random world can bring down any count, and then paths that are held at the tops show it.
            held = problem.process.is_random and _curve(problem, chain.held(), t_end, None)[0]
            other = problem.lost(held(t_end)) if held else math.inf if held is None else before
            change = max(abs(lost - before), abs(lost - other))
            error = min(error, relative(change, lost) if lost or not change else math.inf)
        wider = None if error <= problem.tolerance else problem.wider(chain.tops, leaks)
        if wider is None:
            break
        known, before = [(wider, None)], lost
    error, at_most = max(error, solver_error), 0.0
    if error > USELESS or (lost < UNDERFLOW and chain.ends[:-1].any()):
        bounds = transient.exit_bounds(chain, t_end)
        at_most = min(problem.lost(bounds) + float(problem.split(bounds)[1].sum()), 1.0)
        if min(error, at_most) > USELESS:
            raise too_rough(chain.states.shape[1])
        error, at_most = min(error, at_most), at_most * (at_most <= USELESS)

    def outcome(t: float) -> Floats:
        """Dropped paths count as alive, unless they are so few that they would only be a false floor."""
        shares = curve(t)
        lost, leaked = problem.split(shares)
        lost = np.append(lost[:-1] * (not at_most), lost[-1])
        alive = shares[-2:].sum() + (leaked.sum() if leaks.sum() > problem.tolerance else 0.0)
        return np.append(lost, alive) / (lost.sum() + alive)

    return outcome, error, at_most


def _too_small(problem: _Problem, chain: Chain, tail: transient.Tail | None, t_end: float) -> float:
    """A bound on the chance of a loss by t_end, if no method could compute that chance. Otherwise 0.

    It is asked beforehand only in one dimension, where it is far cheaper than the curve.
    """
    if problem.process.dimension > 1 or not chain.ends[:-1].any():
        return 0.0
    ended, leaked = problem.split(transient.exit_bounds(chain, t_end))
    # The projection cannot see a small chance. Uniformization can, if it reaches t_end or settles first.
    could_settle = tail and ended.sum() > 1e-3 * min(tail[1] * t_end, 1)
    is_bearable = could_settle or transient.uniformization_cost(chain, t_end) < _BEARABLE
    at_most = float(ended.sum() + leaked.sum())
    return (
        at_most
        if ended.sum() < (UNDERFLOW if is_bearable else 1e-13) and at_most < problem.tolerance
        else 0.0
    )
