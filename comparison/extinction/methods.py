"""The three methods behind one result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from abm.job import Job
from comparison.experiments.arguments import as_given, job_arguments, level_arguments, span_arguments
from comparison.experiments.experiment import Experiment, Point
from comparison.experiments.options import Options
from comparison.experiments.result import parameter_table
from comparison.extinction import splitting
from comparison.extinction.averaged import averaged
from comparison.extinction.exact import exact
from comparison.extinction.observed import Observed
from comparison.extinction.result import Study
from comparison.extinction.survivors import survivors
from ecology.basics import checks, limits
from ecology.basics.errors import ModelError
from ecology.basics.values import scalar
from ecology.community import Community
from ode_reference.master.solve import check_community

METHODS = ("simulate", "exact", "splitting")
_REPLICATES = {"simulate": 10_000, "exact": 256, "splitting": 128_000}


@dataclass(frozen=True)
class Plan(Options):
    """The options of an extinction study, as checked."""

    @classmethod
    def checked(cls, options: Options) -> "Plan":
        method = checks.choice(options.method, "method", METHODS)
        if options.of is None:
            raise ModelError('of: it must be "any", "all", a species, a population, or a list of those')
        for name in ("scheduler", "organism"):
            if getattr(options, name) is not None and method != "simulate":
                raise ModelError(f'{name}: the method "{method}" cannot use one. Use method="simulate"')
        default = _REPLICATES[method] // (50 if options.engine == "mesa" or options.organism else 1)
        count = checks.replicates(default if options.replicates is None else options.replicates)
        return replace(
            cls.among(vars(options)),
            method=method,
            replicates=max(count, limits.FEWEST_WALKERS) if method == "splitting" else count,
            tolerance=checks.number(options.tolerance, "tolerance", 1e-10, 1e-3),
            threshold=scalar(options.threshold),
            target=scalar(options.target),
        )

    def job(self, community: Community) -> Job:
        if self.method == "exact":
            check_community(community)
        t_end = checks.end(self.t_end, community.t_end, community.t_start)
        job = self._job(community, t_end, np.zeros(0), until=self.of, study=True)
        if self.method == "splitting":
            splitting.check(job)
        advice = "Ask for fewer replicates; `simulate` with until= and out= can stream them to a folder"
        limits.check_memory((150.0 + 2 * job.bytes_per_replicate) * self.replicates, "The study", advice)
        return job

    def arguments(self, job: Job, seed: Any) -> dict[str, Any]:
        """Those that this method's result depends on."""
        own = {"of": as_given(self.of), "method": self.method} | span_arguments(job)
        own |= level_arguments(self.threshold, self.target)
        if self.method == "exact":
            draws = {"replicates": self.replicates, "seed": seed} if job.community.uncertainty else {}
            return own | {"tolerance": self.tolerance} | draws
        return own | job_arguments(job, self.cap) | {"replicates": self.replicates, "seed": seed}

    def study(
        self, experiment: Experiment, job: Job, seed: int, number: int, labels: dict[str, Any], task: str
    ) -> Study:
        job = replace(job, seed=seed)
        if self.method == "exact" and job.community.uncertainty:
            fields = averaged(job, self.tolerance, self.replicates)
        elif self.method == "exact":
            fields = exact(job, self.tolerance)
        elif self.method == "splitting":
            fields = splitting.splitting(job, self.replicates, experiment.workers)
        else:
            batch = experiment.gather(Point(number, labels, job, self.replicates), task)
            fields, left = Observed(job, batch).fields(), survivors(job, batch)
            fields |= left | {"notes": fields["notes"] + left["notes"]}
            fields["parameters"] = parameter_table(job, 0, self.replicates)
        if empty := [one.name for one in job.conditions if one.starts_empty]:
            fields["notes"] += (
                f"These start empty, and have to appear before they can be lost: {', '.join(empty)}.",
            )
        if isinstance(self.threshold, str) and job.process.starts:
            fields["notes"] += ("Each run takes the threshold from its own start.",)
        elif isinstance(self.threshold, str):
            levels = ", ".join(f"{one.threshold:,} for {one.name}" for one in job.conditions[:5])
            fields["notes"] += (f"The threshold comes to {levels}{', ...' * (len(job.conditions) > 5)}.",)
        return Study(
            community=job.community,
            arguments=self.arguments(job, job.seed) | {"size": job.size},
            method=self.method,
            size=job.size,
            t_end=job.t_end,
            _organism=job.organism,
            **fields,
        )
