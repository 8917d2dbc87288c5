"""What an intervention does to states. Its `columns` are their axes here, and its amount is a count."""

import math

import numpy as np
from scipy.special import gammaln

from ecology.basics.arrays import Floats, Ints
from ecology.community import Intervention
from ode_reference.master.states import INSTEAD, MOST_JUMPS, TooLarge


def is_binomial(intervention: Intervention) -> bool:
    return intervention.action == "cull" and intervention.amount < 1


def outcomes(intervention: Intervention, states: Ints, least: float = 1e-300) -> tuple[Ints, Ints, Floats]:
    """Each outcome's source, its state and its chance. Tails of under the `least` chance are left out."""
    sources, chances, after = np.arange(states.shape[1]), np.ones(states.shape[1]), states.copy()
    for axis in intervention.columns:
        if is_binomial(intervention):
            which, survivors, shares = _binomial(after[axis], intervention.amount, least)
            sources, chances, after = sources[which], chances[which] * shares, after[:, which]
            after[axis] = survivors
        elif intervention.action == "add":
            after[axis] += int(intervention.amount)
        else:
            after[axis] = int(intervention.amount) if intervention.action == "set" else 0
    return sources, after, chances


def _binomial(counts: Ints, cull: float, least: float) -> tuple[Ints, Ints, Floats]:
    width = np.sqrt(counts * -math.log(least) / 2) + 1  # Hoeffding's bound
    low, high = ((counts * (1 - cull) + side * width).clip(0, counts).astype(np.int64) for side in (-1, 1))
    if (lengths := high - low + 1).sum() > MOST_JUMPS:
        raise TooLarge(
            f"method: a cull has at least {lengths.sum():,} outcomes in the master equation here, and the "
            f"limit is {MOST_JUMPS:,}. {INSTEAD}"
        )
    which = np.repeat(np.arange(len(counts)), lengths)
    kept = np.arange(len(which)) - (lengths.cumsum() - lengths - low)[which]
    killed, factorials = counts[which] - kept, gammaln(np.arange(counts.max(initial=0) + 1) + 1)
    ways = factorials[kept + killed] - factorials[kept] - factorials[killed]
    chances = np.exp(ways + kept * math.log1p(-cull) + killed * math.log(cull))
    return which, kept, chances / np.bincount(which, chances)[which]
