"""Word the error for a rate, or the amount of a pulse, that is negative or not finite."""

import math
from collections.abc import Iterable

import numpy as np

from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.formulas.arithmetic import Op
from ecology.formulas.evaluation import Lookup, evaluate
from ecology.formulas.tree import Formula, Reads, parts, symbols
from ecology.pulses import Action, Pulse, reading

_HINTS = {
    "growth": ". Move the losses to `mortality`, or write max(0, ...). The two have different noise",
    "coupled": ". nutrition × conversion must be at most vulnerability × attack",
}


def invalid_rate(
    community: Community,
    rate: Formula,
    lookup: Lookup,
    place: str,
    now: Floats | None,
    densities: Iterable[float] = (),
    turns: bool = False,
) -> ModelError:
    """Name the key that makes `rate` invalid, or else the row's own `place`.

    `now` is the time and then the environment's inputs, or None if any moment will do.
    A rate `turns` negative where a solver has located the very moment.
    """
    checks = ((part.label, evaluate(part.args[0], lookup)) for part in parts(rate) if part.op == Op.CHECKED)
    faults = [(key, value) for key, value in checks if not 0 <= value < math.inf]
    place, value = faults[0] if faults else (place, evaluate(rate, lookup))
    # The value is not quoted, since the factors that are always positive have been taken out of the check.
    negative = "turns negative" if turns else "is negative"
    what = negative if value < 0 else "is infinite" if value > 0 else "is not a number"
    clauses = ["in a state that the start can reach" if now is None else f"at t = {now[0]:.9g}"]
    if now is not None and community.environment:
        values = zip(community.variables, community.environment_at(now), strict=True)
        clauses.append("with " + ", ".join(f"{name} = {one:.6g}" for name, one in values))
    if state := [f"{name} = {x:.6g}" for name, x in zip(community.populations, densities, strict=False)]:
        clauses.append(f"where the densities are {', '.join(state[:12])}{', ...' * (len(state) > 12)}")
    if traits := [
        f"{'by.' * bool(one.reads & Reads.PARTNER)}{one.name} = {lookup(one):.6g}"
        for one in symbols(rate)
        if one.kind == "clock"
        or (one.kind == "trait" and any(one.name in species.ranges for species in community.species))
    ]:
        clauses.append(f"for an individual with {', '.join(traits)}")
    hint = _HINTS.get(place.rpartition(".")[2], ". Write max(0, ...) if it should stop at 0") * (value < 0)
    return ModelError(f"{place}: this {what} {', '.join(clauses)}{hint}")


def invalid_pulse(
    community: Community, pulse: Pulse, densities: Floats, now: Floats, clocks: Lookup = lambda _: 0.0
) -> ModelError | None:
    """The error for a pulse that cannot act on these densities, or on one with these clocks, if it cannot."""
    densities = densities[: len(community.columns)]
    if not (is_invalid := np.isnan(pulse.amounts(densities, now, clocks)) & pulse.matters(densities)).any():
        return None
    lookup = reading(densities, now, clocks)
    origin = pulse.parts[is_invalid.argmax()].origin
    parts = [part for part in pulse.parts if part.origin == origin]
    for part in parts:
        if not math.isfinite(evaluate(part.amount, lookup)):
            return invalid_rate(community, part.amount, lookup, pulse.place, now, densities)
    name, when = community.populations[origin], f"at t = {now[0]:.9g}"
    total = sum(evaluate(part.amount, lookup) for part in parts if part.action == Action.GO)
    if not pulse.projects:
        return ModelError(f"{pulse.place}: this chance is {total:.6g} for {name} {when}. Write min(1, ...)")
    place = f"species.{community.species[community.columns[origin].species].name}.projection"
    if not total:
        return ModelError(
            f"{place}.breeders: {name} has young in the step that ends {when}, but no survivors. "
            'Use breeders = "all"'
        )
    return ModelError(
        f"{place}: the survival of {name} sums to {total:.6g} in the step that ends {when}, over 1"
    )
