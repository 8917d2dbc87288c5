"""Search a formula of one variable, `TIME`, for a value that its values at a few points do not suggest."""

import math
from collections.abc import Mapping, Sequence

from ecology.formulas.arithmetic import Interval, bounds, value
from ecology.formulas.tree import Formula, parts
from ecology.rates.flux import State
from ecology.variables import TIME

MOST_WINDOWS = 2000  # in one search. Intervals never settle a formula such as t − t


class Curves:
    """Every part of some formulas as a function of t, with all else held."""

    def __init__(self, formulas: Sequence[Formula]) -> None:
        self.places = {part: at for at, part in enumerate(parts(TIME, *formulas))}
        self._inputs = [(at, part.label) for part, at in self.places.items() if part.symbol]
        self._values = [part.number or 0.0 for part in self.places]
        self._steps = [
            (at, part.op, *(self.places[arg] for arg in (*part.args, part.args[0], part.args[0])[:3]))
            for part, at in self.places.items()
            if part.op is not None
        ]

    def hold(self, state: State) -> None:
        for at, (kind, _, _, key, _) in self._inputs:
            self._values[at] = float(state.now[key] if kind == "time" else state.totals[key].sum())

    def at(self, t: float) -> list[float]:
        values = [t, *self._values[1:]]
        for at, op, a, b, c in self._steps:
            values[at] = value(op, values[a], values[b], values[c])
        return values

    def between(self, start: float, stop: float) -> list[Interval]:
        spans = [(start, stop), *((one, one) for one in self._values[1:])]
        for at, op, a, b, c in self._steps:
            spans[at] = bounds(op, spans[a], spans[b], spans[c])
        return spans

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
