"""The limit of the tallies, summed along the ODE's steps."""

import numpy as np

from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.rates.course import Stretch
from ode_reference.coordinates import densities
from ode_reference.stepping import Step

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)  # of as high an order as the solver's steps


class Tallies:
    """Give it every step in turn. Within a step, give it the times in order."""

    def __init__(self, community: Community) -> None:
        self.sums, self._t, self._logs = np.zeros(len(community.tallies)), community.t_start, np.zeros(0)
        self._counts_events = any(one.tally is not None for one in community.transitions)
        self._step: Step | None = None

    def until(self, step: Step, t: float) -> Floats:
        part = step.part
        if isinstance(part, Stretch) and self._counts_events and t > self._t:
            half = (t - self._t) / 2
            for when, weight in zip(self._t + half * (1 + _NODES), _WEIGHTS, strict=True):
                field = part.field.later(when - part.start)
                self.sums += half * weight * field.tallied(densities(step.logs_at(when)))
        elif (
            part and not isinstance(part, Stretch) and part.pulse.tally is not None and step is not self._step
        ):
            self.sums[part.pulse.tally] += part.tallied(np.exp(self._logs))
        if len(self.sums):
            self._step, self._t, self._logs = step, t, step.logs_at(t)
        return self.sums
