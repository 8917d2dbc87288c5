"""Environment paths in bulk, by the same code as the ODE's. It is compiled only for a world that needs it."""

from typing import NamedTuple

import abm.compiled.program  # noqa: F401  (it registers the formulas' functions)
from abm.compiled.jit import helper, inline, kernel, reread
from abm.compiled.reference import by_reference
from abm.compiled.run import CUT_SHORT, WHAT
from abm.job import STOP
from ecology.basics import philox
from ecology.basics.arrays import Floats, Ints
from ecology.world import steps
from ecology.world.steps import ENVIRONMENT, INVALID, NOTHING, World, branch, due, take

for short in (philox.philox, branch, *steps.SHORT):
    inline(short)
for long in (philox.uniforms, due, take, *steps.LONG):
    helper(long)


class Paths(NamedTuple):
    """Where some replicates' paths start, and what fixes their random numbers. Each has a row."""

    keys: Ints
    numbers: Ints
    nows: Floats
    done: Floats  # the same for all


@inline
def _begin(world: World, paths: Paths, row: int) -> None:
    for at in range(world.inputs):
        world.now[at] = paths.nows[row, at]
    for at in range(len(paths.done)):
        world.done[at] = paths.done[at]
    branch(world, (int(paths.keys[row, 0]), int(paths.keys[row, 1])), paths.numbers[row], world.now[0])


@inline
def _write(world: World, row: Floats, t: float, what: int) -> None:
    row[0], row[WHAT] = t, what
    for at in range(1, len(row) - 1):
        row[at] = world.now[at]


def lay_out(world: World, paths: Paths, t_end: float, most: int, rows: Floats, firsts: Ints) -> int:
    """Write the replicates' timelines end to end, each of at most `most` steps. Return how many fitted.

    Each ends with a step past `t_end`, or with CUT_SHORT or INVALID.
    """
    used = 0
    for at in range(len(paths.numbers)):
        if used + most + 2 > len(rows):
            return at
        _begin(world, paths, at)
        _write(world, rows[used], world.now[0], ENVIRONMENT)
        firsts[at], used, what = used, used + 1, NOTHING
        while what != INVALID and what != CUT_SHORT:
            t = due(world)
            what = CUT_SHORT if t > t_end or used > firsts[at] + most else take(world, t)
            _write(world, rows[used], t, what)
            used += 1
    return len(paths.numbers)


def sample(whole_world: World, paths: Paths, times: Floats, out: Floats, signals: Floats) -> int:
    """Write the environment as (replicate, time, input). Return a row whose rates are invalid, or -1."""
    world = by_reference(whole_world)
    for at in range(len(paths.numbers)):
        _begin(world, paths, at)
        for place in range(len(times)):
            t = due(world)
            while t <= times[place] and not reread(signals, STOP):
                if take(world, t) == INVALID:
                    return at
                t = due(world)
            for slot in range(out.shape[2]):
                out[at, place, slot] = world.now[slot] if slot else times[place]
    return -1


def _lay_out(world: World, paths: Paths, t_end: float, most: int, rows: Floats, firsts: Ints) -> int:
    return lay_out(by_reference(world), paths, t_end, most, rows, firsts)


helper(lay_out)
compiled_lay_out, compiled_sample = kernel(__name__, _lay_out), kernel(__name__, sample)
