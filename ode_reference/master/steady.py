"""The master equation where the clock changes nothing. The truncation widens until it no longer matters.

A path that passes it is dropped. The chance of that bounds the error in every probability.
Where it stays large, because the population really can grow for ever, the change as it widens is used.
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
from ode_reference.master.process import JumpProcess
from ode_reference.master.states import TooLarge, most_states
from ode_reference.master.truncation import first_truncation, wider_truncations, with_margin

_SMALL = 1 / 15  # of the limit on states: a chain that closes within this is solved whole
_WIDEST = 1000  # times the first truncation: only a population that wanders for ever gets there
_CHEAP, _BEARABLE = 1e9, 3e10  # multiplications


@dataclass
class _Problem:
    process: JumpProcess
    tolerance: float
    since: float  # the time on the clock at which it starts

    def first(self, t_end: float) -> Chain:
        """The whole chain if it is small, or else the part around the ODE's course."""
        process = self.process
        # An invalid rate that only this search finds may be too far out to matter.
        with suppress(ModelError):
            return build_chain(
                process, process.truncation(process.start.states.max(1) + most_states(1)), _SMALL
            )
        truncation = first_truncation(process, t_end)
        if process.has_target:  # however unlikely it is, its chance is asked for
            with suppress(TooLarge):
                return build_chain(process, process.up_to_targets(truncation))
        return build_chain(process, truncation)

    def split(self, exits: Floats) -> tuple[Floats, Floats]:
        """The ends, and the leaks: the passes beyond the truncation, on each axis."""
        ends = len(self.process.groups) + 1
        return exits[:ends], exits[ends:][: len(self.process.start.states)]

    def lost(self, exits: Floats) -> float:
        return float(exits[: len(self.process.groups)].sum())

    def wider(self, truncation: Ints, leaks: Floats) -> Chain | None:
        """The next chain: it is wider where it leaks most, as far as the limit allows."""
        for higher in wider_truncations(self.process, truncation, leaks):
            with suppress(TooLarge):
                return build_chain(self.process, higher)
        return None


class _LongRun:
    """One chain, solved until every path has left it: the mean time, and the chance of each end ever."""

    def __init__(self, problem: _Problem, chain: Chain) -> None:
        self.problem, self.chain, self.occupancy = problem, chain, Occupancy(chain)
        self.times = self.occupancy(chain.start)  # the mean time spent in each state
        if not np.isfinite(self.times).all():
            raise ModelError(
                "size: the mean time to extinction is past 1e308, the greatest float. Lower the size"
            )
        exits, self.mean = chain.exits @ self.times, float(self.times.sum())
        self.ends, self.leaks = problem.split(exits)
        self.reaches_safety = bool(exits[-1] > 0)  # then the mean is infinite, whatever the truncation
        self.chance_error = leak_error(self.leaks, self.ends)
        self.mean_error = math.inf if self.leaks.any() else 0.0
        self.change = math.inf  # in the chances, since a narrower chain that leaked about as much
        # The occupancy of the occupancy weighs each exit by its time. Over the mean, it cannot overflow.
        timed, self.timed_leaks = problem.split(chain.exits @ self.occupancy(self.times / self.mean))
        with np.errstate(all="ignore"):
            self.given_end = timed / self.ends * self.mean
        self.given_end_error = np.full(len(timed), self.mean_error)
        self._given_end_change = self.given_end_error

    def compare(self, ends: Floats, leaked: float, mean: float, given_end: Floats) -> None:
        """Estimate the errors from the results of the last, narrower chain."""
        if (shrunk := self.leaks.sum() / leaked) < 1:
            # The mean's further changes are taken to shrink as the leak did.
            self.mean_error = max(self.leaks.sum(), abs(1 - mean / self.mean) * shrunk / (1 - shrunk))
        if shrunk > 0.9:
            self.change = relative(self.ends - ends, self.ends)
            self._given_end_change = abs(1 - given_end / self.given_end)

    @property
    def is_accurate(self) -> bool:
        return max(self.chance_error, 0 if self.reaches_safety else self.mean_error) <= self.problem.tolerance

    def next_chain(self, may_widen: bool) -> Chain | None:
        """A wider chain, if one is needed and fits. Before it gives up, it looks beyond the truncation."""
        problem, chain, tolerance = self.problem, self.chain, self.problem.tolerance
        if (
            problem.process.is_random
            and self.change <= tolerance
            and can_escape(problem.process, chain.states)
        ):
            self._escapes()
            return None
        was_accurate = self.is_accurate
        wider = problem.wider(chain.truncation, self.leaks) if may_widen and not was_accurate else None
        if not chain.leaks.any() or (wider and self.change >= tolerance):
            return wider

        beyond = Beyond(problem.process, chain.truncation, self._likeliest_exits(), problem.since)
        self.mean_error = max(self.mean_error, self.leaks.sum() * beyond.time / self.mean)
        if (
            was_accurate
            and not self.is_accurate
            and may_widen
            and (wider := problem.wider(chain.truncation, self.leaks))
        ):
            return wider
        far, leaks = self._metastable(beyond)
        if (far > limits.CAP).any():
            self._escapes()
            return None
        if leaks.sum() <= tolerance:
            self._allow_for_dropped_paths(beyond.time)
        if leaks.sum() > tolerance and not (was_accurate and self.reaches_safety):
            self.mean_error = max(self.mean_error, leaks.sum())
            return problem.wider(np.maximum(chain.truncation, with_margin(far)), leaks) if may_widen else None
        return wider

    def _escapes(self) -> None:
        """The paths that are dropped are gone for good, so it is the change that shows the errors."""
        self.chance_error, self.mean_error = min(self.chance_error, self.change), math.inf
        self.given_end_error = self._given_end_change

    def _allow_for_dropped_paths(self, stay: float) -> None:
        """In the time given an end. They may `stay` outside, go on from the edge, and all have that end."""
        states, onward = self.chain.states.T, [0.0]
        for state in self._likeliest_exits().values():
            onward.append(self.occupancy((states == state).all(1).astype(float)).sum())
        missed = self.timed_leaks.sum() * self.mean + self.leaks.sum() * (stay + max(onward))
        with np.errstate(all="ignore"):
            self.given_end_error = missed / (self.given_end * self.ends)

    def _likeliest_exits(self) -> dict[int, Ints]:
        """The state from which most paths are dropped, on each axis that has one."""
        leaks, states = enumerate(self.chain.leaks), self.chain.states
        return {axis: states[:, (rates * self.times).argmax()] for axis, rates in leaks if rates.any()}

    def _metastable(self, beyond: Beyond) -> tuple[Floats, Floats]:
        """The greatest counts of any metastable state, and the leaks of paths that start near one."""
        chain, width = self.chain, len(self.problem.process.axes)
        most, nearest = np.zeros(len(chain.truncation)), set()
        for late in beyond.metastable_states():
            most[:width] = np.maximum(most[:width], late.max(0))
            apart = abs(chain.states[:width].T - late[-1].clip(max=chain.truncation[:width])).sum(1)
            nearest.add(int(apart.argmin()))
        leaks = [chain.leaks @ self.occupancy(np.eye(1, len(chain.start), at)[0]) for at in nearest]
        return most, np.max([np.zeros(len(most)), *leaks], axis=0)


def solve_steady(
    process: JumpProcess, t_end: float, span: float, tolerance: float, only_curve: bool
) -> Exact:
    """The curve lasts for a `span`. The ODE is looked at up to `t_end`, for the first truncation."""
    problem = _Problem(process, tolerance, t_end - span)
    first, unknown = problem.first(t_end), np.full(len(process.groups) + 1, np.nan)
    if only_curve:
        with suppress(ModelError):  # a long or rare case needs the quasi-stationary distribution
            curve, error, at_most = _until_end(problem, [(first, None)], span)
            # A bound alone would draw a search among sizes that are each very slow to solve.
            is_in_reach = not at_most or transient.uniformization_cost(first, span) < _BEARABLE
            if error <= tolerance and is_in_reach:
                return Exact(
                    curve=curve,
                    error=error,
                    at_most=at_most,
                    is_whole=not first.leaks.any(),
                    axes=process.axes,
                    states=first.states,
                    ever=unknown,
                )
    run = _until_lost(problem, first)
    chain, times, is_whole = run.chain, run.times, not run.chain.leaks.any()
    chance_error, mean_error = (one + run.occupancy.rounding for one in (run.chance_error, run.mean_error))
    ever, chance_error = (run.ends, chance_error) if chance_error < USELESS else (unknown, 0.0)
    mean = run.mean if mean_error < USELESS else math.nan
    if run.reaches_safety or (not is_whole and can_escape(process, chain.states)):
        mean = math.inf
    given_end, given_end_error = (
        run.given_end,
        run.given_end_error + run.chance_error + run.occupancy.rounding,
    )
    tail = run.occupancy.quasi_stationary(times) if math.isfinite(mean) else None
    tail = tail if tail and np.isfinite(tail[1]) else None
    del run  # its LU factors are large
    known = [(chain if tail or is_whole else first, tail)]
    if tail and not is_whole:
        # Many states are hardly ever visited, and the curve is far cheaper without them.
        small, kept = chain.trimmed(times, tolerance / 10)
        known.insert(0, (small, (tail[0][kept] / tail[0][kept].sum(), tail[1])))
    curve, curve_error, at_most = _until_end(problem, known, span)
    return Exact(
        curve=curve,
        error=float(max(curve_error, chance_error, mean_error if math.isfinite(mean) else 0)),
        at_most=at_most,
        is_whole=is_whole,
        axes=process.axes,
        states=chain.states,
        ever=ever,
        mean=mean,
        given_end=given_end,
        given_end_error=given_end_error,
        reason=UNCERTAIN if mean > 0 else UNBOUNDED,
        quasi_stationary=tail[0] if tail else None,
        decay=tail[1] if tail else math.nan,
    )


def _until_lost(problem: _Problem, chain: Chain) -> _LongRun:
    """Widen the chain until the mean, and who goes first, no longer depend on its truncation."""
    process = problem.process
    can_grow = (process.changes[:, : len(process.axes)].sum(1) > 0).any() or process.is_stocked(math.inf)
    widest, before = _WIDEST * chain.truncation.astype(float) if can_grow else np.inf, None
    while True:
        run = _LongRun(problem, chain)
        if before and run.leaks.any():
            run.compare(*before)
        if (wider := run.next_chain(may_widen=bool((chain.truncation <= widest).all()))) is None:
            return run
        chain, before = (
            wider,
            (run.ends, run.leaks.sum(), run.mean, run.given_end) if run.leaks.any() else None,
        )
        del run  # its LU factors are large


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

    The `known` chains are tried in turn, and then ever wider ones. The leak by t_end bounds the error. Where
    the leak stays large, the change in the chance from one chain to the next is an estimate of it.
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
            raise ModelError("t_end: the master equation could not be integrated that far. Lower t_end")
        lost, leaks = problem.lost(curve(t_end)), problem.split(curve(t_end))[1]
        error = leak_error(leaks, lost)
        if known and max(error, solver_error) > problem.tolerance:
            continue
        if before is not None:
            # A random world can bring down any count, and then paths held at the edge show it.
            held = problem.process.is_random and _curve(problem, chain.held(), t_end, None)[0]
            other = problem.lost(held(t_end)) if held else math.inf if held is None else before
            change = max(abs(lost - before), abs(lost - other))
            error = min(error, relative(change, lost) if lost or not change else math.inf)
        wider = None if error <= problem.tolerance else problem.wider(chain.truncation, leaks)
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
