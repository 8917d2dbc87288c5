"""Find a rate that is negative or not finite at given densities, where its actor and its partner exist."""

import numpy as np

from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.formulas.arithmetic import Op
from ecology.formulas.tree import Reads, Symbol, apply
from ecology.rates.flux import Flux, State
from ecology.rates.smoothing import forgiving, ramped
from ecology.rates.vector_field import VectorField
from ecology.world.faults import invalid_rate


class Validity:
    """`suspects` are the terms that could be invalid. A model of plain numbers has none.

    A negative is zero if it is within `tolerance` of the size of its terms.
    """

    def __init__(self, field: VectorField, tolerance: float = 1e-9) -> None:
        self.field, self.suspects = field, list[Flux]()
        species, tolerance = field.community.species, max(tolerance, 10 * field.ramp * field.has_jumps)
        for flux in field.fluxes:
            term, event = flux.term, flux.event
            rates = [] if flux.is_always_valid else [term.rate.whole]
            if term.births and event.partner is not None:
                prey, predator = species[event.actor], species[event.partner]
                if any(prey.formulas) or any(predator.formulas):  # numbers were checked on loading
                    spare = term.rate.whole - term.births.whole
                    rates.append(apply(Op.CHECKED, spare, label=f"species.{predator.name}.coupled"))
            for rate in rates:
                checked = forgiving(ramped(rate, field.ramp), tolerance)
                self.suspects.append(Flux(term, flux.actors, flux.partners, checked))

    def fault(self, x: Floats, now: Floats | None = None, turns: bool = False) -> ModelError | None:
        """The error for this state, if it has one. It `turns` invalid if it was valid just before."""
        state = State(self.field.totals(x), self.field.now if now is None else now)
        with np.errstate(all="ignore"):
            for flux in self.suspects:
                if not (is_valid := np.isfinite(flux.of_those_present(x, state))).all():
                    return self._error(flux, int(is_valid.argmin()), x, state, turns)
        return None

    def _error(self, flux: Flux, actor: int, x: Floats, state: State, turns: bool) -> ModelError:
        partner = int(np.isfinite(flux.by_partner(x, state)[actor]).argmin()) if flux.partners else 0

        def lookup(symbol: Symbol) -> float:
            values = np.ravel(flux.lookup(state)(symbol))
            return float(values[(partner if symbol.reads & Reads.PARTNER else actor) % len(values)])

        return invalid_rate(
            self.field.community, flux.rate.whole, lookup, flux.event.place, state.now, state.totals, turns
        )
