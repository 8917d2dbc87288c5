"""Each operation on single numbers, and on intervals. The compiled engine compiles these same functions.

Nothing here raises: what is undefined is NaN. An interval holds every float that `value` can give within its
arguments' intervals, and is NaN if any of those might be.
"""

import math
from enum import IntEnum

NAN, INF = math.nan, math.inf
ROUNDING = 1e-15  # of a library function's result, or of the terms of a difference


class Op(IntEnum):
    MULTIPLY = 0
    DIVIDE = 1
    ADD = 2
    SUBTRACT = 3
    NEGATE = 4
    SQUARE = 5
    CHECKED = 6  # a rate: NaN if it is negative
    MIN = 7
    MAX = 8
    LESS = 9
    AT_MOST = 10
    IF = 11
    ABS = 12
    FLOOR = 13
    SQRT = 14
    EXP = 15
    LOG = 16
    POWER = 17
    SIN = 18
    COS = 19
    TANH = 20
    MOD = 21


def plus(a: float, b: float) -> float:
    """A difference within rounding of zero is zero, so that 0.3 − 3 × 0.1 is not a negative rate."""
    total = a + b
    return 0.0 if abs(total) < ROUNDING * abs(a) else total


def _divide(a: float, b: float) -> float:
    return a / b if b != 0 else a * INF


def _floor(a: float) -> float:
    return float(math.floor(a)) if abs(a) < 1e16 else a


def _power(a: float, b: float) -> float:
    if a != a or b != b or (a < 0 and (b != _floor(b) or abs(b) == INF)):
        return NAN
    if a == 0:
        return 0.0 if b > 0 else 1.0 if b == 0 else INF
    if b * math.log(abs(a)) > 709.78:
        return -INF if a < 0 and b % 2 == 1 else INF
    return math.pow(a, b)


def value(op: int, a: float, b: float, c: float) -> float:
    """An operation's result. Those with fewer than three arguments ignore the rest."""
    if op == Op.MULTIPLY:
        return a * b
    if op == Op.DIVIDE:
        return _divide(a, b)
    if op == Op.ADD:
        return plus(a, b)
    if op == Op.SUBTRACT:
        return plus(a, -b)
    if op == Op.NEGATE:
        return -a
    if op == Op.SQUARE:
        return a * a
    if op == Op.CHECKED:
        return a if a >= 0 else NAN
    if op == Op.MIN:
        return a if a < b or a != a else b
    if op == Op.MAX:
        return a if a > b or a != a else b
    if op == Op.LESS:
        return 1.0 if a < b else 0.0 if a >= b else NAN
    if op == Op.AT_MOST:
        return 1.0 if a <= b else 0.0 if a > b else NAN
    if op == Op.IF:
        return c if a == 0 else b if a == a else NAN
    if op == Op.ABS:
        return abs(a)
    if op == Op.FLOOR:
        return _floor(a)
    if op == Op.SQRT:
        return math.sqrt(a) if a >= 0 else NAN
    if op == Op.EXP:
        return INF if a > 709.78 else math.exp(a)
    if op == Op.LOG:
        return math.log(a) if a > 0 else -INF if a == 0 else NAN
    if op == Op.POWER:
        return _power(a, b)
    if op == Op.TANH:
        return math.tanh(a)
    if not abs(a) < INF:
        return NAN
    if op == Op.MOD:
        return a % b if 0 < abs(b) < INF else NAN
    return math.sin(a) if op == Op.SIN else math.cos(a)


Interval = tuple[float, float]


def bounds(op: int, a: Interval, b: Interval, c: Interval) -> Interval:
    """The least and the greatest result of an operation."""
    (low, high), (b_low, b_high) = a, b
    if low != low:
        return NAN, NAN
    if op == Op.IF:
        if low > 0 or high < 0:
            return b
        if low == high:
            return c
        return (min(b_low, c[0]), max(b_high, c[1])) if b_low == b_low and c[0] == c[0] else (NAN, NAN)
    has_zero, b_has_zero = low <= 0 <= high, b_low <= 0 <= b_high
    if op == Op.SUBTRACT:
        op, b_low, b_high = Op.ADD.value, -b_high, -b_low
    if op == Op.ADD and ((high == INF and b_low == -INF) or (low == -INF and b_high == INF)):
        return NAN, NAN
    if op == Op.MULTIPLY and (
        (has_zero and max(-b_low, b_high) == INF) or (b_has_zero and max(-low, high) == INF)
    ):
        return NAN, NAN
    if op == Op.DIVIDE and b_has_zero and (has_zero or b_low < 0):
        both_infinite = min(max(-low, high), max(-b_low, b_high)) == INF
        return (NAN, NAN) if has_zero or both_infinite else (-INF, INF)
    if op == Op.POWER and low < 0 and (b_low < b_high or (b_low < 0 and has_zero)):
        return NAN, NAN
    if op == Op.MOD and b_has_zero:
        return NAN, NAN

    # Each is monotone in each argument between its turns, so the corners and the turns hold its extremes.
    least, most = INF, -INF
    for corner in range(4 if b_low != b_high else 2):
        result = value(op, high if corner & 1 else low, b_high if corner & 2 else b_low, 0.0)
        if result != result:
            return NAN, NAN
        least, most = min(least, result), max(most, result)
    if op >= Op.EXP and op != Op.MOD and (low < high or b_low < b_high):
        least, most = (
            least * (1 - math.copysign(ROUNDING, least)),
            most * (1 + math.copysign(ROUNDING, most)),
        )
    if low < 0 < high and (op == Op.SQUARE or op == Op.ABS or op == Op.POWER):
        least = min(least, 0.0)
    if op == Op.SIN or op == Op.COS:
        first, last = (
            (low / math.pi, high / math.pi) if op == Op.COS else (low / math.pi - 0.5, high / math.pi - 0.5)
        )
        slack = ROUNDING * (1 + abs(first) + abs(last))
        turn = -_floor(slack - first)  # the first peak if it is even, or trough if it is odd
        if turn <= last + slack:
            both = turn + 1 <= last + slack
            least, most = -1.0 if both or turn % 2 == 1 else least, 1.0 if both or turn % 2 == 0 else most
    if op == Op.TANH or op == Op.SIN or op == Op.COS:
        return max(least, -1.0), min(most, 1.0)
    if op == Op.MOD and (b_low < b_high or high - low > abs(b_low) / 2 or low % b_low > high % b_low):
        return min(b_low, 0.0), max(b_high, 0.0)
    return least, most


HELPERS = (plus, _divide, _floor, _power)  # for the compiled engine to compile too
