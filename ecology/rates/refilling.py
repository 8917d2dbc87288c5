"""Who can enter an empty population: whether it can refill, and whether it can ever appear."""

from collections.abc import Iterable

import numpy as np

from ecology.basics import limits
from ecology.basics.arrays import Array, Ints
from ecology.community import Community, Species
from ecology.events import Effect
from ecology.formulas.arithmetic import Interval, Op, bounds
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.factors import static_and_dynamic
from ecology.formulas.tree import Formula, Reads, Symbol, fold
from ecology.terms import Term, any_value, terms
from ecology.variables import TIME

_MOST_TYPES = 50  # of a species, that a sum is tried without
_ZERO = (0.0, 0.0)


class Refilling:
    """Bounds the rates by interval arithmetic, between two times. So a "no" is a proof, and a "yes" is not.

    An infection, whose rate vanishes with the infected, does not refill them.
    """

    def __init__(self, community: Community, start: float, stop: float = limits.TIME) -> None:
        self.community, self._times = community, (start, stop)
        self._stocked = np.zeros(len(community.columns), bool)
        for one in community.interventions:
            comes = one.rate or (one.t <= stop and (one.until if one.every else one.t) > start)
            if comes and one.action != "cull" and one.amount > 0:
                self._stocked[list(one.columns)] = True

    def entered(self, present: Array) -> Array:
        """For each column, whether someone may enter it while only the `present` columns have members."""
        community, entered = self.community, self._stocked.copy()
        for term in terms(community):
            event = term.event
            if event.effect == Effect.DEATH or self._vanishes(term, present):
                continue
            species, born = community.species[event.actor], np.array(community.born(event.actor))
            columns = (np.array(community.unborn(event.actor)) if event.unborn else born)[term.actors]
            acts = _is_able(term.rate.actor, species, term.actors)
            acts &= present[columns] | (event.effect == Effect.ARRIVAL)
            routes = (term.weights > 0) & acts[:, None]
            if event.partner is not None:
                met = _is_able(term.rate.partner, community.species[event.partner], term.partners)
                met &= present[community.born(event.partner)][term.partners]
                routes = routes & (met if routes.shape[1] > 1 else met.any())
            if event.effect == Effect.MOVE:
                entered[term.targets[routes]] = True
            elif event.effect == Effect.ARRIVAL:
                entered[columns[routes.any(1)]] = True
            else:
                parents = term.actors[routes.any(1)].tolist()
                is_alike = species.mutation and species.mutation.redraws
                for parent in parents[: 1 if is_alike else None]:
                    entered[list(community.offspring(event.actor, parent))] = True
        return entered

    def reachable(self, present: Array) -> Array:
        """For each column, whether it may ever have members, if only the `present` ones have them now."""
        while ((more := present | self.entered(present)) != present).any():
            present = more
        return present

    def fed(self, columns: Iterable[int]) -> set[int]:
        """Those of the columns that someone may enter while all of them are empty."""
        inside = np.isin(np.arange(len(self._stocked)), list(columns))
        return set(np.flatnonzero(self.entered(~inside) & inside).tolist())

    def _vanishes(self, term: Term, present: Array) -> bool:
        """Whether a term's rate is 0 wherever it is defined."""

        def span(symbol: Symbol) -> Interval:
            if symbol.kind == "density" and not present[symbol.key].any():
                return _ZERO
            return self._times if symbol == TIME.label else any_value(symbol)

        def visit(part: Formula, args: list[Interval]) -> Interval:
            if part.op is None:
                return span(part.label) if part.symbol else (part.label, part.label)
            if (part.op == Op.MULTIPLY and _ZERO in args) or (part.op == Op.DIVIDE and args[0] == _ZERO):
                return _ZERO
            return bounds(part.op, *(*args, _ZERO, _ZERO)[:3])

        return bool(term.rate.whole.reads & ~Reads.SIDES) and fold(term.rate.whole, visit) == _ZERO

    def closed_sum(self, columns: tuple[int, ...]) -> str | None:
        """The name of a sum of these columns and those that feed them. None if they are fed from outside."""
        community, groups = self.community, self.community.groups
        closed = self._closed_part(set(range(len(community.columns))), columns)
        if closed is None:
            return None
        parts = [one.name for one in community.species]
        parts += [name for one in community.species for name in one.populations[:_MOST_TYPES]]
        for name in parts:
            if closed.intersection(groups[name]):
                closed = self._closed_part(closed.difference(groups[name]), columns) or closed
        names = list[str]()
        for one in community.species:
            own = [name for name in one.populations if closed.intersection(groups[name])]
            names += [one.name] if len(own) == len(one.populations) else own
        return "+".join(names)

    def _closed_part(self, among: set[int], needed: tuple[int, ...]) -> set[int] | None:
        """The most of these columns that stay empty together, if they hold those that are needed."""
        while among.issuperset(needed):
            if not (fed := self.fed(among)):
                return among
            among = among - fed
        return None


def _is_able(factor: Formula, species: Species, types: Ints) -> Array:
    """For each of these types, whether its own traits let one side's factor be positive."""
    if species.ranges:
        return np.ones(len(types), bool)
    values = on_arrays(static_and_dynamic(factor)[0], lambda trait: species.values(trait.name)[types])
    return np.broadcast_to(values, len(types)) != 0
