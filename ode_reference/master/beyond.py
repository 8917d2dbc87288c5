"""Look beyond the truncation. However few paths get out there, they rule the mean if they stay long.

They may find a metastable state, or counts at which every rate is tiny. Both are searched for along rays from
the states by which paths leave. That is a search, not a proof, so the mean's error is only an estimate.
"""

import heapq
from collections.abc import Iterator, Mapping
from itertools import count, islice, product, takewhile
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.optimize import linprog

from ecology.basics.arrays import Array, Floats, Ints
from ecology.basics.errors import ModelError
from ecology.pulses import Intervention
from ecology.rates.pulse_map import PulseMap
from ecology.rates.vector_field import VectorField
from ode_reference.coordinates import log
from ode_reference.integrate import Explosion, flow
from ode_reference.master.process import JumpProcess

_STEPS, _MOST_STEPS = 500, 3000  # of the ODE: as a rule, and while it is still on its way back
_FASTEST = 1e13  # times the rate at the exit: the ODE could not be integrated back from more in so few steps
_RAMP = 1e-3  # the relative width of a test. The ODE would crawl along a sharper one
_LONGEST_RAY = 20_000  # states


class _Ray(NamedTuple):
    exit: Ints  # the state that it starts from
    starts: list[Floats]  # states on it, from which to integrate the ODE
    time: float  # about how long a path that takes this exit spends on the ray


class Beyond:
    """What lies past the `exits`, one state for each axis, from the time `since` on.

    The process's rates must not read the clock. The ODE has the community's own rates, which may.
    """

    def __init__(
        self, process: JumpProcess, truncation: Ints, exits: Mapping[int, Ints], since: float
    ) -> None:
        self.process, self.truncation, self.since = process, truncation[: len(process.axes)], since
        self._rays = [
            ray
            for axis, state in exits.items()
            for places in product(*(range(top + 1) for top in truncation[len(self.truncation) :]))
            for ray in self._rays_from(np.array([*state[: len(self.truncation)], *places]), axis)
        ]
        self.time = max((ray.time for ray in self._rays), default=0.0)  # for a dropped path to come back

    def metastable_states(self, only_outside: bool = False) -> Iterator[Floats]:
        """Where the ODE ends up from the rays, unless the run ends first.

        If `only_outside`, it is given up once it is within the truncation, or within a state found before.

        Each is the counts over its last steps, as (step, axis). They are infinite if it grows for ever.
        """
        process, width = self.process, len(self.truncation)
        known = self.truncation if only_outside else np.full(width, -1)
        field = VectorField(process.reactions.community, process.reactions.size, ramp=_RAMP)
        field = field.without(process.by_column(np.ones(width)) == 0)
        for state in np.unique([ray.exit for ray in self._rays], axis=0):
            inside, held = state[:width], field.at(np.array(process.inputs(state)))
            span = 1e12 * max(int(inside.sum()), 1) / _total_rate(process, state)
            # Growth that only the environment's noise checks is not metastable, if the chain has met it.
            if process.is_random and np.isinf(self._ode_end(held, inside / 2, span, -1.0)).any():
                continue
            starts = [one for ray in self._rays if (ray.exit == state).all() for one in ray.starts]
            for start in np.unique(starts, axis=0):
                if len(late := self._ode_end(held, start[:width], span, known)):
                    known = np.maximum(known, 1.01 * late.max(0)) if only_outside else known
                    yield late

    def _rays_from(self, state: Ints, axis: int) -> Iterator[_Ray]:
        process, (inside, places) = self.process, np.split(state, [len(self.truncation)])
        if not _total_rate(process, state) > 0:
            return
        can_leave = inside + process.strides > self.truncation
        edge = np.where(can_leave, self.truncation, inside)
        for factor in (2, 16, 1024):
            # Either the population that left is far out, or all are.
            for wish in np.unique([np.where(can_leave, factor, 1) * edge, factor * edge], axis=0):
                outside = np.append(_nearest_possible(process, inside, wish, axis), places).astype(float)
                yield _walk(process, state, _last_valid(process, state, outside), axis)

    def _ode_end(self, field: VectorField, counts: Floats, span: float, known: Array | float) -> Floats:
        process, course, nowhere = self.process, [counts], np.zeros((0, len(counts)))
        present = [
            pair for pair in zip(process.groups, process.watched, strict=True) if counts[pair[0]].any()
        ]
        try:
            for now in islice(_course(process, field, counts, self.since, span), _MOST_STEPS):
                course.append(now)
                goes_on = all(one.threshold + 1 <= now[group].sum() < one.target for group, one in present)
                if not goes_on or (now <= known).all():
                    return nowhere
                if len(course) >= _STEPS and len(course) % 100 == 0:
                    earlier, later = np.max(np.reshape(course[-200:], (2, 100, -1)), axis=1)
                    if not (earlier > 1.01 * later.clip(min=self.truncation)).any():
                        break
        except Explosion:
            return np.full((1, len(counts)), np.inf)
        except ModelError:
            # An invalid rate is no escape. If the ODE was on its way out to it, the chain must go and see.
            rising = field(process.by_column(course[-1]) / field.size)[process.axes] > 0
            return np.array(course[-1:]) if (rising & (course[-1] > self.truncation)).any() else nowhere
        return np.array(course[-1 - len(course) // 5 :])


def _walk(process: JumpProcess, inside: Ints, outside: Floats, axis: int) -> _Ray:
    """Take the counts on the way as a birth-and-death chain. The ODE could step over a narrow stretch.

    With litters of up to k, the odds of a step up are at most the kth root of young / deaths. And a litter
    can carry a path over the next k counts, whatever the births there.
    """
    length, stride = max(outside[axis] - inside[axis], 1), process.strides[axis]
    steps = np.arange(min(length, _LONGEST_RAY) + 1)
    states = np.rint(inside[:, None] + np.outer(outside - inside, steps / length))
    young, up, down = np.zeros((3, len(steps)))
    for change, rate in zip(process.changes[:, axis], process.rates(states), strict=False):
        if change > 0:
            young, up = young + min(change, stride) * rate, up + rate
        elif change < 0:
            down = down + rate
    young = maximum_filter1d(young, stride, mode="nearest", origin=(stride - 1) // 2)
    states, young, up, down = states[:, 1:], young[1:], up[1:], down[1:]
    goes_on = np.isfinite(up + down) & (up + down > 0)
    goes_on &= ~process.ends(process.above(inside[:, None]), states).any(0) & np.append(True, young[:-1] > 0)
    if not (kept := np.logical_and.accumulate(goes_on)).any():
        return _Ray(inside, [outside], 0.0)
    with np.errstate(all="ignore"):
        odds = np.log(young[kept] / down[kept]).clip(-700, 700) / stride
        # Where births lead, the other populations or the environment may turn them back: the ODE judges that.
        time = np.exp(np.append(0, odds[:-1].clip(max=0).cumsum())) @ (1 / (up + down)[kept])
    climbs = odds.cumsum() - np.minimum.accumulate(odds.cumsum())
    peak = int(climbs.argmax())
    return _Ray(inside, [outside, *[states[:, peak]] * (0 < peak < len(odds) - 1)], float(time))


def _course(
    process: JumpProcess, field: VectorField, counts: Floats, since: float, span: float
) -> Iterator[Floats]:
    """The ODE's counts at each step, through the timed interventions."""

    def times(one: Intervention) -> Iterator[tuple[float, Intervention]]:
        if not one.every:
            return iter([(one.t - since, one)] * (one.t > since))
        every = (one.t + one.every * at for at in count(max((since - one.t) // one.every + 1, 0)))
        return ((t - since, one) for t in takewhile(lambda t: t <= one.until, every))

    start, acts = 0.0, heapq.merge(*map(times, process.timed.values()), key=lambda act: act[0])
    while start < span:
        stop, act = next(acts, (span, None))
        for step in flow(field, log(process.by_column(counts) / field.size), start, stop, 1e-5, since):
            yield (counts := np.exp(step.logs_at(step.stop))[process.axes] * field.size)
        if act:
            pulse = PulseMap(field, act.pulse, field.community.typical)
            counts = pulse(process.by_column(counts) / field.size)[process.axes] * field.size
            yield counts
        start = stop


def _total_rate(process: JumpProcess, counts: Floats | Ints) -> float:
    return sum(float(rate[0]) for rate in process.rates(counts[:, None]))


def _nearest_possible(process: JumpProcess, origin: Ints, wish: Ints, axis: int) -> Floats:
    """The counts nearest to these, above all on one axis, that the changes can add up to: totals are kept."""
    count, scale = len(wish), wish.max()
    weights, identity = np.where(np.arange(count) == axis, 2.0 * count, 1.0), np.eye(count)
    # The unknowns are how often each change happens, and how far each count is over and under its wish.
    found = linprog(
        np.concatenate([np.zeros(len(process.changes)), weights, weights]),
        A_eq=np.hstack([process.changes.T[:count], -identity, identity]),
        b_eq=(wish - origin) / scale,
        bounds=[(0, None)] * (len(process.changes) + count) + [(0, most) for most in wish / scale],
    )
    over, under = found.x[-2 * count :].reshape(2, count) * scale
    return np.rint(wish + over - under).clip(min=0)


def _last_valid(process: JumpProcess, inside: Ints, outside: Floats) -> Floats:
    """As far toward `outside` as the rates are valid. A metastable state may lie just under a ceiling."""
    most, valid = _FASTEST * _total_rate(process, inside), inside.astype(float)
    if _total_rate(process, outside) < most:
        return outside
    while abs(outside - valid).max() > 0.5:
        middle = (valid + outside) / 2
        valid, outside = (middle, outside) if _total_rate(process, middle) < most else (valid, middle)
    return valid
