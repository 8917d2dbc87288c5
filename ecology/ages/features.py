"""Where rates jump or peak along a clock. Any grid of ages has to see those."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from ecology.basics.arrays import Floats
from ecology.formulas.tree import Formula, Reads, Symbol, number, parts, substitute, symbols
from ecology.pulses import Pulse
from ecology.rates.flux import Flux, State
from ecology.rates.smoothing import JUMPS
from ecology.rates.spikes import Curves
from ecology.rates.timing import Timing, by_type, shaping
from ecology.variables import TIME

_HELD = 1.37  # the other side's clock, while one side's runs


class Features:
    """Of some formulas of one variable, `TIME`."""

    def __init__(self, curves: list[Formula]) -> None:
        self._curves, self._timing = curves, Timing([], curves)
        shapes = parts(*(part for curve in curves for part in shaping(curve)))
        smooth = [one for one in shapes if one.args and not any(part.op in JUMPS for part in parts(one))]
        self._smooth = Curves(smooth)
        self._places = [self._smooth.places[one] for one in smooth]

    @classmethod
    def along(
        cls, variable: str, fluxes: list[Flux], state: State, pulses: Iterable[Pulse] = ()
    ) -> "Features":
        """`variable` is "clock" or "time". All else is held as it is in the state."""
        curves = [one for flux in fluxes for one in _curves(variable, flux, state)]
        amounts = (part.amount for one in pulses if one.reads_clocks for part in one.parts)
        curves += [_held(one, variable, Reads.ACTOR, state) for one in amounts]
        return cls(list(dict.fromkeys(curves)))

    def jumps(self, stop: float, most: int) -> list[float]:
        """The first points above 0 at which a rate jumps or bends."""
        found = [0.0]
        while (
            self._timing
            and len(found) <= most
            and (at := self._timing.next_jump(np.array(found[-1:]), stop)[1]) < stop
        ):
            found.append(at)
        return sorted({float(f"{at:.14g}") for at in found if at > 1e-12})

    def narrowest(self, stop: float, most: int) -> float:
        """The least distance between two jumps of one formula."""
        gaps = np.concatenate([[], *(np.diff(Features([one]).jumps(stop, most)) for one in self._curves)])
        return float(gaps.min(initial=np.inf, where=gaps > 1e-12 * stop))

    def hides_a_peak(self, edges: Floats) -> bool:
        """Whether some part of a rate is far greater or less between two edges than at both."""
        values = map(self._smooth.at, edges.tolist() if self._places else ())
        for (start, stop), (first, last) in zip(pairwise(edges.tolist()), pairwise(values), strict=False):
            ends = {at: sorted((first[at], last[at])) for at in self._places}
            room = {at: max(-low, high) + 1e-30 for at, (low, high) in ends.items()}
            usual = {at: (low - room[at], high + room[at]) for at, (low, high) in ends.items()}
            if self._smooth.leaves(usual, start, stop) is not None:
                return True
        return False


def _curves(variable: str, flux: Flux, state: State) -> Iterator[Formula]:
    for side in (Reads.ACTOR, Reads.PARTNER):
        if TIME.label in symbols(held := _held(flux.term.rate.whole, variable, side, state)):
            for typed in by_type(held, flux):  # which makes `own` a density
                yield _held(typed, "time", side, state)


def _held(formula: Formula, variable: str, side: Reads, state: State) -> Formula:
    def value(one: Symbol) -> Formula | None:
        if one.kind == "clock":
            return TIME if variable == "clock" and one.reads & side else number(_HELD)
        if one.kind == "time":
            return None if variable == "time" and not one.key else number(state.now[one.key])
        return number(state.totals[one.key].sum()) if one.kind == "density" else None

    return substitute(formula, value)
