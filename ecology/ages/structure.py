"""Which columns' members need which clock."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ecology.basics.arrays import Array, Floats, Ints
from ecology.caching import per_community
from ecology.clocks import AGE, CLOCKS, TIME_IN_TYPE, clock
from ecology.community import Community
from ecology.events import Effect, event_table, trait
from ecology.files.ages import gets_initial_age, has_newcomers, moves
from ecology.formulas.tree import Formula, Reads, symbols
from ecology.process.graph import downstream
from ecology.pulses import Action
from ecology.terms import terms, written_out

NO_CLOCK = -1


class Structure(NamedTuple):
    """Each is by (clock, column)."""

    is_read: Array  # by some rate
    restarts: Array  # members may enter with it at 0
    carries_on: Array  # members may enter with it running
    limits: Floats  # at which they leave


@per_community(8)
def structure(community: Community) -> Structure:
    is_read, restarts, carries_on = np.zeros((3, len(CLOCKS), len(community.columns)), bool)
    limits = np.full(is_read.shape, np.inf)
    for one in community.delays:
        limits[one.clock, one.column] = min(limits[one.clock, one.column], one.length)
    if not community.has_clocks:
        return Structure(is_read, restarts, carries_on, limits)
    for event in (one for one in event_table(community) if one.weights.any()):
        for side, index, axis in ((Reads.ACTOR, event.actor, 1), (Reads.PARTNER, event.partner, 0)):
            if index is None or event.effect == Effect.ARRIVAL:
                continue
            species, born = community.species[index], np.array(community.born(index))
            is_used = np.broadcast_to(event.weights.any(axis), len(born))
            for own, types in species.variants.items():
                whole = written_out(event.rate, *((own, ()) if side == Reads.ACTOR else ((), own)))
                is_read[np.ix_(clocks_of(whole, side), born[types[is_used[types]]])] = True
    restarts[TIME_IN_TYPE] = True
    for index, species in enumerate(community.species):
        for columns in [one.columns for one in species.born_as] or [community.born(index)]:
            restarts[AGE, list(columns)] = True
    for timed in community.interventions:
        breeding = np.isin(timed.pulse.actions, (Action.BREED, Action.BREED_IF_ALIVE))
        restarts[AGE, timed.pulse.targets[breeding]] = True
    carries_on[AGE, [target for _, target in moves(community)]] = True
    carries_on[AGE] |= [has_newcomers(community, at) for at in range(len(community.columns))]
    return Structure(is_read, restarts, carries_on, limits)


def clocks_of(formula: Formula, side: Reads = Reads.ACTOR) -> Ints:
    found = {CLOCKS.index(one.name) for one in symbols(formula) if one.kind == "clock" and one.reads & side}
    return np.array(sorted(found), int)


def recorded(community: Community, index: int, name: str) -> list[Formula]:
    """For each type of a species, the formula of one of its `timed` traits."""
    species = community.species[index]
    return [
        written_out(trait(name) if name in species.traits else clock(name), own) for own in species.formulas
    ]


class OneClock(NamedTuple):
    """The limit and the life table follow one clock in each column."""

    of_column: Ints  # AGE, TIME_IN_TYPE or NO_CLOCK
    is_both: Array  # its members enter only by birth, so that their two clocks agree
    conflicts: list[str]  # the populations that would need two


@per_community(8)
def one_clock(community: Community) -> OneClock:
    found, count = structure(community), len(community.columns)
    needs = found.is_read | (found.limits < np.inf)
    for timed in community.interventions:
        for part in timed.pulse.parts if timed.pulse.reads_clocks else ():
            needs[clocks_of(part.amount), part.origin] = True
    pairs = np.array(moves(community), int).reshape(-1, 2)
    links = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    needs_age = downstream(links.T, np.flatnonzero(needs[AGE]))
    has_age, is_both, is_watched = np.zeros((3, count), bool)
    for at, (_, index, kind, unborn) in enumerate(community.columns):
        species = community.species[index]
        if not unborn:
            starts_young = species.initial_ages[kind] == (0, 0) or not gets_initial_age(community, at)
            has_age[at], is_both[at] = species.has_age, starts_young and at not in pairs[:, 1]
            is_watched[at] = any(
                len(clocks_of(recorded(community, index, name)[kind])) for name in species.timed
            )
    is_restarted = needs[TIME_IN_TYPE] & ~(is_both & has_age)
    # Whoever has passed through such a column is of unknown age.
    is_aged = has_age & (needs_age | ~downstream(links, np.flatnonzero(is_restarted))) & ~is_restarted
    of_column = np.where(is_aged, AGE, np.where(is_restarted | is_watched, TIME_IN_TYPE, NO_CLOCK))
    conflicts = [community.populations[at] for at in np.flatnonzero(is_restarted & needs_age)]
    return OneClock(of_column, is_both, conflicts)


def clock_places(community: Community) -> list[str]:
    """The species and the keys that give a model its clocks."""
    places = [f"species.{one.name}" for one in community.species if one.has_age or one.timed]
    places += [one.place for one in community.delays] + [
        one.event.place for one in terms(community) if one.reads_clocks
    ]
    return list(dict.fromkeys(places))[:12] or ["time_in_type"] * community.has_clocks
