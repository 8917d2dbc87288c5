"""The next change of the world. This plain code also runs compiled, so the ODE and the engines share a path.

A path has `sources`, whose times are fixed, and `jumps`, which come at rates that may read the time and the
environment, and are drawn by thinning. Nothing here knows where a run ends, so that changes no path.
"""

import math
from typing import NamedTuple

from ecology.basics.arrays import Array, Floats, Ints, record
from ecology.basics.philox import uniforms
from ecology.formulas.program import enclose, execute
from ecology.formulas.stretches import LENIENT_BELOW, fit_stretch

# The kinds of source. A projection has one for its steps, and one that REMEMBERS the world as a step starts.
MEASURED, NORMAL, UNIFORM, LOGNORMAL, BETA, LOGUNIFORM, CHOICE, REMEMBERS = range(8)
ONCE, REPEATED, PROJECTS = range(8, 11)
# What a step is, unless it is the index of an intervention.
ENVIRONMENT, NOTHING, INVALID = -1, -2, -3

# The k-th time is (first + k × every) / scale, in whole numbers, or else `data[times + k]`. It sets `width`
# inputs, from `slot` on. Its numbers start at `data[values]`, and there are `choices` of them.
SOURCE = record(floats="first every scale count", integers="kind slot width times values choices")
# A switch of the input `slot` from the value `origin` to `target`, or else the intervention `catastrophe`.
JUMP = record(floats="origin target", integers="slot catastrophe register")
# Jumps have been drawn up to `searched`. The next proposal is `pending`, or NaN if it is yet to be drawn.
STATE_OF_PATH = record(
    floats="searched pending bound span", integers="key_low key_high number draws is_proposal"
)


class World(NamedTuple):
    """A model's tables, with the state of one path in `now`, `done`, `winners` and `state`."""

    sources: Array  # the environment's come first
    jumps: Array
    data: Floats
    code: Array
    inputs: int  # how many of the registers are the time and the environment
    reads_time: bool  # whether a jump's rate does
    varying: Ints  # pairs of a place in `data`, and the input that fills it for each replicate
    now: Floats  # the registers
    low: Floats
    high: Floats
    done: Floats  # how many of each source's times are past
    # A tournament tree of the sources: each place holds the earlier of the two at twice its index.
    winners: Ints
    state: Array  # one record


def _uniforms(world: World, stream: int, index: int) -> tuple[float, float]:
    state = world.state[0]
    return uniforms((int(state["key_low"]), int(state["key_high"])), int(state["number"]), stream, index)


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
    return int(source["slot"]) if source["kind"] >= REPEATED else ENVIRONMENT


def _turn(world: World, at: int) -> int:
    return ENVIRONMENT - 1 if world.sources[at]["kind"] == PROJECTS else _intervention_of(world, at)


def _is_before(world: World, first: int, second: int) -> bool:
    """At one time, the projections go first, then the environment, and then the file's interventions."""
    t, other = _time_of(world, first), _time_of(world, second)
    if t != other or t == math.inf:
        return t < other
    return (_turn(world, first), first) < (_turn(world, second), second)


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


def _doubt(world: World, t: float, stretch: float) -> float:
    """Bound the jumps' rate over a stretch of time. Returns how many rejections the bound may cost."""
    for slot in range(world.inputs):
        world.low[slot] = world.high[slot] = world.now[slot]
    world.low[0], world.high[0] = t, t + stretch
    enclose(world.code, 0, len(world.code), world.low, world.high, stretch < LENIENT_BELOW)
    world.state[0]["bound"] = _total(world, world.high)
    return (world.state[0]["bound"] - _total(world, world.low)) * stretch


def _draw_proposal(world: World, limit: float) -> None:
    """Find the next proposal for a jump, or else the end of the window in which there is none."""
    state = world.state[0]
    state["bound"] = _total_at(world, state["searched"])
    if not state["bound"] < math.inf:
        state["pending"], state["is_proposal"] = state["searched"], 1
        return
    if world.reads_time:
        until, state["span"] = fit_stretch(_doubt, world, state["searched"], state["span"])
        limit = min(limit, until)
    state["draws"] += 1
    wait = -math.log(_uniforms(world, 0, int(state["draws"]))[0])
    t = state["searched"] + wait / state["bound"] if state["bound"] > 0 else math.inf
    state["pending"], state["is_proposal"] = min(t, limit), t < limit


def due(world: World) -> float:
    """The time of the next step."""
    soonest, state = _next_source(world)[1], world.state[0]
    if len(world.jumps) and math.isnan(state["pending"]):
        weather = _next_weather(world)
        if state["searched"] < weather:
            _draw_proposal(world, weather)
    return state["pending"] if state["pending"] < soonest else soonest


def take(world: World, t: float) -> int:
    """Make the step that is `due` at t, and say what it is."""
    at, soonest = _next_source(world)
    state = world.state[0]
    if soonest > t:
        state["searched"], state["pending"] = t, math.nan
        return _jump(world, t) if state["is_proposal"] else NOTHING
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
    left = state["bound"] * _uniforms(world, 0, int(state["draws"]))[1]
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
    if kind == REMEMBERS:
        for place in range(source["width"]):
            world.now[slot + place] = world.now[place] if place else _time_of(world, at)
        return
    if kind == CHOICE:  # the values are followed by their cumulative chances
        choice, u = 0, _uniforms(world, int(slot), done)[0]
        while choice < source["choices"] - 1 and data[first + source["choices"] + choice] <= u:
            choice += 1
        world.now[slot] = data[first + choice]
        return
    # A distribution has its two numbers, the correlation, and the ends of `between`.
    value, attempt = math.nan, 0
    while not data[first + 3] <= value <= data[first + 4]:
        u, v = _uniforms(world, int(slot), done + (attempt << 32))
        kept = data[first + 2] if done else 0.0
        value, attempt = (
            _variate(kind, data[first], data[first + 1], kept, world.now[slot], u, v),
            attempt + 1,
        )
    world.now[slot] = value


def _variate(kind: int, a: float, b: float, kept: float, last: float, u: float, v: float) -> float:
    """A draw from two uniform numbers, or NaN if it is rejected. A normal one has the correlation `kept`."""
    if kind == UNIFORM:
        return a + (b - a) * u
    if kind == LOGUNIFORM:
        return a * (b / a) ** u
    if kind == BETA:
        return _beta(a, b, u, v)
    fresh = (
        b * math.sqrt(1 - kept * kept) * math.sqrt(-2 * math.log(u)) * math.cos(2 * math.pi * v)
    )  # Box and Muller
    if kind == NORMAL:
        return a + kept * (last - a) + fresh
    return a * (last / a) ** kept * math.exp(min(fresh, 200.0)) if kept else a * math.exp(min(fresh, 200.0))


def _beta(alpha: float, beta: float, u: float, v: float) -> float:
    """Cheng's (1978) method BA, in logarithms. It accepts at least one try in four."""
    total, least = alpha + beta, min(alpha, beta)
    scale = 1 / least if least <= 1 else math.sqrt((total - 2) / (2 * alpha * beta - total))
    logit = scale * math.log(u / (1 - u))
    own, other = math.log(alpha) + logit, math.log(beta)
    both = max(own, other) + math.log1p(math.exp(-abs(own - other)))
    if total * (math.log(total) - both) + (alpha + 1 / scale) * logit < math.log(4 * u * u * v):
        return math.nan
    return math.exp(own - both)


def branch(world: World, key: tuple[int, int], number: int, t: float) -> None:
    """Keep the present environment at t, and draw the future as the replicate of this number."""
    state, count = world.state[0], len(world.sources)
    state["key_low"], state["key_high"], state["number"], state["draws"] = key[0], key[1], number, 0
    state["searched"], state["pending"], state["span"] = t, math.nan, 1.0
    for at in range(len(world.varying)):
        world.data[world.varying[at, 0]] = world.now[world.varying[at, 1]]
    for at in range(count):
        world.winners[count + at] = at
    for place in range(count - 1, 0, -1):
        _play(world, place)


# For the compiled engine to compile too.
SHORT = (
    _time_of,
    _intervention_of,
    _turn,
    _can_happen,
    _draw_proposal,
    _jump,
    _draw_environment,
    _variate,
    _beta,
)
LONG = (_uniforms, _is_before, _play, _next_source, _next_weather, _total, _total_at, _doubt)
