"""Reckon times as they are written, so that 1990.3 is 0.3 after 1990."""

import math
from fractions import Fraction


def later(t: float, span: float) -> float:
    """t + span, in decimals."""
    return float(Fraction(str(t)) + Fraction(str(span)))


def latest(first: float, every: float, t: float) -> float:
    """The last time up to t that is a whole number of `every` from `first`, in decimals."""
    start, step = Fraction(str(first)), Fraction(str(every))
    return float(start + step * math.floor((Fraction(str(t)) - start) / step + Fraction(1, 10**10)))
