"""Drive the solver, and start it afresh wherever its coordinates or its steps no longer serve."""

from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats
from ecology.rates import solver
from ecology.rates.course import Stretch, to_spike
from ecology.rates.pulse_map import PulseMap
from ecology.rates.solver import Stalled
from ecology.rates.vector_field import VectorField
from ode_reference.coordinates import Coordinates, densities, growth_rates

_DENSE_NODES = 1500  # past this, LSODA's full Jacobian costs more than stiffness does
_SHORTEST = 1e-11  # step, as a share of the solver's own clock
_SINGULAR = 1e12  # a rate per capita times the time so far, past which it is taken to have no bound
_OVERSHOOT = 1e-3  # how far a step may pass a turning point, as a share of the size of its terms
_STIFF = 1e4  # times the turnover: so fast a return to rest means that it slides along a threshold
_BRIEF = 30  # turnover times
_EXPLICIT_STEPS = 100  # in a brief stretch, after which it is taken to be stiff
_WINDOW, _MOST_FAILURES = 2000, 60  # steps over which headway is judged, and failed legs in a row


class Step(NamedTuple):
    """One step of the solver. `logs_at` gives the log densities at a time within it, until the next step."""

    start: float
    stop: float
    logs_at: Callable[[float], Floats]
    part: Stretch | PulseMap | None = None  # of the course, that it belongs to


class Explosion(Exception):
    """The solution grew without bound at time `t`."""

    def __init__(self, t: float) -> None:
        self.t = t


def first_time(holds: Callable[[float], object], before: float, after: float) -> tuple[float, float]:
    """Close in on where something starts to hold, by bisection."""
    for _ in range(40):
        middle = (before + after) / 2
        before, after = (before, middle) if holds(middle) else (middle, after)
    return before, after


class Stepper:
    """The steps from `start` to `stop`. Each leg has its own solver, whose clock starts at 0."""

    def __init__(self, field: VectorField, logs: Floats, start: float, stop: float, tolerance: float) -> None:
        self.field, self.tolerance, self.start, self.stop = field, tolerance, start, stop
        self.t, self.coordinates = start, Coordinates(field, logs, pace=bool(field.timing) / (stop - start))
        # LSODA takes some 60 steps to reach its order. Among many jumps, a one-step method is far quicker.
        is_broken = field.community.rates_change or bool(field.community.interventions)
        is_brief = (stop - start) * self.coordinates.turnover < _BRIEF
        self._may_be_explicit = is_broken and is_brief and not field.has_jumps
        # Headway below this, in a window of steps, is no use: the solver is chattering.
        self._useful = min(1e-3 * (stop - start), 1e-2 / self.coordinates.turnover)
        self._caution = np.inf  # the longest leg, after one has failed
        self._steps, self._failures, self._headway, self._earlier_headway = 0, 0, 0.0, 0.0
        self._is_stuck = False

    def __iter__(self) -> Iterator[Step]:
        span = np.inf
        while self.t < self.stop:
            span = yield from self._leg(min(span, self._caution, self.stop - self.t))

    @property
    def _is_explicit(self) -> bool:
        return self._may_be_explicit and self._steps < _EXPLICIT_STEPS

    def _method(self) -> dict[str, Any]:
        """LSODA starts with its method for easy problems. If it starts within a ramp, it may never switch."""
        coordinates = self.coordinates
        if len(coordinates.start) > _DENSE_NODES or self._is_explicit:
            return {"method": "DOP853"}
        with np.errstate(all="ignore"):
            is_sliding = self.field.has_jumps and (
                coordinates.jacobian(0.0, coordinates.start).diagonal().min() < -_STIFF * coordinates.turnover
            )
        return {"method": "BDF" if is_sliding else "LSODA", "jac": coordinates.jacobian}

    def _leg(self, span: float) -> Generator[Step, None, float]:
        """The steps for as long as one solver serves. Returns how long the next leg may be."""
        coordinates, origin, was_explicit = self.coordinates, self.t, self._is_explicit
        steps = solver.leg(
            slope=coordinates.slope,
            state=coordinates.start,
            span=span,
            first_step=coordinates.first_step(span, 0.2 if was_explicit else 1e-7),
            rtol=self.tolerance,
            atol=coordinates.absolute(self.tolerance),
            **self._method(),
        )

        def within(t: float) -> Floats:
            return coordinates.logs(t, step.at(t))

        def logs_at(t: float) -> Floats:
            return logs if t == self.t else within(min(max(t - origin, step.start), step.stop))

        t, u = 0.0, coordinates.start  # the end of the last good step
        turns = self._turns(t, coordinates.logs(t, u))
        with suppress(Stalled):
            for step in steps:
                logs = coordinates.logs(step.stop, step.after)
                if step.stop == step.start or not logs.max() < np.inf:
                    break
                turns_before, turns = turns, self._turns(step.stop, logs)
                if shorter := self._to_spike(logs, t, step.stop) or (
                    t and self._to_turning_point(turns_before, turns, within, t, step.stop)
                ):
                    self.coordinates = coordinates.renewed(t, u)
                    return shorter
                t, u, is_last, start = step.stop, step.after, step.stop == span, self.t
                self.t = self.stop if is_last and span == self.stop - origin else origin + t
                yield Step(start, self.t, logs_at)
                if self.t >= self.stop:
                    return 0.0
                self._note_headway(t - step.start)
                if self._is_stuck:
                    break
                if t - step.start < _SHORTEST * step.start and not (is_last or self.field.is_static):
                    self.coordinates = coordinates.renewed(t, u, self._vanished(logs))
                    return np.inf
                if is_last:
                    self._caution *= 2 if self._caution * coordinates.turnover < 1 else np.inf
                if is_last or was_explicit != self._is_explicit or coordinates.outgrown(t, u, logs):
                    self.coordinates = coordinates.renewed(t, u)
                    return np.inf
        self._recover(t, u, span)
        return np.inf

    def _recover(self, t: float, u: Floats, span: float) -> None:
        """After a failed leg, go on with shorter ones. They can creep up on a threshold, if there is one."""
        old = self.coordinates
        self.coordinates = old.renewed(t, u, self._vanished(old.logs(t, u)))
        self._note_headway(0.0)
        if self.field.is_static or self._is_stuck:
            raise Stalled
        self._caution = max(min(span, 1 / old.turnover) / 4, 1e-9 / old.turnover)

    def _turns(self, t: float, logs: Floats) -> Floats:
        return self.coordinates.field.later(t).turns(densities(logs)) if self.field.can_turn else logs[:0]

    def _to_spike(self, logs: Floats, start: float, stop: float) -> float:
        return to_spike(self.coordinates.field, densities(logs), start, stop) if self.field.timing else 0.0

    def _to_turning_point(
        self, first: Floats, last: Floats, within: Callable[[float], Floats], start: float, stop: float
    ) -> float:
        """How far into a step lies a turning point that it has leapt over, or else 0.

        A steady rise or fall takes long steps, which would miss a rate that acts only in a narrow range.
        """
        if not (len(first) and ((first * last < 0) & (abs(last) > _OVERSHOOT)).any()):
            return 0.0
        when = first_time(lambda t: (first * self._turns(t, within(t)) < 0).any(), start, stop)[1]
        return when - start if when - start < 0.99 * (stop - start) else 0.0

    def _vanished(self, logs: Floats) -> Array:
        """Where the steps shrink to nothing: the nodes that reach 0 in a finite time, as under a quota.

        One that reaches infinity instead is an `Explosion`.
        """
        rates, top = self._scaled_rates(logs), logs.argmax()
        if _SINGULAR < rates[top] < self._scaled_rates(logs + 0.01)[top]:
            raise Explosion(self.t)
        plunging = rates < -_SINGULAR
        return plunging & (self._scaled_rates(logs - 10 * plunging) < 2 * rates)

    def _scaled_rates(self, logs: Floats) -> Floats:
        return growth_rates(self.field.later(self.t - self.start), logs) * (self.t - self.start)

    def _note_headway(self, length: float) -> None:
        self._steps, self._headway = self._steps + 1, self._headway + length
        self._failures = 0 if length > self._useful / _WINDOW else self._failures + (not length)
        self._is_stuck |= self._failures > _MOST_FAILURES
        if self._steps % _WINDOW == 0:
            # Steps that keep growing are those of a node that fills from nothing.
            self._is_stuck |= self._headway < self._useful and self._headway <= 2 * self._earlier_headway
            self._headway, self._earlier_headway = 0.0, self._headway
