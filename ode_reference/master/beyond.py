"""Look past a box. However few paths leave it, they rule the mean if they find a refuge out there."""

from itertools import islice

import numpy as np

from ecology.arrays import Floats, Ints
from ecology.errors import ModelError
from ecology.flows import Flows
from ode_reference.integrate import Explosion, flow, log
from ode_reference.master.box import Candidates

_STEPS = 1500


def refuge(
    flows: Flows, size: float, axes: list[int], tops: Ints, exits: Ints, candidates: Candidates
) -> Floats | None:
    """The counts at which the ODE stays outside the box, from beyond the states in `exits` (a row each).

    They are infinite if it grows for ever, and None if it always comes back or loses a candidate.
    """
    for state in exits:
        for factor in (2, 8, 64, 1024):
            # Either the population that left is far out, or all are.
            for counts in np.unique([np.where(state == tops, factor, 1) * state, factor * state], axis=0):
                x = np.zeros(flows.width)
                x[axes] = counts / size
                if (found := _follow(flows, x, size, axes, tops, candidates)) is not None:
                    return found
    return None


def _follow(
    flows: Flows, x: Floats, size: float, axes: list[int], tops: Ints, candidates: Candidates
) -> Floats | None:
    groups = [list(group) for group in candidates.values() if x[list(group)].any()]
    rate, highs = np.add(*flows.vital_rates(x))[axes].max() or 1.0, []
    try:
        for step in islice(flow(flows, log(x), 0.0, 1e12 / rate, 1e-6), _STEPS):
            counts = np.exp(step.logs_at(step.stop)) * size
            if (counts[axes] <= tops).all() or any(counts[group].sum() < 1 for group in groups):
                return None
            highs.append(counts[axes])
    except (Explosion, ModelError):
        return np.full(len(axes), np.inf)
    return np.max(highs[len(highs) // 2 :], axis=0)
