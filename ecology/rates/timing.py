"""Where rates jump or spike in time. A solver at rest takes long steps, and would see neither.

Both are found by interval arithmetic, which cannot overlook anything between two times.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from ecology.basics.arrays import Floats
from ecology.events import density
from ecology.formulas.arithmetic import Op
from ecology.formulas.tree import Formula, Reads, Symbol, apply, fold, number, parts, substitute, symbols
from ecology.rates.flux import Flux, Members, State
from ecology.rates.smoothing import JUMPS, KINKS, magnitude
from ecology.rates.spikes import MOST_WINDOWS, Curves
from ecology.variables import TIME

_MOST_PAIRS = 2500  # of types, in one term
_ALONG_RANGES = 4  # members whose rates are watched. The others' spikes overlap in the integral
_FAINT = 0.01  # a spike, as a share of the part that has it
_LINEAR = (Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.NEGATE, Op.CHECKED)


class Timing:
    """Watches the terms that read t itself, and any `others`: rates that read no individual."""

    def __init__(self, fluxes: Sequence[Flux], others: Sequence[Formula] = ()) -> None:
        self._others = [rate for rate in others if TIME.label in symbols(rate)]
        self._fluxes = [flux for flux in fluxes if TIME.label in symbols(flux.term.rate.whole)]

    def __bool__(self) -> bool:
        return bool(self._fluxes or self._others)

    @cached_property
    def _shapes(self) -> list[Formula]:
        """The parts that may hide something from a solver, for each type whose traits they read."""
        found = (
            one
            for flux in self._fluxes
            for part in shaping(flux.term.rate.whole)
            for one in by_type(part, flux)
        )
        return list(dict.fromkeys([*found, *(part for rate in self._others for part in shaping(rate))]))

    @cached_property
    def _switches(self) -> tuple[Curves, list[tuple[int, int | None]]]:
        """The places of the parts that are constant between jumps, or else of a `mod` and its period."""
        found = [
            apply(Op.LESS, part.args[0], part.args[1] if part.op != Op.ABS else number(0))
            if part.op in KINKS
            else part
            for part in parts(*self._shapes)
            if part.op in (*JUMPS, *KINKS) and part.reads == Reads.TIME
        ]
        places = (curves := Curves(found)).places
        return curves, [(places[one], places[one.args[1]] if one.op == Op.MOD else None) for one in found]

    @cached_property
    def _watched(self) -> Curves:
        """Beside the shapes, a bump on each sigmoid's step, and a test of each rate's sign."""
        sigmoids = (part.args[0] for part in parts(*self._shapes) if part.op in (Op.TANH, Op.EXP))
        bumps = [apply(Op.EXP, -apply(Op.SQUARE, one)) for one in sigmoids]
        signs = [
            one
            for flux in self._fluxes
            for part in parts(flux.term.rate.whole)
            if part.op == Op.CHECKED and not flux.is_always_valid and TIME.label in symbols(part)
            for one in by_type(apply(Op.LESS, part.args[0], number(-1e-6) * magnitude(part)), flux)
        ]
        return Curves([*self._shapes, *bumps, *signs])

    def next_jump(self, now: Floats, stop: float) -> tuple[float, float]:
        """The times just before and just after a rate next jumps or bends. If none does, both are `stop`."""
        (curves, switches), t = self._switches, float(now[0])
        curves.hold(State(now[:0], now))

        def may_jump(start: float, end: float) -> bool:
            spans = curves.between(start, end)
            return any(
                spans[at][1] - spans[at][0] > (0 if period is None else 0.75 * abs(spans[period][0]))
                for at, period in switches
            )

        scale, span = min(1.0, stop - t), stop - t
        for _ in range(MOST_WINDOWS):
            least = math.ulp(max(abs(t), scale))
            if not may_jump(t, end := min(t + max(span, least), stop)):
                if end == stop:
                    break
                t, span = end, 1.5 * span
            elif span <= least:
                return t, end
            else:
                span /= 4
        return stop, stop

    def hidden_spike(self, state: State, start: float, stop: float) -> float | None:
        """A time at which some part of a rate is far from what it is at both ends, if there is one."""
        (curves := self._watched).hold(state)
        usual = []
        for first, last in zip(curves.at(start), curves.at(stop), strict=True):
            margin = abs(last - first) + _FAINT * max(abs(first), abs(last)) + 1e-30
            usual.append((min(first, last) - margin, max(first, last) + margin))
        return curves.leaves(dict(enumerate(usual)), start, stop)


def shaping(rate: Formula) -> list[Formula]:
    """The greatest parts that read t through more than sums and products."""
    timed = dict[Formula, bool]()
    fold(rate, lambda part, args: part is TIME or any(args), timed)

    def is_shaping(part: Formula) -> bool:
        is_linear = part.op in _LINEAR or (part.op == Op.DIVIDE and not timed[part.args[1]])
        return timed[part] and part is not TIME and not is_linear

    return [part for part in parts(rate, whole=is_shaping) if is_shaping(part)]


def by_type(formula: Formula, flux: Flux) -> Iterator[Formula]:
    """A formula with numbers for its traits, and a density for `own`."""
    sides = ((flux.actors, Reads.ACTOR), (flux.partners, Reads.PARTNER))
    rows = [
        _distinct(members, [one for one in symbols(formula) if one.reads & side]) for members, side in sides
    ]
    for actor, partner in list(product(*rows))[:: 1 + len(rows[0]) * len(rows[1]) // _MOST_PAIRS]:
        yield substitute(formula, (actor | partner).get)


def _distinct(members: Members | None, read: list[Symbol]) -> list[dict[Symbol, Formula]]:
    if members is None or not read:
        return [{}]
    count, columns = len(members.nodes), np.broadcast_to(members.columns, len(members.nodes))

    def meaning(one: Symbol, at: int) -> Formula:
        if one.kind == "clock":  # a jump in time is then found for the newborn
            return number(0)
        if one.kind == "own":
            return density(one.name, range(columns[at], columns[at] + 1))
        return number(members.traits[one.name][at])

    some = np.linspace(0, count - 1, count if len(members.columns) == count else _ALONG_RANGES).astype(int)
    rows = dict.fromkeys(tuple(meaning(one, at) for one in read) for at in some)
    return [dict(zip(read, row, strict=True)) for row in rows]
