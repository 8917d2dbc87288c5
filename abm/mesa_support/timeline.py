"""The world around the agents: an environment path, followed up to the model's clock."""

import numpy as np

from abm.job import Job
from abm.mesa_support.inputs import Inputs
from abm.mesa_support.programs import compiled
from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.pulses import Pulse
from ecology.variables import Measured
from ecology.world.path import Path


class Timeline:
    """Nothing changes before the time that is `due`."""

    def __init__(self, job: Job, inputs: Inputs, seed: int, replicate: int) -> None:
        self._job, self._inputs, self._path = job, inputs, Path(job.community, seed, replicate)
        self.due = self._path.due()

    def reach(self, t: float) -> list[tuple[Pulse, Floats]]:
        """Let the environment jump if it is due to at t. Returns that time's pulses, with what each reads."""
        if t < self.due:
            return []
        change, before = self._path.take(), np.array(self._inputs.now)
        self.due = self._path.due()
        if change.jumped:
            self._inputs.now[1:], self._inputs.census.stale = change.now[1:].tolist(), True
        return change.pulses(self._job.interventions, before)

    def branch(self, seed: int, replicate: int, t: float) -> None:
        """Keep the present environment, and draw another future."""
        self._path.branch(seed, replicate, t)
        self.due = self._path.due()

    def variable(self, name: str, t: float) -> float:
        """Its value at t, which is before the next change."""
        program, now = compiled(self._job.community.variables[name]), [t, *self._inputs.now[1:]]
        return program.value([now[symbol.key] for symbol in program.symbols])


def known_until(community: Community, t: float) -> float:
    """That time, or the end of a table that ends between the start and then."""
    ends = [one.end for one in community.environment if isinstance(one, Measured)]
    return min([t, *(end for end in ends if end > community.t_start)])
