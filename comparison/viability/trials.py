"""The risk at one value of a key, by runs or by the master equation."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pandas as pd

from abm.job import Job, Status
from comparison.experiments.experiment import Experiment, Point, point_seed
from comparison.extinction import averaged, exact
from comparison.extinction.methods import Plan
from comparison.sweeps.family import Family
from comparison.sweeps.grid import at_point
from comparison.viability.result import spelt
from comparison.viability.search import Tally
from comparison.viability.span import Span
from ecology.basics import progress
from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.process.stopping import AlreadyLost


@contextmanager
def _at(key: str, value: float) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise at_point({key: value}, error) from None


class Jobs:
    """The job at each value of a key. Both ends are checked at once, and `sample` is the job at one."""

    def __init__(self, community: Community, key: str, span: Span, plan: Plan) -> None:
        self.key, self.plan = key, plan
        self._family = Family(community, {key: span.scan()}, plan)
        self._made: dict[float, Job | None] = {}
        if not (ends := [job for job in map(self._job, (span.low, span.high)) if job]):
            raise ModelError(
                f"threshold: at both ends of `between`, a candidate starts at or under {plan.threshold}"
            )
        self.sample = ends[0]
        self.always_empty = set.intersection(*map(_empty, ends))  # these have to appear before they are lost

    def at(self, value: float) -> Job | None:
        """None if the start is a loss already."""
        job = self._job(value)
        return job if job and _empty(job) <= self.always_empty else None

    def thresholds(self, value: float) -> list[int] | None:
        """Each candidate's, if they are a share of its start."""
        job = self._job(value) if isinstance(self.plan.threshold, str) else None
        return [condition.threshold for condition in job.conditions] if job else None

    def _job(self, value: float) -> Job | None:
        if value not in self._made:
            with _at(self.key, value):
                try:
                    job = self._family.job({self.key: value})
                except AlreadyLost:
                    job = None
            self._made[value] = job
        return self._made[value]


def _empty(job: Job) -> set[str]:
    return {condition.name for condition in job.conditions if not job.start[list(condition.columns)].any()}


class Trials:
    """Each trial is a point of the experiment, so a folder keeps it, and the search resumes by repeating.

    `usual` is about how many runs, or solutions, there will be in all.
    """

    def __init__(self, experiment: Experiment, jobs: Jobs, usual: int) -> None:
        self.experiment, self.jobs, self._usual = experiment, jobs, usual
        self._number, self._done = -1, 0

    def draw(self, value: float, runs: int) -> Tally:
        if (job := self.jobs.at(value)) is None:
            return Tally(runs, runs)
        with self._trial(value, runs) as task:
            job = replace(job, seed=point_seed(self.experiment.seed, self._number))
            status = self.experiment.gather(Point(self._number, {"value": value}, job, runs), task).status
        return Tally(runs, int((status == Status.EXTINCT).sum()), int((status == Status.EXPLODED).sum()))

    def solve(self, value: float) -> tuple[float, float]:
        if (job := self.jobs.at(value)) is None:
            return 1.0, 0.0

        def row() -> pd.DataFrame:
            plan = self.jobs.plan
            if job.community.uncertainty:  # the same draws at every value keep the curve smooth
                risk, error = averaged.risk(
                    replace(job, seed=self.experiment.seed), plan.tolerance, plan.replicates
                )
            else:
                risk, error = exact.risk(job, plan.tolerance)
            return pd.DataFrame({"value": [value], "risk": risk, "error": error})

        with self._trial(value, 1):
            table = self.experiment.kept(self._number, row)
        return table["risk"].item(), table["error"].item()

    @contextmanager
    def _trial(self, value: float, work: int) -> Iterator[str]:
        def share(done: int) -> float:
            """The work in all is not known, so the last tenth is never quite used up."""
            ratio = done / self._usual
            return ratio if ratio <= 0.9 else 1 - 0.01 / (ratio - 0.8)

        task, before = f"Trying {self.jobs.key} = {spelt(value)}", self._done
        self._number, self._done = self._number + 1, before + work
        with _at(self.jobs.key, value), progress.stage((share(before), share(self._done)), task):
            progress.report(task, 0.0)
            yield task
