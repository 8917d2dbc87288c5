"""What a pulse does to densities: its mean, and the covariance that its draws add."""

from typing import NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats
from ecology.pulses import DEAD, Action, Pulse
from ecology.rates.vector_field import VectorField


class PulseMap(NamedTuple):
    """One pulse at one `now`. Call it with a state, which may be stacked and complex as the field's may."""

    field: VectorField
    pulse: Pulse
    now: Floats

    def _amounts(self, totals: Array) -> Array:
        """An invalid one counts as 0 here. `invalid_pulse` reports it."""
        amounts = self.pulse.amounts(totals, self.now) / (self.field.size if self.pulse.is_count else 1)
        return np.where(np.isnan(amounts), 0, amounts)

    def fates(self, totals: Array) -> tuple[Array, Array]:
        """For each column, the share of its members that stays where it is, and the density that enters."""
        pulse, amounts = self.pulse, self._amounts(totals)
        kept, entering, before = np.ones_like(totals), np.zeros_like(totals), totals[..., pulse.origins]
        if pulse.sets_counts:
            action = pulse.parts[0].action
            after = (
                amounts if action == Action.SET else before + (amounts if action == Action.ADD else -amounts)
            )
            after, falls = np.where(after.real > 0, after, 0), after.real < before.real
            kept[..., pulse.origins] = np.where(falls, after / np.where(before.real > 0, before, 1), 1)
            entering[..., pulse.origins] = (
                amounts if action == Action.ADD else np.where(falls, 0, after - before)
            )
        else:
            kept[..., pulse.origins] = 0 if pulse.projects else 1 - pulse.going(amounts)
            lives = pulse.targets != DEAD
            np.add.at(entering.T, pulse.targets[lives], (amounts * before).T[lives])
        return kept, entering

    def __call__(self, x: Array) -> Array:
        """Newcomers spread over the nodes as founders do."""
        kept, entering = map(self.field.on_nodes, self.fates(self.field.totals(x)))
        return kept * x + entering * self.field.share

    def tallied(self, x: Floats) -> float:
        """The density that it moves, removes or adds."""
        kept, entering = self.fates(totals := self.field.totals(x))
        return float((1 - kept) @ totals + entering.sum() * self.pulse.sets_counts)

    def jacobian(self, x: Floats) -> Floats:
        return self(x + 1e-100j * np.eye(len(x))).imag.T * 1e100

    def noise(self, x: Floats) -> Floats:
        field, pulse, noise = self.field, self.pulse, np.zeros((len(x), len(x)))
        amounts, (kept, entering) = self._amounts(totals := field.totals(x)), self.fates(totals)
        for origin, parts in pulse.by_origin():
            span, stays = field.columns[origin], kept[origin]
            if pulse.sets_counts:  # so many are taken at random, or drawn as founders
                noise[span, span] += stays * (1 - stays) * sampling(x[span])
                noise[span, span] += sampling(entering[origin] * field.share[span])
            elif pulse.targets[parts.start] == DEAD:
                noise[span, span] += np.diag(x[span]) * stays * (1 - stays)
            else:
                noise += totals[origin] * self._of_one_individual(amounts, parts, stays)
        return noise

    def _of_one_individual(self, amounts: Floats, parts: slice, stays: float) -> Floats:
        """The covariance of where it ends up, and of its young."""
        columns, (place, young) = self.field.columns, np.zeros((2, self.field.width))
        own = self.pulse.parts[parts]
        for part, amount in zip(own, amounts[parts], strict=True):
            (place if part.action == Action.GO else young)[columns[part.target].start] += amount
        place[columns[own[0].origin].start] += stays
        covariance = np.diag(place + young) - np.outer(place, place)
        if own[-1].action == Action.BREED_IF_ALIVE and place.any():  # its young share its luck
            both = place + young
            covariance += (np.outer(both, both) - np.outer(place, place)) * (1 / place.sum() - 1)
        return covariance


def sampling(x: Floats) -> Floats:
    """The multinomial covariance of a fixed number of individuals, spread over nodes by chance."""
    return np.diag(x) - np.outer(x, x) / x.sum() if x.sum() > 0 else np.diag(x)
