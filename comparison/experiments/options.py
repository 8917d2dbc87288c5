"""The arguments of a public function, as one object to hand down."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from abm.job import Job, make_job
from ecology.basics import checks
from ecology.basics.arrays import Floats
from ecology.community import Community


@dataclass(frozen=True)
class Options:
    """Each is as the user gave it, and None if the function has no such argument."""

    # What is run
    size: Any = None
    t_end: Any = None
    samples: Any = None
    times: Any = None
    until: Any = None
    of: Any = None
    threshold: Any = None
    target: Any = None
    cap: Any = None
    life_histories: Any = None
    # How
    method: Any = None
    engine: Any = None
    organism: Any = None
    interval: Any = None
    replicates: Any = None
    seed: Any = None
    tolerance: Any = None
    # Where. None of these changes a result
    workers: Any = None
    scheduler: Any = None
    out: Any = None
    overwrite: Any = None

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """From a function's `locals()`."""
        return cls(**{one.name: arguments.get(one.name) for one in fields(cls)})

    def job(self, community: Community) -> Job:
        """For trajectories."""
        t_end, times = checks.time_grid(
            self.t_end, self.samples, self.times, community.t_end, community.t_start
        )
        return self._job(community, t_end, times, until=self.until, life_histories=self.life_histories)

    def _job(self, community: Community, t_end: float, times: Floats, **more: Any) -> Job:
        names = ("size", "threshold", "target", "cap", "engine", "organism", "interval")
        return make_job(
            community, t_end=t_end, times=times, **{name: getattr(self, name) for name in names}, **more
        )
