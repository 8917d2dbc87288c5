"""Find out which individual's rate made the kernel for individuals stop."""

import numpy as np

from abm.compiled.population import BASE, PAGE, Population
from ecology.basics.arrays import Floats, Ints
from ecology.basics.errors import ModelError
from ecology.clocks import CLOCKS
from ecology.community import Community
from ecology.events import CERTAIN, Effect
from ecology.formulas.evaluation import Lookup, on_arrays
from ecology.formulas.tree import Formula, Reads, Symbol
from ecology.terms import Term, terms, too_many_births
from ecology.world.faults import invalid_rate

_PAIRS = 1000  # members on each side, among whom pairs are tried
Members = dict[str, Floats]  # each trait and clock, and "" for the density of one's own population


def find_fault(community: Community, size: float, population: Population, now: Floats) -> ModelError:
    densities = population.counts / size
    for term in terms(community):
        event = term.event
        actors = _members(
            community, population, event.actor, term.actors, event.unborn, event.effect == Effect.ARRIVAL
        )
        partners = (
            {"": np.zeros(1)}
            if event.partner is None
            else _members(community, population, event.partner, term.partners)
        )
        for some, others in _pairings(actors, partners) if len(actors[""]) and len(partners[""]) else ():
            if error := _first_fault(community, term, _lookup(some, others, densities, now), now, densities):
                return error
    places = ", ".join(dict.fromkeys(term.event.place for term in terms(community) if term.rate.pair.reads))
    return ModelError(
        f"{places}: at t = {now[0]:.6g} this has no finite bound over the traits near those present. "
        "Keep any divisor away from 0, as in 1 / (0.01 + (on.x - by.x)^2)"
    )


def _pairings(actors: Members, partners: Members) -> list[tuple[Members, Members]]:
    """Everyone against one of the others, and then some against some."""

    def few(members: Members, most: int) -> Members:
        return {name: values[:: 1 + (len(values) - 1) // most] for name, values in members.items()}

    return [
        (actors, few(partners, 1)),
        (few(actors, 1), partners),
        (few(actors, _PAIRS), few(partners, _PAIRS)),
    ]


def _lookup(actors: Members, partners: Members, densities: Floats, now: Floats) -> Lookup:
    """Values as (actor, partner)."""
    shape = len(actors[""]), len(partners[""])

    def value(symbol: Symbol) -> Floats:
        name = {"trait": symbol.name, "clock": f"{symbol.name} clock"}.get(symbol.kind, "")
        if symbol.kind in ("density", "time"):
            return np.broadcast_to((now if symbol.kind == "time" else densities)[symbol.key].sum(), shape)
        return np.broadcast_to(
            partners[name] if symbol.reads & Reads.PARTNER else actors[name][:, None], shape
        )

    return value


def _first_fault(
    community: Community, term: Term, lookup: Lookup, now: Floats, densities: Floats
) -> ModelError | None:
    def values(formula: Formula) -> Floats:
        return np.atleast_2d(on_arrays(formula, lookup))

    event, rates = term.event, values(term.rate.whole)
    if not np.isfinite(rates).all():
        at = np.unravel_index(np.isfinite(rates).argmin(), rates.shape)
        return invalid_rate(
            community, term.rate.whole, lambda one: lookup(one)[at], event.place, now, densities
        )
    if term.births and event.partner is not None:
        chance = np.nanmax(values(term.births.whole / term.rate.whole), initial=0)
        if chance > CERTAIN:
            return too_many_births(
                community.species[event.partner].name, community.species[event.actor].name, chance
            )
    return None


def _members(
    community: Community,
    population: Population,
    index: int,
    types: Ints,
    unborn: bool = False,
    everyone: bool = False,
) -> Members:
    """Those present: each individual that has a row, or else one of each type."""
    species, born = community.species[index], np.array(community.born(index))
    columns = np.array(community.unborn(index)) if unborn else born
    kinds, own = types[everyone | (population.counts[columns[types]] > 0)], {}
    if (species.ranges or community.has_clocks) and not everyone:
        state, groups = population.state[0], population.groups[:-2]
        store = population.store[BASE:-1].reshape(-1, PAGE, state["width"])
        held = np.flatnonzero(np.isin(groups["column"], columns[types]))
        rows = np.concatenate(
            [
                store[population.pages[at, : one["pages"]]].reshape(-1, state["width"])[: one["count"]]
                for at, one in zip(held, groups[held], strict=True)
            ]
        )
        kinds = groups["column"][held].repeat(groups["count"][held]).astype(int) - columns[0]
        own = dict(zip(species.ranges, rows.T, strict=False))
        for name, place in zip(CLOCKS, (state["birth"], state["entry"]), strict=True):
            own[f"{name} clock"] = population.now[0] - rows[:, min(place, state["width"] - 1)]
    shared = {name: species.values(name)[kinds] for name in species.traits}
    return shared | own | {"": population.counts[born[kinds]] / population.state[0]["size"]}
