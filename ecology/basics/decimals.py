"""Reckon times as they are written, so that 1990.3 is 0.3 after 1990, and six of "1/6" make 1."""

import math
from fractions import Fraction

_SIMPLE = 10**4  # the greatest denominator: hours as shares of a year fit
ROUNDING = 1e-9  # two times that differ by this share of a step are one


def as_written(value: float) -> Fraction:
    """The decimal or the simple fraction that a float stands for."""
    decimal = Fraction(str(value))
    simple = decimal.limit_denominator(_SIMPLE)
    return simple if float(simple) == value else decimal


def without_rounding(value: float) -> float:
    """What a formula's result would be in exact arithmetic. So 0.1 × 30 is 3, and 1 - 2/3 is 1/3."""
    if not math.isfinite(value):
        return value
    digits, simple = f"{value:.15g}", float(Fraction(value).limit_denominator(_SIMPLE))
    return simple if float(f"{value:.12g}") != float(digits) == float(f"{simple:.15g}") else float(digits)


def later(t: float, span: float) -> float:
    """t + span."""
    return float(as_written(t) + as_written(span))


def latest(first: float, every: float, t: float) -> float:
    """The last time up to t that is a whole number of `every` from `first`."""
    start, step = as_written(first), as_written(every)
    return float(start + step * math.floor((as_written(t) - start) / step + Fraction(ROUNDING)))
