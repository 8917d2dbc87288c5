"""What the formulas read: each symbol's value now, and the interval that holds it until the next bounds."""

import math
from collections.abc import Sequence
from typing import Any

from abm.mesa_support.census import Census, Group, Member
from abm.mesa_support.programs import Box, Program, bounds_in_time, compiled, finite_bounds
from ecology.clocks import CLOCKS
from ecology.formulas.arithmetic import Interval
from ecology.formulas.stretches import LENIENT_BELOW
from ecology.formulas.tree import Reads, Symbol
from ecology.terms import written_out

_ACTOR, _OWN_OF_ACTOR = Reads.ACTOR, Reads.ACTOR | Reads.DENSITIES
_CLOCK_OF_ACTOR = Reads.ACTOR | Reads.CLOCK


class Inputs:
    """`now` is the time and then the environment's inputs. Bounds cover the time from then to `until`."""

    def __init__(self, census: Census, size: float) -> None:
        self.census, self.size, self.now = census, size, census.now
        self.until = self.now[0]
        self._densities: dict[range, Interval] = {}

    def value(self, symbol: Symbol, actor: Member, partner: Any) -> float:
        if symbol.kind == "trait":
            return (actor if symbol.reads is _ACTOR else partner).traits.numbers[symbol.name]
        if symbol.kind == "own":
            column = (actor if symbol.reads is _OWN_OF_ACTOR else partner).column
            return self.census.counts[self.census.born[column]] / self.size
        if symbol.kind == "time":
            return self.now[symbol.key]
        if symbol.kind == "clock":
            member = actor if symbol.reads is _CLOCK_OF_ACTOR else partner
            return self.now[0] - member.since[CLOCKS.index(symbol.name)]
        return sum(self.census.counts[symbol.key.start : symbol.key.stop]) / self.size

    def interval(self, symbol: Symbol, actors: Sequence[Group], partners: Sequence[Group]) -> Interval:
        """For any actor and any partner of these groups, while the counts stay within their margins."""
        if symbol.kind == "trait":
            spans = [group.ranges[symbol.name] for group in (actors if symbol.reads is _ACTOR else partners)]
        elif symbol.kind == "own":
            groups = actors if symbol.reads is _OWN_OF_ACTOR else partners
            columns = (self.census.born[group.column] for group in groups)
            spans = [self._density(range(column, column + 1)) for column in columns]
        elif symbol.kind == "clock":
            clock, groups = CLOCKS.index(symbol.name), actors if symbol.reads is _CLOCK_OF_ACTOR else partners
            spans = [self._shown(clock, group.column, *group.spans[clock]) for group in groups]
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
        return self._bounds(rate, box)

    def bounds_of_one(self, rate: Program, actor: Member, partner: Any) -> Interval | None:
        """The same for one actor and its partner, at the present counts."""
        values = [self.value(symbol, actor, partner) for symbol in rate.symbols]
        if rate.place_of_t is None and not rate.reads_clocks:
            return (value, value) if (value := rate.value(values)) < math.inf else None
        box = [(value, self.until if at == rate.place_of_t else value) for at, value in enumerate(values)]
        for at, symbol in enumerate(rate.symbols):
            if symbol.kind == "clock":
                member, clock = (
                    actor if symbol.reads is _CLOCK_OF_ACTOR else partner,
                    CLOCKS.index(symbol.name),
                )
                box[at] = self._shown(clock, member.column, member.since[clock], member.since[clock])
        return self._bounds(rate, tuple(box))

    def _bounds(self, rate: Program, box: Box) -> Interval | None:
        if rate.place_of_t is not None:
            return bounds_in_time(rate, box)
        return finite_bounds(rate, box, rate.reads_clocks and 0 < self.until - self.now[0] < LENIENT_BELOW)

    def _shown(self, clock: int, column: int, earliest: float, latest: float) -> Interval:
        """What a clock that started between two times may show, while the bounds hold."""
        limit = self.census.limits[clock][column]
        return min(max(self.now[0] - latest, 0.0), limit), min(self.until - earliest, limit)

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
