"""How quickly the candidates' counts and their world turn over, which sets how often splitting pauses."""

import numpy as np

from abm.job import Job
from comparison.experiments.path_tables import changes, inputs_over_time, seasons
from ecology.basics.arrays import Floats, Ints
from ecology.pulses import Action, Pulse
from ecology.rates.vector_field import VectorField

_SAMPLE = 32  # walkers
_TIMES = 12


def _generations(pulse: Pulse) -> float:
    """A cull counts as the share of a generation that it takes. A step or a formula counts as a sixth."""
    if pulse.projects or not pulse.is_constant or pulse.parts[0].action == Action.REMOVE:
        return 1 / 6
    return 0.0 if pulse.sets_counts else max(part.amount.label for part in pulse.parts)


class Pace:
    """Call it with the walkers' counts, for the generations per unit time of the quickest candidate.

    Rates that are formulas can be anything at the start, so it is measured where the walkers are. Where they
    change, it is that of the busier moments of the whole span, so that no pause sleeps through a bad season.
    """

    def __init__(self, job: Job) -> None:
        self.field = field = VectorField(job.community, job.size)
        self.members = np.array([np.isin(np.arange(field.width), one.columns) for one in job.conditions])
        # For each move, as (candidate, mover): the weight of the moves that stay in the candidate.
        self.inner = [
            (self.members[:, field.targets(move)] * move.term.weights).sum(2) for move in field.moves
        ]
        community = job.community
        self.nows = (
            inputs_over_time(community, job.t_end, _TIMES) if community.rates_change else [community.typical]
        )
        known = changes(community, (0, 0), job.t_end)
        made = (community.interventions[at] for one in known for at in one.interventions)
        culled = sum(_generations(one.pulse) for one in made)
        self.of_world = max(seasons(community, job.size, job.t_end), culled) / job.span  # a season is one

    def __call__(self, states: Ints) -> float:
        states = states[:: 1 + len(states) // _SAMPLE]
        paces = np.sort([self._at(now, states) for now in self.nows], axis=None)
        return max(float(paces[len(paces) * 9 // 10]), self.of_world)

    def _at(self, now: Floats, states: Ints) -> Floats:
        rates = self.field.at(now).rates(states / self.field.size)
        counts = states + 1e-6  # a candidate that is empty goes by those who will come
        births, losses = (np.nan_to_num(own, posinf=0) * counts @ self.members.T for own in rates[:2])
        for move, rate, inner in zip(self.field.moves, rates.moves, self.inner, strict=True):
            nodes = move.actors.nodes
            losses -= np.nan_to_num(rate, posinf=0) * counts[:, nodes] @ (inner * self.members[:, nodes]).T
        # Those who are replaced by infection or by arrivals have losses, but no births.
        return (np.maximum(losses, (births + losses) / 2) / (counts @ self.members.T)).max(1)
