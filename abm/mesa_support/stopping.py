"""Note who is lost, and stop a run at a loss, at its target or at the cap."""

import math
from collections.abc import Container
from typing import Any

import numpy as np

from abm.job import Job


class Stopping:
    """Keeps a model's `extinction_times` and its `status`."""

    def __init__(self, model: Any, job: Job) -> None:
        self._model, self._job, self._census = model, job, model.agent_census
        self._levels = [
            condition for condition in job.conditions if condition.threshold or condition.target < math.inf
        ]

    def check_start(self) -> None:
        """An uncertain start may end the run before anything happens."""
        for condition in self._job.conditions:
            if condition.is_lost_at_start(np.array(self._census.counts)):
                self._census.emptied += condition.columns
        self.check()

    def after_event(self) -> None:
        if self._census.emptied or self._levels or self._is_over_cap():
            self.check()

    def absent(self) -> set[str]:
        counts = self._census.counts
        return {one.name for one in self._job.conditions if not any(counts[at] for at in one.columns)}

    def check(self, absent: Container[str] = ()) -> None:
        """Note who has just been lost, unless they were `absent` before, and stop the run if it is over."""
        model, census, lost, reached = self._model, self._census, False, False
        for column in set(census.emptied):
            for condition in () if census.counts[column] else self._job.conditions_of[column]:
                is_new = condition.name not in model.extinction_times and condition.name not in absent
                if is_new and not any(census.counts[at] for at in condition.columns):
                    model.extinction_times[condition.name] = model.t
                    lost |= condition.stops
        census.emptied.clear()
        if model.status != "running":
            return
        for condition in self._levels:
            count = sum(census.counts[at] for at in condition.columns)
            reached |= count >= condition.target
            if condition.threshold and count <= condition.threshold:
                model.extinction_times[condition.name], lost = model.t, True
        if lost or reached or self._is_over_cap():
            model.status, model.running = "extinct" if lost else "reached" if reached else "exploded", False

    def _is_over_cap(self) -> bool:
        """The default cap takes time to work out, so it is not read until its floor has been passed."""
        count, model = len(self._census.members), self._model
        return count > model.__dict__.get("cap", self._job.cap.floor) and count > model.cap
