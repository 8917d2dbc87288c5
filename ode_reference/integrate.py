"""Integrate the ODE so that even vanishing densities keep their relative accuracy."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import brentq

from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.pulses import Intervention
from ecology.rates.course import PathKey, Stretch, course
from ecology.rates.pulse_map import PulseMap
from ecology.rates.solver import Stalled
from ecology.rates.validity import Validity
from ecology.rates.vector_field import VectorField
from ecology.world.faults import invalid_pulse
from ode_reference.coordinates import densities, log
from ode_reference.stepping import Explosion, Step, Stepper, first_time

_EXPLOSION = np.log(1e100)  # of a density
TIGHT, _TIMED = 1e-13, 1e-11  # tolerances: the usual one, and the least where rates change
_SLACK = 1e3  # times the tolerance: the least width of a ramp, and the greatest negative that is zero
_TINY = 1e-300


def flow(
    field: VectorField, logs: Floats, start: float, stop: float, tolerance: float = TIGHT, epoch: float = 0.0
) -> Iterator[Step]:
    """The steps from `start` to `stop`, with no jump of the world between. Times count from the `epoch`.

    They end in an `Explosion`, or in a ModelError where a rate is invalid or the solver cannot go on.
    """
    field, validity = _prepared(field, tolerance)
    stretch = Stretch(field.at(np.append(epoch + start, field.now[1:])), start, stop)
    return _steps(stretch, validity, logs, tolerance, epoch)


def _prepared(field: VectorField, tolerance: float) -> tuple[VectorField, Validity]:
    if field.ramp < _SLACK * tolerance / 2:
        field = field.with_ramp(_SLACK * tolerance)
    return field, Validity(field, max(_SLACK * tolerance, 1e-9))


def _steps(
    stretch: Stretch, validity: Validity, logs: Floats, tolerance: float, epoch: float = 0.0
) -> Iterator[Step]:
    field, start, stop = stretch

    def fault(logs: Floats, t: float, turns: bool = True) -> ModelError | None:
        if not validity.suspects:
            return None
        now = field.later(t - start).now if field.timing else np.append(epoch + t, field.now[1:])
        return validity.fault(densities(logs), now, turns)

    def ending(logs: Floats, t: float) -> Exception | None:
        return Explosion(t) if logs.max() > _EXPLOSION else fault(logs, t)

    if error := fault(logs, t := start, turns=False):
        raise error
    if not field.fluxes:  # as between the steps of a projection
        yield Step(start, stop, lambda _: logs)
        return
    try:
        for step in Stepper(field, logs, start, stop, tolerance) if stop > start else ():
            t, logs = step.stop, step.logs_at(step.stop)
            if end := ending(logs, t):
                last, t = first_time(lambda t, at=step.logs_at: ending(at(t), t), step.start, t)  # type: ignore[misc]
                yield step._replace(stop=last)
                raise ending(step.logs_at(t), t) or end
            yield step
    except Stalled:
        # It may stand at the edge of where a rate is defined.
        nudges = np.random.default_rng(0).uniform(-1e-6, 1e-6, (16, len(logs)))
        faults = (fault(logs + nudge, t) for nudge in nudges)
        raise next(filter(None, faults), _cannot_go_on(field, logs, epoch + t)) from None


def _cannot_go_on(field: VectorField, logs: Floats, t: float) -> ModelError:
    names, totals = field.community.populations[:12], field.totals(np.exp(logs))
    state = ", ".join(f"{name} = {x:.6g}" for name, x in zip(names, totals, strict=False))
    if places := [flux.event.place for flux in field.fluxes if not flux.is_continuous]:
        return ModelError(
            f"{', '.join(dict.fromkeys(places))}: the ODE cannot go on at t = {t:.6g}, where {state}. A jump "
            "in this rate may push it back from both sides. It cannot slide in a rate with over six "
            "tests, counting `floor` and `mod`"
        )
    return ModelError(
        f"the ODE's solver could not go on at t = {t:.6g}, where {state}. A rate may have no bound there"
    )


def pulsed(pulse: PulseMap, logs: Floats) -> Floats:
    """The log densities that a pulse leaves, even of those too small for a float."""
    field, before = pulse.field, np.where(np.isneginf(logs), 0.0, np.maximum(np.exp(logs), _TINY))
    if error := invalid_pulse(field.community, pulse.pulse, field.totals(before), pulse.now):
        raise error
    after = pulse(before)
    if after.max() > math.exp(_EXPLOSION):
        raise Explosion(pulse.now[0])
    return np.where((before == _TINY) & (after <= _TINY), logs + log(after) - np.log(_TINY), log(after))


def trajectory(
    field: VectorField,
    x: Floats,
    interventions: tuple[Intervention, ...],
    t_end: float,
    tolerance: float = TIGHT,
    path: PathKey | None = None,
) -> Iterator[Step]:
    """The steps from the start, along a path. The start and each pulse are steps of no length."""
    logs, t = log(x), field.community.t_start
    if field.community.rates_change:  # they are no more exact than the time that they read
        tolerance = max(tolerance, _TIMED, min(10 * math.ulp(max(abs(t), abs(t_end))), 1e-8))
    field, validity = _prepared(field, tolerance)
    yield Step(t, t, lambda _, logs=logs: logs)  # type: ignore[misc]
    for part in course(field, interventions, t_end, path):
        if isinstance(part, Stretch):
            step = None
            for step in _steps(part, validity, logs, tolerance):
                if step.stop > step.start:  # the first from an empty node may not move a late clock
                    yield step._replace(part=part)
            logs, t = step.logs_at(part.stop) if step else logs, part.stop
        else:
            logs = pulsed(part, logs)
            yield Step(t, t, lambda _, logs=logs: logs, part)  # type: ignore[misc]


def crossings(
    steps: Iterator[Step], level: Callable[[Floats], float]
) -> Iterator[tuple[float, Floats, bool]]:
    """Each time that `level(logs)` changes sign, with the logs then, and whether it falls."""
    above = None
    for step in steps:
        now = bool(level(step.logs_at(step.stop)) > 0)
        if above is not None and now != above:
            t = step.start
            if (level(step.logs_at(t)) > 0) != now:
                t = brentq(
                    lambda t, at=step.logs_at: level(at(t)),
                    step.start,
                    step.stop,
                    xtol=1e-14 * max(-t, step.stop),
                )
            yield t, step.logs_at(t), above
        above = now
