"""The event table as terms, and the ODE as their sums."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecology.clocks import AGE, Delay
from ecology.community import Community
from ecology.describe.notation import Member, Notation, arranged, as_term, word
from ecology.events import Effect, Event, event_table
from ecology.files.resolve import as_written
from ecology.formulas.arithmetic import Op
from ecology.formulas.evaluation import enclose
from ecology.formulas.factors import factors, product
from ecology.formulas.tree import ONE, ZERO, Formula, Reads, apply, number, unnamed
from ecology.litters import SINGLE
from ecology.species import Species
from ecology.terms import any_value

_FEW = 10  # populations, which get a line each


class _Term(NamedTuple):
    """A rate per unit of size. A move leaves the line `origin`, and enters the line `target`."""

    event: Event
    actor: Member
    rate: Formula
    origin: str = ""
    target: str = ""


def equations(community: Community) -> list[str]:
    """The ODE, and then what its names stand for. i and j run over types, q and r over continuous traits."""
    writer = _Writer(community)
    sides = {name: terms for name, terms in writer.right_sides().items() if terms or not community.projected}
    lines = [f"d {name}/dt = {_sum(terms)}" for name, terms in sides.items()]
    return [*lines, *(f"  {line}" for line in writer.notation.definitions())]


def events(community: Community) -> list[tuple[str, str, str]]:
    """Each event's cause, what it does, and its rate per unit of size."""
    writer, rows = _Writer(community), []
    for event, actor, rate, origin, target in writer.terms(event_table(writer.community)):
        does = {
            Effect.BIRTH: "conceives" if actor.species.gestates else "gives birth",
            Effect.DEATH: "dies",
            Effect.MOVE: "is born" if event.unborn else f"becomes {target or 'another type'}",
            Effect.ARRIVAL: "arrives",
        }[event.effect]
        if event.effect == Effect.BIRTH and actor.species.litter != SINGLE:
            does = f"{'conceives' if actor.species.gestates else 'has'} a litter"
        if origin or event.effect != Effect.MOVE:
            rows.append((event.cause, f"{actor.label()} {does}{', at a kill' * event.coupled}", _sum([rate])))
    for one in community.delays:
        does, when = delay_in_words(community, one)
        rows.append((one.cause, f"{community.populations[one.column]} {does}", when))
    return rows


def delay_in_words(community: Community, delay: Delay) -> tuple[str, str]:
    """What it does, and when."""
    does = {"lifespan": "dies", "maturation": "is born"}.get(
        delay.cause, f"becomes {community.populations[delay.target]}"
    )
    return does, f"{'at age' if delay.clock == AGE else 'after'} {delay.length:.12g}"


def _sum(terms: list[Formula]) -> str:
    """With the gains first."""
    signed = sorted(map(arranged, terms), key=lambda one: one[0])
    text = "".join(f" {'−' if minus else '+'} {as_term(term)}" for minus, term in signed if term is not ZERO)
    return ("−" * text.startswith(" −") + text[3:]) or "0"


class _Writer:
    def __init__(self, community: Community) -> None:
        self.community = community = as_written(community)
        self.notation = Notation(community)
        self._is_small = sum(len(one.types) for one in community.species) <= _FEW
        # No index could say which types these lead from and to.
        ends = [(at, to.columns) for at, one in enumerate(community.species) for to in one.born_as]
        ends += [
            (one.species, tuple(one.targets[:, 0].tolist()))
            for one in community.transitions
            if one.targets.shape[1] == 1
        ]
        self._named = {at for at, _ in ends} | {
            community.columns[to].species for _, each in ends for to in each
        }

    def right_sides(self) -> dict[str, list[Formula]]:
        everyone = [one for at in range(len(self.community.species)) for one in self._actors(at)]
        sides: dict[str, list[Formula]] = {one.label(): [] for one in everyone}
        sides |= {_unborn(one): [] for one in everyone if one.species.gestates}
        births: dict[Member, list[Formula]] = defaultdict(list)
        for event, actor, rate, origin, target in self.terms(map(self._net, event_table(self.community))):
            if event.effect == Effect.BIRTH:
                births[actor].append(number(float(f"{event.young:.12g}")) * rate)
            if origin:
                sides[origin].append(-rate)
            if target:
                sides[target].append(rate)
        for parent, rates in reversed(births.items()):
            for line, gains in self._offspring(parent, rates):
                sides[line][:0] = gains
        return sides

    def terms(self, table: Iterable[Event]) -> list[_Term]:
        """Rows that come to one term, as those of one matrix do, give it once."""
        found: dict[tuple[object, ...], _Term] = {}
        for event in (one for one in table if one.weights.any()):
            for actor in self._actors(event.actor):
                for term in self._spell(event, actor):
                    if (rate := arranged(term.rate))[1] is not ZERO:
                        key = event.place, event.effect, event.partner, actor, rate, term.origin, term.target
                        found.setdefault(key, term)
        return list(found.values())

    def _actors(self, index: int) -> list[Member]:
        return self._members(self.community.species[index], "i", index in self._named)

    def _members(self, species: Species, letter: str, by_name: bool = False) -> list[Member]:
        if species.ranges or not (by_name or self._is_small or len(species.types) == 1):
            return [Member(species, None, letter)]
        return [Member(species, kind, letter) for kind in range(len(species.types))]

    def _net(self, event: Event) -> Event:
        """Where an offspring is like its parent, an interaction's births and deaths are one signed term."""
        species = self.community.species[event.actor]
        is_copy = species.litter == SINGLE and not (species.mutation or species.born_as or species.gestates)
        if event.cause != "interaction" or not is_copy:
            return event
        rate = event.rate.args[0] if event.rate.op == Op.MAX else event.rate
        rate = rate if event.effect == Effect.BIRTH else -rate
        return replace(event, cause="net interaction", effect=Effect.BIRTH, rate=rate)

    def _spell(self, event: Event, actor: Member) -> Iterator[_Term]:
        label = _unborn(actor) if event.unborn else actor.label()
        if event.effect == Effect.MOVE:
            yield from self._moves(event, actor, label)
        elif event.effect == Effect.ARRIVAL:
            founders = word("founders(q)") if actor.species.ranges else ONE
            yield _Term(event, actor, self._rate(event, actor) * founders, target=label)
        else:
            for rate, others in self._encounters(event, actor):
                yield _Term(event, actor, rate * word(label) * others, label * (event.effect == Effect.DEATH))

    def _encounters(self, event: Event, actor: Member) -> list[tuple[Formula, Formula]]:
        """Each rate that the actor meets, with the density of the partners that it comes from."""
        if event.partner is None:
            return [(self._rate(event, actor), ONE)]
        species = self.community.species[event.partner]
        rates = {one: self._rate(event, actor, one) for one in self._members(species, "j")}
        (partner, rate), *_ = rates.items()
        if arranged(rate)[1] is ZERO and len(set(rates.values())) == 1:
            return []
        if partner.kind is None and rate.reads & Reads.PARTNER:
            every = factors(rate, negations=True)
            inside = [factor for factor in every if factor[0].reads & Reads.PARTNER]
            body = _sum([product(inside) * word(partner.label())])
            return [(product([one for one in every if one not in inside]), word(partner.summed(body)))]
        if len(set(rates.values())) == 1:
            return [(rate, self.notation.total(species))]
        return [(rate, word(one.label())) for one, rate in rates.items()]

    def _moves(self, event: Event, actor: Member, label: str) -> Iterator[_Term]:
        assert event.targets is not None
        members = self._members(actor.species, "j")
        if event.unborn:
            yield _Term(event, actor, self._rate(event, actor) * word(label), label, actor.label())
        elif event.targets.shape[1] == 1:
            target = self.community.populations[event.targets[actor.kind or 0, 0]]
            yield _Term(event, actor, self._rate(event, actor) * word(label), label, target)
        elif members[0].kind is not None:
            for to in members:
                yield _Term(event, actor, self._rate(event, actor, to) * word(label), label, to.label())
        else:
            other, others = members[0], f"Σj≠{actor.subscript}"
            leave, enter = self._rate(event, actor, other), self._rate(event, other, actor)
            yield _Term(event, actor, word(f"{others}({_sum([leave])})") * word(label), origin=label)
            yield _Term(event, actor, word(f"{others}({_sum([enter * word(other.label())])})"), target=label)

    def _rate(self, event: Event, actor: Member, other: Member | None = None) -> Formula:
        """An individual's, times its weight. Where the weights differ along an index, the file's key."""
        weights, members = event.weights, [actor, other] if other else [actor]
        if event.effect == Effect.MOVE and other and None in (actor.kind, other.kind):
            weights = weights[~np.eye(len(weights), dtype=bool)][None]  # a type's move to itself is none
        else:
            for axis, member in enumerate(members):
                if member.kind is not None and weights.shape[axis] > 1:
                    weights = weights.take([member.kind], axis)
        if np.ptp(weights):
            return _entry(event, members)
        if not weights.any():
            return ZERO
        rate = _without_idle_floor(event.rate) if event.cause == "interaction" else event.rate
        sides = dict(zip((Reads.ACTOR, Reads.PARTNER), members, strict=False))
        return number(weights.flat[0]) * self.notation.rate(rate, sides)

    def _offspring(self, parent: Member, rates: list[Formula]) -> Iterator[tuple[str, list[Formula]]]:
        """The lines that a parent's births enter, each with its terms."""
        species, kind = parent.species, parent.kind
        if kind is None:
            line = _unborn(parent) if species.gestates else parent.label()
            yield line, [word(f"mutate({_sum(rates)})")] if species.mutation else rates
            return
        chances = self.community.offspring(self.community.species.index(species), kind)
        if species.mutation or species.born_as[1:]:
            name = f"births[{parent.label()}]"
            self.notation.define(name, word(_sum(rates)))
            rates = [word(name)]
        for column, chance in chances.items():
            yield self.community.populations[column], [number(chance) * rate for rate in rates]


def _unborn(member: Member) -> str:
    return f"{member.label()} (unborn)"


def _entry(event: Event, members: list[Member]) -> Formula:
    """An entry of the matrix or the list that the file gives."""
    key = event.place.removeprefix("species.").removesuffix(".rate")
    entry = word(f"{key}[{','.join(one.subscript for one in members)}]", Reads.SIDES)
    if event.cause != "interaction":
        return entry
    return apply(Op.MAX, entry if event.effect == Effect.BIRTH else -entry, ZERO)


def _without_idle_floor(rate: Formula) -> Formula:
    """max(x, 0) is x or 0, where the parameters' values leave x one sign."""
    if rate.op != Op.MAX:
        return rate
    low, high = enclose(unnamed(rate.args[0]), any_value)
    return ZERO if high <= 0 else rate.args[0] if low >= 0 else rate
