"""How the rates bend over the runs' own spread, and how far that moves their mean from the ODE.

With F as the ODE's right-hand side, the mean m of the runs X obeys m' = F(m) + bend, where the bend is
mean F(X) − F(m). It falls as 1 / size only once the runs lie so close together that F is like a parabola.
A pulse's map bends in the same way.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from comparison.experiments.path_tables import changes
from ecology.basics.arrays import Array, Floats
from ecology.rates.course import PathKey
from ecology.rates.pulse_map import PulseMap
from ecology.rates.vector_field import VectorField
from ecology.world.path import Path


class _Bend(NamedTuple):
    """A function of the densities, over the runs at one time. Arrays are by population."""

    function: Callable[[Floats], Floats]
    mean: Floats
    sd: Floats
    bend: Floats

    @classmethod
    def of(cls, field: VectorField, on_nodes: Callable[[Array], Array], runs: Floats) -> "_Bend":
        def function(densities: Floats) -> Floats:
            """It is 0 where it is undefined. Continuous traits are spread as among the founders."""
            values = field.totals(on_nodes(field.on_nodes(densities) * field.share))
            return np.where(np.isfinite(values), values, 0.0)

        values = function(np.vstack([mean := runs.mean(0), runs]))
        return cls(function, mean, runs.std(0).clip(min=1 / field.size), (values[1:] - values[0]).mean(0))

    @property
    def slopes(self) -> Floats:
        """The Jacobian, taken over the spread."""
        above, below = self.mean + np.diag(self.sd), (self.mean - np.diag(self.sd)).clip(min=0)
        return np.nan_to_num((self.function(above) - self.function(below)).T / np.diag(above - below))


@dataclass(frozen=True)
class Bending:
    """Of the `rates` at each time, and of the `pulses` since the time before."""

    times: Floats
    rates: list[_Bend]
    pulses: list[list[_Bend]]

    @classmethod
    def measure(cls, field: VectorField, path: PathKey, times: Floats, runs: Floats) -> "Bending":
        """`runs` are densities, as (run, time, population)."""
        nows, pulses = Path(field.community, *path).sample(times), [list[_Bend]() for _ in times]
        with np.errstate(all="ignore"):
            rates = [_Bend.of(field, field.at(now), runs[:, at]) for at, now in enumerate(nows)]
            last, x, since = 0, runs[:, 0], times[0]
            for t, pulse in _pulses(field, path, times):
                if (at := int(times.searchsorted(t))) > last:
                    last, x, since = at, runs[:, at - 1], times[at - 1]
                # No sample is taken just before a pulse, so the runs get there by a step of Euler's.
                x, since = (x + (t - since) * rates[at - 1].function(x)).clip(min=0), t
                pulses[at].append(_Bend.of(field, pulse.__call__, x))
                x = pulses[at][-1].function(x)
        return cls(times, rates, pulses)

    @property
    def total(self) -> float:
        """The size of the bend, over the whole span."""
        of_rates = np.diff(self.times) @ [abs(one.bend).sum() for one in self.rates[1:]]
        return float(of_rates + sum(abs(one.bend).sum() for own in self.pulses for one in own))

    @cached_property
    def bias(self) -> Floats:
        """The mean's offset b by (time, population), from b' = J b + bend, and b → J b + bend at a pulse."""
        width = len(self.rates[0].mean)
        bias, system = np.zeros((len(self.times), width)), np.zeros((width + 1, width + 1))
        with np.errstate(all="ignore"):
            for at, step in enumerate(np.diff(self.times), 1):
                system[:-1, :-1] = self.rates[at].slopes
                system[:-1, -1] = (self.rates[at - 1].bend + self.rates[at].bend) / 2
                bias[at] = expm(step * np.nan_to_num(system))[:-1] @ np.append(bias[at - 1], 1)
                for one in self.pulses[at]:
                    bias[at] = one.slopes @ bias[at] + one.bend
        return bias


def _pulses(field: VectorField, path: PathKey, times: Floats) -> Iterator[tuple[float, PulseMap]]:
    community, before = field.community, field.community.typical
    for change in changes(community, path, float(times[-1])):
        for pulse, now in change.pulses(community.interventions, before) if change.t > times[0] else ():
            yield change.t, PulseMap(field, pulse, now)
        before = change.now
