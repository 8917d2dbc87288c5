"""How the rates bend over the runs' own spread, and how far that moves their mean from the ODE.

With F as the ODE's right-hand side, the mean m of the runs X obeys m' = F(m) + bend, where the bend is
mean F(X) − F(m). It falls as 1 / size only once the runs lie so close together that F is like a parabola.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from ecology.basics.arrays import Floats
from ecology.rates.vector_field import VectorField


@dataclass(frozen=True)
class Bending:
    """Arrays are (time, population)."""

    field: VectorField
    nows: Floats
    mean: Floats
    sd: Floats
    bend: Floats

    @classmethod
    def measure(cls, field: VectorField, nows: Floats, runs: Floats) -> "Bending":
        """`runs` are densities, as (run, time, population), at the times and environments `nows`."""
        mean, bend = runs.mean(0), np.zeros(runs.shape[1:])
        for at, now in enumerate(nows):
            slopes = _slopes(field.at(now), np.vstack([mean[at], runs[:, at]]))
            bend[at] = (slopes[1:] - slopes[0]).mean(0)
        return cls(field, nows, mean, runs.std(0).clip(min=1 / field.size), bend)

    @cached_property
    def bias(self) -> Floats:
        """The mean's offset b, estimated from b' = J b + bend. J has the slopes of F over the spread."""
        width = self.mean.shape[1]
        bias, system = np.zeros(self.mean.shape), np.zeros((width + 1, width + 1))
        with np.errstate(all="ignore"):
            for at, step in enumerate(np.diff(self.nows[:, 0]), 1):
                field, mean, moves = self.field.at(self.nows[at]), self.mean[at], np.diag(self.sd[at])
                above, below = mean + moves, (mean - moves).clip(min=0)
                system[:-1, :-1] = (_slopes(field, above) - _slopes(field, below)).T / np.diag(above - below)
                system[:-1, -1] = (self.bend[at - 1] + self.bend[at]) / 2
                bias[at] = expm(step * np.nan_to_num(system))[:-1] @ np.append(bias[at - 1], 1)
        return bias


def _slopes(field: VectorField, densities: Floats) -> Floats:
    """F by population, or 0 where it is undefined. Continuous traits are spread as among the founders."""
    with np.errstate(all="ignore"):
        slopes = field.totals(field(field.on_nodes(densities) * field.share))
    return np.where(np.isfinite(slopes), slopes, 0.0)
