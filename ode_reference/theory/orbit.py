"""A solution of the ODE, kept in logarithms at every step."""

from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.rates.vector_field import VectorField
from ode_reference.coordinates import densities, growth_rates
from ode_reference.integrate import crossings, flow
from ode_reference.stepping import Explosion, Step
from ode_reference.theory.conservation import conserved

TOLERANCE = 1e-10
_MOST_STEPS = 5000  # in one stretch
_NEAR, _FAR, _FARTHEST_UP = 0.05, 0.3, 2.0  # in logs: the longest skip to a limit, along a drift, and upward


class Peak(NamedTuple):
    t: float
    logs: Floats
    step: int


class OutOfWork(Exception):
    """The work that the vector field was allowed has been done."""


def check_work(field: VectorField) -> None:
    if field.work.done > field.work.most:
        raise OutOfWork


def rise(earlier: Floats, later: Floats) -> Floats:
    """How far the logs have risen: 0 for a node that is empty at both."""
    return later.clip(min=-1e300) - earlier.clip(min=-1e300)


class Orbit:
    """`times` and `logs` have the end of each step, and `peaks` the latest maxima of one node."""

    def __init__(self, field: VectorField, logs: Floats, t: float = 0.0) -> None:
        self.field, self.times, self.logs, self.peaks = field, [t], [logs], list[Peak]()
        self.highest = logs.copy()
        turnover = field.rates(densities(logs)).turnover
        self.turnover = float(turnover[(logs > -np.inf) & np.isfinite(turnover)].max(initial=0)) or 1.0
        self.exploded = self.stuck = False
        self.error: ModelError | None = None  # why it is stuck, if that is a formula's doing
        self.skipped = False
        self.rushed = False  # whether it has skipped so far that it may be on a neighbouring orbit
        self._watched: int | None = None
        self._drift, self._stride = np.zeros(len(logs)), _FAR

    @property
    def t(self) -> float:
        return self.times[-1]

    @cached_property
    def _clarity(self) -> Floats:
        """A node whose own rates have a test may slide along it, and then has no clear peak."""
        clarity = np.ones(self.field.width)
        for flux in self.field.fluxes:
            if flux.has_jumps:
                clarity[flux.actors.nodes] = 1e-4
        return clarity

    def extremes(self, first: int, last: int | None = None) -> tuple[Floats, Floats]:
        """Each node's least and greatest log, over some steps."""
        logs = np.array(self.logs[first : None if last is None else last + 1])
        return logs.min(0), logs.max(0)

    def advance(self, span: float) -> None:
        """Go on for a span, or for as much of it as a limited number of steps covers."""
        first, seen, start, watched = len(self.times) - 1, len(self.peaks), self.t, self._watched

        def noted(step: Step) -> Step:
            check_work(self.field)
            self.times.append(start + step.stop)
            self.logs.append(step.logs_at(step.stop))
            return step

        def growth(logs: Floats) -> float:
            return 0.0 if watched is None else growth_rates(self.field, logs)[watched]

        steps = map(noted, islice(flow(self.field, self.logs[-1], 0.0, span, TOLERANCE, start), _MOST_STEPS))
        try:
            for t, logs, falls in crossings(steps, growth):
                if falls:
                    self.peaks.append(Peak(start + t, logs, len(self.times) - 1))
        except Explosion:
            self.exploded = True
        except ModelError as error:
            self.stuck, self.error = True, None if self.skipped or self.field.is_static else error
        # The peaks are sought in the node that has both risen and fallen the most.
        logs = np.array(self.logs[first:])
        self.highest = np.maximum(self.highest, logs.max(0))
        changes = rise(logs[:-1], logs[1:]).clip(-1e9, 1e9)
        turns = np.minimum(changes.clip(min=0).sum(0), -changes.clip(max=0).sum(0))
        turns *= self._clarity
        if turns.any() and (
            watched is None or len(self.peaks) == seen or turns[watched] < 1e-3 * turns.max()
        ):
            self.peaks = self.peaks if watched == turns.argmax() else []
            self._watched = int(turns.argmax())

    def skip_ahead(self, far: bool) -> None:
        """Where the peaks drift smoothly, pass over many cycles at once (projective integration).

        A drift that dies away is taken to its limit, by Aitken's method. Any other needs `far`.
        """
        if len(self.peaks) < 5:
            return
        logs = np.array([peak.logs for peak in self.peaks[-4:]])
        first, second, third = rise(logs[:-1], logs[1:]).clip(-1e9, 1e9)
        if not (second.any() and (length := np.linalg.norm(third))):
            return
        ratio = second @ third / (second @ second)
        misfit = (np.linalg.norm(second - ratio * first) + np.linalg.norm(third - ratio * second)) / length
        to_limit = ratio / max(abs(1 - ratio), 1e-12)
        if 0 < ratio < 1 and misfit < 0.03 * (1 - ratio) and abs(third).max() * to_limit < _NEAR:
            cycles = to_limit
        elif far and ratio > 0.5 and misfit < 0.01:
            steady = np.linalg.norm(third - self._drift) < 0.2 * length
            self._drift, self._stride, self.rushed = third, 2 * self._stride if steady else _FAR, True
            most = np.where(third > 0, min(self._stride, _FARTHEST_UP), self._stride)
            cycles = min(to_limit, 1 / (misfit + 1e-9), 1 / (abs(third) / most).max())
        else:
            return
        self.times.append(self.t)
        totals = conserved(self.field, logs[-1] > -np.inf, np.exp(logs[-1]))
        self.logs.append(totals.restored(logs[-1] + cycles * third))
        self.peaks, self.skipped = [], True
