"""One step of the direct method in every lane. Each loop here is vector code: none has a branch or a call."""

from typing import Any

import numpy as np

from abm.compiled.jit import as_float, as_word, helper, inline, int64, never_inline, select
from abm.compiled.lanes.tables import (
    CHANCE,
    DOUBT,
    EVENTS,
    LANES,
    NEXT,
    POWER,
    RNG,
    STOP,
    SURE,
    VALUES,
    Lanes,
    T,
)
from abm.compiled.logarithm import ONE, log, reduced
from abm.compiled.random import Word, step
from ecology.basics.arrays import Floats
from ecology.formulas.arithmetic import Op, plus, value

_u = np.uint64
_A, _B, _C, _D = range(RNG, RNG + 4 * LANES, LANES)


@inline
def from_one_to_two(word: Word) -> float:
    return as_float(word >> _u(12) | ONE)


@inline
def _each(block: Floats, count: int, op: int, instruction: Any) -> None:
    """With a constant `op`, all but one line of this folds away."""
    out, a, b, c = _u(instruction.out), _u(instruction.a), _u(instruction.b), _u(instruction.c)
    for lane in range(_u(count)):
        x, y = block[a + lane], block[b + lane]
        if op == Op.DIVIDE:
            block[out + lane] = x / (y + 0.0)
        elif op == Op.ADD or op == Op.SUBTRACT:
            block[out + lane] = plus(x, y if op == Op.ADD else -y)
        else:
            block[out + lane] = value(op, x, y, block[c + lane])


@inline
def _execute(block: Floats, count: int, instruction: Any) -> None:
    op = instruction.op
    if op == Op.MULTIPLY:
        _each(block, count, int64(Op.MULTIPLY.value), instruction)
    elif op == Op.DIVIDE:
        _each(block, count, int64(Op.DIVIDE.value), instruction)
    elif op == Op.ADD:
        _each(block, count, int64(Op.ADD.value), instruction)
    elif op == Op.SUBTRACT:
        _each(block, count, int64(Op.SUBTRACT.value), instruction)
    elif op == Op.SQUARE:
        _each(block, count, int64(Op.SQUARE.value), instruction)
    elif op == Op.CHECKED:
        _each(block, count, int64(Op.CHECKED.value), instruction)
    elif op == Op.MAX:
        _each(block, count, int64(Op.MAX.value), instruction)
    else:
        _each(block, count, op, instruction)


@helper
def sum_propensities(lanes: Lanes, count: int) -> None:
    never_inline()
    block, one = lanes.block, lanes.state[0].one
    for member in lanes.members:
        pool, rest, column, weight = _u(member.pool), _u(member.rest), _u(member.count), member.weight
        for lane in range(_u(count)):
            block[pool + lane] = block[rest + lane] + weight * block[column + lane]
    for instruction in lanes.code:
        _execute(block, count, instruction)
    for row in lanes.rows:
        first, second, factor, constant = _u(row.first), _u(row.second), _u(row.factor), row.constant
        before, after = _u(row.before), _u(row.after)
        if row.factor == one:
            for lane in range(_u(count)):
                block[after + lane] = (
                    block[before + lane] + constant * block[first + lane] * block[second + lane]
                )
            continue
        for lane in range(_u(count)):
            encounters = constant * block[first + lane] * block[second + lane]
            block[after + lane] = block[before + lane] + select(
                encounters > 0, encounters * block[factor + lane], 0.0
            )


@helper
def draw(lanes: Lanes, count: int) -> Word:
    """Draw each lane's NEXT time, and its CHANCE among the sums. Return a bit for each that needs fallback.

    These are two loops, so that the processor can overlap more lanes' long chains of arithmetic.
    """
    never_inline()
    block, most, needy = lanes.block, lanes.state[0].most_events, _u(0)
    for lane in range(count):
        a, b = as_word(block[_A + lane]), as_word(block[_B + lane])
        c, d = as_word(block[_C + lane]), as_word(block[_D + lane])
        when, a, b, c, d = step(a, b, c, d)
        which, a, b, c, d = step(a, b, c, d)
        block[_A + lane], block[_B + lane] = as_float(a), as_float(b)
        block[_C + lane], block[_D + lane] = as_float(c), as_float(d)
        block[POWER + lane], block[NEXT + lane] = reduced(from_one_to_two(when) - (1 - 2.0**-53))
        block[CHANCE + lane] = (from_one_to_two(which) - 1) * (block[SURE + lane] + block[DOUBT + lane])
    for lane in range(count):
        block[NEXT + lane] = block[T + lane] - log(block[POWER + lane], block[NEXT + lane]) / (
            block[SURE + lane] + block[DOUBT + lane]
        )
        is_plain = (
            (block[NEXT + lane] < block[STOP + lane])
            & (block[CHANCE + lane] < block[SURE + lane])
            & (block[EVENTS + lane] < most)
        )
        needy |= _u(not is_plain) << _u(lane)
    return needy


@helper
def fire(lanes: Lanes, count: int) -> None:
    """Make the events. A count that passes its limit sends its lane to the fallback, before the next."""
    never_inline()
    block = lanes.block
    for change in lanes.changes:
        column, before, after, by = _u(change.count), _u(change.before), _u(change.after), change.by
        for lane in range(_u(count)):
            chance = block[_u(CHANCE) + lane]
            fires = (block[before + lane] <= chance) & (chance < block[after + lane])
            block[column + lane] += select(fires, by, 0.0)
    for lane in range(_u(count)):
        block[_u(T) + lane] = block[_u(NEXT) + lane]
        block[_u(EVENTS) + lane] += select(block[_u(CHANCE) + lane] < block[_u(SURE) + lane], 1.0, 0.0)
    state = lanes.state[0]
    for at in range(0, state.high - state.low, LANES):
        column, low, high = _u(VALUES + at), _u(state.low + at), _u(state.high + at)
        for lane in range(_u(count)):
            is_out = (block[column + lane] < block[low + lane]) | (block[column + lane] > block[high + lane])
            block[_u(STOP) + lane] -= select(is_out, np.inf, 0.0)  # a store under a mask is far slower
