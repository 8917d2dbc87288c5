"""Whether a grid over the traits sees every peak of the rates. Two grids could agree by both missing one."""

from collections.abc import Iterator, Sequence

import numpy as np

from ecology.formulas.tree import ONE, Formula, Reads, Symbol, number, substitute, symbols
from ecology.rates.flux import Flux
from ecology.rates.quadrature import Axis
from ecology.rates.spikes import Curves
from ecology.rates.timing import by_type
from ecology.rates.vector_field import VectorField
from ecology.species import Range
from ecology.variables import TIME

_HELD = (0.137, 0.519, 0.883)  # shares of their ranges at which the other traits are held, off every grid
_FAINT = 1e-3  # a peak, as a share of the greatest value


class Resolution:
    """Looks along one continuous trait at a time, at the starting densities."""

    def __init__(self, field: VectorField, others: Sequence[Flux] = ()) -> None:
        state, self._lines = field.state(field.start()), []
        for flux in (*field.fluxes, *others):
            for span, rate in dict.fromkeys(_lines(field, flux)):
                (curves := Curves([rate])).hold(state)
                self._lines.append((flux.event.place, span, curves, curves.places[rate]))

    def missed(self, order: int) -> str | None:
        """The key of a rate that has a peak or a dip between the nodes of this order, if any has."""
        for place, span, curves, at in self._lines:
            nodes = Axis(span, order, mutates=True).values[:order].tolist()
            values = np.array([curves.at(node)[at] for node in nodes])
            if not np.isfinite(values).all():
                continue
            # A peak that is resolved rises less above its nodes than they differ from their neighbours.
            steps = np.pad(abs(np.diff(values)), 1)
            margins = np.max([steps[:-2], steps[1:-1], steps[2:]], 0) + _FAINT * abs(values).max()
            for gap, margin in enumerate(margins.tolist()):
                usual = values[gap : gap + 2].min() - margin, values[gap : gap + 2].max() + margin
                if curves.leaves({at: usual}, nodes[gap], nodes[gap + 1]) is not None:
                    return place
        return None


def _lines(field: VectorField, flux: Flux) -> Iterator[tuple[Range, Formula]]:
    """A term's rate as a function of each trait that has a grid, with `TIME` standing for that trait."""
    axes: dict[Symbol, Axis] = {}
    for one in symbols(flux.rate.whole):
        species = flux.event.partner if one.reads & Reads.PARTNER else flux.event.actor
        if one.kind == "trait" and species is not None and one.name in field.nodes[species].axes:
            axes[one] = field.nodes[species].axes[one.name]
    clocks = {one: ONE for one in symbols(flux.rate.whole) if one.kind == "clock"}
    for share in _HELD:
        held = {
            one: number(axis.span.low + share * axis.width if len(axis.unit) else axis.atom[0])
            for one, axis in axes.items()
        }
        for one, axis in axes.items():
            if len(axis.unit):
                rate = substitute(
                    flux.rate.whole, (held | clocks | {TIME.label: number(field.now[0]), one: TIME}).get
                )
                yield from ((axis.span, typed) for typed in by_type(rate, flux))
