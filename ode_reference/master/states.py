"""States, which are stacked as (axis, state): their keys, their chances, and how many of them fit."""

import math
from typing import NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats, Ints
from ecology.basics.errors import ModelError

INSTEAD = 'Use method="simulate", or method="splitting" if extinction is rare'
MOST_JUMPS = 10_000_000  # from all the states together: of a cull, or of a chain with litters
_MOST_STATES = (1_500_000, 1_500_000, 1_500_000, 250_000, 60_000)  # by dimension: LU fills in more with each


class Distribution(NamedTuple):
    states: Ints
    chances: Floats

    def merged(self) -> "Distribution":
        """With each state once."""
        places = keys(self.states, self.states.max(1, initial=0))
        _, first, which = np.unique(places, return_index=True, return_inverse=True)
        return Distribution(self.states[:, first], np.bincount(which, self.chances).astype(float))

    def where(self, kept: Array) -> "Distribution":
        return Distribution(self.states[:, kept], self.chances[kept])

    def over(self, states: Ints, truncation: Ints) -> Floats | None:
        """The chance of each of some states, which are in the order of their keys. None if one is missing."""
        known, own = keys(states, truncation), keys(self.states, truncation)
        places = known.searchsorted(own)
        if (known.take(places, mode="clip") != own).any():
            return None
        return np.bincount(places, self.chances, len(known)).astype(float)


class TooLarge(ModelError):
    """The master equation would take too much memory or time."""

    @classmethod
    def at_least(cls, states: int, dimension: int) -> "TooLarge":
        free = "1 population that varies" if dimension == 1 else f"{dimension} populations that vary"
        return cls(
            f"method: the master equation needs at least {states:,} states here, and the limit for "
            f"{free} freely is {most_states(dimension):,}. {INSTEAD}"
        )


def most_states(dimension: int) -> int:
    return _MOST_STATES[min(dimension, len(_MOST_STATES) - 1)]


def keys(states: Ints, truncation: Ints) -> Array:
    """One sortable item for each state: its place in the box, or its bytes if the box is too large."""
    if math.prod(top + 1 for top in truncation.tolist()) < 2**62:
        return np.append(np.cumprod(truncation[:0:-1] + 1)[::-1], 1) @ states
    digits = np.ascontiguousarray(states.T, np.min_scalar_type(truncation.max()).newbyteorder(">"))
    return digits.view(f"S{digits.itemsize * len(truncation)}").ravel()
