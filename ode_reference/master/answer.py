"""What the master equation answers, and how its errors are measured."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecology.basics.arrays import Floats, Ints
from ode_reference.master.states import INSTEAD, TooLarge

Curve = Callable[[float], Floats]

USELESS = 1e-3  # a relative error
UNDERFLOW = 1e-299  # a chance under this has lost its digits
UNCERTAIN = "the loss is not certain ever to happen"
UNBOUNDED = "the population can stay beyond any states that fit, so it may be infinite"


@dataclass(frozen=True, kw_only=True)
class Exact:
    """Its times are those since the start, to keep their digits."""

    curve: Curve  # the chance by t that each population is lost first, of a target, and of none of those
    error: float  # relative, the greatest over the results that are given
    is_whole: bool  # whether no state was left out, so that the error is only the arithmetic's
    axes: list[int]
    states: Ints
    ever: Floats  # the curve's chances of each end, in the long run; NaN if they are not known
    mean: float = math.nan  # inf if an end is not certain
    given_end: Floats | float = math.nan  # the mean time of the paths that have each end
    given_end_error: Floats | float = math.inf  # relative
    reason: str = UNBOUNDED  # why the mean is not finite
    quasi_stationary: Floats | None = None
    at_most: float = 0.0  # a bound on the chance of a loss by t_end, if that is too small to compute
    decay: float = math.nan  # the rate at which that distribution is lost
    drops: tuple[float, ...] = ()  # the times at which the curve jumps
    integrated: tuple[float, float] = (0.0, 0.0)  # a time after which it is smooth, and its area till then


def relative(error: Floats | float, value: Floats | float) -> float:
    """The greatest error / value, over the values that are positive."""
    error, value = np.broadcast_arrays(np.abs(error), value)
    with np.errstate(over="ignore"):
        return float(np.max(error[value > 0] / value[value > 0], initial=0))


def leak_error(leaks: Floats, lost: Floats | float) -> float:
    """If no loss was found, then all of them may lie beyond the truncation."""
    return relative(leaks.sum(), lost) if np.any(lost) or not leaks.any() else math.inf


def too_rough(states: int) -> TooLarge:
    return TooLarge(
        f"method: on {states:,} states, the master equation cannot give the chance of a loss by t_end to "
        f"within {USELESS:.1%}. {INSTEAD}"
    )
