"""Where the rates next jump, and the spikes before then, which a solver at rest would step over."""

from itertools import product

import numpy as np

from ecology.basics.arrays import Floats, Ints
from ecology.rates.timing import Timing
from ecology.rates.vector_field import VectorField
from ode_reference.master.process import JumpProcess


class Spikes:
    """From `now` to the `end`: the next jump, or else `stop`. `last` is the time just before it."""

    def __init__(
        self, process: JumpProcess, timing: Timing, field: VectorField, states: Ints, now: Floats, stop: float
    ) -> None:
        self._timing, self.last, self.end = timing, stop, stop
        self._clear, self._marks = np.inf, list[float]()
        if timing:
            truncation = states.max(1)
            places = product(*(range(top + 1) for top in truncation[len(process.axes) :]))
            inputs = [np.array(process.inputs(np.array([*process.axes, *one]), now)) for one in places]
            self._states = [
                field.at(one).state(process.by_column(truncation / 2) / field.size) for one in inputs
            ]
            self.last, self.end = min(timing.next_jump(one, stop) for one in inputs)
            self._clear, self._marks = float(now[0]), [self.last]

    def within(self, start: float, stop: float) -> float | None:
        """A time in a spike that this step hides. Steps come in order.

        Time is cut at marks into windows that hide none, so only a step across a mark needs a search.
        """
        if stop <= self._clear:
            return None
        found = self._hidden(start, stop)
        while found is None and self._marks and self._clear < stop:
            if (spike := self._hidden(self._clear, self._marks[-1])) is None:
                self._clear = self._marks.pop()
            else:
                self._marks.append(spike)
        return found

    def _hidden(self, start: float, stop: float) -> float | None:
        spikes = (self._timing.hidden_spike(state, start, min(stop, self.last)) for state in self._states)
        return next((spike for spike in spikes if spike is not None), None)
