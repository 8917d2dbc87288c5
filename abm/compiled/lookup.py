"""A weighted choice in constant time (Marsaglia's table lookup), for weights that may be rounded up.

Each choice gets a whole number of equal entries in a table. Unlike an alias table, that takes one
lookup and no comparison, and the rounding costs only a few more rejections.
"""

from typing import Any

import numpy as np

from abm.compiled.jit import high_word, inline, int64
from abm.compiled.random import Word, fraction
from ecology.basics.arrays import Array, Floats

_ENTRIES = 16  # per choice, on average
ROOM = 2 * _ENTRIES + 2  # entries to allow for each choice


@inline
def build(entries: Array, weights: Floats, start: int, stop: int) -> tuple[int, float]:
    """Lay out weights[start:stop], rounding them up in place. Return the number of entries, and the total."""
    total = 0.0
    for choice in range(start, stop):
        total += weights[np.uint64(choice)]
    if not 0 < total < np.inf:
        return 0, total
    unit, at = total / (_ENTRIES * (stop - start)), np.uint64(start * ROOM)
    for choice in range(start, stop):
        if weights[np.uint64(choice)] == 0:
            continue
        count = int64(np.ceil(weights[np.uint64(choice)] / unit))
        weights[np.uint64(choice)] = count * unit
        for block in range(0, count, _ENTRIES):  # whole blocks are faster, and the next overwrites the excess
            for entry in range(_ENTRIES):
                entries[at + np.uint64(block + entry)] = choice
        at += np.uint64(count)
    count = int64(at) - start * ROOM
    return count, count * unit


@inline
def choose(entries: Array, start: int, count: int, word: Word) -> tuple[Any, float]:
    """Choose one of `count` entries. Also returns a fresh uniform, made of what is left of the word."""
    return entries[np.uint64(start * ROOM) + high_word(word, np.uint64(count))], fraction(
        word * np.uint64(count)
    )
