"""Draw what a pulse does to the counts. It costs the same however many individuals there are."""

import math
from typing import Any

import numpy as np

from abm.compiled.jit import boolean, helper, inline, int64, never_inline
from abm.compiled.program import execute
from abm.compiled.random import binomial, poisson
from abm.compiled.run import INTERVENTION, Run, note
from abm.lives import ANY_BEFORE_PULSE, CAUSES, PULSE_ENDS
from ecology.basics.arrays import Floats
from ecology.pulses import ROUNDED_ONE, Action

GO, BREED, BREED_IF_ALIVE, ADD, REMOVE, SET = map(int64, Action)
PROJECTION, TRANSITION = int64(CAUSES.index("projection")), int64(CAUSES.index("transition"))
_MOST = 2e15  # individuals, which is past any cap


@helper
def prepare(run: Run, counts: Floats, pulse: Any) -> bool:
    """Find the value of each part. False if one that is needed is invalid."""
    never_inline()
    registers = run.registers
    for slot in range(len(run.now)):
        registers[slot] = run.now[slot]
    for column in run.listed[pulse.read : pulse.hit]:
        registers[len(run.now) + column] = counts[column]
    return pulse.timed != 0 or weigh(run, counts, pulse, pulse.start, pulse.stop)


@helper
def weigh(run: Run, counts: Floats, pulse: Any, first: int, stop: int) -> bool:
    """The same for some of its parts, once the registers hold what they read."""
    never_inline()
    registers, parts = run.registers, run.parts
    execute(run.code, pulse.code, pulse.code_end, registers)
    pulse.ready = not pulse.varies
    while first < stop:
        own, going = parts[first : parts[first].end], 0.0
        for part in own:
            going += registers[part.register] if part.action == GO else 0.0
        left = max(going, 1.0)  # the chance of those who have yet to be drawn
        for part in own:
            amount = registers[part.register]
            if part.action == GO:
                part.value, left = min(amount / left, 1.0) if left > 0 else 1.0, left - amount
            elif part.action == BREED_IF_ALIVE:
                part.value = amount / min(going, 1.0) if amount else 0.0
            elif part.action == BREED:
                part.value = amount
            else:
                part.value = min(np.floor(amount * pulse.scale * (1 + 1e-15) + 0.5), _MOST)
            is_needed = counts[part.origin] > 0 or part.action == ADD or part.action == SET
            if not (amount < math.inf and part.value < math.inf and going <= ROUNDED_ONE):
                pulse.ready, part.value = False, 0.0
                if is_needed:
                    return False
        first = parts[first].end
    return True


@helper
def draw(run: Run, counts: Floats, pulse: Any) -> None:
    """Write the counts that it leaves in `run.after`, and add to its tally."""
    never_inline()
    after, origin, before, left, tallied = run.after, -1, 0, 0, 0.0
    for column in run.listed[pulse.hit : pulse.hit_end]:
        after[column] = 0.0 if pulse.projects else counts[column]
    for part in run.parts[pulse.start : pulse.stop]:
        if part.origin != origin:
            origin, before = part.origin, int(counts[part.origin])
            left = before
        if part.action == GO:
            drawn = binomial(run.rng, left, part.value) if left else 0
            left -= drawn
            after[origin] -= 0 if pulse.projects else drawn
        elif part.action < ADD:
            mean = part.value * (before if part.action == BREED else before - left)
            drawn = poisson(run.rng, min(mean, _MOST)) if mean > 0 else 0
        else:
            drawn = int(part.value) - (before if part.action == SET else 0)
            drawn = -min(drawn, before) if part.action == REMOVE else drawn
        if part.target >= 0:
            after[part.target] += drawn
        part.drawn, tallied = drawn, tallied + abs(drawn)
    if pulse.tally >= 0:
        counts[pulse.tally] += tallied
    if pulse.routes and len(run.event_log):
        _note_fates(run, counts, pulse)


@inline
def _note(run: Run, count: int, cause: int, origin: int, leaves: bool, target: int) -> None:
    slot, group = int64(ANY_BEFORE_PULSE), run.groups[target] if target >= 0 else int64(-1)
    for _ in range(min(count, len(run.event_log) + 1)):
        note(run, run.clock[0].t, cause, run.groups[origin], slot, leaves, group)


@helper
def _note_fates(run: Run, counts: Floats, pulse: Any) -> None:
    """In the event log. Each entry names any member, so the dead must be gone before survivors breed."""
    never_inline()
    first = pulse.start
    while first < pulse.stop:
        own, origin = run.parts[first : run.parts[first].end], run.parts[first].origin
        dead = int(counts[origin]) * pulse.projects
        for part in own:
            dead -= part.drawn * (part.action == GO) * pulse.projects
        for turn in range(4):
            for part in own:
                is_young = part.action == (BREED if turn == 0 else BREED_IF_ALIVE if turn == 2 else -1)
                if is_young or (turn == 3 and part.action == GO and part.target != origin):
                    cause = PROJECTION if is_young else TRANSITION
                    _note(run, part.drawn, cause, origin, not is_young, part.target)
            _note(run, dead * (turn == 0), PROJECTION, origin, turn == 0, int64(-1))
        first = run.parts[first].end
    note(run, run.clock[0].t, INTERVENTION, int64(-1), int64(PULSE_ENDS), boolean(False), int64(-1))
