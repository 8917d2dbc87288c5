"""Who remains, where the ODE has found neither rest nor a cycle. What is not plain is undecided."""

from enum import IntEnum
from typing import Any

import numpy as np

from ecology.basics.arrays import Array, Floats
from ecology.rates.vector_field import VectorField
from ode_reference.limit import column_logs
from ode_reference.theory.orbit import Orbit, rise
from ode_reference.theory.structure import influenced

GONE = 18.0  # in logs: so far below its peak, a population may be lost
_RARE, _PUSH = 40.0, 0.5  # in logs: how far one is lowered to see if it invades, and if it recovers
_WINDOWS = 6
_MOST_PUSHED = 24  # populations


class Fate(IntEnum):
    LOST = 0
    SURVIVES = 1
    UNDECIDED = 2


def invades(field: VectorField, logs: Floats, nodes: Array, span: float) -> Array:
    """Which of `nodes` rise over a span, once all of them are too rare to affect anyone."""
    if not nodes.any():
        return nodes
    orbit = Orbit(field, logs - _RARE * nodes)
    orbit.advance(span)
    rounding = 1e-8 * abs(orbit.logs[0].clip(min=-1e300))
    return nodes & ((rise(orbit.logs[0], orbit.logs[-1]) > rounding) | orbit.exploded | orbit.stuck)


def _columns(orbit: Orbit, first: int = 0) -> Floats:
    """The log densities as (step, column), with nobody as a number."""
    return column_logs(orbit.field, np.array(orbit.logs[first:])).clip(min=-1e300)


def unsettled(orbit: Orbit) -> Array:
    """Judge each column by its troughs and peaks over the later steps, and by how it takes a push."""
    field, logs, end = orbit.field, _columns(orbit), orbit.logs[-1]
    empty, first = logs[-1] == -1e300, len(logs) // 4
    if orbit.stuck and len(logs) < 1000:
        return np.where(empty, Fate.LOST, Fate.UNDECIDED)
    # Windows of equal numbers of steps, since the turns of a heteroclinic cycle take ever longer.
    windows = np.array_split(logs[first:], _WINDOWS)
    lows, highs = (np.array([extreme(one, 0) for one in windows]) for extreme in (np.min, np.max))
    span, half = (orbit.t - orbit.times[first]) / _WINDOWS, _WINDOWS // 2

    sinking = (np.diff(highs, axis=0) < 0).all(0) & (logs.max(0) - highs[-1] > GONE / 2) & ~empty
    lost = empty | sinking & ~(field.totals(invades(field, end, field.on_nodes(sinking), span) * 1.0) > 0)
    falls, swing = -np.diff(lows, axis=0), highs[:half].max(0) - lows[:half].min(0)
    deepening = (falls > 0).all(0) & (falls[-1] > 0.1 * falls[0])
    deepening |= lows[:half].min(0) - lows[half:].min(0) > 1 + swing / 2
    survives: Any = (falls < 0).all(0) & (np.diff(highs, axis=0) < 0).all(0)  # an inward spiral
    for column in np.flatnonzero(~(lost | deepening | survives))[:_MOST_PUSHED]:
        survives[column] = _recovers(orbit, column, highs[half:, column].min(), span)
    open_ = field.totals(influenced(field, field.on_nodes(~(lost | survives)), end > -np.inf) * 1.0) > 0
    return np.where(lost, Fate.LOST, np.where(open_, Fate.UNDECIDED, Fate.SURVIVES))


def _recovers(orbit: Orbit, column: int, high: float, span: float) -> bool:
    """Whether a population that is made rarer regains its usual peaks, as one that only drifts would not."""
    field, community = orbit.field, orbit.field.community
    _, species, kind, _ = community.columns[column]
    own = np.isin(range(len(field.columns)), community.groups[community.species[species].populations[kind]])
    pushed = Orbit(field, orbit.logs[-1] - _PUSH * field.on_nodes(own))
    pushed.advance(span)
    return bool(
        not pushed.stuck and _columns(pushed, len(pushed.times) // 2)[:, column].max() > high - _PUSH / 4
    )


def in_explosion(orbit: Orbit) -> Array:
    """Judge each column by its course over the last of the explosion: it must not be slowing."""
    logs = _columns(orbit)
    # The explosion's own log serves as the clock, since it may blow up in a finite time.
    clock = np.maximum.accumulate(logs.max(1))
    marks = clock[0] + np.array([0.5, 0.75]) * (clock[-1] - clock[0])
    earlier, middle = np.array([np.interp(marks, clock, column) for column in logs.T]).T
    before, after = middle - earlier, logs[-1] - middle
    steady = (before * after > 0) & (abs(after) > np.maximum(0.9 * abs(before), 0.1))
    verdicts = np.where(steady, np.where(after > 0, Fate.SURVIVES, Fate.LOST), Fate.UNDECIDED)
    verdicts[abs(after) < 1e-6] = Fate.SURVIVES
    verdicts[logs[-1] == -1e300] = Fate.LOST
    return verdicts
