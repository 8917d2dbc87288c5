"""Where rates jump or peak along a clock. Any grid of ages has to see those."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ecology.basics.arrays import Floats
from ecology.formulas.tree import Formula, Reads, Symbol, number, parts, substitute, symbols
from ecology.rates.flux import Flux, State
from ecology.rates.smoothing import JUMPS
from ecology.rates.spikes import Curves
from ecology.rates.timing import Timing, by_type, shaping
from ecology.variables import TIME

_HELD = 1.37  # the other side's clock, while one side's runs


class Features:
    """Of some formulas of one variable, `TIME`."""

    def __init__(self, curves: list[Formula]) -> None:
        self._timing = Timing([], curves)
        shapes = parts(*(part for curve in curves for part in shaping(curve)))
        smooth = [one for one in shapes if one.args and not any(part.op in JUMPS for part in parts(one))]
        self._smooth = Curves(smooth)
        self._places = [self._smooth.places[one] for one in smooth]

    @classmethod
    def along(cls, variable: str, fluxes: list[Flux], state: State) -> "Features":
        """`variable` is "clock" or "time". All else is held as it is in the state."""
        return cls(list(dict.fromkeys(one for flux in fluxes for one in _curves(variable, flux, state))))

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

    def hides_a_peak(self, edges: Floats) -> bool:
        """Whether some part of a rate is far greater between two edges than at both."""
        values = map(self._smooth.at, edges.tolist() if self._places else ())
        for (start, stop), (first, last) in zip(pairwise(edges.tolist()), pairwise(values), strict=False):
            most = {at: 2 * max(abs(first[at]), abs(last[at])) + 1e-30 for at in self._places}
            if self._smooth.leaves({at: (-top, top) for at, top in most.items()}, start, stop) is not None:
                return True
        return False


def _curves(variable: str, flux: Flux, state: State) -> Iterator[Formula]:
    def holding(formula: Formula, side: Reads) -> Formula:
        def value(one: Symbol) -> Formula | None:
            if one.kind == "clock":
                return TIME if variable == "clock" and one.reads & side else number(_HELD)
            if one.kind == "time":
                return None if variable == "time" and not one.key else number(state.now[one.key])
            return number(state.totals[one.key].sum()) if one.kind == "density" else None

        return substitute(formula, value)

    for side in (Reads.ACTOR, Reads.PARTNER):
        if TIME.label in symbols(held := holding(flux.term.rate.whole, side)):
            for typed in by_type(held, flux):  # which makes `own` a density
                yield substitute(
                    typed, lambda one: number(state.totals[one.key].sum()) if one.kind == "density" else None
                )
