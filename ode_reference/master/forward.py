"""Integrate the master equation forward, through rates that change and interventions at fixed times.

Each chance is kept to a relative tolerance down to a small absolute one. The equation is linear and keeps
signs, so a small chance of a loss inherits that accuracy.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from ecology.basics.arrays import Floats, Ints
from ecology.basics.errors import ModelError
from ecology.basics.progress import report
from ecology.pulses import Pulse
from ecology.rates.reactions import NOBODY
from ecology.rates.solver import Stalled, Step, steps
from ecology.rates.timing import Timing
from ecology.rates.vector_field import VectorField
from ecology.world.path import Change
from ode_reference.master.chain import exit_shares
from ode_reference.master.clock import timeline
from ode_reference.master.generator import Generator
from ode_reference.master.interventions import outcomes
from ode_reference.master.process import JumpProcess
from ode_reference.master.projection import BLUR
from ode_reference.master.spikes import Spikes
from ode_reference.master.states import INSTEAD, Distribution, TooLarge

_WIDEST_BAND = 200  # past this, the implicit method's LU costs more than the explicit one's short steps
_MOST_WORK, _CALL = 6e10, 50_000  # multiplications: allowed in one integration, and the overhead of a call
_NODES = chebyshev.chebpts2(8)
_FIT = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_MEANS = np.array([0 if degree % 2 else 1 / (1 - degree**2) for degree in range(len(_NODES))])  # of each term


class Forward:
    """One integration from the process's start. Paths that pass the truncation are dropped, or `held`.

    Its outputs are the chance of each exit so far, the mean time so far within the truncation and beyond
    it, and the chance of being alive within it. A world without tables may be joined at a later
    `t_start`.
    """

    def __init__(
        self,
        process: JumpProcess,
        truncation: Ints,
        rtol: float,
        atol: float,
        held: bool = False,
        t_start: float | None = None,
    ) -> None:
        self.process, self.truncation, self.rtol, self.atol, self.held = process, truncation, rtol, atol, held
        community = process.reactions.community
        self.t_start = community.t_start if t_start is None else t_start
        self.now = np.append(self.t_start, community.typical[1:])
        self.drops: list[float] = []  # the interventions' times, since the start
        self.blur = 0.0  # the most chance that rounding in the projections has misplaced
        self._field = VectorField(community, process.reactions.size)
        of_the_world = [
            row.factor for rows in process.moves for row in rows if not row.gains and row.loss == NOBODY
        ]
        self._timing = Timing([flux for flux in self._field.fluxes if not flux.is_static], of_the_world)
        self._generator = Generator(process, truncation, held)
        self._place(process.start, np.zeros(len(process.groups) + 1 + len(truncation) + 2))
        self._starts, self._pieces, self._work = list[float](), list[tuple[float, Floats]](), 0.0
        self._pause(0.0)

    @property
    def states(self) -> Ints:
        return self._generator.states

    @property
    def elapsed(self) -> float:
        return self._starts[-1]

    @property
    def chances(self) -> Floats:
        """Of each state, now. The solver's noise may have given one a sign."""
        return abs(self._vector[: self._generator.total])

    @property
    def left(self) -> Distribution:
        """The runs that are still going."""
        return Distribution(self.states, self.chances).where(self.chances > 0)

    def outputs(self, elapsed: float = math.inf) -> Floats:
        """After any intervention at that very time."""
        at = bisect_right(self._starts, elapsed) - 1
        length, series = self._pieces[at]
        place = min(2 * (elapsed - self._starts[at]) / length - 1, 1)
        return np.abs(np.array(chebyshev.chebval(place, series)))

    def timed_outputs(self) -> Floats:
        """The integral of the time over each output's growth so far. It needs the curve to have been kept."""
        last, total = self.outputs(), 0.0 * self.outputs()
        for length, (_, series) in zip(np.diff(self._starts), self._pieces, strict=False):
            total += length * (last - _MEANS[: len(series)] @ series)
        return total

    def run(self, stop: float, negligible: float = 0.0, keeps_curve: bool = False) -> "Forward":
        """Up to a time on the clock, or until the chance of being alive is `negligible`.

        Unless it `keeps_curve`, only the last outputs are right.
        """
        self._stop, self._negligible, self.keeps_curve, self._steps = stop, negligible, keeps_curve, 0
        with np.errstate(all="ignore"):
            for change in timeline(self.process.reactions.community, stop):
                if change.t < self.now[0]:
                    continue
                if not self._advance(change.t):
                    return self
                self.meet(change)
            self._advance(stop)
        return self

    def meet(self, change: Change) -> None:
        """Take a change of the world, whose time has been reached."""
        acting = change._replace(
            interventions=[at for at in change.interventions if at in self.process.timed]
        )
        pulses, self.now = acting.pulses(self.process.interventions, self.now), change.now
        if pulses:
            self._intervene(pulses)

    def _place(self, alive: Distribution, gone: Floats) -> None:
        if (chances := alive.over(self.states, self.truncation)) is None:
            self._generator = Generator(self.process.starting(alive), self.truncation, self.held)
            return self._place(alive, gone)
        self._vector = np.append(chances, gone)

    def _outputs_of(self, vectors: Floats) -> Floats:
        total = self._generator.total
        return np.concatenate([vectors[total:], vectors[:total].sum(0, keepdims=True)])

    def _pause(self, elapsed: float) -> None:
        """The outputs stay as they are now, until the next step."""
        self._starts.append(elapsed)
        self._pieces.append((1.0, self._outputs_of(self._vector)[None]))

    def _intervene(self, pulses: list[tuple[Pulse, Floats]]) -> None:
        """All act before any loss is judged, so each state carries who was above a threshold before."""
        process, width, (states, chances) = self.process, len(self.truncation), self.left
        alive = Distribution(np.vstack([states, process.above(states)]), chances)
        for pulse, now in pulses:
            alive = self._after(pulse, now, alive)
        after, above = alive.states[:width], alive.states[width:] > 0
        after = np.minimum(after, self.truncation[:, None]) if self.held else after
        shares, gone = (
            exit_shares(process, above, after, self.truncation),
            self._vector[self._generator.total :],
        )
        gone[:-2] += shares @ alive.chances
        self._place(Distribution(after, alive.chances).where(shares.sum(0) == 0).merged(), gone)
        self.drops.append(float(self.now[0]) - self.t_start)
        self._pause(self.drops[-1])

    def _after(self, pulse: Pulse, now: Floats, alive: Distribution) -> Distribution:
        process, width, least = self.process, len(self.truncation), max(self.atol * 1e-3, 1e-300)
        if pulse.projects:
            self.blur += BLUR * alive.chances.sum()
            alive = alive.where(alive.chances > BLUR * alive.chances.sum() / 2 / max(len(alive.chances), 1))
            amounts = process.amounts(pulse, alive.states[:width], now)
            return process.project(pulse, alive, amounts) if len(amounts) else alive
        # One column at a time has far fewer outcomes, but a formula or a move needs the counts from before.
        is_separable = pulse.is_constant and not pulse.routes
        for one in [replace(pulse, parts=(part,)) for part in pulse.parts] if is_separable else [pulse]:
            amounts = process.amounts(one, alive.states[:width], now)
            sources, after, shares = outcomes(one, process.axes, alive.states, amounts, least)
            alive = Distribution(after, alive.chances[sources] * shares).merged()
        return alive

    def _advance(self, stop: float) -> bool:
        """False if it is all over before then."""
        self._generator.hold(self.now)
        while self.now[0] < stop:
            if self._is_over():
                return False
            spikes = Spikes(self.process, self._timing, self._field, self.states, self.now, stop)
            if self._integrate(float(self.now[0]), spikes) < spikes.end:
                return False
            self.now = np.append(spikes.end, self.now[1:])
        return True

    def _is_over(self) -> bool:
        return bool(self._negligible and self.chances.sum() < self._negligible)

    def _integrate(self, start: float, spikes: Spikes) -> float:
        """Up to the next jump in the rates, unless it is all over before. Returns the time reached."""
        t = start
        try:
            for step in self._solve(start, spikes):
                self._check_rates()
                self._record(start - self.t_start, step)
                self._vector = step.after
                t = spikes.end if step.stop == spikes.end - start else min(start + step.stop, spikes.end)
                self._forecast(t)
                if self._is_over():
                    break
        except Stalled:
            self._check_rates()
            raise ModelError(
                f"method: the master equation cannot be integrated past t = {t:.9g}. {INSTEAD}"
            ) from None
        self._pause(max(t - self.t_start, self.elapsed))
        return t

    def _check_rates(self) -> None:
        if self._generator.invalid:
            state, when = self._generator.invalid
            raise self.process.fault(self.states[:, state], np.append(when, self.now[1:]))

    def _solve(self, start: float, spikes: Spikes) -> Iterator[Step]:
        """The steps' times count from the `start`. The rates are never those after the jump."""
        generator = self._generator

        def clock(elapsed: float) -> float:
            return min(start + elapsed, spikes.last)

        def slope(elapsed: float, vector: Floats) -> Floats:
            self._work += cost
            return generator.slope(clock(elapsed), vector, self.atol)

        def first_step(elapsed: float, length: float) -> float:
            """The solvers' own guess would overflow at a tiny atol, and from rest it would span seasons."""
            return math.sqrt(self.rtol) / 10 / (generator.fastest(clock(elapsed)) + 1 / length)

        def missed(step: Step) -> float:
            spike = spikes.within(clock(step.start), clock(step.stop))
            return 0.0 if spike is None else spike - clock(step.start)

        options: dict[str, Any] = {"rtol": self.rtol, "atol": self.atol}
        cost, method = _CALL + generator.entries + 20.0 * generator.total, "DOP853"
        if (band := generator.band) <= _WIDEST_BAND:
            cost, method = cost + generator.total * band * (4 + band / 20), "LSODA"
            options |= {"lband": band, "uband": band, "jac": lambda t, _: generator.banded(clock(t))}
        return steps(method, slope, self._vector, spikes.end - start, first_step, missed, **options)

    def _record(self, origin: float, step: Step) -> None:
        """The outputs over a step whose times count from the `origin`, as a polynomial."""
        if self.keeps_curve and (length := step.stop - step.start) > 0:
            values = self._outputs_of(step.at(step.start + length * (_NODES + 1) / 2))
            self._starts.append(max(origin + step.start, self.elapsed))
            self._pieces.append((length, _FIT @ values.T))

    def _forecast(self, t: float) -> None:
        """Report the progress, and refuse early what would take too long."""
        self._steps += 1
        if self._steps % 16:
            return
        done = (t - self.t_start) / (self._stop - self.t_start)
        if self._negligible and 0 < (alive := self._vector[: self._generator.total].sum()) < 1:
            done = max(done, math.log(alive) / math.log(self._negligible))
        report(f"Integrating the master equation on {self._generator.total:,} states", min(done, 1.0))
        # The first steps are the shortest, so they are given the benefit of the doubt.
        if self._work > _MOST_WORK * min(0.1 + 2 * done, 1):
            raise TooLarge(
                f"method: the master equation has {self._generator.total:,} states here, and integrating it "
                f"through this changing world to t = {self._stop:.12g} would take too long. Lower t_end "
                f"or the size. {INSTEAD}"
            )
