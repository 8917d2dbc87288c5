"""The event table: the one place where rates are defined.

Each row is a term of the ODE, and its rate is a formula. An individual of the `actor` species meets the
event at the rate

    weight × rate                          in a row with no partner
    Σ over partners (weight × rate / size)  in a row with one. An individual is its own partner too

Crowding, Holling II, gestation and the rest are short ways to write rows. Nothing after this knows of them.
What happens at a fixed age, or after a fixed time, has no rate. Those are the community's `delays`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import reduce

import numpy as np

from ecology.basics.arrays import Floats, Ints
from ecology.community import Community, Interaction
from ecology.formulas.arithmetic import Op
from ecology.formulas.tree import ONE, ZERO, Formula, Reads, apply, substitute, symbol

# Decimal traits whose chance of a coupled birth is exactly 1 can come out just above it in floats.
CERTAIN = 1 + 1e-12


class Effect(IntEnum):
    """What an event does to its actor."""

    BIRTH = 0  # it has a litter, whose young may mutate and may start unborn
    DEATH = 1
    MOVE = 2  # it goes to another column
    ARRIVAL = 3  # there is no actor yet: a founder arrives, at the rate size × weight × rate


@dataclass(frozen=True, eq=False)
class Event:
    """One row of the table."""

    cause: str
    place: str  # in the model file
    effect: Effect
    actor: int
    rate: Formula
    partner: int | None = None
    # By the actor's type, and by the partner's type or the target. An axis of length 1 stands for them all.
    weights: Floats = field(default_factory=lambda: np.ones((1, 1)))
    targets: Ints | None = None  # the columns that a move leads to, in the shape of `weights`
    unborn: bool = False  # whether the actors are
    # A coupled birth has its own row, for the ODE, but happens only at a kill. The kill's row has that same
    # rate as `births`, and gives its partner an offspring with the chance births / rate.
    coupled: bool = False
    births: Formula | None = None
    tally: int | None = None  # that counts it
    young: float = 1.0  # in a birth, on average. The rate counts litters


def trait(name: str, side: Reads = Reads.ACTOR) -> Formula:
    return symbol("trait", name, side)


def density(name: str, columns: range) -> Formula:
    return symbol("density", name, Reads.DENSITIES, columns)


def from_other_side(formula: Formula) -> Formula:
    """The same formula, with the actor and the partner exchanged."""
    return substitute(
        formula,
        lambda one: symbol(*one._replace(reads=one.reads ^ Reads.SIDES)) if one.reads & Reads.SIDES else None,
    )


def event_table(community: Community) -> tuple[Event, ...]:
    """Every row, even where the trait is 0 in the file: a Mesa agent's may change."""
    table = list[Event]()
    for index in range(len(community.species)):
        table += [*_own_life(community, index), *_feeding(community, index)]
    for interaction in community.interactions:
        table += _interacting(interaction)
    for place, species, targets, rates, tally in community.transitions:
        table += [
            Event(
                "transition", place, Effect.MOVE, species, rate, weights=weights, targets=targets, tally=tally
            )
            for weights, rate in rates
        ]
    litters = [species.litter.mean for species in community.species]
    return tuple(
        replace(one, young=litters[one.actor]) if one.effect == Effect.BIRTH else one for one in table
    )


def _own_life(community: Community, index: int) -> Iterator[Event]:
    species = community.species[index]
    place = f"species.{species.name}"
    yield Event("growth", f"{place}.growth", Effect.BIRTH, index, trait("growth"))
    yield Event("mortality", f"{place}.mortality", Effect.DEATH, index, trait("mortality"))
    yield Event("crowding", f"{place}.crowding", Effect.DEATH, index, trait("crowding"), partner=index)
    for weights, rate in species.immigration:
        yield Event("immigration", f"{place}.immigration", Effect.ARRIVAL, index, rate, weights=weights)
    if "gestation_rate" in species.traits:
        rate, born = trait("gestation_rate"), np.array(community.born(index))[:, None]
        yield Event(
            "maturation", f"{place}.gestation_rate", Effect.MOVE, index, rate, targets=born, unborn=True
        )


def _feeding(community: Community, index: int) -> Iterator[Event]:
    predator, satiety = community.species[index], ONE
    if "half_saturation" in predator.traits:  # Holling II
        food = (density(community.species[prey].name, community.born(prey)) for prey in predator.eats)
        satiety = reduce(Formula.__add__, food, trait("half_saturation"))
    kills = from_other_side(trait("vulnerability", Reads.PARTNER) * trait("attack") / satiety)
    births = trait("conversion") * trait("nutrition", Reads.PARTNER) / satiety
    for prey in predator.eats:
        kill = Event("predation", f"species.{predator.name}.attack", Effect.DEATH, prey, kills, index)
        birth = Event("feeding", f"species.{predator.name}.conversion", Effect.BIRTH, index, births, prey)
        if predator.coupled:
            kill, birth = replace(kill, births=from_other_side(births)), replace(birth, coupled=True)
        yield from (kill, birth)


def _interacting(interaction: Interaction) -> Iterator[Event]:
    """What is positive adds to births, and what is negative to deaths."""
    place, on, by, rates = interaction
    for weights, rate in rates:
        if rate is ONE:
            parts = (weights.clip(min=0), ONE), ((-weights).clip(min=0), ONE)
        else:
            parts = (weights, apply(Op.MAX, rate, ZERO)), (weights, apply(Op.MAX, -rate, ZERO))
        for effect, (share, part) in zip((Effect.BIRTH, Effect.DEATH), parts, strict=True):
            yield Event("interaction", place, effect, on, part, by, share)
