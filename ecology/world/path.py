"""An environment path: one replicate's weather and catastrophes, with the timed interventions among them."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ecology.basics import limits
from ecology.basics.arrays import Floats
from ecology.basics.decimals import ROUNDING, as_written, later
from ecology.basics.errors import ModelError
from ecology.basics.philox import key_of
from ecology.caching import per_community
from ecology.community import Community
from ecology.distributions import ANYWHERE, KINDS
from ecology.files.resolve import drawn
from ecology.formulas.program import Assembler
from ecology.formulas.tree import ZERO, Formula, number, symbols
from ecology.pulses import Intervention, Pulse, together
from ecology.variables import TIME, Drawn, Measured, Switching, Variable
from ecology.world import steps
from ecology.world.faults import invalid_rate
from ecology.world.steps import World

_SOURCE_KINDS = dict(zip(KINDS, range(steps.NORMAL, steps.CHOICE), strict=True))


class Change(NamedTuple):
    """All that the world does at one time: projections step, the environment jumps, and interventions act."""

    t: float
    now: Floats  # t, and the environment's inputs from then on
    jumped: bool  # whether the environment did
    interventions: list[int]  # their places in the community's

    def pulses(self, interventions: Sequence[Intervention], before: Floats) -> list[tuple[Pulse, Floats]]:
        """In order, each with the `now` that it reads. That was `before` up to this time."""
        every = [interventions[at].pulse for at in self.interventions]
        others = [(pulse, self.now) for pulse in every if not pulse.projects]
        if len(others) == len(every):
            return others
        return [(together(*every[: len(every) - len(others)]), np.append(self.t, before[1:])), *others]


class Path:
    """The seed and the replicate's number fix it. The first change, at `t_start`, sets the environment."""

    def __init__(self, community: Community, seed: int = 0, replicate: int = 0) -> None:
        self.community = drawn(community, seed, replicate)
        self._world = make_world(self.community)
        self.branch(seed, replicate, community.t_start)

    def due(self) -> float:
        """The next time at which the world may change; infinite if it never will."""
        with np.errstate(all="ignore"):
            return float(steps.due(self._world))

    def take(self) -> Change:
        """Go on to the time that is `due`. The change may turn out to be empty."""
        world, t, made = self._world, self.due(), []
        while self.due() == t:
            with np.errstate(all="ignore"):
                made.append(steps.take(world, t))
            if made[-1] == steps.INVALID:
                raise invalid_jump(self.community, world.now[: world.inputs])
        now = np.append(t, world.now[1 : world.inputs])
        return Change(t, now, steps.ENVIRONMENT in made, [what for what in made if what >= 0])

    def until(self, t_end: float) -> Iterator[Change]:
        """The changes that are not empty, up to and including `t_end`."""
        while self.due() <= t_end:
            if (change := self.take()).jumped or change.interventions:
                yield change

    def branch(self, seed: int, replicate: int, t: float) -> None:
        """Keep the environment that there is at t, and draw another future."""
        steps.branch(self._world, path_key(seed), replicate, t)

    def sample(self, times: Floats) -> Floats:
        """`now` at each of some later times, after any change at that very time."""
        rows = np.empty((len(times), self._world.inputs))
        for row, t in zip(rows, times.tolist(), strict=True):
            while self.due() <= t:
                self.take()
            row[0], row[1:] = t, self._world.now[1 : self._world.inputs]
        return rows


def check_span(community: Community, t_end: float, may_stop: bool = False) -> None:
    """Refuse a run that goes outside a table's rows, or that must meet more changes than it ever could."""
    repeats = {
        f"environment.{one.name}": (t_end - community.t_start) / one.every
        for one in community.environment
        if isinstance(one, Drawn)
    } | {
        one.pulse.place if one.pulse.projects else f"interventions.{position}": (
            min(t_end, one.until) - max(one.t, community.t_start)
        )
        / one.every
        for position, one in enumerate(community.interventions, 1)
        if one.every
    }
    for place, count in repeats.items():
        if count > limits.CHANGES and not may_stop:
            raise ModelError(
                f"{place}.every: that comes {count:.3g} times by t_end, over the limit of {limits.CHANGES:g}"
            )
    for one in community.environment:
        if isinstance(one, Measured) and not one.times[0] <= community.t_start <= t_end <= one.end:
            raise ModelError(
                f"environment.{one.name}: its rows go from t = {one.times[0]:.12g} to {one.end:.12g}, "
                f"and this run goes from {community.t_start:.12g} to {t_end:.12g}. "
                "Set t_start and t_end within them"
            )


def invalid_jump(community: Community, now: Floats) -> ModelError:
    """The error for a moment at which the rate of a switch or of a catastrophe is invalid."""
    live = [
        rate
        for (origin, _, slot, catastrophe), rate in _jumps(community)
        if catastrophe >= 0 or now[slot] == origin
    ]
    return invalid_rate(community, sum(live, ZERO), lambda one: now[one.key], "environment", now)


def make_world(community: Community) -> World:
    """The tables, with a state of its own that is at `t_start`."""
    world = _tables(community)
    own = {
        name: getattr(world, name).copy()
        for name in ("data", "now", "low", "high", "done", "winners", "state")
    }
    return world._replace(**own)


def done_by(world: World, t: float) -> Floats:
    """How many of each source's times are at or before t."""

    def count(source: Any) -> float:
        if source["times"] >= 0:
            return float(np.searchsorted(world.data[source["times"] :][: int(source["count"])], t, "right"))
        near = max(math.floor((t * source["scale"] - source["first"]) / source["every"]) - 1, 0)
        past = (source["first"] + (near + np.arange(4)) * source["every"]) / source["scale"] <= t
        return min(near + past.sum(), source["count"])

    return np.array([count(source) for source in world.sources], float)


def path_key(seed: int) -> tuple[int, int]:
    return key_of(seed, "environment")


def _jumps(community: Community) -> Iterator[tuple[tuple[float, float, int, int], Formula]]:
    """Each as the start of a row of `steps.JUMP`, and its rate."""
    for one, slot in zip(community.environment, community.slots, strict=True):
        for weights, rate in one.rates if isinstance(one, Switching) else ():
            for origin, target in zip(*np.nonzero(weights), strict=True):
                assert isinstance(one, Switching)
                yield (
                    (one.states[origin], one.states[target], slot, -1),
                    number(weights[origin, target]) * rate,
                )
    for index, intervention in enumerate(community.interventions):
        if intervention.rate:
            yield (0.0, 0.0, 0, index), intervention.rate


def varying_numbers(community: Community, variable: Drawn) -> list[tuple[int, int]]:
    """The numbers of a variable that can follow the parameters at run time: by their order, and in `now`."""
    table, place = community.document["environment"][variable.name], f"environment.{variable.name}"
    if "between" in table or not (kinds := table.keys() & {"normal", "lognormal", "choice"}):
        return []  # their numbers must fit one another, which only reading the model again can check
    (kind,) = kinds
    texts = [(kind, text) for text in table[kind]] + [("correlation", table.get("correlation"))]
    slots = community.constant_inputs
    return [
        (at, slots[key])
        for at, (name, text) in enumerate(texts)
        if (key := (f"{place}.{name}", text)) in slots
    ]


def varying_start(community: Community, variable: Variable) -> list[int]:
    """Its first value's place in `now`, if that follows the parameters at run time."""
    text = community.document["environment"][variable.name].get("start")
    slot = community.constant_inputs.get((f"environment.{variable.name}.start", text))
    if slot is None or isinstance(variable, Drawn):
        return [] if slot is None else [slot]
    # Only a column of a table can be checked here against the states.
    column = community.uncertainty.table.get(text) if community.uncertainty else None
    return [slot] if column is not None and np.isin(column, variable.states).all() else []  # type: ignore[union-attr]


def regular(first: float, every: float, until: float, t_start: float) -> tuple[float, ...]:
    """`first`, `every`, `scale` and `count` of a source, reckoned exactly, from `t_start` on."""
    start, step, last = map(as_written, (first, every, min(until, 1e300)))
    start += step * max(math.ceil((as_written(t_start) - start) / step), 0)
    scale = math.lcm(start.denominator, step.denominator)
    count = float(min(max((last - start) // step + 1, 0), 10**300))
    return float(start * scale), float(step * scale), float(scale), count


def on_schedule(community: Community, times: Floats) -> Floats:
    """A time that only rounding parts from a regular change of the world becomes that change's own."""
    for source in _tables(community).sources:
        first, every, scale, count = source[["first", "every", "scale", "count"]].tolist()
        if every and count:
            due = (first + np.rint((times * scale - first) / every).clip(0, count - 1) * every) / scale
            is_same = abs(due - times) <= ROUNDING * every / scale + 1e-14 * abs(times)
            times = np.where(is_same & (due >= community.t_start), due, times)
    return times


@per_community(8)
def _tables(community: Community) -> World:
    sources, data, t_start = list[tuple[Any, ...]](), list[float](), community.t_start
    varying, begun = list[tuple[int, int]](), list[int]()

    def stored(numbers: Any) -> int:
        data.extend(np.ravel(numbers).tolist())
        return len(data) - np.size(numbers)

    def given(one: Variable, slot: int, start: float) -> tuple[int, ...]:
        varying.extend((len(data), at) for at in varying_start(community, one))
        values = stored([start, 1.0])
        return steps.CHOICE, slot, 1, stored([t_start]), values, 1

    for one, slot in zip(community.environment, community.slots, strict=True):
        if isinstance(one, Measured):
            first = max(int(np.searchsorted(one.times, t_start, "right")) - 1, 0)
            times, rows = np.append(t_start, one.times[first + 1 :]), one.rows[first:]
            sources.append(
                (0, 0, 0, len(times), steps.MEASURED, slot, rows.shape[1], stored(times), stored(rows), 0)
            )
        elif isinstance(one, Drawn):
            since, count = (
                min(one.last_draw(t_start, t_start), t_start),
                len(one.choices),
            )
            when = regular(since, one.every, math.inf, since)
            if own := one.distribution:
                numbers = own.shapes if own.kind == "beta" else (own.first, own.second)
                ends = (-math.inf, math.inf) if own.between == ANYWHERE else own.between
                kind, values = _SOURCE_KINDS[own.kind], stored([*numbers, one.correlation, *ends])
            else:
                kind, values = steps.CHOICE, stored([*one.choices, *np.arange(1, count + 1) / count])
            if one.start is not None or since < t_start:  # a source of its own makes the first value
                drawing = (kind, slot, 1, stored([t_start]), values, count)
                sources.append((0, 0, 0, 1, *(drawing if one.start is None else given(one, slot, one.start))))
                begun.append(len(sources))
            sources.append((*when, kind, slot, 1, -1, values, count))
            varying += [(values + offset, at) for offset, at in varying_numbers(community, one)]
        elif varying_start(community, one):
            sources.append((0, 0, 0, 1, *given(one, slot, math.nan)))
        else:
            distribution = stored([*one.states, *one.chances.cumsum()])
            sources.append(
                (0, 0, 0, 1, steps.CHOICE, slot, 1, stored([t_start]), distribution, len(one.states))
            )
    width = (len(community.typical) - len(community.inputs)) // (1 + len(community.projected))
    for copy, step in enumerate((one for one in community.interventions if one.pulse.projects), 1):
        if any(one.kind == "time" and one.key // width == copy for one in step.pulse.symbols):
            if step.t < later(t_start, step.every):  # its first step began before the run
                sources.append((0, 0, 0, 1, steps.REMEMBERS, copy * width, width, stored([t_start]), 0, 0))
            when = regular(
                step.t if step.t < later(t_start, step.every) else t_start, step.every, math.inf, t_start
            )
            sources.append((*when, steps.REMEMBERS, copy * width, width, -1, 0, 0))
    timed = [(one, index) for index, one in enumerate(community.interventions) if not one.rate]
    if once := sorted((one.t, index) for one, index in timed if not one.every and one.t >= t_start):
        sources.append((0, 0, 0, len(once), steps.ONCE, 0, 0, *map(stored, zip(*once, strict=True)), 0))
    for each, index in timed:
        if each.every:
            kind = steps.PROJECTS if each.pulse.projects else steps.REPEATED
            sources.append((*regular(each.t, each.every, each.until, t_start), kind, index, 0, -1, 0, 0))

    jumps, inputs = list(_jumps(community)), len(community.typical)
    program, rates = Assembler(inputs, lambda one: one.key), [rate for _, rate in jumps]
    program.span(rates)
    registers = program.values()
    registers[:inputs] = community.typical
    return World(
        sources=np.array(sources, steps.SOURCE),
        jumps=np.array([(*row, program.register(rate)) for row, rate in jumps], steps.JUMP),
        data=np.array(data, float),
        code=program.code(),
        inputs=inputs,
        reads_time=TIME.label in symbols(*rates),
        varying=np.array(varying, np.int64).reshape(-1, 2),
        now=registers,
        low=registers,
        high=registers,
        done=np.isin(np.arange(len(sources)), begun).astype(float),
        winners=np.zeros(2 * len(sources), np.int64),
        state=np.zeros(1, steps.STATE_OF_PATH),
    )
