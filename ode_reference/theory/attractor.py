"""Where the ODE ends up from its start, found by following it: at rest, on a cycle, or not yet settled."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecology.arrays import Array, Floats
from ecology.flows import Flows
from ecology.progress import report
from ode_reference.integrate import Explosion, Step, crossings, flow, path

_TOLERANCE = 1e-10
_CLOSE = 1e-7  # in logs
_GONE = 18  # a fall in logs
_WORK = 1.2e7  # steps × (nodes + a step's own cost)
_STEP_COST = 500
_UNRESOLVED = -200  # a log density near the absolute tolerance of a node with an inflow
_MOST_PEAKS = 8  # in one period


@dataclass(frozen=True)
class Attractor:
    kind: str  # "equilibrium", "cycle", "unsettled" or "explosion"
    t: float  # up to which the ODE was followed
    logs: Floats  # of the nodes then; if unsettled, the middle of their last swing
    remain: Array  # which columns
    period: float = math.nan


class _Stretch(NamedTuple):
    peaks: list[tuple[float, Floats]]  # the times at which the greatest node peaks, with the logs then
    low: Floats  # each node's least log
    high: Floats
    end: Floats
    steps: int


def find_attractor(flows: Flows, size: float) -> Attractor:
    interventions = flows.community.interventions
    t, logs = max((one.t for one in interventions), default=0.0), np.zeros(flows.width)
    steps, highs = 0, list[Floats]()
    try:
        for step in path(flows, flows.start(size), interventions, size, t, _TOLERANCE):
            logs = step.logs_at(step.stop)
        span = 20 / (float(np.add(*flows.vital_rates(np.exp(logs))).max()) or 1.0)
        while steps * (flows.width + _STEP_COST) < _WORK and len(highs) < 60:
            report("Following the ODE to its limit")
            peaks, low, high, end, taken = _follow(flows, logs, t, t + span)
            t, steps, span = t + span, steps + taken, span * min(2, 2000 / taken)
            highs.append(high)
            # Each node is measured against its own greatest density, so that a rare one is not overlooked.
            depth = _fall(high, np.max(highs, axis=0))
            swing = _fall(low, high)
            if _settled(logs, end, swing < _CLOSE, depth):
                return Attractor("equilibrium", t, end, _remain(flows, logs, end, high, depth))
            for then, earlier in peaks[-2 : -2 - _MOST_PEAKS : -1]:
                now, later = peaks[-1]
                if _settled(earlier, later, abs(_fall(later, earlier)) < _CLOSE * (swing + 0.01), depth):
                    return Attractor(
                        "cycle", now, later, _remain(flows, earlier, later, high, depth), now - then
                    )
            logs = _skip_ahead(peaks, end)
    except Explosion as explosion:
        return Attractor("explosion", explosion.t, logs, flows.totals(np.exp(logs)) > 0)
    return Attractor(
        "unsettled",
        t,
        np.logaddexp(low, high) - math.log(2),
        _remain(flows, highs[len(highs) // 2], high, high, depth),
    )


def _follow(flows: Flows, logs: Floats, start: float, stop: float) -> _Stretch:
    low, high, end, taken, watched = logs.copy(), logs.copy(), logs, 0, int(logs.argmax())

    def noting(step: Step) -> Step:
        nonlocal end, taken
        end, taken = step.logs_at(step.stop), taken + 1
        np.minimum(low, end, out=low)
        np.maximum(high, end, out=high)
        return step

    steps = map(noting, flow(flows, logs, start, stop, _TOLERANCE))
    peaks = [(t, at) for t, at, falls in crossings(steps, lambda at: flows(np.exp(at))[watched]) if falls]
    return _Stretch(peaks, low, high, end, taken)


def _skip_ahead(peaks: list[tuple[float, Floats]], end: Floats) -> Floats:
    """Where the peaks are plainly closing in geometrically, go to their limit (Aitken's method)."""
    if len(peaks) < 5 or not (np.array([at for _, at in peaks[-4:]]) > -18).all():
        return end
    first, second, third = np.diff([at for _, at in peaks[-4:]], axis=0)
    ratio = second @ third / (second @ second + 1e-300)
    misfit = np.linalg.norm(second - ratio * first) + np.linalg.norm(third - ratio * second)
    if not (0 < ratio < 1 and misfit < 0.03 * (1 - ratio) * np.linalg.norm(third)):
        return end
    jump = third * ratio / (1 - ratio)
    return peaks[-1][1] + jump if abs(jump).max() < 0.05 else end


def _fall(later: Floats, earlier: Floats) -> Floats:
    """How far the logs have fallen: 0 for a node that is empty at both."""
    return earlier.clip(min=-1e300) - later.clip(min=-1e300)


def _settled(earlier: Floats, later: Floats, still: Array, depth: Floats) -> bool:
    """Whether every node is still, or is negligible and not on its way back."""
    gone = (depth > _GONE) & ((_fall(later, earlier) >= 0) | (np.maximum(earlier, later) < _UNRESOLVED))
    return bool((still | gone).all())


def _remain(flows: Flows, earlier: Floats, later: Floats, high: Floats, depth: Floats) -> Array:
    """A column is lost if it is empty, or if it has fallen far and is still falling."""
    lost = (depth > _GONE / 2) & (_fall(later, earlier) > 1e-5)
    return flows.totals((~lost & (high > _UNRESOLVED)).astype(float)) > 0


def one_period(flows: Flows, attractor: Attractor, samples: int = 201) -> tuple[Floats, Floats]:
    """Times and densities (time, column) around a cycle."""
    times, rows = np.linspace(0, attractor.period, samples), list[Floats]()
    for step in flow(flows, attractor.logs, 0.0, attractor.period, _TOLERANCE):
        rows += [np.exp(step.logs_at(t)) for t in times[len(rows) :] if t <= step.stop]
    return times, flows.totals(np.array(rows)) * attractor.remain
