"""How the rates depend on the clock: what they read, when they stop changing, and whether they repeat."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.formulas.arithmetic import Op
from ecology.formulas.evaluation import enclose
from ecology.formulas.tree import Formula, Reads, fold, number, parts, rebuilt, substitute, symbols
from ecology.pulses import Intervention
from ecology.variables import TIME, Measured
from ecology.world import steps
from ecology.world.path import Change, make_world

_FURTHEST = 1024  # spans of the study, within which the formulas are searched for a time when they settle


def slots_read(*formulas: Formula) -> set[int]:
    """The places in `now` that these read."""
    return {one.key for one in symbols(*formulas) if one.kind == "time"}


def clock_slots(community: Community) -> set[int]:
    """The places in `now` that change with the clock: the time, and the tables' values."""
    variables = zip(community.environment, community.slots, strict=True)
    return {0, *(slot for one, slot in variables if isinstance(one, Measured))}


def timeline(community: Community, stop: float) -> Iterator[Change]:
    """The tables' rows and the timed interventions, in the engines' order, from `t_start` up to `stop`."""
    world = make_world(community)
    world = world._replace(jumps=world.jumps[:0])
    steps.branch(world, (0, 0), 0, community.t_start)
    while (t := float(steps.due(world))) <= stop:
        made = []
        while steps.due(world) == t:
            made.append(steps.take(world, t))
        now: Floats = np.append(t, world.now[1 : world.inputs])
        yield Change(t, now, steps.ENVIRONMENT in made, [what for what in made if what >= 0])


def from_then(formula: Formula, since: float) -> Formula:
    """With a number for each part that reads only t, and is constant from some time on."""

    def visit(part: Formula, args: list[Formula]) -> Formula:
        part = rebuilt(part, args) if args else part
        if part.reads == Reads.TIME and symbols(part) == [TIME.label]:
            low, high = enclose(part, lambda _: (since, math.inf))
            return number(low) if low == high else part
        return part

    return fold(formula, visit)


def averaged(formula: Formula, since: float, period: float) -> Formula:
    """Its mean over some times within a period. They are uneven, so as not to keep step with a season."""
    if TIME.label not in symbols(formula):
        return formula
    times = since + period * (np.arange(16) * (math.sqrt(5) - 1) / 2 % 1)
    values = (substitute(formula, {TIME.label: number(t)}.get) for t in times.tolist())
    return sum(values, number(0)) / number(len(times))


def settling_time(
    community: Community, factors: Sequence[Formula], timed: Sequence[Intervention], t_end: float
) -> float:
    """From when on the clock changes nothing. It is inf if that never comes, and -inf if it never did."""
    clock, t_start = clock_slots(community), community.t_start
    last = max((one.last for one in timed), default=-math.inf)

    def has_settled(t: float) -> bool:
        return not clock & slots_read(*(from_then(factor, t) for factor in factors))

    if has_settled(early := max(last, t_start)):
        return last
    if not has_settled(late := early + _FURTHEST * (t_end - t_start)):
        return math.inf
    for _ in range(30):
        middle = (early + late) / 2
        early, late = (early, middle) if has_settled(middle) else (middle, late)
    return late


def longest_period(factors: Sequence[Formula], timed: Sequence[Intervention], since: float) -> float:
    """Of the seasons and harvests, if from some time on they only repeat. Otherwise NaN."""
    periods = [one.every for one in timed if one.every and one.until == math.inf and one.t <= since]
    if len(periods) < sum(one.last > since for one in timed):
        return math.nan
    later = [from_then(factor, since) for factor in factors]
    cycles = {part: period for part in parts(*later) if (period := _period(part))}
    if TIME in parts(*later, whole=cycles.__contains__):
        return math.nan
    return max([*periods, *cycles.values()], default=0.0)


def _period(part: Formula) -> float:
    """Of a sine, a cosine or a `mod` of a straight line in t. Otherwise 0."""
    length = part.args[1].number if part.op == Op.MOD else 2 * math.pi * (part.op in (Op.SIN, Op.COS))
    slope = fold(part.args[0], _slope) if length else 0.0
    return abs(length / slope) if length and abs(slope) > 0 else 0.0


def _slope(part: Formula, slopes: list[float]) -> float:
    """In t, or NaN if it is not a straight line of a known slope."""
    if not any(slopes):
        return float(part is TIME)
    first, last = (math.nan if arg.number is None else arg.number for arg in (part.args[0], part.args[-1]))
    match part.op:
        case Op.ADD:
            return slopes[0] + slopes[1]
        case Op.SUBTRACT:
            return slopes[0] - slopes[1]
        case Op.NEGATE:
            return -slopes[0]
        case Op.MULTIPLY:
            return slopes[0] * last if slopes[0] else first * slopes[1]
        case Op.DIVIDE if last:
            return slopes[0] / last
    return math.nan
