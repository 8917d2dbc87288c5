"""A community's terms as it stands after its last intervention, in the form that the theorems read."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats
from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.events import Effect
from ecology.pulses import Action, Intervention
from ecology.rates.pulse_map import PulseMap
from ecology.rates.vector_field import VectorField
from ecology.world.path import Path
from ode_reference.integrate import trajectory
from ode_reference.stepping import Explosion
from ode_reference.theory.structure import filled

MOST_POPULATIONS = 2500  # the theorems read a full matrix of effects
_MOST_REPEATS = 10_000  # of an intervention, past which the world counts as changing for ever
RAMP = 1e-7  # as wide as an orbit's tolerance needs
_TIE = 1e-12  # relative: 0.3/0.1 and 0.9/0.3 differ in floats, but not on paper


class Terms:
    def __init__(self, community: Community, size: float | None = None) -> None:
        self.community, self.field = community, VectorField(community, size or community.size, 2, RAMP)
        self.names = np.array(community.populations, dtype=object)
        self.changing = _what_keeps_changing(self.field.community)
        self.changes = [] if self.changing else list(_interventions(self.field.community))
        self.since = self.changes[-1].t if self.changes else community.t_start
        self.typed = not community.keeps_individuals
        self.small = self.field.width <= MOST_POPULATIONS
        # Whether everyone has the type of its parent, for life.
        self.closed = not any(one.mutation or one.born_as for one in community.species) and all(
            flux.event.unborn or flux.event.effect in (Effect.BIRTH, Effect.DEATH)
            for flux in self.field.fluxes
        )

    @cached_property
    def present(self) -> Array:
        """Which nodes can hold anyone in the end."""
        field = self.field
        nodes, t = field.start() > 0, self.community.t_start
        if not all(one.pulse.is_constant and Action.REMOVE not in one.pulse.actions for one in self.changes):
            with suppress(ModelError, Explosion):  # who is left depends on how many there were
                *_, last = trajectory(field, field.start(), field.community.interventions, self.since, 1e-8)
                return filled(field, last.logs_at(last.stop) > -np.inf)
            return np.ones(field.width, bool)
        for one in self.changes:
            nodes = filled(field, nodes) if one.t > t else nodes
            nodes, t = PulseMap(field, one.pulse, field.now)(nodes.astype(float)) > 0, one.t
        return filled(field, nodes)

    @cached_property
    def columns(self) -> Array:
        """The columns of the born that are present."""
        born = np.array([not column.unborn for column in self.community.columns])
        return np.flatnonzero(born & (self.field.totals(self.present.astype(float)) > 0))

    @property
    def matrix(self) -> tuple[Floats, Floats]:
        """r and A, for rates that are affine."""
        return self.field.lotka_volterra

    @property
    def is_lotka_volterra(self) -> bool:
        """Whether the ODE is x' = x (r + A x), with r and A as in `matrix`."""
        is_plain = self.typed and self.small and not self.changing
        return is_plain and self.field.is_affine and not self.field.has_inflow.any()


def _what_keeps_changing(community: Community) -> str:
    """In words. It is empty if the world is constant after its last intervention, and nobody ages."""
    harvests = [
        (one.until - max(one.t, community.t_start)) / one.every
        for one in community.interventions
        if one.every and not one.pulse.projects
    ]
    is_many = _MOST_REPEATS < max(harvests, default=0) < math.inf
    causes = {
        "ages or fixed delays": community.has_clocks,
        "rates that read the time or the environment": community.rates_change,
        "the steps of a projection": bool(community.projected),
        "interventions at random times": any(one.rate for one in community.interventions),
        "interventions that repeat without end": math.inf in harvests,
        f"over {_MOST_REPEATS:,} repeats of an intervention": is_many,
    }
    return " and ".join(cause for cause, holds in causes.items() if holds)


def _interventions(community: Community) -> Iterator[Intervention]:
    """Each time that one acts, in order."""
    last = max((one.last for one in community.interventions), default=-math.inf)
    for change in Path(community).until(last):
        yield from (community.interventions[index]._replace(t=change.t) for index in change.interventions)


class Law(NamedTuple):
    """A function of the log densities (..., column) whose course the theory knows."""

    kind: str  # "Lyapunov function", "first integral", "ratio law" or "orbit"
    columns: tuple[int, ...]  # those whose logarithm it takes
    value: Callable[[Floats], Floats]
    rate: float = 0.0  # at which a ratio law falls


@dataclass
class Finding:
    """What the theorems say. Whatever they leave out is computed, or stays empty."""

    form: str
    theorem: str
    survivors: list[str] | None = None
    favoured: dict[str, list[int]] = field(default_factory=dict)  # by guild, its best columns
    guilds: dict[str, list[int]] = field(default_factory=dict)
    table: dict[str, dict[str, float]] = field(default_factory=dict)  # by quantity, then by population
    laws: dict[str, Law] = field(default_factory=dict)
    equilibria: list[Floats] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    comes_to_rest: bool = False  # whether that is proved


def best(values: Floats) -> Array:
    """Which values tie for the greatest."""
    return values >= values.max() - _TIE * abs(values.max())


def exceeds(value: float, other: float) -> bool:
    """Whether a value is greater, and not merely by rounding."""
    return bool(value - other > _TIE * max(abs(value), abs(other)))


def is_rank_one(block: Floats) -> bool:
    """Whether a positive matrix is a column times a row."""
    return bool(np.allclose(block, np.outer(block[:, 0], block[0]) / block[0, 0], rtol=_TIE, atol=0))


def ratio_law(column: int, weight: float, winner: int, winners_weight: float, rate: float) -> Law:
    """ln(x_k)/b_k − ln(x_1)/b_1, which falls at a constant rate."""
    return Law(
        "ratio law",
        (column, winner),
        lambda logs: logs[..., column] / weight - logs[..., winner] / winners_weight,
        rate,
    )
