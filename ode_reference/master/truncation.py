"""The truncation is the greatest count that each axis may have. Here are the first one, and wider ones."""

from collections.abc import Iterator

import numpy as np

from ecology.basics import limits
from ecology.basics.arrays import Floats, Ints
from ecology.finite.cap import reach
from ode_reference.master.process import JumpProcess
from ode_reference.master.states import most_states


def with_margin(counts: Floats) -> Ints:
    return np.minimum(counts + 4 * np.sqrt(counts) + 4, limits.CAP).astype(np.int64)


def first_truncation(process: JumpProcess, t_end: float) -> Ints:
    """Around the start and the ODE's course, with room for the largest litter."""
    reactions, start = process.reactions, process.start.states[: len(process.axes)].max(1)
    usual = reach(reactions.community, reactions.size, t_end).bounded[process.axes] * reactions.size
    is_far = len(usual) == 1 and (process.is_random or process.timed) and usual[0] > most_states(1)
    if is_far or process.is_branching:
        usual = start.astype(float)  # paths that grow far may never come back, and then a narrow one will do
    return process.truncation(with_margin(np.fmax(usual, start)) + process.strides - 1)


def wider_truncations(process: JumpProcess, truncation: Ints, leaks: Floats) -> Iterator[Ints]:
    """Raised where the most paths pass it: by much, and then by less, in case that does not fit."""
    leaky = leaks >= 0.02 * leaks.max()
    # If a litter could clear the new edge too, the answer would stay the same, and seem to have converged.
    least = process.truncation(truncation[: len(process.axes)] + process.strides)
    for factor in (2.0, 1.5, 1.25, 1.1)[process.dimension > 1 :]:
        yield process.truncation(np.where(leaky, np.ceil(truncation * factor).clip(min=least), truncation))
