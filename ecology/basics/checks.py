"""Checks on single values, shared by the model file and the functions' arguments."""

import math
import numbers
import re
import secrets
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ecology.basics import limits
from ecology.basics.arrays import Floats
from ecology.basics.decimals import as_written
from ecology.basics.errors import ModelError, shown, unknown
from ecology.basics.values import entries, scalar


def _refuse(place: str, value: object, allowed: str) -> ModelError:
    is_quoted = isinstance(value, str) and re.fullmatch(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*", value)
    hint = ". Write the number without quotes" * bool(is_quoted and "list" not in allowed)
    return ModelError(f"{place}{': ' if place else ''}got {shown(value)}, but it must be {allowed}{hint}")


def _is_within(value: Any, low: float, high: float) -> bool:
    is_real = isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64)
    return is_real and low <= value <= high


def number(value: Any, place: str = "", low: float = 0.0, high: float = limits.RATE) -> float:
    """A finite number in [low, high]."""
    if not _is_within(value := scalar(value), low, high):
        raise _refuse(place, value, f"a number from {low:g} to {high:g}")
    return float(value)


def signed(value: Any, place: str = "") -> float:
    """A rate of either sign."""
    return number(value, place, low=-limits.RATE)


def fraction(value: Any, place: str = "") -> float:
    """A chance or a share."""
    return number(value, place, high=1)


def time(value: Any, place: str = "") -> float:
    """A moment on the clock."""
    return number(value, place, -limits.TIME, limits.TIME)


def correlation(value: Any, place: str = "") -> float:
    """Of one draw with the next."""
    return number(value, place, -1, 1)


def growth(value: Any, place: str = "") -> float:
    """A rate of births, which is easily taken for a net rate."""
    if _is_within(scalar(value), -limits.RATE, 0) and value < 0:
        raise _refuse(
            place, value, "0 or more, since `growth` is a rate of births. Give a loss as `mortality`"
        )
    return number(value, place)


def positive(value: Any, place: str = "", high: float = limits.RATE) -> float:
    """A number above zero, and not so near it that dividing by it overflows."""
    if not _is_within(value := scalar(value), 1 / limits.RATE, high):
        raise _refuse(place, value, f"a positive number, from {1 / limits.RATE:g} to {high:g}")
    return float(value)


def whole(value: Any, place: str = "", low: int = 0, high: int = limits.COUNT) -> int:
    """A whole number in [low, high], however it is spelt: 1000, 1e3 or a NumPy integer."""
    if not (_is_within(value := scalar(value), low, high) and value == math.floor(value)):
        raise _refuse(place, value, f"a whole number from {low} to {high:g}")
    return int(value)


def litter(value: Any, place: str = "") -> int:
    """The young of one birth."""
    return whole(value, place, 0, limits.LITTER)


def choice(value: Any, place: str, allowed: Iterable[str]) -> str:
    """One of a few words."""
    words, value = list(allowed), scalar(value)
    if not isinstance(value, str) or value not in words:
        raise ModelError(f"{place}: {unknown('value', value, words)}")
    return value


def is_list(value: object) -> bool:
    """Whether a value is a list in any of its forms: a tuple, a range, an array, a column."""
    sized = hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0
    return sized and not isinstance(value, str | bytes | Mapping | set | frozenset)


def listed(value: Any, place: str, most: int) -> list[Any]:
    """A list with at least one entry, and at most `most`."""
    if not is_list(value) or not 1 <= len(value) <= most:
        raise _refuse(place, value, f"a list of 1 to {most:,} values")
    return entries(value)


def size(value: Any, default: float, place: str = "size") -> float:
    """Individuals per unit of density."""
    return default if value is None else positive(value, place, limits.SIZE)


def sizes(values: Any) -> list[float]:
    """A ladder of sizes, smallest first."""
    ladder = sorted(positive(value, "sizes", limits.SIZE) for value in listed(values, "sizes", 100))
    if len(set(ladder)) < len(ladder):
        raise _refuse("sizes", values, "a list without repeats")
    return ladder


def end(value: Any, default: float, t_start: float) -> float:
    """The time at which a run ends."""
    t_end = time(default if value is None else value, "t_end")
    if not t_end - t_start >= 1 / limits.RATE:
        raise _refuse("t_end", t_end, f"after t_start, which is {t_start:.12g}")
    return t_end


def replicates(value: Any) -> int:
    """How many runs to make."""
    return whole(value, "replicates", 1, limits.REPLICATES)


def seed(value: Any) -> int:
    """The given seed, or a fresh one short enough to retype."""
    return secrets.randbits(32) if value is None else whole(value, "seed", 0, 2**128)


def time_grid(t_end: Any, samples: Any, times: Any, default: float, t_start: float) -> tuple[float, Floats]:
    """The end time and the output times. Given `times` alone, the last of them is the end."""
    if times is None:
        last = end(t_end, default, t_start)
        points = whole(201 if samples is None else samples, "samples", 2, limits.SAMPLES)
        # One division of whole numbers makes 0.3 come out as 0.3, so that grids share their round times.
        first, span = as_written(t_start), as_written(last) - as_written(t_start)
        below = math.lcm(first.denominator, span.denominator)
        above = float(first * below * (points - 1)) + np.arange(points) * float(span * below)
        grid = above / float(below * (points - 1))
        grid[0], grid[-1] = t_start, last
        return last, grid
    if samples is not None:
        raise ModelError("samples, times: give one or the other")
    grid = np.array(
        [number(t, "times", t_start, limits.TIME) for t in listed(times, "times", limits.SAMPLES)]
    )
    if np.any(np.diff(grid) <= 0):
        raise _refuse("times", times, "increasing")
    last = float(grid[-1]) if t_end is None else end(t_end, default, t_start)
    if grid[-1] > last:
        raise _refuse("times", grid[-1], f"at most t_end, which is {last:g}")
    return last, grid
