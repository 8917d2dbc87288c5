"""Bounds on the reactions over whole ranges of counts, and over all times and environments."""

import math

from ecology.basics.arrays import Floats
from ecology.formulas.arithmetic import Interval
from ecology.formulas.evaluation import enclose
from ecology.formulas.tree import Formula, Symbol, number, substitute
from ecology.process.graph import input_ranges
from ecology.rates.reactions import Reaction, Reactions


class Bounds:
    """While each column's count is between `least` and `most`, which may be inf, and from some time on."""

    def __init__(self, reactions: Reactions, least: Floats, most: Floats, since: float = -math.inf) -> None:
        self.least, self.most = (reactions.values(dict(enumerate(one.tolist()))) for one in (least, most))
        self._inputs = input_ranges(reactions.community, max(since, reactions.community.t_start))
        self._known: dict[Formula, Interval] = {}

    def rate(self, row: Reaction, *values: int) -> Interval:
        """Of the row's constant, times its factor, times these values."""
        if row.factor not in self._known:
            self._known[row.factor] = self._enclose(row.factor)
        lows, highs = zip(
            self._known[row.factor], *((self.least[at], self.most[at]) for at in values), strict=True
        )
        low, high = (row.constant * math.prod(ends) if all(ends) else 0.0 for ends in (lows, highs))
        return low if low < math.inf else 0.0, high

    def allows(self, row: Reaction) -> bool:
        return self.rate(row, row.first, row.second)[1] > 0

    def _range(self, one: Symbol) -> Interval:
        return self._inputs[one.key] if one.kind == "time" else (self.least[one.key], self.most[one.key])

    def _enclose(self, factor: Formula) -> Interval:
        def fixed(one: Symbol) -> Formula | None:  # folded first, since 0 × inf has no bounds
            low, high = self._range(one)
            return number(high) if low == high else None

        low, high = enclose(substitute(factor, fixed), self._range)
        return (low, high) if low >= 0 else (0.0, math.inf)
