"""Formulas made ready for many calls, on single numbers and on intervals."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from ecology.formulas import program
from ecology.formulas.arithmetic import Interval
from ecology.formulas.stretches import LENIENT_BELOW
from ecology.formulas.tree import Formula, Reads, symbols
from ecology.species import Formulas
from ecology.terms import factorised, written_out
from ecology.variables import TIME

Box = tuple[Interval, ...]  # an interval for each of a program's symbols

_MOST_BOXES = 2000
_BISECTIONS = 8  # of a stretch of time


class Program:
    """One formula. Its inputs are the values of its `symbols`."""

    def __init__(self, formula: Formula) -> None:
        self.formula, self._program = formula, program.Program(formula)
        self.symbols, self._result = self._program.symbols, self._program.registers[formula]
        self.place_of_t, self.reads_clocks = (
            self._program.registers.get(TIME),
            bool(formula.reads & Reads.CLOCK),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return compiled, (self.formula,)

    def value(self, inputs: Sequence[float]) -> float:
        return self._program.values(inputs)[self._result]

    def bounds(self, box: Sequence[Interval], lenient: bool = False) -> Interval:
        return self._program.bounds(box, lenient)[self._result]


@lru_cache(maxsize=4096)
def compiled(formula: Formula) -> Program:
    return Program(formula)


@lru_cache(maxsize=16_384)
def finite_bounds(program: Program, box: Box, lenient: bool = False) -> Interval | None:
    """A rate's least and greatest value, or None if it cannot be shown to be valid all over the box.

    Intervals overstate a formula that reads a trait twice, such as x − x². Bisecting the traits mends that.
    """
    if (whole := program.bounds(box, lenient))[1] < math.inf:
        return whole
    traits = [
        at
        for at, one in enumerate(program.symbols)
        if one.kind in ("trait", "clock") and box[at][0] < box[at][1]
    ]
    least, most, seen, waiting = math.inf, 0.0, 0.0, [box]
    for spent in range(_MOST_BOXES):
        part = waiting.pop()
        middle = [((a + b) / 2, (a + b) / 2) if at in traits else (a, b) for at, (a, b) in enumerate(part)]
        (low, high), typical = program.bounds(part, lenient), program.bounds(middle, lenient)[1]
        if not typical < math.inf:
            break
        seen = max(seen, typical)
        # A bound that has only just become finite is far too high, so go on while the budget allows.
        if high <= 4 * seen or (high < math.inf and (not seen or spent > _MOST_BOXES / 2)):
            least, most = min(least, low), max(most, high)
            if not waiting:
                return least, most
            continue
        _, at = max(((part[at][1] - part[at][0]) / (box[at][1] - box[at][0]), at) for at in traits)
        halves = (part[at][0], middle[at][0]), (middle[at][0], part[at][1])
        waiting += [(*part[:at], half, *part[at + 1 :]) for half in halves]
    return None


@lru_cache(maxsize=16_384)
def bounds_in_time(program: Program, box: Box, depth: int = _BISECTIONS) -> Interval | None:
    """The same for a rate that reads `t`, whose stretch is bisected too."""
    at = program.place_of_t
    assert at is not None
    start, end = box[at]
    found = finite_bounds(program, box, 0 < end - start < LENIENT_BELOW)
    if found or not depth or not start < (middle := (start + end) / 2) < end:
        return found
    least, most = math.inf, 0.0
    for part in ((middle, middle), (start, middle), (middle, end)):  # a moment is never lenient
        if not (found := bounds_in_time(program, (*box[:at], part, *box[at + 1 :]), depth - 1)):
            return None
        least, most = min(least, found[0]), max(most, found[1])
    return least, most


class Rate(NamedTuple):
    """A row's rate, and the three factors whose product it is."""

    whole: Program
    actor: Program
    partner: Program
    pair: Program


@lru_cache(maxsize=4096)
def compiled_rate(rate: Formula, actor: Formulas, partner: Formulas = ()) -> Rate:
    """Between individuals whose traits have these formulas."""
    factors = factorised(rate, actor, partner)
    return Rate(*map(compiled, (factors.whole, *factors)))


@lru_cache(maxsize=4096)
def formulas_read(rate: Formula, side: Reads, formulas: Formulas) -> Formulas:
    """Those of one side's formulas that a rate reads, each written out. The others make no difference."""
    names = {one.name for one in symbols(rate) if one.kind == "trait" and one.reads == side}
    return tuple((name, written_out(own, formulas)) for name, own in formulas if name in names)
