"""The master equation where the clock matters: forward until the world settles, and steady from then on.

Errors in a chance are absolute at first. They are brought under a share of the `scale`: the smallest chance
that an answer rests on.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ecology.basics import limits
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ode_reference.master.answer import UNBOUNDED, USELESS, Exact, relative, too_rough
from ode_reference.master.beyond import Beyond
from ode_reference.master.clock import averaged, clock_slots, from_then, longest_period, slots_read
from ode_reference.master.escape import longest_decline
from ode_reference.master.forward import Forward
from ode_reference.master.process import JumpProcess
from ode_reference.master.states import Distribution, TooLarge
from ode_reference.master.steady import solve_steady
from ode_reference.master.truncation import first_truncation, wider_truncations, with_margin

_LEAST_SCALE = 1e-250
_NO_LOSS = 1e-30  # a scale at which any loss that could happen would have left a trace
_TRIES = 6  # widenings that hold no more of the paths
_FINEST = 3e-14  # the solvers take no lower rtol
_FURTHEST = 8  # spans, that a world which keeps changing is integrated for, to see the last runs end
_GOES_ON = "the world keeps changing, and too many runs outlast t_end. A later t_end may give it"
_NO_BOUND = "the world keeps changing, and nothing bounds how long the last runs may go on"
_TABLE_ENDS = "the world is not known past its table's last row"
_TOO_FAR = "the master equation cannot be integrated until the world stops changing"


def solve_changing(
    process: JumpProcess, t_end: float, settles: float, tolerance: float, only_curve: bool
) -> Exact:
    """From the time at which it `settles`, which may be inf, the clock changes nothing."""
    t_start = process.reactions.community.t_start
    found = _Problem(process, t_end, settles, tolerance, only_curve).solve()
    alive, later = found.curve(t_end - t_start)[-1], t_end
    if only_curve or settles <= t_end or not math.isnan(found.mean):
        return found
    if settles < math.inf:
        later, found = settles, replace(found, reason=_TOO_FAR)
    elif found.reason == _GOES_ON and 0 < alive < (gone := tolerance * 1e-4) ** (1 / _FURTHEST):
        later = t_start + (t_end - t_start) * max(math.log(gone) / math.log(alive), 1.5)
    if later > t_end:
        with suppress(ModelError):  # what happens after t_end cannot spoil what is known up to it
            rest = _Problem(process, later, settles, tolerance, only_curve=False).solve()
            ever = found.ever if np.isnan(rest.ever).any() else rest.ever
            error, is_whole = max(found.error, rest.error), found.is_whole and rest.is_whole
            times = {name: getattr(rest, name) for name in ("mean", "reason", "given_end", "given_end_error")}
            return replace(found, ever=ever, error=error, is_whole=is_whole, **times)
    return found


class _Problem:
    def __init__(
        self, process: JumpProcess, t_end: float, settles: float, tolerance: float, only_curve: bool
    ) -> None:
        self.process, self.t_end, self.settles = process, t_end, settles
        self.tolerance, self.only_curve = tolerance, only_curve
        self.t_start, self.ends = process.reactions.community.t_start, len(process.groups) + 1
        self.span, self.scale, self.truncation = t_end - self.t_start, 0.1, first_truncation(process, t_end)
        if process.dimension < 2:  # more states cost less than another try
            self.truncation = process.truncation(2 * self.truncation)
        self._longest: float | None = None
        if process.has_target:
            with suppress(TooLarge):  # however unlikely it is, its chance is asked for
                self.truncation = Forward(
                    process, process.up_to_targets(self.truncation), 1.0, 1.0
                ).truncation

    def solve(self) -> Exact:
        rtol = min(self.tolerance, 1e-5)
        rough, edges = self._widen(rtol)
        while True:
            fine = self._answer(self._integrate(rtol := max(rtol / 100, _FINEST), is_fine=True))[0]
            # A hundredth of the tolerance leaves under a tenth of the error.
            steps = self._apart(fine, rough) / 10
            if np.nanmax(steps) <= self.tolerance / 2 or rtol < self.tolerance / 1e5 or rtol == _FINEST:
                break
            rough = fine
        of_curve, of_ever, of_mean = errors = edges + np.maximum(steps, 10 * rtol) + fine.error
        if fine.at_most and not of_curve < USELESS:  # the bound stands in for the chance
            of_curve = errors[0] = fine.at_most + fine.error
        if not of_curve < USELESS:
            raise too_rough(fine.states.shape[1])
        if math.isfinite(fine.mean) and not of_mean < USELESS:
            fine = replace(fine, mean=math.nan, reason=UNBOUNDED)
        is_given = [True, of_ever < USELESS and not np.isnan(fine.ever).any(), math.isfinite(fine.mean)]
        ever = fine.ever if is_given[1] else fine.ever * math.nan
        with np.errstate(all="ignore"):  # the whole error of the mean may belong to one end
            of_given_end = fine.given_end_error + of_ever + of_mean * fine.mean / (fine.given_end * ever)
        return replace(fine, ever=ever, error=float(errors[is_given].max()), given_end_error=of_given_end)

    def _widen(self, rtol: float) -> tuple[Exact, Floats]:
        """Widen the truncation and lower the scale, as far as needed. The errors are those from the edges."""
        forward, before, tries = self._integrate(rtol), math.inf, _TRIES
        while True:
            leaks = forward.outputs()[self.ends : -3]
            usual = 0.0 if self.process.is_branching else 0.9 * before
            escapes = leaks.sum() > max(usual, self.tolerance) and not self.process.has_target
            if leaks.sum() > self.tolerance and not escapes:  # not yet worth solving the steady world for
                if wider := self._wider(rtol, leaks):
                    forward, before = wider, leaks.sum()
                    continue
                if leaks.sum() > USELESS:
                    raise too_rough(forward.states.shape[1])
                tries = 0
            found, smallest = self._answer(forward)
            with np.errstate(all="ignore"):
                errors = np.nan_to_num(leaks.sum() / smallest, posinf=math.inf) * (leaks.sum() > 0)
            if escapes:
                # The paths really grow beyond any truncation. If they came back, held ones would show it.
                both = (self._answer(self._integrate(rtol / 100, held))[0] for held in (False, True))
                errors[:2] = np.minimum(errors, self._apart(*both))[:2]
                tries = max(tries - 1, 0)
            is_cramped = errors[: 2 if escapes else 3].max() > self.tolerance / 4
            if is_cramped and tries and (wider := self._wider(rtol, leaks)):
                forward, before = wider, leaks.sum()
            elif (least := smallest.min()) < self.scale > (_LEAST_SCALE if least else _NO_LOSS):
                is_noise = least < 100 * forward.atol
                self.scale = max(self.scale**2 * 1e-10 if is_noise else least / 2, _LEAST_SCALE)
                forward = self._integrate(rtol)
            else:
                return found, errors

    def _wider(self, rtol: float, leaks: Floats) -> Forward | None:
        truncation = self.truncation
        for higher in wider_truncations(self.process, truncation, leaks):
            self.truncation = higher
            with suppress(TooLarge):
                return self._integrate(rtol)
            if self.process.dimension < 3:  # the time was too long, and would be again
                break
        self.truncation = truncation
        return None

    def _integrate(self, rtol: float, held: bool = False, is_fine: bool = False) -> Forward:
        rtol = max(rtol, _FINEST)
        forward = Forward(self.process, self.truncation, rtol, atol := rtol * self.scale / 100, held)
        negligible = atol * (self.settles > self.t_end)
        return forward.run(min(self.settles, self.t_end), negligible, is_fine and not self.only_curve)

    def _apart(self, one: Exact, other: Exact) -> Floats:
        """The relative differences in the curve, in the chances ever, and in the mean."""
        ours, theirs = (
            (
                np.array([each.curve(self.span)[:-2].sum(), each.integrated[1]]),
                each.ever,
                np.array([each.mean]),
            )
            for each in (one, other)
        )
        with np.errstate(invalid="ignore"):
            pairs = zip(ours, theirs, strict=True)
            apart = [relative(np.nan_to_num(a - b, posinf=0, neginf=0), np.fmax(a, b)) for a, b in pairs]
        return np.array(apart)

    def _answer(self, forward: Forward) -> tuple[Exact, Floats]:
        """And the smallest chance that the curve, the chances ever, and the mean rest on."""
        stop, ends = min(self.settles, self.t_end), self.ends
        since, outputs, left = stop - self.t_start, forward.outputs(), forward.left
        ended, leaked, alive = outputs[:ends], outputs[ends:-3].sum(), left.chances.sum()
        area, beyond = outputs[-3], outputs[-2] + leaked * (since - forward.elapsed)
        rest = self._rest(left) if self.settles <= self.t_end and alive else None

        def curve(t: float) -> Floats:
            """Dropped paths count as alive, unless they are so few that they would only be a false floor."""
            then = forward.outputs(t)
            shares = np.append(then[:ends], then[ends:-3].sum() * (leaked > self.tolerance))
            shares += alive * rest.curve(t - since) if rest and t > since else np.eye(ends + 1)[-1] * then[-1]
            return shares / shares.sum()

        found = Exact(
            curve=curve,
            error=rest.error if rest else 0.0,
            is_whole=not (leaked or forward.blur) and (not rest or rest.is_whole),
            axes=self.process.axes,
            states=forward.states,
            ever=ended * math.nan,
            drops=tuple(forward.drops),
            integrated=(since, area + beyond * (leaked > self.tolerance)),
        )
        longest = since
        if rest:
            longest += np.fmax(rest.mean, 1 / rest.decay)
            found = replace(
                found,
                states=rest.states,
                ever=ended + alive * rest.ever,
                mean=area + alive * rest.mean,
                reason=rest.reason,
                quasi_stationary=rest.quasi_stationary,
            )
        elif not self.only_curve:
            found = self._with_last_runs(found, forward, ended, area)
        if leaked and math.isfinite(found.mean):
            if (stay := self._stay_of_dropped(forward, rest)) < math.inf:
                longest += stay
            else:
                found = replace(found, mean=math.nan, reason=UNBOUNDED)
        if forward.keeps_curve and math.isfinite(found.mean):
            found = self._with_given_end(found, forward.timed_outputs()[:ends], alive, rest)
        least_ever = found.ever[found.ever > 0].min(initial=1.0)
        of_mean = found.mean / longest if 0 < found.mean < math.inf else 1.0
        chance, unseen = curve(self.span)[:-2].sum(), rest.at_most if rest else 0.0
        at_most = chance + unseen + leaked + 100 * forward.atol + forward.blur
        if chance <= max(unseen / self.tolerance, forward.blur / USELESS) and at_most < USELESS:
            found = replace(found, at_most=float(at_most))
        elif forward.blur:
            found = replace(
                found, error=found.error + forward.blur / max(min(chance, least_ever), forward.blur)
            )
        return found, np.array([chance, least_ever, of_mean]).clip(min=forward.blur)

    def _with_given_end(self, found: Exact, timed: Floats, alive: float, rest: Exact | None) -> Exact:
        """`timed` is the mean time of each end so far, times its chance."""
        error: Floats | float = 0.0
        if rest:
            later = alive * np.where(rest.ever > 0, rest.ever * (found.integrated[0] + rest.given_end), 0)
            timed, error = timed + later, np.where(rest.ever > 0, rest.given_end_error, 0)
        with np.errstate(all="ignore"):
            return replace(found, given_end=timed / found.ever, given_end_error=error)

    def _rest(self, left: Distribution) -> Exact:
        """The steady world, from the runs that are left when it begins."""
        steady = self.process.steady_from(self.settles)
        steady = steady.starting(left._replace(chances=left.chances / left.chances.sum()))
        return solve_steady(
            steady, self.t_end, self.t_end - self.settles, self.tolerance / 4, self.only_curve
        )

    def _with_last_runs(self, found: Exact, forward: Forward, ended: Floats, area: float) -> Exact:
        """The chances ever and the mean, if so few runs are left at t_end that they cannot matter."""
        alive, allowed = forward.left.chances.sum(), self.tolerance / 4
        if not alive and not forward.outputs()[self.ends : -3].any():
            return replace(found, ever=ended, mean=area)
        has_table = bool(
            slots_read(*self.process.factors) & clock_slots(self.process.reactions.community) - {0}
        )
        if not ended.any() or (error := relative(alive, ended)) > allowed:
            later = _GOES_ON if self._has_plain_pulses else _NO_BOUND
            return replace(found, reason=_TABLE_ENDS if has_table else later)
        found = replace(found, ever=ended, error=error)
        if self._longest is None:
            self._longest = math.inf if has_table else self._longest_stay(forward)
        if self._longest == math.inf:
            return replace(found, reason=_TABLE_ENDS if has_table else _NO_BOUND)
        if alive * self._longest > allowed * area:
            return replace(found, reason=_GOES_ON)
        return replace(found, mean=area, error=max(error, alive * self._longest / area))

    def _beyond(self, forward: Forward, since: float, period: float) -> Beyond:
        """Paths are taken to leave by the likeliest state with the greatest count on each axis."""
        states, leaky = forward.states, np.flatnonzero(forward.outputs()[self.ends : -3]).tolist()
        exits = {axis: states[:, np.lexsort([forward.chances, states[axis]])[-1]] for axis in leaky}
        steady = self.process.with_factors(lambda factor: averaged(from_then(factor, since), since, period))
        return Beyond(steady, self.truncation, exits, since)

    def _stay_of_dropped(self, forward: Forward, rest: Exact | None) -> float:
        """How long a path that passed the truncation may go on for, on top of what the `rest` shows."""
        if not rest:
            return self._longest or 0.0
        beyond = self._beyond(forward, self.settles, 0.0)
        # Unless it is whole, the rest has made its own search for metastable states.
        return (
            math.inf
            if rest.is_whole and any(map(len, beyond.metastable_states(only_outside=True)))
            else beyond.time
        )

    @property
    def _has_plain_pulses(self) -> bool:
        """Whether the search beyond the truncation sees all that the timed pulses can do there."""
        process = self.process
        is_constant = all(one.pulse.is_constant for one in process.timed.values())
        return is_constant and (process.is_branching or not process.projects)

    def _longest_stay(self, forward: Forward) -> float:
        """The most that a run goes on for after t_end, on average, whatever its state."""
        process, states, truncation = self.process, forward.states, self.truncation
        decline = longest_decline(process, int(states.sum(0).max()), self.t_end)
        if decline < math.inf and process.above(states).all():
            return decline
        period = longest_period(process.factors, list(process.timed.values()), self.t_end)
        if math.isnan(period) or not self._has_plain_pulses:
            return math.inf
        beyond = self._beyond(forward, self.t_end, period)
        for late in beyond.metastable_states(only_outside=True):
            if (late > limits.CAP).any():  # it grows for ever
                return math.inf
            truncation = np.maximum(truncation, process.truncation(with_margin(late.max(0))))
            states = np.column_stack(
                [states, [*np.rint(late[-1]).astype(int), *states[len(process.axes) :, 0]]]
            )
        # In a world that repeats, start a run in every state, and wait until under 0.1 of one is left.
        everywhere = process.starting(Distribution(states, np.ones(states.shape[1])).merged())
        with suppress(ModelError):
            trial = Forward(everywhere, truncation, 1e-4, 1e-8, held=True, t_start=self.t_end)
            if trial.run(self.t_end + 2 * (self.span + period), 0.1).outputs()[-1] < 0.1:
                return 2 * (trial.elapsed + period) + beyond.time
        return math.inf
