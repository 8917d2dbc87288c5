"""The table's rows with each trait's formula written in, and each rate split into factors.

A factor that reads only the actor, or only the partner, can be summed or bounded on its own side. That is why
n types of prey and n of predator cost 2n, and not n².
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ecology.basics import limits
from ecology.basics.arrays import Floats, Ints
from ecology.basics.errors import ModelError
from ecology.caching import per_community
from ecology.community import Community
from ecology.events import CERTAIN, Event, event_table, from_other_side
from ecology.formulas.arithmetic import Interval
from ecology.formulas.evaluation import enclose
from ecology.formulas.factors import split, unguarded
from ecology.formulas.tree import ONE, ZERO, Formula, Reads, Symbol, substitute
from ecology.species import TRAITS, Formulas, Species


class Factors(NamedTuple):
    """A rate is the product of these. None is ever negative: where it would be, it is NaN."""

    actor: Formula  # with whatever reads neither side
    partner: Formula
    pair: Formula

    @property
    def whole(self) -> Formula:
        return self.actor * self.partner * self.pair


class Term(NamedTuple):
    """A row, for some types whose traits have the same formulas. Each trait that is left is a number."""

    event: Event
    actors: Ints  # types
    partners: Ints  # types; or for a move, places along the row's `targets`
    rate: Factors
    births: Factors | None

    @property
    def reads_clocks(self) -> bool:
        return any(factor.reads & Reads.CLOCK for factor in self.rate)

    @property
    def weights(self) -> Floats:
        """As (actor, partner). The second axis has length 1 if the partner makes no difference."""
        weights = self.event.weights
        weights = weights[self.actors] if len(weights) > 1 else weights.repeat(len(self.actors), 0)
        return weights[:, self.partners] if weights.shape[1] > 1 else weights

    @property
    def targets(self) -> Ints:
        """The columns that a move leads to, in the shape of `weights`."""
        targets = self.event.targets
        assert targets is not None
        return np.broadcast_to(
            targets[self.actors] if len(targets) > 1 else targets[:, self.partners], self.weights.shape
        )


def any_value(symbol: Symbol) -> Interval:
    """The values that a symbol can have in any model, whatever a Mesa agent is given."""
    if symbol.span:
        return symbol.span
    if symbol.kind == "trait" and symbol.name in TRAITS:
        return 1 / limits.RATE if TRAITS[symbol.name] is None else 0.0, limits.RATE
    return 0.0 if symbol.reads & Reads.DENSITIES else -limits.RATE, limits.RATE


@lru_cache(maxsize=4096)
def written_out(formula: Formula, actor: Formulas, partner: Formulas = ()) -> Formula:
    """A formula in which each trait that has a formula of its own is replaced by that."""
    known: dict[tuple[str, Reads], Formula] = {}

    def replacement(symbol: Symbol) -> Formula | None:
        return known.get((symbol.name, symbol.reads)) if symbol.kind == "trait" else None

    for side, formulas in ((Reads.ACTOR, actor), (Reads.PARTNER, partner)):
        for name, own in formulas:
            known[name, side] = substitute(own if side == Reads.ACTOR else from_other_side(own), replacement)
    return substitute(formula, replacement)


def by_side(rate: Formula) -> Factors:
    groups = split(rate, lambda reads: reads & Reads.SIDES or Reads.ACTOR)
    return Factors(*(groups.get(side, ONE) for side in (Reads.ACTOR, Reads.PARTNER, Reads.SIDES)))


@lru_cache(maxsize=4096)
def factorised(rate: Formula, actor: Formulas, partner: Formulas = ()) -> Factors:
    """A row's rate, between individuals whose traits have these formulas."""
    return by_side(unguarded(written_out(rate, actor, partner), any_value))


@per_community(8)
def terms(community: Community) -> tuple[Term, ...]:
    """The terms that can be positive, with the traits that the file allows."""
    found = (term for event in event_table(community) for term in _expanded(community, event))
    return tuple(term for term in found if _is_possible(community, term))


def _expanded(community: Community, event: Event) -> Iterator[Term]:
    def variants(species: int, used: Any) -> list[tuple[Formulas, Ints]]:
        every = community.species[species].variants.items()
        kept = ((own, types[used[types]] if len(used) > 1 else types) for own, types in every)
        return [(own, types) for own, types in kept if len(types)]

    if not event.weights.any():
        return
    columns = event.weights.any(0)
    others = [((), np.flatnonzero(columns))] if event.partner is None else variants(event.partner, columns)
    # Variants that differ only in traits which this row does not read make one term.
    merged: dict[tuple[Any, ...], list[Ints]] = {}
    for own, actors in variants(event.actor, event.weights.any(1)):
        rates: dict[tuple[Factors, Factors | None], list[Ints]] = {}
        for theirs, partners in others:
            births = factorised(event.births, own, theirs) if event.births else None
            rates.setdefault((factorised(event.rate, own, theirs), births), []).append(partners)
        for both, lists in rates.items():
            merged.setdefault((*both, tuple(np.sort(np.concatenate(lists)).tolist())), []).append(actors)
    for (rate, births, places), lists in merged.items():
        yield Term(event, np.sort(np.concatenate(lists)), np.array(places), rate, births)


@lru_cache(maxsize=4096)
def _is_zero(factor: Formula, species: Species) -> bool:
    def span(symbol: Symbol) -> Interval:
        if symbol.kind != "trait":
            return any_value(symbol)
        low, high = species.extremes(symbol.name)
        return float(np.nanmin(low)), float(np.nanmax(high))

    return factor is ZERO or enclose(factor, span) == (0, 0)


def _is_possible(community: Community, term: Term) -> bool:
    event, rate = term.event, term.rate
    sides = ((rate.actor, event.actor), (rate.partner, event.partner))
    is_zero = any(_is_zero(factor, community.species[at]) for factor, at in sides if at is not None)
    return bool(term.weights.any() and event.young) and not (is_zero and term.births is None)


def check_coupling(community: Community) -> None:
    """Refuse a coupled kill whose chance of a birth plainly passes 1. A formula's is checked as it runs."""
    for predator in (one for one in community.species if one.coupled):
        for prey in map(community.species.__getitem__, predator.eats):
            chance = _greatest(prey, "nutrition", "vulnerability") * _greatest(
                predator, "conversion", "attack"
            )
            if chance > CERTAIN:
                raise too_many_births(predator.name, prey.name, chance)


def too_many_births(predator: str, prey: str, chance: float) -> ModelError:
    return ModelError(
        f"species.{predator}.coupled: a kill of {prey} would give a birth with probability {chance:.4g}. "
        "nutrition × conversion must be at most vulnerability × attack"
    )


def _greatest(species: Species, gives: str, takes: str) -> float:
    most, least = species.extremes(gives)[1], species.extremes(takes)[0]
    with np.errstate(all="ignore"):
        return float(np.nanmax(np.where(most > 0, most / least, 0.0), initial=0))
