"""The state of the kernel that keeps every individual.

Individuals sit in groups, over which a rate is bounded closely. A group is a type or a box of trait space,
and where rates read a clock, one cohort of that. Each term is a channel with two sides, from which the actor
and the partner are drawn.
"""

from typing import Any, NamedTuple

from ecology.basics.arrays import Array, Floats, Ints, record

PAGE = 256  # individuals
BATCH = 64  # proposals
# A member's row has its continuous traits. With clocks it goes on with when each started, when its next delay
# ends, and its name in the event log. A place that a model lacks is UNUSED, beyond any row.
MOST_PLACES, UNUSED = 34, 33
CHILD, SPARE, BASE = 1, 1 + MOST_PLACES, 1 + 2 * MOST_PLACES  # in the store: two rows, and then the pages
NO_FORMULA = -1
TRAIT, CLOCK, OWN, COLUMN, SPECIES, NOW = range(6)  # what a formula's input is
CELLS, NO_GRID = 256, -1  # the cells lie along each of a grid's one or two traits

# Its members have `stored` traits, and `rows` if they store anything. `born` is the column that has its born,
# and `nursery` the group that its offspring enter unless they mutate. It is its box's cohort number `cohort`.
# The `fresh` one takes those whose clocks start now, and had `surge` of them. A `closed` one takes nobody.
_GROUP = record(
    floats="slack",
    integers="count ceiling pages stored rows refills mutants mutants_end nursery cohort fresh closed surge",
    indices="species column born",
)
# Each of its boxes has so many `cohorts`, or 0 if no rate reads a clock. Its `knots` give the initial ages.
_COLUMN = record(
    floats="floor ceiling", integers="is_read unborn cohorts delays delays_end knots knots_end emptied"
)
# One clock of one column. It has no `boxes` unless a rate reads it. Nobody's goes past its `limit`.
_AXIS = record(floats="limit", integers="place boxes stride edges restarts")
_DELAY = record(floats="length", integers="place target cause tally")
_SPECIES = record(
    floats="mutation total floor ceiling",
    integers="born types newborn ranges ranges_end redraws is_read litters litters_end",
)
# Founders lie between `first` and `last`. Its boxes' inner edges start at `edges`, from the top down.
_RANGE = record(floats="low high first last sd", integers="boxes edges")
# A trait that is recorded: a `place` in the rows, or the age from that place, or else each type's formula.
_WATCH = record(floats="low high", integers="species place is_age formulas")
# An outcome of a draw, such as a mutant's type or a litter's size, with the chance of it or an earlier one.
_OUTCOME = record(floats="upto", integers="value")
# A long formula that reads only one or two continuous traits has a `grid`: its bounds over small cells.
_FORMULA = record(integers="inputs inputs_end code code_end result grid")
_INPUT = record(floats="low scale", integers="kind side index place register")  # `scale` is in cells per unit
# A rate is scale × each side's strength and stored trait × the formula `rest`. That is bounded as the product
# of each side's `formula` and of `pair`. A `reach` is a factor of the bound that a proposal is held against.
_CHANNEL = record(
    floats="scale reach", integers="effect cause tally rest pair births", indices="actor partner"
)
_SIDE = record(floats="total", integers="start count formula place entries")
# A member's stored trait is at store[offset + its row × stride]. Where there is none, that holds 1.
# The side's formula lies between `least` and `most`.
_CHOICE = record(floats="strength reach least most", indices="group target offset stride")
PROPOSAL = record(floats="needed", indices="channel")
PICK = record(integers="slot where", indices="choice group")  # `where` its trait lies in the store
# It is `wary` while some bound holds only for the present members' traits, and not for their whole box.
# If a rate is `timed`, the bounds hold for a `stretch` of time, `until` its end. No delay ends before `due`.
# The cohorts are cut anew once `patience` more proposals have been wasted.
STATE = record(
    floats="size bound everyone check_from stretch next_stretch until present due patience",
    integers="width entries free timed has_partners stale wary tight accepted wasted birth entry end name",
)

# The tables that are built row by row, and those that have a row for each of something.
LISTS: dict[str, Any] = {
    "ranges": _RANGE,
    "edges": float,
    "watches": _WATCH,
    "watched": int,
    "outcomes": _OUTCOME,
    "delays": _DELAY,
    "channels": _CHANNEL,
    "sides": _SIDE,
    "choices": _CHOICE,
    "formulas": _FORMULA,
    "inputs": _INPUT,
}
ROWS = {"groups": _GROUP, "columns": _COLUMN, "species": _SPECIES, "clocks": _AXIS}


class Population(NamedTuple):
    counts: Floats  # per column, and then the tallies
    groups: Array  # the last but one holds those whom a pulse has set aside. The last has one stand-in
    first_group: Ints  # per column, and one past the end
    columns: Array
    species: Array
    ranges: Array
    edges: Floats
    watches: Array
    watched: Ints  # their formulas
    outcomes: Array
    clocks: Array | None  # (column, clock). With None, the code for clocks is not even compiled
    delays: Array
    knots: Floats  # (knot, [age, the share that is younger])
    spans: Floats  # (group, clock, [earliest, latest]): when its members' clocks started
    dues: Floats  # when each group's first delay ends
    old: Floats  # room for `abm.cohorts.recut`
    channels: Array
    sides: Array
    choices: Array  # the groups on each side
    formulas: Array
    inputs: Array
    code: Array
    now: Floats  # the run's
    values: Floats  # the formulas' registers, and then the same as intervals
    low: Floats
    high: Floats
    grids: Floats  # (grid, cell, [least, greatest]), filled on demand; 0 until then
    boxes: Floats  # (group, trait, [least, greatest]), with a species' continuous traits first
    extent: Floats  # (side, trait or own count or clock, [least, greatest]) of those being bounded
    weights: Floats  # for the lookup tables: of the choices, and then of the channels
    entries: Array
    store: Floats  # a 1, two rows, and then the pages
    pages: Array  # (group, its pages); the last row is the stack of free ones
    child: Floats  # the row of one who is about to be added
    proposals: Array
    waits: Floats  # for each, exp(-bound × its time since the batch began). With clocks, then its time
    picks: Array  # (proposal, [actor, partner]). The last is for recording traits
    state: Array  # one record
    unborn: Floats  # the traits of those unborn at the start, a row each
    traits: Floats  # the output
    noted: Floats  # the row that goes with each entry of the event log
