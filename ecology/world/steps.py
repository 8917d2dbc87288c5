"""The next change of the world. This plain code also runs compiled, so the ODE and the engines share a path.

A path has `sources`, whose times are fixed, and `jumps`, which come at rates that may read the time and the
environment, and are drawn by thinning. Nothing here knows where a run ends, so that changes no path.
"""

import math
from typing import NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats, Ints, record
from ecology.formulas.program import LENIENT_BELOW, enclose, execute, grown
from ecology.world.philox import uniforms

MEASURED, UNIFORM, NORMAL, CHOICE, ONCE, REPEATED = range(6)  # the kinds of source
# What a step is, unless it is the index of an intervention.
ENVIRONMENT, NOTHING, INVALID = -1, -2, -3

# The k-th time is (first + k × every) / scale, in whole numbers, or else `data[times + k]`. It sets `width`
# inputs, from `slot` on. Its numbers start at `data[values]`, and there are `choices` of them.
SOURCE = record(floats="first every scale count", integers="kind slot width times values choices")
# A switch of the input `slot` from the value `origin` to `target`, or else the intervention `catastrophe`.
JUMP = record(floats="origin target", integers="slot catastrophe register")
# Jumps have been drawn up to `searched`. The next candidate is `pending`, or NaN if it is yet to be drawn.
STATE_OF_PATH = record(floats="searched pending bound span", integers="number draws is_candidate")


class World(NamedTuple):
    """A model's tables, with the state of one path in `now`, `done`, `winners` and `state`."""

    sources: Array  # the environment's come first
    jumps: Array
    data: Floats
    code: Array
    inputs: int  # how many of the registers are the time and the environment
    reads_time: bool  # whether a jump's rate does
    key: tuple[int, int]
    now: Floats  # the registers
    low: Floats
    high: Floats
    done: Floats  # how many of each source's times are past
    # A tournament tree of the sources: each place holds the earlier of the two at twice its index.
    winners: Ints
    state: Array  # one record


def _time_of(world: World, at: int) -> float:
    source, done = world.sources[at], world.done[at]
    if done >= source["count"]:
        return math.inf
    if source["times"] >= 0:
        return world.data[source["times"] + int(done)]
    return (source["first"] + done * source["every"]) / source["scale"]


def _intervention_of(world: World, at: int) -> int:
    source = world.sources[at]
    if source["kind"] == ONCE:
        return int(world.data[source["values"] + int(world.done[at])])
    return int(source["slot"]) if source["kind"] == REPEATED else ENVIRONMENT


def _is_before(world: World, first: int, second: int) -> bool:
    """At one time, the environment goes first, and then the interventions in the file's order."""
    t, other = _time_of(world, first), _time_of(world, second)
    if t != other or t == math.inf:
        return t < other
    return (_intervention_of(world, first), first) < (_intervention_of(world, second), second)


def _play(world: World, place: int) -> None:
    left, right = world.winners[2 * place], world.winners[2 * place + 1]
    world.winners[place] = right if _is_before(world, right, left) else left


def _next_source(world: World) -> tuple[int, float]:
    """The source that comes first, and its time."""
    if not len(world.sources):
        return -1, math.inf
    return world.winners[1], _time_of(world, world.winners[1])


def _next_weather(world: World) -> float:
    """When a source next changes the environment."""
    soonest, at = math.inf, 0
    while at < len(world.sources) and world.sources[at]["kind"] < ONCE:
        soonest, at = min(soonest, _time_of(world, at)), at + 1
    return soonest


def _can_happen(world: World, at: int) -> bool:
    jump = world.jumps[at]
    return jump["catastrophe"] >= 0 or world.now[jump["slot"]] == jump["origin"]


def _total(world: World, values: Floats) -> float:
    total = 0.0
    for at in range(len(world.jumps)):
        if _can_happen(world, at):
            total += values[world.jumps[at]["register"]]
    return total


def _total_at(world: World, t: float) -> float:
    world.now[0] = t
    execute(world.code, 0, len(world.code), world.now)
    return _total(world, world.now)


def _bound_window(world: World) -> float:
    """Set a bound on the jumps' rate from `searched` on, and return the time up to which it holds."""
    state = world.state[0]
    t, span = state["searched"], grown(state["span"], 2.0)
    for slot in range(world.inputs):
        world.low[slot] = world.high[slot] = world.now[slot]
    while True:
        world.low[0], world.high[0] = t, t + span
        enclose(world.code, 0, len(world.code), world.low, world.high, span < LENIENT_BELOW)
        state["bound"] = _total(world, world.high)
        if (state["bound"] - _total(world, world.low)) * span <= 1 or t + span == t:
            state["span"] = span
            return max(t + span, np.nextafter(t, math.inf))
        span /= 2


def _draw_candidate(world: World, limit: float) -> None:
    """Find the next candidate for a jump, or else the end of the window in which there is none."""
    state = world.state[0]
    state["bound"] = _total_at(world, state["searched"])
    if not state["bound"] < math.inf:
        state["pending"], state["is_candidate"] = state["searched"], 1
        return
    if world.reads_time:
        limit = min(limit, _bound_window(world))
    state["draws"] += 1
    wait = -math.log(uniforms(world.key, int(state["number"]), 0, int(state["draws"]))[0])
    t = state["searched"] + wait / state["bound"] if state["bound"] > 0 else math.inf
    state["pending"], state["is_candidate"] = min(t, limit), t < limit


def due(world: World) -> float:
    """The time of the next step."""
    soonest, state = _next_source(world)[1], world.state[0]
    if len(world.jumps) and math.isnan(state["pending"]):
        weather = _next_weather(world)
        if state["searched"] < weather:
            _draw_candidate(world, weather)
    return state["pending"] if state["pending"] < soonest else soonest


def take(world: World, t: float) -> int:
    """Make the step that is `due` at t, and say what it is."""
    at, soonest = _next_source(world)
    state = world.state[0]
    if soonest > t:
        state["searched"], state["pending"] = t, math.nan
        return _jump(world, t) if state["is_candidate"] else NOTHING
    what = _intervention_of(world, at)
    if what == ENVIRONMENT:
        _draw_environment(world, at)
        state["searched"], state["pending"] = t, math.nan
    world.done[at] += 1
    place = (len(world.sources) + at) // 2
    while place:
        _play(world, place)
        place //= 2
    return what


def _jump(world: World, t: float) -> int:
    state = world.state[0]
    if not _total_at(world, t) < math.inf:
        return INVALID
    left = state["bound"] * uniforms(world.key, int(state["number"]), 0, int(state["draws"]))[1]
    for at in range(len(world.jumps)):
        jump = world.jumps[at]
        left -= world.now[jump["register"]] if _can_happen(world, at) else 0.0
        if left < 0 and jump["catastrophe"] >= 0:
            return int(jump["catastrophe"])
        if left < 0:
            world.now[jump["slot"]] = jump["target"]
            return ENVIRONMENT
    return NOTHING


def _draw_environment(world: World, at: int) -> None:
    source, data, done = world.sources[at], world.data, int(world.done[at])
    kind, slot, first = source["kind"], source["slot"], source["values"]
    if kind == MEASURED:
        for place in range(source["width"]):
            world.now[slot + place] = data[first + done * source["width"] + place]
        return
    u, v = uniforms(world.key, int(world.state[0]["number"]), int(slot), done)
    if kind == UNIFORM:
        world.now[slot] = data[first] + (data[first + 1] - data[first]) * u
    elif kind == NORMAL:  # Box and Muller's. With a correlation, it is an autoregression of order 1
        mean, sd, kept = data[first], data[first + 1], data[first + 2] if done else 0.0
        fresh = math.sqrt(-2 * math.log(u)) * math.cos(2 * math.pi * v)
        world.now[slot] = mean + kept * (world.now[slot] - mean) + sd * math.sqrt(1 - kept * kept) * fresh
    else:  # the values are followed by their cumulative chances
        choice = 0
        while choice < source["choices"] - 1 and data[first + source["choices"] + choice] <= u:
            choice += 1
        world.now[slot] = data[first + choice]


def branch(world: World, number: int, t: float) -> None:
    """Keep the present environment at t, and draw the future as the replicate of this number."""
    state = world.state[0]
    state["number"], state["draws"], state["searched"], state["pending"] = number, 0, t, math.nan
    state["span"], count = 1.0, len(world.sources)
    for at in range(count):
        world.winners[count + at] = at
    for place in range(count - 1, 0, -1):
        _play(world, place)


# For the compiled engine to compile too.
SHORT = (_time_of, _intervention_of, _can_happen, _bound_window, _draw_candidate, _jump, _draw_environment)
LONG = (_is_before, _play, _next_source, _next_weather, _total, _total_at)
