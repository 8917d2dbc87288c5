"""Turn the tables of interventions and of projections into pulses with their times."""

import math
from functools import partial
from typing import Any

import numpy as np

from ecology.basics import checks
from ecology.basics.decimals import later, latest
from ecology.basics.errors import ModelError, unknown, warn
from ecology.community import Community, nearest_count
from ecology.events import density
from ecology.files.names import born_columns, target_columns
from ecology.files.scope import Check, Scope
from ecology.files.species import Table
from ecology.formulas.tree import ZERO, Formula, Reads, Symbol, number, substitute, symbol, symbols
from ecology.litters import SINGLE
from ecology.pulses import DEAD, ROUNDED_ONE, Action, Intervention, Part, Pulse
from ecology.terms import written_out

ACTIONS = {
    "add": Action.ADD,
    "set": Action.SET,
    "remove": Action.REMOVE,
    "add_count": Action.ADD,
    "set_count": Action.SET,
    "remove_count": Action.REMOVE,
    "cull": Action.GO,
    "move": Action.GO,
}


def tally_of(table: Table, community: Community) -> int | None:
    return community.tallies.index(table["tally"]) if "tally" in table else None


def read_intervention(table: Table, community: Community, scope: Scope, place: str) -> Intervention:
    if len(keys := [key for key in ACTIONS if key in table]) != 1:
        given = " and ".join(keys) or "no action"
        raise ModelError(f"{place}: got {given}, but it must have exactly one of {', '.join(ACTIONS)}")
    key, names = (
        keys[0],
        table["population"] if isinstance(table["population"], list) else [table["population"]],
    )
    if (key == "move") != ("to" in table):
        raise ModelError(f"{place}: `move` and `to` go together: the chance of moving, and where to")
    action, is_count, parts = ACTIONS[key], key.endswith("_count"), []
    check = checks.fraction if action == Action.GO else checks.number
    for column in sorted(
        {one for name in names for one in born_columns(community, name, f"{place}.population")}
    ):
        target, (_, species, kind, _) = DEAD if key == "cull" else column, community.columns[column]
        if (
            key == "move"
            and (target := target_columns(community, species, table["to"], f"{place}.to")[kind]) == column
        ):
            continue
        amount, own = _amount(table[key], community, scope, column, f"{place}.{key}", check)
        if is_count and amount.number is not None:
            amount = number(checks.whole(nearest_count(amount.number), f"{place}.{key}"))
        parts.append(Part(action, column, int(target), amount, own if action == Action.GO else None))
    if not parts:
        raise ModelError(f"{place}: `population` and `to` are the same population")
    pulse = Pulse(f"{place}.{key}", tuple(parts), False, is_count, tally_of(table, community))
    return Intervention(pulse, **_timing(table, scope, place))


def _amount(
    cell: Any, community: Community, scope: Scope, column: int, place: str, check: Check
) -> tuple[Formula, Formula | None]:
    """For one column's members: with their type's traits, and with the traits left in if it reads any."""
    _, index, kind, _ = community.columns[column]
    species = community.species[index]
    found = scope.rate(cell, place, check, species.traits) if isinstance(cell, str) else check(cell, place)
    if not isinstance(found, Formula):
        return number(found), None
    own = density(community.populations[column], range(column, column + 1))
    found = substitute(
        written_out(found, species.formulas[kind]), lambda one: own if one.kind == "own" else None
    )
    traits = [one.name for one in symbols(found) if one.kind == "trait"]
    for name in filter(species.ranges.__contains__, traits):
        raise ModelError(f"{place}: this cannot read a continuous trait, and {name} is one")
    typed = substitute(
        found, lambda one: number(species.values(one.name)[kind]) if one.kind == "trait" else None
    )
    return typed, found if traits else None


def _timing(table: Table, scope: Scope, place: str) -> dict[str, Any]:
    given = table.keys() & {"t", "every", "until", "rate"}
    if given == {"rate"}:
        rate = table["rate"]
        rate = scope.of_the_world(rate, f"{place}.rate", checks.number) if isinstance(rate, str) else rate
        return {"rate": rate if isinstance(rate, Formula) else number(rate)}
    if given not in ({"t"}, {"t", "every"}, {"t", "every", "until"}):
        raise ModelError(
            f"{place}: give either a `rate`, or a time `t`, which may come with `every` and then `until`"
        )
    constant = scope.constant_of_the_world if "every" in given else scope.constant
    timing = {
        key: constant(table[key], f"{place}.{key}", checks.positive if key == "every" else checks.time)
        for key in sorted(given)
    }
    if timing.get("until", math.inf) < timing["t"]:
        raise ModelError(
            f"{place}.until: got {timing['until']:.12g}, which is before `t`, {timing['t']:.12g}"
        )
    formulas = (scope.of_parameters(table[key], f"{place}.{key}", checks.signed) for key in given)
    return timing | {"is_uncertain": any(one.reads & Reads.PARAMETERS for one in formulas)}


def read_projection(community: Community, scope: Scope, name: str, warns: bool) -> Intervention:
    """A species' steps. It `warns` only on the first reading of a file."""
    index = [one.name for one in community.species].index(name)
    species, place = community.species[index], f"species.{name}.projection"
    table, born = community.document["species"][name]["projection"], community.born(index)
    beyond = {
        "litter": species.litter != SINGLE,
        "mutation": species.mutation,
        "a gestation": species.gestates,
        "continuous traits": species.ranges,
    }
    for what in filter(beyond.get, beyond):
        raise ModelError(f"{place}: a species with a projection cannot have {what}")
    breed = Action.BREED_IF_ALIVE if table.get("breeders") == "survivors" else Action.BREED
    earlier = partial(_at_the_steps_start, scope.world_width, 1 + community.projected.index(name))
    cells, parts = _cells(table, species.types, place, warns), []
    for origin in range(len(born)):
        # Most stay where they are, so drawing those first leaves few for the other draws.
        for target in [origin, *range(origin), *range(origin + 1, len(born))]:
            for action, (key, matrix) in zip((Action.GO, breed), cells, strict=True):
                where = f"{place}.{key}, from {species.types[origin]} to {species.types[target]}"
                formulas = _amount(
                    matrix[target][origin], community, scope, born[origin], where, checks.number
                )
                amount, own = (one and substitute(one, earlier) for one in formulas)
                if amount is not ZERO or own or (action, target) == (Action.GO, origin):
                    parts.append(Part(action, born[origin], born[target], amount or ZERO, own))
    pulse = Pulse(place, tuple(sorted(parts, key=lambda part: (part.origin, part.action))), projects=True)
    _check_survival(pulse, community, f"{place}.{cells[0][0]}", warns)
    every = scope.constant_of_the_world(table.get("every", 1.0), f"{place}.every", checks.positive)
    since = latest(table["since"], every, community.t_start) if "since" in table else community.t_start
    return Intervention(pulse, later(since, every), every)


def _at_the_steps_start(width: int, copy: int, one: Symbol) -> Formula | None:
    """The time or the environment, as `now` remembers it."""
    return (
        symbol("time", one.name, one.reads, one.key + width * copy)
        if one.kind == "time" and one.key < width
        else None
    )


def _cells(table: Table, types: tuple[str, ...], place: str, warns: bool) -> list[tuple[str, Any]]:
    """The survival and the fertility, each with the key that gives it."""
    nothing = [[0.0] * len(types)] * len(types)
    given = table.keys() & {"survival", "fertility", "matrix", "offspring"}
    if given == {"matrix"}:
        raise ModelError(
            f"{place}: with one `matrix`, say whose row holds the fertilities, as in "
            f'offspring = "{types[0]}". Or give `survival` and `fertility` apart'
        )
    if given and given <= {"survival", "fertility"}:
        return [(key, table.get(key, nothing)) for key in ("survival", "fertility")]
    if given != {"matrix", "offspring"}:
        raise ModelError(f"{place}: give `survival` and `fertility`, or else `matrix` and `offspring`")
    young = table["offspring"] if isinstance(table["offspring"], list) else [table["offspring"]]
    for name in young:
        if name not in types:
            raise ModelError(f"{place}.offspring: {unknown('type', name, types)}")
        if warns and (own := table["matrix"][types.index(name)][types.index(name)]):
            warn(
                f"{place}.matrix: the entry from {name} to {name}, {own}, is taken as a fertility. If some "
                "of it is survival in that stage, give `survival` and `fertility` apart"
            )
    rows = list(zip(types, table["matrix"], nothing, strict=True))
    survival = [zeros if name in young else row for name, row, zeros in rows]
    return [("matrix", survival), ("matrix", [row if name in young else zeros for name, row, zeros in rows])]


def _check_survival(pulse: Pulse, community: Community, place: str, warns: bool) -> None:
    """As far as its plain numbers show. Formulas are checked at each step."""
    numbers = np.array([part.amount.number or 0.0 for part in pulse.parts])
    survival = np.where(pulse.actions == Action.GO, numbers, 0)
    for origin, span in pulse.by_origin():
        name, total, parts = community.populations[origin], math.fsum(survival[span]), pulse.parts[span]
        if total > ROUNDED_ONE:
            hint = "Each column is an origin, and holds the chances of one individual"
            if _is_transposed(pulse, numbers, place.endswith("matrix")):
                hint = "The matrix looks transposed: it must have a column for each origin"
            raise ModelError(f"{place}: the survival of {name} sums to {total:.6g}, which is over 1. {hint}")
        if warns and total > 1 + 1e-12:
            warn(f"{place}: the survival of {name} sums to {total:.6g}, and is scaled to 1")
        is_doomed = all(
            part.amount is ZERO and not part.of_individual for part in parts if part.action == Action.GO
        )
        if is_doomed and any(part.action == Action.BREED_IF_ALIVE for part in parts):
            raise ModelError(
                f"{pulse.place}.breeders: {name} breeds and never survives, so its young cannot come from "
                'survivors. Use breeders = "all"'
            )


def _is_transposed(pulse: Pulse, numbers: Any, is_one_matrix: bool) -> bool:
    """Whether the rows would be valid as columns. In one matrix, the young's column is then fertility."""
    is_survival = pulse.actions == Action.GO
    if is_one_matrix:
        is_survival = ~np.isin(pulse.origins, pulse.targets[~is_survival])
    return bool(np.bincount(pulse.targets, numbers * is_survival).max() <= ROUNDED_ONE)
