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
_CLOSE = 1e-7  # as a share of the greatest density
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
            swing = float((np.exp(high) - np.exp(low)).max())
            scale = max(np.exp(high.max()), np.exp(highs[0].max()) if highs else 0.0)
            if swing <= _CLOSE * scale and not _rising(flows, logs, end):
                return Attractor("equilibrium", t, end, _remain(flows, logs, end, end, scale))
            for then, earlier in peaks[-2 : -2 - _MOST_PEAKS : -1]:
                now, later = peaks[-1]
                if abs(np.exp(later) - np.exp(earlier)).max() < _CLOSE * swing and not _rising(
                    flows, earlier, later
                ):
                    return Attractor(
                        "cycle", now, later, _remain(flows, earlier, later, high, scale), now - then
                    )
            logs = _skip_ahead(peaks, end)
            highs.append(high)
    except Explosion as explosion:
        return Attractor("explosion", explosion.t, logs, flows.totals(np.exp(logs)) > 0)
    return Attractor(
        "unsettled",
        t,
        np.logaddexp(low, high) - math.log(2),
        _remain(flows, highs[len(highs) // 2], high, high, scale),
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


def _rising(flows: Flows, earlier: Floats, later: Floats) -> bool:
    """Whether some node is still growing, however rare it is."""
    unresolved = flows.has_inflow() & (later < _UNRESOLVED)
    return bool(np.any((later > earlier + 1e-6) & ~unresolved))


def _remain(flows: Flows, earlier: Floats, later: Floats, high: Floats, scale: float) -> Array:
    """A column is lost if it is empty, or if it has become negligible and is still falling."""
    lost = (np.exp(high) < 1e-4 * scale) & (later < earlier - 1e-5)
    return flows.totals((~lost & (high > _UNRESOLVED)).astype(float)) > 0


def one_period(flows: Flows, attractor: Attractor, samples: int = 201) -> tuple[Floats, Floats]:
    """Times and densities (time, column) around a cycle."""
    times, rows = np.linspace(0, attractor.period, samples), list[Floats]()
    for step in flow(flows, attractor.logs, 0.0, attractor.period, _TOLERANCE):
        rows += [np.exp(step.logs_at(t)) for t in times[len(rows) :] if t <= step.stop]
    return times, flows.totals(np.array(rows)) * attractor.remain
