"""An individual's two clocks, its age and its time in its type, and what is due at fixed times on them."""

import math
from typing import NamedTuple

import numpy as np

from ecology.basics import limits
from ecology.formulas.tree import Formula, Reads, symbol

CLOCKS = ("age", "time_in_type")
AGE, TIME_IN_TYPE = range(2)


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


def decimal_sum(a: float, b: float) -> float:
    """a + b, or the short decimal that is within rounding of that. So three delays of 0.1 end at 0.3."""
    total = a + b
    near = np.rint(total * 1e9) / 1e9
    return near if abs(near - total) <= 5e-16 * (abs(a) + abs(b)) < math.inf else total


def due_at(since: float, length: float) -> float:
    """When a delay ends. A positive one takes some time, however short it is beside the date."""
    due = decimal_sum(since, length)
    return since if length == 0 else due if due > since else np.nextafter(since, math.inf)
