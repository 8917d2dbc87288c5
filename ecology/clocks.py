"""An individual's two clocks, its age and its time in its type, and what is due at fixed times on them."""

import math
from typing import NamedTuple

import numpy as np

from ecology.basics import limits
from ecology.formulas.tree import Formula, Reads, symbol

CLOCKS = ("age", "time_in_type")
AGE, TIME_IN_TYPE = range(2)
_ROUNDING = 5e-16
# A round time is a whole number of so many parts: decimals, or else such as months, weeks, days and hours.
_DECIMAL, _CALENDAR = 1e9, 1800.0 * 7 * 11 * 13 * 73


def clock(name: str, side: Reads = Reads.ACTOR) -> Formula:
    return symbol("clock", name, side | Reads.CLOCK, span=(0.0, limits.TIME))


class Delay(NamedTuple):
    """A member of a column goes to the `target`, or dies, as soon as its `clock` is at `length` or more."""

    place: str  # in the model file
    cause: str
    column: int
    target: int
    clock: int
    length: float
    tally: int | None = None


def time_after(t: float, span: float) -> float:
    """t + span, or the round time that is within rounding of that. So three delays of 0.1 end at 0.3.

    Any other sum errs on the early side. Rounding then cannot put it after a pulse of the same time.
    """
    total, rounding = t + span, _ROUNDING * (abs(t) + abs(span))
    if not (span and rounding < math.inf):
        return total
    for parts in (_DECIMAL, _CALENDAR):
        whole = np.rint(total * parts)
        if abs(whole - total * parts) <= rounding * parts < math.inf:
            return whole / parts
    return total - rounding


def elapsed(since: float, t: float) -> float:
    """What a clock shows. One that is within rounding of an age has reached it."""
    return 0.0 - time_after(since, -t)


def due_at(since: float, length: float) -> float:
    """When a delay ends. A positive one takes some time, however short it is beside the date."""
    due = time_after(since, length)
    return since if length == 0 else due if due > since else np.nextafter(since, math.inf)
