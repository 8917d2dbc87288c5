"""Draw what a pulse does to each agent. Nothing is done until all of it has been drawn."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from abm.job import BYTES_PER_AGENT
from abm.mesa_support.census import Member
from abm.mesa_support.inputs import Inputs
from ecology.basics import limits
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.clocks import CLOCKS, elapsed
from ecology.community import Community
from ecology.formulas.evaluation import on_arrays
from ecology.formulas.tree import Symbol
from ecology.pulses import DEAD, Action, Pulse
from ecology.world.faults import invalid_pulse


@dataclass
class Fates:
    births: list[tuple[Member, int]] = field(default_factory=list)  # a parent, and its young's column
    deaths: list[Member] = field(default_factory=list)
    moves: list[tuple[Member, int]] = field(default_factory=list)
    newcomers: list[int] = field(default_factory=list)  # their columns

    @property
    def tallied(self) -> int:
        return len(self.deaths) + len(self.moves) + len(self.newcomers)


def draw_fates(
    community: Community, pulse: Pulse, now: Floats, inputs: Inputs, stream: random.Random
) -> Fates:
    census, fates, rng = inputs.census, Fates(), np.random.default_rng(stream.getrandbits(64))
    densities = np.array(census.counts) / inputs.size
    amounts = pulse.amounts(densities, now)
    if (
        np.isnan(amounts).any()
        and not pulse.reads_clocks
        and (error := invalid_pulse(community, pulse, densities, now))
    ):
        raise error
    for origin, span in pulse.by_origin():
        members = [census.members[agent] for agent in census.agents(origin)]
        if pulse.sets_counts:
            count, action = pulse.counts(np.nan_to_num(amounts[span.start]), inputs.size), pulse.actions[0]
            change = int(-count if action == Action.REMOVE else count - len(members) * (action == Action.SET))
            fates.deaths += stream.sample(members, min(max(-change, 0), len(members)))
            fates.newcomers += [origin] * _affordable(change)
        elif members:
            own = _of_each(community, pulse, amounts, span, members, inputs, now)
            _draw_members(pulse, span, own, members, rng, fates)
    return fates


def _affordable(agents: int) -> int:
    advice = 'Lower the size or the cap, or use engine="compiled"'
    limits.check_memory(float(BYTES_PER_AGENT * agents), f"{agents:,} new Mesa agents", advice)
    return agents


def _of_each(
    community: Community,
    pulse: Pulse,
    amounts: Floats,
    span: slice,
    members: Sequence[Member],
    inputs: Inputs,
    now: Floats,
) -> Floats:
    """The amounts of one origin, as (member, part). An agent's traits may differ from its type's."""

    def shown(member: Member, clock: Symbol) -> float:
        return elapsed(member.since[CLOCKS.index(clock.name)], inputs.now[0])

    def lookup(one: Symbol) -> Floats | float:
        if one.kind == "trait":
            return np.array([inputs.trait(member, one.name) for member in members])
        if one.kind == "clock":
            return np.array([shown(member, one) for member in members])
        return now[one.key] if one.kind == "time" else inputs.value(one, members[0], None)

    parts, each = pulse.parts[span], np.tile(amounts[span], (len(members), 1))
    if not (pulse.reads_clocks or any(part.of_individual for part in parts)):
        return each
    for at, part in enumerate(parts):
        each[:, at] = on_arrays(part.of_individual or part.amount, lookup)
    if np.isnan(each := Pulse(pulse.place, parts).checked(each)).any():
        clocks, densities = (
            partial(shown, members[int(np.isnan(each).any(1).argmax())]),
            np.array(inputs.census.counts) / inputs.size,
        )
        raise invalid_pulse(community, pulse, densities, now, clocks) or ModelError(
            f"{pulse.place}: an agent's traits make this negative, or a chance over 1, at t = {now[0]:.9g}"
        )
    return each


def _draw_members(
    pulse: Pulse, span: slice, amounts: Floats, members: list[Member], rng: np.random.Generator, fates: Fates
) -> None:
    parts, goes = pulse.parts[span], pulse.actions[span] == Action.GO
    ends = [*pulse.targets[span][goes].tolist(), DEAD if pulse.projects else parts[0].origin]
    upto = amounts[:, goes].cumsum(1)
    ways = (rng.random((len(members), 1)) >= upto).sum(1)
    for member, way in zip(members, ways.tolist(), strict=True):
        if ends[way] == DEAD:
            fates.deaths.append(member)
        elif ends[way] != parts[0].origin:
            fates.moves.append((member, ends[way]))
    for part, means in zip(parts, amounts.T, strict=True):
        if part.action == Action.BREED_IF_ALIVE:
            means = np.divide(means, upto[:, -1], out=np.zeros(len(means)), where=ways < goes.sum())
        if part.action != Action.GO:
            _affordable(int(means.sum()))
            parents = np.arange(len(members)).repeat(rng.poisson(means))
            fates.births += [(members[at], part.target) for at in parents.tolist()]
