"""Walker's alias table: a weighted choice in constant time."""

from typing import Any

import numpy as np

from abm.compiled.jit import helper, high_word, inline
from abm.compiled.random import Word, fraction
from ecology.arrays import Array

# Cells are equally likely. Below `cut` a cell gives choice[0], and above it choice[1].
CELL = np.dtype(
    [("cut", "f8"), ("stretch", "f8", 2), ("choice", "u4", 2), ("link", "i8"), ("weight", "f8")], align=True
)


@helper
def build(cells: Array, start: int, stop: int) -> float:
    """Arrange cells[start:stop] by their `weight`s, by Vose's method, and return the total."""
    total = 0.0
    for at in range(start, stop):
        total += cells[at].weight
    scale = (stop - start) / total if total > 0 else 0.0
    short = tall = -1  # two stacks, chained through `link`
    for at in range(start, stop):
        cell = cells[at]
        cell.cut = cell.weight * scale
        cell.choice[0] = cell.choice[1] = at
        if cell.cut < 1:
            cell.link, short = short, at
        else:
            cell.link, tall = tall, at
    while short >= 0 and tall >= 0:
        taker, giver = cells[short], cells[tall]
        taker.choice[1], short = tall, taker.link
        giver.cut -= 1 - taker.cut
        if giver.cut < 1:
            below = giver.link
            giver.link, short, tall = short, tall, below
    for at in range(start, stop):
        cell = cells[at]
        if cell.choice[1] == at:  # never paired: full, but for rounding
            cell.cut = 1.0
        cell.stretch[0], cell.stretch[1] = 1 / cell.cut, 1 / (1 - cell.cut)
    return total


@inline
def pick(cells: Array, start: int, count: int, word: Word) -> tuple[Any, float]:
    """Choose among `count` cells. What is left of the word makes a fresh uniform on [0, 1), also returned."""
    cell = cells[np.uint64(start) + high_word(word, np.uint64(count))]
    within = fraction(word * np.uint64(count))
    side = np.uint64(within >= cell.cut)  # arithmetic, since a branch here would be mispredicted
    return cell.choice[side], (within - side * cell.cut) * cell.stretch[side]
