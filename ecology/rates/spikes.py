"""Search a formula of one variable, `TIME`, for a value that its values at a few points do not suggest."""

import math
from collections.abc import Mapping, Sequence

from ecology.formulas.arithmetic import Interval
from ecology.formulas.program import Program
from ecology.formulas.tree import Formula
from ecology.rates.flux import State
from ecology.variables import TIME

MOST_WINDOWS = 2000  # in one search. Intervals never settle a formula such as t − t


class Curves:
    """Every part of some formulas as a function of t, with all else held."""

    def __init__(self, formulas: Sequence[Formula]) -> None:
        self._program = Program(TIME, *formulas)
        self.places, self._held = self._program.registers, list[float]()

    def hold(self, state: State) -> None:
        self._held = [
            float(state.now[one.key] if one.kind == "time" else state.totals[one.key].sum())
            for one in self._program.symbols[1:]
        ]

    def at(self, t: float) -> list[float]:
        return self._program.values([t, *self._held])

    def between(self, start: float, stop: float) -> list[Interval]:
        return self._program.bounds([(start, stop), *((one, one) for one in self._held)])

    def leaves(self, usual: Mapping[int, Interval], start: float, stop: float) -> float | None:
        """A point at which the part in some place is outside its `usual` range, by branch and bound."""
        windows, least = [(start, stop)], 1e3 * math.ulp(max(abs(start), abs(stop)))
        for _ in range(MOST_WINDOWS):
            if not windows:
                break
            before, after = windows.pop()
            if after - before < least:
                continue
            spans, middle = self.between(before, after), (before + after) / 2
            if any(spans[at][0] < low or spans[at][1] > high for at, (low, high) in usual.items()):
                values = self.at(middle)
                if any(values[at] < low or values[at] > high for at, (low, high) in usual.items()):
                    return middle
                windows += [(middle, after), (before, middle)]
        return None
