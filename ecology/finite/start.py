"""How a community starts at a finite size: whole individuals, and their traits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ecology.ages.steps import first_densities
from ecology.basics import limits
from ecology.basics.arrays import Floats, Ints
from ecology.basics.errors import ModelError, warn
from ecology.community import Community, nearest_count
from ecology.events import Effect
from ecology.files.resolve import at_size
from ecology.formulas.tree import number
from ecology.pulses import Intervention, Pulse
from ecology.rates.quadrature import order_within
from ecology.rates.vector_field import VectorField


class Start(NamedTuple):
    counts: Ints  # in each column at the start
    interventions: tuple[Intervention, ...]  # with their densities as counts


def _count(individuals: float, place: str, size: float, lost: list[str]) -> int:
    if not individuals <= limits.COUNT:
        raise ModelError(
            f"{place}: at size {size:g} this is {individuals:.3g} individuals, "
            f"over the limit of {limits.COUNT:g}"
        )
    count = nearest_count(individuals)
    if individuals > 0 and count == 0:
        lost.append(place)
    return count


def _densities(community: Community, size: float) -> Floats:
    if any(one.gestates for one in community.species):  # the first unborn follow from the rates
        if community.has_clocks:
            return first_densities(community, size)
        field = VectorField(community, size, order_within(community, 1000, most=32))
        return field.totals(field.start())
    return np.concatenate([one.start / (size if one.start_is_count else 1) for one in community.species])


def in_individuals(community: Community, size: float, quietly: bool = False) -> Start:
    """Round the densities to whole individuals."""
    community, lost = at_size(community, size), list[str]()
    densities = _densities(community, size)
    counts = [
        _count(x * size, name, size, lost) for name, x in zip(community.populations, densities, strict=True)
    ]
    interventions = in_counts(community, size, lost)
    if lost and not quietly:
        names = ", ".join(lost[:5]) + (f" and {len(lost) - 5} more" if len(lost) > 5 else "")
        warn(f"at size {size:g}, a positive density rounds to no individuals: {names}")
    return Start(np.array(counts, dtype=np.int64), interventions)


def in_counts(community: Community, size: float, lost: list[str]) -> tuple[Intervention, ...]:
    """The interventions, with each constant density as a count. Those that round to nobody go in `lost`."""

    def rounded(pulse: Pulse) -> Pulse:
        if pulse.is_count or not (pulse.sets_counts and pulse.is_constant):
            return pulse
        counts = {part.amount: 0 for part in pulse.parts}
        for amount in counts:
            counts[amount] = _count(amount.label * size, pulse.place.rpartition(".")[0], size, lost)
        parts = tuple(part._replace(amount=number(counts[part.amount])) for part in pulse.parts)
        return replace(pulse, parts=parts, is_count=True)

    return tuple(one._replace(pulse=rounded(one.pulse)) for one in community.interventions)


def rounded_start(field: VectorField, counts: Ints) -> Floats:
    """The ODE's state that matches these counts, spread over the nodes as the founders are."""
    x = field.start()
    for span, count in zip(field.columns, counts, strict=True):
        total = x[span].sum()
        x[span] = (x[span] / total if total > 0 else field.share[span]) * (count / field.size)
    return x


def draw_founders(community: Community, species: int, count: int, rng: np.random.Generator) -> Floats:
    """Continuous traits for founders: a row each, a column per range."""
    low, high = np.array([span.founders for span in community.species[species].ranges.values()]).T
    return rng.uniform(low, high, (count, len(low)))


class UnbornFounders:
    """Draws the continuous traits of those unborn at the start.

    A constant history favours the offspring of fecund parents, and among them those slow to mature.
    """

    def __init__(self, community: Community, species: int, size: float) -> None:
        self.field = VectorField(community, size, order_within(community, 1000, most=8))
        self.community, self.index, self.x = self.field.community, species, self.field.start()
        self.species = self.community.species[species]

    def _rate(self, effect: Effect, traits: Floats) -> Floats:
        field, given = self.field, dict(zip(self.species.ranges, traits.T, strict=True))
        own = (
            one.term for one in field.fluxes if (one.event.actor, one.event.effect) == (self.index, effect)
        )
        with np.errstate(all="ignore"):
            rates = [field.flux(term, given).per_capita(self.x, field.state(self.x)) for term in own]
        return sum(rates, np.zeros(len(traits)))

    def _mutated(self, traits: Floats, rng: np.random.Generator) -> Floats:
        mutation, ranges = self.species.mutation, self.species.ranges
        if mutation is None:
            return traits
        mutants = [
            rng.uniform(span.low, span.high, len(values))
            if mutation.redraws
            else span.reflect(rng.normal(values, mutation.sd.get(name, 0)))
            for (name, span), values in zip(ranges.items(), traits.T, strict=True)
        ]
        return np.where(rng.random((len(traits), 1)) < mutation.probability, np.column_stack(mutants), traits)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """By rejection. A weight above the ceiling raises that, and the draws start over."""
        if self.species.initial_unborn is not None or not count:
            return draw_founders(self.community, self.index, count, rng)
        kept, most = np.empty((0, len(self.species.ranges))), 0.0
        for _ in range(10_000):
            parents = draw_founders(self.community, self.index, max(count, 4096), rng)
            offspring = self._mutated(parents, rng)
            with np.errstate(all="ignore"):
                weights = self._rate(Effect.BIRTH, parents) / self._rate(Effect.MOVE, offspring)
            weights = np.nan_to_num(weights, posinf=0).clip(min=0)
            if weights.max() > most:
                kept, most = kept[:0], 1.5 * weights.max()
            kept = np.concatenate([kept, offspring[most * rng.random(len(weights)) < weights]])
            if len(kept) >= count:
                return kept[:count]
        raise ModelError(
            f"species.{self.species.name}: its first unborn cannot be drawn. Give `initial_unborn`"
        )
