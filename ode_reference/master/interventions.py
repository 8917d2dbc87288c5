"""What an intervention does to the states of the master equation."""

import math

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from ecology.basics.arrays import Floats, Ints
from ecology.pulses import DEAD, Action, Pulse
from ode_reference.master.states import INSTEAD, MOST_JUMPS, TooLarge


def is_binomial(pulse: Pulse) -> bool:
    """Whether it is a cull by a fixed chance, so that any number may survive it."""
    return pulse.is_constant and all(one.target == DEAD and one.amount.number != 1 for one in pulse.parts)


def outcomes(
    pulse: Pulse, axes: list[int], states: Ints, amounts: Floats, least: float = 1e-300
) -> tuple[Ints, Ints, Floats]:
    """Each outcome's source, its state and its chance. Tails of under the `least` chance are left out.

    The `amounts` are by state and part, and are chances or counts. `axes` has each axis's column.
    """
    sources, chances, after = np.arange(states.shape[1]), np.ones(states.shape[1]), states.copy()
    for part, amount in zip(pulse.parts, amounts.T, strict=True):
        if part.origin not in axes:
            continue
        axis = axes.index(part.origin)
        if part.action == Action.GO:
            which, gone, shares = _binomial(states[axis, sources], amount[sources], least)
            sources, chances, after = sources[which], chances[which] * shares, after[:, which]
            after[axis] -= gone
            if part.target in axes:
                after[axes.index(part.target)] += gone
        else:
            sign, kept = -1 if part.action == Action.REMOVE else 1, part.action != Action.SET
            after[axis] = (kept * after[axis] + sign * amount).clip(0, 2**53)
    return sources, after, chances


def _binomial(counts: Ints, chance: Floats, least: float) -> tuple[Ints, Ints, Floats]:
    width = (np.sqrt(counts * -math.log(least) / 2) + 1) * (chance % 1 > 0)  # Hoeffding's bound
    low, high = ((counts * chance + side * width).clip(0, counts).astype(np.int64) for side in (-1, 1))
    if (lengths := high - low + 1).sum() > MOST_JUMPS:
        raise TooLarge(
            f"method: an intervention has at least {lengths.sum():,} outcomes in the master equation here, "
            f"and the limit is {MOST_JUMPS:,}. {INSTEAD}"
        )
    which = np.repeat(np.arange(len(counts)), lengths)
    gone = np.arange(len(which)) - (lengths.cumsum() - lengths - low)[which]
    kept, factorials = counts[which] - gone, gammaln(np.arange(counts.max(initial=0) + 1) + 1)
    ways = factorials[kept + gone] - factorials[kept] - factorials[gone]
    chances = np.exp(ways + xlog1py(kept, -chance[which]) + xlogy(gone, chance[which]))
    return which, gone, chances / np.bincount(which, chances)[which]
