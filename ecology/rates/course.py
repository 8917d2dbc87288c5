"""What the ODE meets along an environment path: stretches of smooth rates, and pulses between them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ecology.basics.arrays import Floats
from ecology.pulses import Intervention
from ecology.rates.pulse_map import PulseMap
from ecology.rates.vector_field import VectorField
from ecology.world.path import Path

PathKey = tuple[int, int]  # a seed and a replicate


class Stretch(NamedTuple):
    """A time in which no rate jumps with the clock or the environment. `field` is that at its start."""

    field: VectorField
    start: float
    stop: float


def course(
    field: VectorField, interventions: Sequence[Intervention], t_end: float, path: PathKey | None = None
) -> Iterator[Stretch | PulseMap]:
    """From the start, in order. The last is a stretch of no length, at `t_end`."""
    community = field.community
    now = community.typical
    for change in Path(community, *(path or (0, 0))).until(t_end):
        yield from _stretches(field, now, change.t)
        yield from (PulseMap(field, *one) for one in change.pulses(interventions, now))
        now = change.now
    yield from _stretches(field, now, t_end)
    yield Stretch(field.at(np.append(t_end, now[1:])), t_end, t_end)


def to_spike(field: VectorField, x: Floats, start: float, stop: float) -> float:
    """How far into a step lies a spike that it has leapt over, or else 0. Times count from `field.now`."""
    if not field.timing:
        return 0.0
    first, last = (float(field.later(elapsed).now[0]) for elapsed in (start, stop))
    spike = field.timing.hidden_spike(field.state(x), first, last)
    return 0.0 if spike is None else spike - first


def _stretches(field: VectorField, now: Floats, stop: float) -> Iterator[Stretch]:
    while (t := float(now[0])) < stop:
        last, first = field.timing.next_jump(now, stop) if field.timing else (stop, stop)
        yield Stretch(field.at(now, last), t, first)
        now = np.append(first, now[1:])
