"""The weighted totals that the ODE never changes, such as all the hosts of an infection."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ecology.basics.arrays import Array, Floats
from ecology.rates.vector_field import VectorField

MOST_NODES = 500
_SPREADS = (0.1, 1, 3, 10)  # of the states that are tried, in logs


class Totals(NamedTuple):
    weights: Floats  # (total, node)
    levels: Floats

    @classmethod
    def none(cls, nodes: int) -> "Totals":
        return cls(np.zeros((0, nodes)), np.zeros(0))

    def gaps(self, x: Floats) -> tuple[Floats, Floats]:
        """How far states are from each level, relatively, and the slopes of that in the log densities."""
        sizes = x @ abs(self.weights).T + abs(self.levels) + 1e-300
        return (x @ self.weights.T - self.levels) / sizes, self.weights * x[..., None, :] / sizes[..., None]

    def restored(self, logs: Floats) -> Floats:
        """The nearest logs that are on the levels."""
        for _ in range(5 * bool(len(self.levels))):
            gaps, slopes = self.gaps(np.exp(logs))
            logs = logs - np.linalg.pinv(slopes) @ gaps
        return logs


def conserved(field: VectorField, present: Array, x: Floats) -> Totals:
    """The totals of the nodes present, at their levels in `x`.

    Terms that are written differently may cancel, as births and deaths that balance do. So these are the
    weights that annul the right-hand side, to rounding, at many states over many orders of magnitude.
    """
    none, count = Totals.none(field.width), np.count_nonzero(present)
    if not count or field.width > MOST_NODES:
        return none
    spreads = np.resize(_SPREADS, 2 * count + 200)[:, None]
    noise = np.random.default_rng(0).normal(size=(len(spreads), field.width))
    states = np.where(x > 0, x, x.max() or 1.0) * np.exp(spreads * noise) * present
    with np.errstate(all="ignore"):
        rates = field.rates(states)
        gains, losses = field.gains(states, rates)[:, present], (rates.losses * states)[:, present]
    known = np.isfinite(gains - losses).all(1)
    changes, sizes = (gains - losses)[known], (abs(gains) + abs(losses))[known]
    if len(changes) <= count:
        return none
    units = np.array([np.median(column[column > 0]) if column.any() else 1.0 for column in sizes.T])
    scaled = changes / units / (sizes / units).max(1, keepdims=True).clip(min=1e-300)
    _, values, vectors = np.linalg.svd(scaled, full_matrices=False)
    if not len(null := vectors[values < 1e-12]):
        return none
    # In echelon form, so that separate totals come out apart.
    pivots = np.sort(linalg.qr(null, mode="r", pivoting=True)[1][: len(null)])
    null = np.linalg.solve(null[:, pivots], null)
    null = np.where(abs(null) > 1e-10, null, 0.0) / units
    weights = np.zeros((len(null), field.width))
    weights[:, present] = [row / row[row != 0][0] for row in null]
    weights = np.where(abs(weights - weights.round()) < 1e-11 * abs(weights), weights.round(), weights)
    return Totals(weights, weights @ x)
