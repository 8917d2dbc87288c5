"""The event table of a typed community, spelt out as reactions that each make one fixed change.

The counting kernels, the master equation and the SBML export need that form. A reaction's propensity is

    constant × value[first] × value[second] × factor

where the values are the counts, then ONE and ZERO, then the pools: weighted sums of counts. The factor is a
formula of the values and of `now`. It counts only where the rest is positive, and is NaN for a negative rate.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats, Ints
from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.events import Effect
from ecology.files.resolve import at_size
from ecology.formulas.arithmetic import Op
from ecology.formulas.evaluation import Lookup, Vectorised, evaluate, on_arrays
from ecology.formulas.factors import static_and_dynamic
from ecology.formulas.tree import ONE, Formula, Reads, Symbol, apply, number, substitute, symbol, symbols
from ecology.litters import SINGLE, Young
from ecology.terms import Factors, Term, terms
from ecology.world.faults import invalid_rate

NOBODY = -1
_SHARED = 3  # species that must meet the same partners, for a pool of those to be worth its upkeep


class Reaction(NamedTuple):
    constant: float
    first: int
    second: int
    factor: Formula
    gains: Young
    loss: int  # the column that loses one, or NOBODY
    parent: int  # the value whose members give the birth, or NOBODY
    cause: str
    place: str

    @property
    def jump(self) -> dict[int, int]:
        """What it adds to each count that it changes."""
        changes = dict(self.gains)
        if self.loss != NOBODY:
            changes[self.loss] = changes.get(self.loss, 0) - 1
        return {column: change for column, change in changes.items() if change}


class Pool(NamedTuple):
    columns: tuple[int, ...]
    weights: tuple[float, ...]


class Side(NamedTuple):
    """Those who take one part in a reaction, and their share of its constant and of its factor."""

    value: int
    weight: float
    factor: Formula = ONE


def pair_count(community: Community) -> int:
    """About how many reactions arise from litters, and where pools cannot stand in for pairs of types."""
    pairs = 0
    for term in terms(community):
        event, species = term.event, community.species[term.event.actor]
        if event.effect == Effect.BIRTH and species.litter != SINGLE:
            is_paired = event.coupled or term.rate.pair is not ONE or term.weights.shape[1] > 1
            kinds = (len(community.offspring(event.actor, parent)) for parent in term.actors.tolist())
            pairs += sum(map(species.litter.outcome_count, kinds)) * (len(term.partners) if is_paired else 1)
        if term.births or term.rate.pair is not ONE:
            pairs += len(term.actors) * len(term.partners)
        elif event.partner is not None:
            pairs += len(term.actors) * (_distinct(community, term.rate.partner, event.partner) - 1)
        if event.effect == Effect.BIRTH and species.mutation and species.mutation.redraws:
            pairs += len(species.types) * (_distinct(community, term.rate.actor, event.actor) - 1)
    return pairs


def _distinct(community: Community, factor: Formula, index: int) -> int:
    """How many forms the part of a factor that varies takes, among a species' types."""
    species = community.species[index]
    own = [one for one in symbols(static_and_dynamic(factor)[1]) if one.reads & Reads.SIDES]
    if any(one.kind == "own" for one in own):
        return len(species.types)
    return len({*zip(*(np.nan_to_num(species.values(one.name)).tolist() for one in own), strict=True)}) or 1


class Reactions:
    """All the reactions of a typed community at one size. If `tallied`, each tally is one more column."""

    def __init__(self, community: Community, size: float, tallied: bool = False) -> None:
        self.community, self.size = at_size(community, size), size
        self.one, self._tallied = len(community.counted if tallied else community.columns), tallied
        self.zero = self.one + 1
        self.pools: dict[Pool, int] = {}
        self._known_sides: dict[tuple[Any, ...], list[Side]] = {}
        self.rows = [
            reaction
            for term, partners in self._merged(
                [term for term in terms(self.community) if not term.event.coupled]
            )
            for reaction in self._spell(term, partners)
            if reaction.constant > 0
        ]

    def values(self, counts: Mapping[int, Any]) -> list[Any]:
        """Every value, from the counts by column. Columns left out are empty."""
        columns = [counts.get(column, 0) * 1.0 for column in range(self.one)]
        pools = [sum(weight * columns[at] for at, weight in zip(*pool, strict=True)) for pool in self.pools]
        return [*columns, 1.0, 0.0, *pools]

    def propensities(
        self, values: list[Any], rows: Sequence[Reaction] | None = None, now: Any = None
    ) -> Iterator[Array]:
        """Each reaction's, on arrays of values and of `now`. One that is not finite is a `fault`."""
        rows = self.rows if rows is None else rows
        distinct = list(dict.fromkeys(row.factor for row in rows))
        with np.errstate(all="ignore"):
            found = Vectorised(distinct, self._lookup(values, now), Reads.NOTHING)(lambda _: None)
        factors = dict(zip(distinct, found, strict=True))
        for row in rows:
            encounters = row.constant * values[row.first] * values[row.second]
            yield encounters * np.where(encounters > 0, factors[row.factor], 0.0)

    def fault(self, counts: Floats | Ints, now: Floats | None) -> ModelError:
        """The error for a state in which some propensity is not finite."""
        values = self.values(dict(enumerate(counts.tolist())))
        lookup = self._lookup(values, now)
        live = [row for row in self.rows if values[row.first] * values[row.second] > 0]
        row = max(
            live,
            key=lambda row: np.nan_to_num(
                row.constant * evaluate(row.factor, lookup), nan=np.inf, posinf=np.inf
            ),
        )
        return invalid_rate(self.community, row.factor, lookup, row.place, now, counts / self.size)

    def _lookup(self, values: list[Any], now: Any) -> Lookup:
        now = self.community.typical if now is None else now
        return lambda one: (now if one.kind == "time" else values)[one.key]

    def _pool(self, sides: Sequence[Side]) -> Side:
        """A weighted sum of counts that share a factor. A single count needs no pool."""
        if len(sides) == 1:
            return sides[0]
        scale = max(side.weight for side in sides)
        pool = Pool(tuple(side.value for side in sides), tuple(side.weight / scale for side in sides))
        return Side(self.pools.setdefault(pool, self.zero + 1 + len(self.pools)), scale, sides[0].factor)

    def _pooled(self, sides: Sequence[Side]) -> list[Side]:
        """As one pool for each distinct factor."""
        groups: dict[Formula, list[Side]] = {}
        for side in sides:
            if side.weight > 0:
                groups.setdefault(side.factor, []).append(side)
        return [self._pool(group) for group in groups.values()]

    def in_counts(self, formula: Formula, sides: Mapping[Reads, tuple[int, int]]) -> Formula:
        """A formula of the values alone, given each side's species and type."""

        def replacement(one: Symbol) -> Formula | None:
            columns = one.key
            if one.reads & Reads.SIDES:
                species, kind = sides[one.reads & Reads.SIDES]
                if one.kind == "trait":
                    return number(self.community.species[species].values(one.name)[kind])
                columns = self.community.born(species)[kind : kind + 1]
            elif one.kind != "density":
                return None
            value = self._pool([Side(column, 1.0) for column in columns]).value
            return symbol("count", "", Reads.DENSITIES, value) / number(self.size)

        return substitute(formula, replacement)

    def _sides(
        self, factor: Formula, side: Reads, index: int, types: Ints, unborn: bool = False
    ) -> list[Side]:
        """One side of a term, type by type."""
        key = factor, index, types.tobytes(), unborn
        if key in self._known_sides:
            return self._known_sides[key]
        species, (static, dynamic) = self.community.species[index], static_and_dynamic(factor)
        columns = self.community.unborn(index) if unborn else self.community.born(index)
        weights = np.broadcast_to(on_arrays(static, lambda one: species.values(one.name)[types]), len(types))
        shared = None if dynamic.reads & side else self.in_counts(dynamic, {})
        found = self._known_sides[key] = [
            Side(columns[kind], weight, shared or self.in_counts(dynamic, {side: (index, kind)}))
            if weight < math.inf
            else Side(columns[kind], 1.0, self.in_counts(factor, {side: (index, kind)}))  # for its error
            for kind, weight in zip(types.tolist(), weights.tolist(), strict=True)
        ]
        return found

    def _both(self, term: Term, rate: Factors) -> tuple[list[Side], list[Side]]:
        event = term.event
        actors = self._sides(rate.actor, Reads.ACTOR, event.actor, term.actors, event.unborn)
        if event.partner is None:
            return actors, [Side(self.one, 1.0)]
        partners = self._sides(rate.partner, Reads.PARTNER, event.partner, term.partners)
        return actors, [side._replace(weight=side.weight / self.size) for side in partners]

    def _merged(self, every: list[Term]) -> Iterator[tuple[Term, list[Side] | None]]:
        """Terms that differ only in their partner's species become one, if several actors meet the same.

        So n species that all eat n others cost no more than n types that eat n types.
        """
        alike: dict[Any, list[Term]] = {}
        for at, term in enumerate(every):
            event = term.event
            can_pool = (
                event.partner is not None
                and event.weights.size == 1
                and term.rate.pair is ONE
                and not term.births
            )
            same = (
                event.cause,
                event.effect,
                event.actor,
                term.rate.actor,
                term.actors.tobytes(),
                event.weights.flat[0],
            )
            alike.setdefault(same if can_pool else at, []).append(term)
        keys = [
            tuple((one.event.partner, one.rate.partner, one.partners.tobytes()) for one in group)
            for group in alike.values()
        ]
        times, pools = Counter(keys), dict[Any, list[Side]]()
        for key, group in zip(keys, alike.values(), strict=True):
            if len(group) == 1 or times[key] < _SHARED:
                yield from ((term, None) for term in group)
                continue
            if key not in pools:
                pools[key] = self._pooled([side for term in group for side in self._both(term, term.rate)[1]])
            yield group[0], pools[key]

    def _spell(self, term: Term, pools: list[Side] | None) -> Iterator[Reaction]:
        event, weights, (actors, partners) = term.event, term.weights, self._both(term, term.rate)
        if term.births:
            yield from self._coupled(term, term.births)
        elif event.effect == Effect.MOVE:
            is_tallied = self._tallied and event.tally is not None
            tally = [(len(self.community.columns) + (event.tally or 0), 1)] * is_tallied
            for at, to in zip(*np.nonzero(weights), strict=True):
                mover = actors[at]._replace(weight=actors[at].weight * weights[at, to])
                gains = (*tally, (int(term.targets[at, to]), 1))
                yield _meeting(term, mover, partners[0], gains=gains, loss=mover.value)
        elif weights.shape[1] == 1 and term.rate.pair is ONE:
            for others in self._pooled(partners) if pools is None else pools:
                yield from self._acts(term, _weighted(actors, weights[:, 0]), others)
        else:
            for at, other in enumerate(partners):
                own = _weighted(actors, weights[:, at % weights.shape[1]])
                yield from self._acts(term, self._with_pair(term, own, int(term.partners[at])), other)

    def _with_pair(self, term: Term, actors: list[Side], partner: int) -> list[Side]:
        """The actors, with the factor that reads both them and one type of partner."""
        event, found = term.event, []
        if term.rate.pair is ONE or event.partner is None:
            return actors
        for kind, side in zip(term.actors.tolist(), actors, strict=True):
            sides = {Reads.ACTOR: (event.actor, kind), Reads.PARTNER: (event.partner, partner)}
            static, dynamic = static_and_dynamic(pair := self.in_counts(term.rate.pair, sides))
            weight, rest = static.number, dynamic
            if weight is None or not 0 <= weight < math.inf:  # kept whole, for its error
                weight, rest = 1.0, pair
            found.append(Side(side.value, side.weight * weight, side.factor * rest))
        return found

    def _acts(self, term: Term, actors: list[Side], other: Side) -> Iterator[Reaction]:
        effect, actors = term.event.effect, [side for side in actors if side.weight > 0]
        if effect == Effect.BIRTH:
            for parent, young in self._offspring(term.event.actor, actors):
                yield _meeting(term, parent, other, gains=young, parent=parent.value)
        elif effect == Effect.DEATH:
            yield from (_meeting(term, victim, other, loss=victim.value) for victim in actors)
        else:
            for side in actors:
                yield _meeting(
                    term,
                    Side(self.one, side.weight * self.size, side.factor),
                    other,
                    gains=((side.value, 1),),
                )

    def _offspring(self, index: int, parents: list[Side]) -> Iterator[tuple[Side, Young]]:
        """Parents, weighted by the chance of each outcome of a birth, with the young of that outcome."""
        community, species = self.community, self.community.species[index]
        kinds = [community.columns[parent.value].type for parent in parents]
        if not (species.litter == SINGLE and species.mutation and species.mutation.redraws):
            for parent, kind in zip(parents, kinds, strict=True):
                for young, chance in species.litter.outcomes(community.offspring(index, kind)):
                    yield parent._replace(weight=parent.weight * chance), young
            return
        # A single mutant that owes nothing to its parent can come from a pool of them all.
        chance, columns = species.mutation.probability, community.newborn(index)[0].columns
        for parent, kind in zip(parents, kinds, strict=True):
            yield parent._replace(weight=parent.weight * (1 - chance)), ((columns[kind], 1),)
        for pool in self._pooled(_weighted(parents, np.full(len(parents), chance / len(columns)))):
            yield from ((pool, ((column, 1),)) for column in columns)

    def _coupled(self, term: Term, births: Factors) -> Iterator[Reaction]:
        """Kills that give a birth, at the birth's rate, and kills that do not, at the rest of the kill's."""
        predator = term.event.partner
        (prey, hunters), (meals, parents) = self._both(term, term.rate), self._both(term, births)
        assert predator is not None
        place = f"species.{self.community.species[predator].name}.coupled"
        for victim, meal in zip(prey, meals, strict=True):
            for hunter, parent in zip(hunters, parents, strict=True):
                kill, birth = _meeting(term, victim, hunter, loss=victim.value), _meeting(term, meal, parent)
                rest = kill.constant - birth.constant
                if kill.factor is birth.factor and rest > -1e-12 * kill.constant:
                    yield kill._replace(constant=rest if rest > 1e-12 * kill.constant else 0.0)
                else:
                    left = number(kill.constant) * kill.factor - number(birth.constant) * birth.factor
                    yield kill._replace(constant=1.0, factor=apply(Op.CHECKED, left, label=place))
            for parent, young in self._offspring(predator, [one for one in parents if one.weight > 0]):
                yield _meeting(term, meal, parent, gains=young, loss=victim.value, parent=parent.value)


def _weighted(sides: list[Side], weights: Floats) -> list[Side]:
    return [side._replace(weight=side.weight * by) for side, by in zip(sides, weights.tolist(), strict=True)]


def _meeting(
    term: Term, first: Side, second: Side, gains: Young = (), loss: int = NOBODY, parent: int = NOBODY
) -> Reaction:
    constant, factor = first.weight * second.weight, first.factor * second.factor
    return Reaction(
        constant, first.value, second.value, factor, gains, loss, parent, term.event.cause, term.event.place
    )
