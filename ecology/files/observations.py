"""Read the tables that say how each column of counts was observed."""

from ecology.basics import checks
from ecology.basics.errors import ModelError, unknown
from ecology.basics.values import summands
from ecology.community import Community
from ecology.files.names import born_columns
from ecology.files.scope import Scope
from ecology.files.sheets import as_key
from ecology.files.species import Table
from ecology.formulas.tree import ONE
from ecology.observations import BINOMIAL, ERRORS, EXACT, SPREADS, Observation


def countable(community: Community) -> dict[str, tuple[int, ...]]:
    """Each name that can be counted, with its places. A type's own name will do, if no other has it."""
    found: dict[str, tuple[int, ...]] = {}
    kinds = [kind for one in community.species for kind in one.types]
    for index, one in enumerate(community.species):
        for kind, column in zip(one.types, community.born(index), strict=True):
            found |= {kind: (column,)} if kinds.count(kind) == 1 and not kind.isdecimal() else {}
    found |= {name: (at,) for at, name in enumerate(community.tallies, len(community.columns))}
    return found | {name: tuple(born_columns(community, name, "")) for name in community.groups}


def named(known: dict[str, tuple[int, ...]], name: str) -> tuple[int, ...]:
    """In any letter case, unless that leaves a doubt. It is empty if there is none."""
    alike = [places for one, places in known.items() if as_key(one) == as_key(name)]
    return known.get(name) or (alike[0] if len(set(alike)) == 1 else ())


def read_observation(name: str, table: Table, community: Community, scope: Scope) -> Observation:
    place, known, of = f"observations.{name}", countable(community), table.get("of", name)
    places = list[int]()
    for part in [of] if named(known, of) else summands(of):
        if not named(known, part):
            hint = "" if "of" in table else "Say what was counted, with `of`."
            raise ModelError(f"{place}.of: {unknown('population, species or tally', part, known, hint)}")
        places += named(known, part)
    error = ERRORS.index(table["error"]) if "error" in table else None
    if error is not None:
        check_keys(error, table, place)
    check = checks.fraction if error == BINOMIAL else checks.positive
    scale = scope.of_parameters(table.get("scale", 1.0), f"{place}.scale", check)
    spreads = [
        scope.of_parameters(table[key], f"{place}.{key}", checks.positive)
        for key in ("sd", "dispersion")
        if key in table
    ]
    return Observation(name, tuple(dict.fromkeys(places)), error, scale, spreads[0] if spreads else ONE)


def check_keys(error: int, table: Table, place: str) -> None:
    """That its numbers are those that this error needs."""
    needed = SPREADS.get(error)
    if needed and needed not in table:
        raise ModelError(
            f'{place}: the error "{ERRORS[error]}" needs `{needed}`. In the model, write [{place}] '
            f"and under it {needed} = a number, or the name of a parameter"
        )
    for key in table.keys() & {"sd", "dispersion", *["scale"] * (error == EXACT)} - {needed}:
        raise ModelError(f'{place}.{key}: this has no meaning for the error "{ERRORS[error]}"')
