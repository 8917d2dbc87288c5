"""What the formulas read: each symbol's value now, and the interval that holds it until the next bounds."""

import math
from collections.abc import Sequence
from typing import Any

from abm.mesa_support.census import Census, Group, Member
from abm.mesa_support.programs import Program, bounds_in_time, compiled, finite_bounds
from ecology.formulas.arithmetic import Interval
from ecology.formulas.tree import Reads, Symbol
from ecology.terms import written_out

_ACTOR, _OWN_OF_ACTOR = Reads.ACTOR, Reads.ACTOR | Reads.DENSITIES


class Inputs:
    """`now` is the time and then the environment's inputs. Bounds cover the time from then to `until`."""

    def __init__(self, census: Census, size: float, now: list[float]) -> None:
        self.census, self.size, self.now = census, size, now
        self.until = now[0]
        self._densities: dict[range, Interval] = {}

    def value(self, symbol: Symbol, actor: Member, partner: Any) -> float:
        if symbol.kind == "trait":
            return (actor if symbol.reads is _ACTOR else partner).traits.numbers[symbol.name]
        if symbol.kind == "own":
            column = (actor if symbol.reads is _OWN_OF_ACTOR else partner).column
            return self.census.counts[self.census.born[column]] / self.size
        if symbol.kind == "time":
            return self.now[symbol.key]
        return sum(self.census.counts[symbol.key.start : symbol.key.stop]) / self.size

    def interval(self, symbol: Symbol, actors: Sequence[Group], partners: Sequence[Group]) -> Interval:
        """For any actor and any partner of these groups, while the counts stay within their margins."""
        if symbol.kind == "trait":
            spans = [group.ranges[symbol.name] for group in (actors if symbol.reads is _ACTOR else partners)]
        elif symbol.kind == "own":
            groups = actors if symbol.reads is _OWN_OF_ACTOR else partners
            columns = (self.census.born[group.column] for group in groups)
            spans = [self._density(range(column, column + 1)) for column in columns]
        elif symbol.kind == "time":
            return self.now[symbol.key], self.now[symbol.key] if symbol.key else self.until
        else:
            return self._density(symbol.key)
        return spans[0] if len(spans) == 1 else (min(spans)[0], max(high for _, high in spans))

    def evaluate(self, program: Program, actor: Member, partner: Member | None = None) -> float:
        return program.value([self.value(symbol, actor, partner) for symbol in program.symbols])

    def bounds(self, rate: Program, actors: Sequence[Group], partners: Sequence[Group]) -> Interval | None:
        """Over these groups, or None if the rate may be invalid."""
        box = tuple([self.interval(symbol, actors, partners) for symbol in rate.symbols])
        return finite_bounds(rate, box) if rate.place_of_t is None else bounds_in_time(rate, box)

    def bounds_of_one(self, rate: Program, actor: Member, partner: Member | None) -> Interval | None:
        """The same for one actor and its partner, at the present counts."""
        values = [self.value(symbol, actor, partner) for symbol in rate.symbols]
        if rate.place_of_t is None:
            return (value, value) if (value := rate.value(values)) < math.inf else None
        box = [(value, self.until if at == rate.place_of_t else value) for at, value in enumerate(values)]
        return bounds_in_time(rate, tuple(box))

    def trait(self, member: Member, name: str) -> Any:
        """A trait's number, or its formula's value now."""
        numbers, formulas = member.traits
        if name in numbers:
            return numbers[name]
        return self.evaluate(compiled(written_out(dict(formulas)[name], formulas)), member)

    def set_margins(self, halvings: int) -> bool:
        """Choose the intervals around the present state, and say whether any is more than a point."""
        self._densities.clear()
        return self.census.set_margins(halvings)

    def _density(self, columns: range) -> Interval:
        if columns not in self._densities:
            groups = list(self.census.groups(columns))
            least, most = sum(group.floor for group in groups), sum(group.ceiling for group in groups)
            self._densities[columns] = least / self.size, most / self.size
        return self._densities[columns]
