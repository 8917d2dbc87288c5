"""The master equation from one row of counts to the next: the forward algorithm of a hidden Markov model."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse, special

from ecology.basics.arrays import Floats, Ints
from ode_reference.master.clock import timeline
from ode_reference.master.forward import Forward
from ode_reference.master.generator import Generator
from ode_reference.master.process import JumpProcess
from ode_reference.master.states import Distribution, TooLarge

_RTOL, _ATOL = 1e-9, 1e-22
_NEGLIGIBLE, _SETTLED = 1e-20, 1e-9  # a state's chance, and a row's relative error
_WIDER = 1.3
_CALL = 6000  # multiplications that cost as much as one product with a matrix at all


class Filter(Forward):
    """Its truncation follows the counts, and is widened until a row's chance no longer depends on it."""

    def __init__(self, process: JumpProcess, t_end: float, most_work: float) -> None:
        self.alive, self._most_work, self.spent = process.start, most_work, 0.0
        super().__init__(process, process.truncation(self._room(process.start.states.max(1))), _RTOL, _ATOL)
        self._changes = list(timeline(process.reactions.community, t_end))
        # Without pulses or litters, nobody gets beyond the truncation but through the states at its edge.
        steps = [step for row in process.rows for step in row.jump.values()]
        self._creeps = not process.pulses and max(steps, default=0) <= 1
        self._stop, self._negligible, self.keeps_curve, self._steps = t_end, 0.0, False, 0

    def step(
        self, t: float, least: Floats, log_chances: Callable[[Ints], Floats]
    ) -> tuple[float, Distribution]:
        """Go on to a row, whose counts on each axis are at `least` so many. `alive` is then its posterior.

        Returns the logarithm of the row's chance, and the distribution just before it was seen.
        """
        axes, now, value = len(self.process.axes), self.now, math.nan
        box = self.process.truncation(self._room(np.maximum(self.alive.states.max(1)[:axes], least)))
        if (box <= self.truncation).all() and 2 * (box + 1.0).prod() + 500 > (self.truncation + 1.0).prod():
            box = self.truncation
        changes = [one for one in self._changes if one.t <= t]
        while True:
            self._restart(box, now)
            for change in changes:
                self._advance(change.t)
                self.meet(change)
            self._advance(t)
            before, beyond = self.left, self._vector[-2 - len(box) : -2]
            logs = log_chances(before.states) if len(before.chances) else np.zeros(0)
            last, value = value, float(special.logsumexp(logs, b=before.chances)) if logs.size else -math.inf
            # What went beyond could at best have explained the row as well as the best state does.
            best = logs.max(initial=-math.inf)
            could_add = (
                beyond.sum() * (math.exp(min(best - value, 700)) if value > -math.inf else math.inf)
                if beyond.any()
                else 0
            )
            is_settled = abs(value - last) < _SETTLED and self._creeps
            if could_add < _SETTLED or is_settled or (value == -math.inf and beyond.sum() < _NEGLIGIBLE):
                break
            box = np.where(beyond > 1e-3 * beyond.max(), np.ceil(_WIDER * box).astype(np.int64) + 4, box)
        self._changes = self._changes[len(changes) :]
        if value > -math.inf:
            chances = before.chances * np.exp(logs - value)
            self.alive = Distribution(before.states, chances).where(chances > _NEGLIGIBLE)
        return value, before

    @staticmethod
    def _room(counts: Floats | Ints) -> Ints:
        return np.ceil(counts + 3 * np.sqrt(counts) + 10).astype(np.int64)

    def _restart(self, box: Ints, now: Floats) -> None:
        self.now = now
        if (box != self.truncation).any():
            self.truncation, self._generator = (
                box,
                Generator(self.process.starting(self.alive), box, held=False),
            )
            self.spent += 300 * self._generator.entries
        self._place(self.alive, np.zeros(len(self.process.groups) + 3 + len(box)))

    def _advance(self, stop: float) -> bool:
        """By uniformisation where the rates are constant. That is far quicker, and loses no small chance."""
        generator, span = self._generator, stop - float(self.now[0])
        if span <= 0 or (matrix := generator.constant) is None:
            return super()._advance(stop)
        mean = generator.fastest(stop) * span
        counts = np.arange(int(mean + 12 * math.sqrt(mean) + 40))
        self.spent += len(counts) * (_CALL + generator.entries)
        if self.spent > self._most_work:
            raise TooLarge(
                f"method: the master equation has {generator.total:,} states here, which would take too long"
            )
        chances = np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))
        jump = sparse.eye_array(matrix.shape[0], format="csr") + matrix * (span / (mean or 1.0))
        vector, self._vector = self._vector, np.zeros(len(self._vector))
        for chance in chances.tolist():
            if chance > _ATOL**2:
                self._vector += chance * vector
            vector = jump @ vector
        self.now = np.append(stop, self.now[1:])
        return True
