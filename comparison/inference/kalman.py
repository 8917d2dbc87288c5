"""The kernel of the linear-noise Kalman filter, which is started again from each row's posterior.

That is the filter of Fearnhead, Giagos and Sherlock (2014). In a random world, each step averages over some
paths. With no covariance and no updates, the same kernel follows the ODE. A `point` is the mean counts, with
the tallies, and then their covariance by rows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import RK45

from abm.compiled.jit import helper, inline, kernel, never_inline, reread
from abm.compiled.program import execute
from abm.compiled.pulses import ADD, BREED_IF_ALIVE, GO, REMOVE, SET
from abm.compiled.reference import by_reference
from abm.compiled.run import WHAT
from abm.job import STOP
from ecology.basics.arrays import Array, Floats, Ints, record
from ecology.observations import BINOMIAL, EXACT, LOGNORMAL, NEGATIVE_BINOMIAL, NORMAL
from ecology.world.steps import INVALID

# A `reaction` changes a `column` by so much. Those of one reaction lie from `first` to `stop`.
JUMP = record(floats="by", integers="reaction column first stop")
# It `is_lenient` if an invalid rate counts as 0. A step is at most `longest` of the time between two changes.
SETTINGS = record(
    floats="begins tolerance longest step", integers="columns counted paths is_lenient most_steps"
)

# Dormand and Prince's method. The last stage is the step's end.
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_TIMES, _ERRORS = np.append(RK45.C, 1.0), np.array(RK45.E)
_LEAST_VARIANCE = 1 / (2 * math.pi)  # of a whole number: its chance is then at most 1
_NUDGE = 1e-7


class Filter(NamedTuple):
    settings: Array  # one record
    code: Array  # of the reactions' rates
    registers: Floats  # `now`, the counts, and then the formulas' own
    rates: Ints  # their registers
    jumps: Array
    pulses: Array  # these four are from `PulseTables`
    parts: Array
    pulse_code: Array
    amounts: Floats
    timeline: Floats
    places: Ints  # (draw, path): the next step of the timeline
    times: Floats
    seen: Floats  # (row, observation)
    errors: Ints
    sums: Floats  # (observation, count)
    numbers: Floats  # (draw, observation, [scale, spread])
    starts: Floats
    nows: Floats
    points: Floats  # room to work: seven stages, a trial, one path's point, and the paths' sum
    vectors: Floats  # and four more of the counts' length
    slopes: Floats  # and two matrices
    signals: Floats
    values: Floats  # the outputs, by draw. `predicted` is (draw, row, observation, [mean, variance])
    lost: Ints
    predicted: Floats
    filtered: Floats  # (draw, row or only the last, point)


_TRIAL, _PATH, _SUM, _POINT = range(7, 11)


@inline
def _drift(it: Filter, x: Floats, out: Floats, noise: Floats) -> None:
    """The ODE's slope, and the events' noise if there is room for it."""
    count, first = it.settings[0].counted, it.nows.shape[1]
    for at in range(count):
        it.registers[first + at], out[at] = max(x[at], 0.0), 0.0
    execute(it.code, 0, len(it.code), it.registers)
    for jump in it.jumps:
        rate = it.registers[it.rates[jump.reaction]]
        rate = 0.0 if it.settings[0].is_lenient and rate != rate else rate
        out[jump.column] += rate * jump.by
        for other in range(jump.first, jump.stop if len(noise) else 0):
            noise[jump.column * count + it.jumps[other].column] += rate * jump.by * it.jumps[other].by


@helper
def _slope(it: Filter, t: float, point: Floats, out: Floats) -> None:
    """x' is the drift, and C' = JC + CJᵀ + the noise."""
    never_inline()
    count, nudged, moved, jacobian = it.settings[0].counted, it.vectors[0], it.vectors[1], it.slopes[0]
    it.registers[0] = t
    for at in range(count, len(out)):
        out[at] = 0.0
    _drift(it, point, out, out[count:])
    if len(out) == count:
        return
    for by in range(it.settings[0].columns):  # no rate reads a tally
        for at in range(count):
            nudged[at] = max(point[at], 0.0)
        nudge = _NUDGE * (nudged[by] + 1)
        nudged[by] += nudge
        _drift(it, nudged, moved, out[:0])
        for at in range(count):
            jacobian[at, by] = (moved[at] - out[at]) / nudge
    for one in range(count):
        for other in range(count):
            total = 0.0
            for by in range(it.settings[0].columns):
                total += jacobian[one, by] * point[count + by * count + other]
            out[count + one * count + other] += total
            out[count + other * count + one] += total


@helper
def _integrate(it: Filter, t: float, stop: float) -> bool:
    """Take one path's point on to a time. False if the steps run out."""
    never_inline()
    own, stages, point, trial = it.settings[0], it.points, it.points[_PATH], it.points[_TRIAL]
    longest, count = own.longest * (stop - t), own.counted
    if t >= stop or not len(it.jumps):
        return True
    _slope(it, t, point, stages[0])
    for _ in range(own.most_steps):
        step, worst = min(own.step, longest, stop - t), 0.0
        for stage in range(1, 7):
            for at in range(len(point)):
                total = 0.0
                for earlier in range(stage):
                    total += _WEIGHTS[stage, earlier] * stages[earlier, at]
                trial[at] = point[at] + step * total
            _slope(it, t + step * min(_TIMES[stage], 1 - 1e-9), trial, stages[stage])
        for at in range(count * (2 if len(point) > count else 1)):  # the means, and then the variances
            place, miss = at if at < count else count + (at - count) * (count + 1), 0.0
            for stage in range(7):
                miss += _ERRORS[stage] * stages[stage, place]
            share = abs(step * miss) / (own.tolerance * (abs(point[place]) + abs(trial[place]) + 1e-3))
            worst = max(worst, share) if share == share else math.inf
        if worst > 1 or step == own.step:
            own.step = step * min(max(0.85 * worst**-0.2, 0.1), 5.0)
        if worst <= 1:
            for at in range(len(point)):
                point[at], stages[0, at] = trial[at], stages[6, at]
            if step == stop - t:
                return True
            t += step
    return False


@helper
def _pulse(it: Filter, first: int, stop: int, x: Floats, out: Floats, noise: Floats) -> None:
    """The mean after the steps of the timeline between two places, which act together, and their noise."""
    never_inline()
    count, inputs, each, young = it.settings[0].counted, it.nows.shape[1], it.vectors[2], it.vectors[3]
    for at in range(inputs + it.settings[0].columns):
        it.amounts[at] = it.registers[at] if at < inputs else max(x[at - inputs], 0.0)
    for at in range(count):
        out[at] = x[at]
    for step in range(first, stop):
        pulse = it.pulses[int(it.timeline[step, WHAT])]
        execute(it.pulse_code, pulse.code, pulse.code_end, it.amounts)
        start = pulse.start
        while start < pulse.stop:
            own, origin, going, needs_luck = (
                it.parts[start : it.parts[start].end],
                it.parts[start].origin,
                0.0,
                False,
            )
            members, start = max(x[origin], 0.0), it.parts[start].end
            for at in range(count):
                each[at] = young[at] = 0.0
            for part in own:
                amount = it.amounts[part.register]
                amount = 0.0 if amount != amount and (it.settings[0].is_lenient or not members) else amount
                needs_luck |= part.action == BREED_IF_ALIVE
                if part.action >= ADD:
                    change = amount * pulse.scale - (members if part.action == SET else 0.0)
                    change = -min(change, members) if part.action == REMOVE else change
                    out[origin] += change
                    out[max(pulse.tally, 0)] += abs(change) * (pulse.tally >= 0)
                elif part.action != GO:
                    young[part.target] += amount
                else:
                    going += amount
                    each[max(part.target, 0)] += amount * (part.target >= 0)
            if own[0].action < ADD:
                _share_out(it, pulse, origin, members, going, needs_luck, out, noise)


@inline
def _share_out(
    it: Filter,
    pulse: Array,
    origin: int,
    members: float,
    going: float,
    needs_luck: bool,
    out: Floats,
    noise: Floats,
) -> None:
    """One origin's members, given what each becomes on average, and its young."""
    count, each, young, tally = it.settings[0].counted, it.vectors[2], it.vectors[3], pulse["tally"]
    stays, going = 0.0 if pulse["projects"] else max(1 - going, 0.0), max(going, 1e-300)
    if tally >= 0:
        each[tally] = going
    out[origin] += members * (stays - 1)
    for one in range(count):
        out[one] += members * (each[one] + young[one])
        for other in range(count if len(noise) else 0):
            # Their joint mean, less the product of their means. A tally goes with whichever way is taken.
            joint = (each[one] + young[one] + stays * (one == origin)) * (one == other)
            joint += (each[other] * (one == tally) + each[one] * (other == tally)) * (one != other)
            if needs_luck:
                joint += (each[one] * young[other] + young[one] * (each[other] + young[other])) * (
                    1 / going - 1
                )
            joint -= (each[one] + stays * (one == origin)) * (each[other] + stays * (other == origin))
            noise[one * count + other] += members * joint


@helper
def _take_pulse(it: Filter, first: int, stop: int) -> None:
    """x goes through the map, and C becomes JCJᵀ + the noise."""
    never_inline()
    count, point, after = it.settings[0].counted, it.points[_PATH], it.points[_TRIAL]
    nudged, moved, jacobian, half = it.vectors[0], it.vectors[1], it.slopes[0], it.slopes[1]
    for at in range(len(after)):
        after[at] = 0.0
    _pulse(it, first, stop, point, after, after[count:])
    for by in range(count if len(point) > count else 0):
        for at in range(count):
            nudged[at] = point[at] + (at == by) * _NUDGE * (abs(point[by]) + 1)
        _pulse(it, first, stop, nudged, moved, after[:0])
        for at in range(count):
            jacobian[at, by] = (moved[at] - after[at]) / (nudged[by] - point[by])
    for turn in range(2 if len(point) > count else 0):
        for one in range(count):
            for other in range(count):
                total = 0.0
                for by in range(count):
                    total += jacobian[one, by] * (
                        half[other, by] if turn else point[count + by * count + other]
                    )
                if turn:
                    after[count + one * count + other] += total
                else:
                    half[one, other] = total
    for at in range(len(point)):
        point[at] = after[at]


@helper
def _travel(it: Filter, draw: int, path: int, t: float, stop: float) -> bool:
    """Along one path, from the filter's point at t to a later time, and through that time's changes."""
    never_inline()
    timeline, at = it.timeline, it.places[draw, path]
    for place in range(it.points.shape[1]):
        it.points[_PATH, place] = it.points[_POINT, place]
    while True:
        for slot in range(1, timeline.shape[1] - 1):
            it.registers[slot] = timeline[at - 1, slot]
        if not _integrate(it, t, min(timeline[at, 0], stop)):
            return False
        if timeline[at, 0] > stop:
            it.places[draw, path] = at
            return True
        t, what, end = timeline[at, 0], int(timeline[at, WHAT]), at + 1
        if what <= INVALID:
            return False
        if what >= 0:
            while (
                it.pulses[what].projects
                and timeline[end, 0] == t
                and timeline[end, WHAT] >= 0
                and it.pulses[int(timeline[end, WHAT])].projects
            ):
                end += 1
            it.registers[0] = t
            _take_pulse(it, at, end)
        at = end


@helper
def _predict(it: Filter, draw: int, t: float, stop: float) -> bool:
    """The mean and the covariance over all the paths."""
    never_inline()
    count, paths, point, path, total = (
        it.settings[0].counted,
        it.settings[0].paths,
        it.points[_POINT],
        it.points[_PATH],
        it.points[_SUM],
    )
    for number in range(paths):
        if not _travel(it, draw, number, t, stop):
            return False
        for one in range(count if len(point) > count else 0):  # as Welford sums squares
            for other in range(count):
                at, apart = (
                    count + one * count + other,
                    (path[one] - total[one]) * (path[other] - total[other]),
                )
                spread = apart * number / (number + 1) / (paths - 1) if number else 0.0
                total[at] = (total[at] if number else 0.0) + path[at] / paths + spread
        for at in range(count):
            total[at] = total[at] + (path[at] - total[at]) / (number + 1) if number else path[at]
    for at in range(len(point)):
        point[at] = total[at]
        if not abs(point[at]) < 1e150:
            return False
    return True


@inline
def _expect(it: Filter, draw: int, which: int) -> tuple[float, float, float]:
    """An observation's mean and variance, and its slope in the true number. A lognormal one is in logarithms.

    It leaves the covariance of the counts with that number in the first vector.
    """
    count, point, error = it.settings[0].counted, it.points[_POINT], it.errors[which]
    scale, spread, true, doubt = it.numbers[draw, which, 0], it.numbers[draw, which, 1], 0.0, 0.0
    for one in range(count):
        it.vectors[0, one] = 0.0
        for other in range(count):
            it.vectors[0, one] += point[count + one * count + other] * it.sums[which, other]
        true, doubt = (
            true + it.sums[which, one] * point[one],
            doubt + it.sums[which, one] * it.vectors[0, one],
        )
    mean, doubt = scale * max(true, 0.0), max(doubt, 0.0)
    if error == LOGNORMAL:
        true = max(true, 1e-3)
        return math.log(scale * true), spread**2 + doubt / true**2, 1 / true
    if error == NORMAL:
        return mean, spread**2 + scale**2 * doubt, scale
    own = 0.0 if error == EXACT else mean * (1 - scale) if error == BINOMIAL else mean
    own += mean**2 / spread if error == NEGATIVE_BINOMIAL else 0.0
    return mean, max(own + scale**2 * doubt, _LEAST_VARIANCE), scale


@helper
def _update(it: Filter, draw: int, row: int) -> None:
    """Take in a row's counts, one after another."""
    never_inline()
    count, point, gain = it.settings[0].counted, it.points[_POINT], it.vectors[0]
    for which in range(len(it.errors) if it.predicted.shape[1] else 0):
        it.predicted[draw, row, which, 0], it.predicted[draw, row, which, 1], _ = _expect(it, draw, which)
    for which in range(len(it.errors)):
        seen = it.seen[row, which]
        if seen == seen:
            mean, variance, slope = _expect(it, draw, which)
            if it.errors[which] == LOGNORMAL:
                seen = math.log(seen)
                it.values[draw] -= seen
            it.values[draw] -= ((seen - mean) ** 2 / variance + math.log(2 * math.pi * variance)) / 2
            for one in range(count):
                point[one] += gain[one] * slope * (seen - mean) / variance
                for other in range(count):
                    point[count + one * count + other] -= gain[one] * gain[other] * slope**2 / variance
    for one in range(count):
        point[one] = max(point[one], 0.0)


def _run(whole: Filter) -> None:
    it = by_reference(whole)
    own, point = it.settings[0], it.points[_POINT]
    for draw in range(len(it.starts)):
        for slot in range(it.nows.shape[1]):
            it.registers[slot] = it.nows[draw, slot]
        for at in range(len(point)):
            point[at] = it.starts[draw, at] if at < own.columns else 0.0
        t, own.step = own.begins, math.inf
        for row in range(len(it.times)):
            if reread(it.signals, STOP) or not _predict(it, draw, t, it.times[row]):
                it.values[draw], it.lost[draw] = -math.inf, row
                break
            if len(point) > own.counted:
                _update(it, draw, row)
            t = it.times[row]
            for at in range(len(point)):
                it.filtered[draw, min(row, it.filtered.shape[1] - 1), at] = point[at]
                one, other = divmod(at - own.counted, own.counted) if at >= own.counted else (at, 0)
                point[at] *= max(one, other) < own.columns  # a tally starts again at each row


run = kernel(__name__, _run)
