"""Where the ODE ends up from its start, found by solving it. docs/mathematics.md gives the rules."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ecology.basics.arrays import Array, Floats
from ecology.basics.errors import ModelError
from ecology.basics.progress import report
from ecology.rates.vector_field import VectorField
from ode_reference.coordinates import growth_rates
from ode_reference.integrate import flow, trajectory
from ode_reference.stepping import Explosion
from ode_reference.theory import fates, roots
from ode_reference.theory.fates import GONE, Fate
from ode_reference.theory.orbit import TOLERANCE, Orbit, OutOfWork, check_work, rise
from ode_reference.theory.stability import leading_rates
from ode_reference.theory.structure import influenced

_WORK = 1.2e7  # steps × (nodes + a step's own cost)
_STEP_COST = 500
_STRETCHES = 120
# In logs: the most that a node at rest moves, that the peaks of a cycle differ, and the least that it swings.
_STILL, _REPEATS, _LEAST_SWING = 1e-5, 1e-7, 1e-3
_MOST_PEAKS = 8  # in one period


@dataclass(frozen=True)
class Attractor:
    # "equilibrium", "unstable" (at an unstable rest), "cycle", "unsettled", "explosion", "error",
    # or "unfinished" (out of work)
    kind: str
    t: float  # up to which the ODE was solved
    logs: Floats  # of the nodes then
    fates: Array  # of the columns
    period: float = math.nan
    error: str = ""  # why the ODE could not be solved further


def find_attractor(field: VectorField, t: float, work: float = math.inf) -> Attractor:
    """For a world that is constant from t on. If that takes more `work`, every fate is undecided."""
    field, logs, reached = field.allowed(work), np.zeros(field.width), field.community.t_start
    try:
        for step in trajectory(field, field.start(), field.community.interventions, t, TOLERANCE):
            logs, reached = step.logs_at(step.stop), step.start
            check_work(field)
    except Explosion as explosion:  # then nothing says what the later interventions leave
        return _undecided("explosion", field, explosion.t, logs)
    except ModelError as error:
        return _undecided("error", field, t, logs, error)
    except OutOfWork:
        return _undecided("unfinished", field, reached, logs)
    orbit = Orbit(field, logs, t)
    try:
        return _settle(orbit)
    except OutOfWork:
        return _undecided("unfinished", field, orbit.t, orbit.logs[-1])


def _undecided(
    kind: str, field: VectorField, t: float, logs: Floats, error: ModelError | str = ""
) -> Attractor:
    return Attractor(kind, t, logs, np.full(len(field.columns), Fate.UNDECIDED), error=str(error))


def _settle(orbit: Orbit) -> Attractor:
    field = orbit.field
    span, budget = 20 / orbit.turnover, _WORK / (field.width + _STEP_COST)
    for _ in range(_STRETCHES):
        report("Following the ODE to its limit")
        first = len(orbit.times) - 1
        orbit.advance(span)
        if orbit.error:
            return _undecided("error", field, orbit.t, orbit.logs[-1], orbit.error)
        if orbit.exploded:
            return _after_explosion(orbit)
        if not orbit.stuck and (found := _at_rest(orbit, first) or _on_cycle(orbit)):
            return found
        orbit.skip_ahead(far=len(orbit.times) > 0.6 * budget)
        if orbit.stuck or len(orbit.times) > budget * (2.5 if orbit.rushed else 1):
            break
        span *= min(2, (600 if orbit.rushed else 2000) / (len(orbit.times) - first))
    return Attractor("unsettled", orbit.t, orbit.logs[-1], fates.unsettled(orbit))


def _fading(orbit: Orbit, moving: Array, earlier: Floats, later: Floats, high: Floats, span: float) -> bool:
    """Whether the `moving` nodes are far below their peaks, falling, and unable to invade the others."""
    far = (rise(high, orbit.highest) > GONE) & (rise(earlier, later) < 0)
    return bool(far[moving].all()) and not fates.invades(orbit.field, later, moving, span).any()


def _verdicts(field: VectorField, remain: Array) -> Array:
    return np.where(field.totals(remain * 1.0) > 0, Fate.SURVIVES, Fate.LOST)


def _at_rest(orbit: Orbit, first: int) -> Attractor | None:
    field, end, (low, high) = orbit.field, orbit.logs[-1], orbit.extremes(first)
    moving = rise(low, high) > _STILL
    if not _fading(orbit, moving, orbit.logs[first], end, high, orbit.t - orbit.times[first]):
        return None
    x = np.exp(end) * ~moving
    if field.width > roots.MOST_NODES:  # too many for eigenvalues
        still = abs(growth_rates(field, end)) <= 1e-9 * field.rates(x).losses
        return Attractor("equilibrium", orbit.t, end, _verdicts(field, x > 0)) if still[x > 0].all() else None
    if (rest := roots.polished(field, x, 10 * _STILL)) is None:
        return None
    unstable = x > 0
    unstable[unstable] = leading_rates(field, rest, np.flatnonzero(x)) > 0 if x.any() else False
    if not unstable.any():
        return Attractor("equilibrium", orbit.t, end, _verdicts(field, x > 0))
    # Rounding alone would decide which way it leaves.
    open_ = field.totals(influenced(field, unstable, end > -np.inf) * 1.0) > 0
    return Attractor("unstable", orbit.t, end, np.where(open_, Fate.UNDECIDED, _verdicts(field, x > 0)))


def _on_cycle(orbit: Orbit) -> Attractor | None:
    for peak in orbit.peaks[-2 : -2 - _MOST_PEAKS : -1]:
        last = orbit.peaks[-1]
        (low, high), period = orbit.extremes(peak.step, last.step), last.t - peak.t
        swing = rise(low, high)
        moving = abs(rise(peak.logs, last.logs)) > _REPEATS * (swing + 0.01)
        # The peaks of a spiral that has almost died away are close together too.
        if (swing[~moving] > _LEAST_SWING).any() and _fading(
            orbit, moving, peak.logs, last.logs, high, period
        ):
            remain = ~moving & (high > -np.inf)
            cycle = Attractor("cycle", last.t, last.logs, _verdicts(orbit.field, remain), period)
            centre = np.exp(np.logaddexp(low, high) - math.log(2)) * remain
            if _is_certain(orbit, centre, period):
                return cycle
            return replace(cycle, kind="unsettled", period=math.nan)
    return None


def _is_certain(orbit: Orbit, centre: Floats, period: float) -> bool:
    """A loop may be a spiral that is too slow to see, or one of many among which a long skip has chosen."""
    rest = roots.polished(orbit.field, centre, math.inf) if len(centre) <= roots.MOST_NODES else None
    if rest is None:
        return True
    rate = leading_rates(orbit.field, rest, np.flatnonzero(rest)).max()
    return bool(abs(rate) * period > 100 * _REPEATS) if rate else not orbit.rushed


def _after_explosion(orbit: Orbit) -> Attractor:
    """Those that the explosion does not touch have a long run of their own."""
    field, end = orbit.field, orbit.logs[-1]
    touched, verdicts = influenced(field, end == end.max(), end > -np.inf), fates.in_explosion(orbit)
    if (end[~touched] > -np.inf).any():
        apart = _settle(Orbit(field.without(touched), np.where(touched, -np.inf, end), orbit.t))
        verdicts = np.where(field.totals(touched * 1.0) > 0, verdicts, apart.fates)
    return Attractor("explosion", orbit.t, end, verdicts)


def one_period(field: VectorField, attractor: Attractor, samples: int = 201) -> tuple[Floats, Floats]:
    """Times and densities (time, column) around a cycle."""
    times, rows = np.linspace(0, attractor.period, samples), list[Floats]()
    for step in flow(field, attractor.logs, 0.0, attractor.period, TOLERANCE):
        rows += [np.exp(step.logs_at(t)) for t in times[len(rows) :] if t <= step.stop]
    return times, field.totals(np.array(rows)) * (attractor.fates == Fate.SURVIVES)
