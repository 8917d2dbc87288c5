"""The entry to extinction studies."""

from dataclasses import replace
from typing import Any, overload

from comparison.experiments.experiment import Experiment, conduct
from comparison.experiments.options import Options
from comparison.extinction.advice import advised
from comparison.extinction.methods import Plan
from comparison.extinction.result import Study
from comparison.extinction.scaling import Scaling, across_sizes
from ecology.basics import checks
from ecology.basics.errors import ModelError
from ecology.loading import Model, starting


@overload
def extinction(community: Model, *, sizes: None = None, **options: Any) -> Study: ...
@overload
def extinction(community: Model, *, sizes: Any, **options: Any) -> Scaling: ...
def extinction(  # type: ignore[misc]
    community: Model,
    *,
    of: Any = "any",
    threshold: int | str | None = None,
    target: int | None = None,
    size: float | None = None,
    sizes: Any = None,
    t_start: float | None = None,
    t_end: float | None = None,
    method: str = "simulate",
    replicates: int | None = None,
    seed: int | None = None,
    tolerance: float = 1e-6,
    cap: int | None = None,
    engine: str | None = None,
    organism: type | None = None,
    interval: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    out: Any = None,
    overwrite: bool = False,
) -> Study | Scaling:
    """Study when a population is lost: at one `size`, or over a ladder of `sizes`.

    `of` is "any" (the first species to go), "all", a species, a population, a sum such as "a+b", or a list
    (the first of them). A candidate is lost at zero, or at `threshold` individuals or fewer: a count, or a
    share of its start such as "10%". With a `target`, a run also ends once a candidate has that many.

    `method` is one of
    - "simulate": `replicates` runs (10,000; Mesa: 200), each stopped at the loss. It takes any community.
    - "exact": the master equation of a small community, to the relative error `tolerance`. It takes
      seasons, catastrophes and a switching environment, but no drawn one, and no continuous traits.
    - "splitting": the probability of a rare loss by `t_end`, from `replicates` walkers (128,000).

    With uncertain parameters, every answer is averaged over them. The exact method then solves the chain for
    `replicates` draws (256).

    Every time in the result, a mean too, is on the clock that starts at `t_start`. The rest is as in
    `simulate`.
    """
    plan, community = Plan.checked(Options.among(locals())), starting(community, t_start)
    if sizes is None:
        job = plan.job(community)
        arguments = plan.arguments(job, seed) | {"size": job.size}

        def work(it: Experiment) -> Study:
            return advised(plan.study(it, job, it.seed, 0, {}, "Simulating"), plan, job, it.workers)

        return conduct(Study, community, arguments, plan, work)
    if size is not None:
        raise ModelError("size, sizes: give one or the other")
    jobs = [replace(plan, size=one).job(community) for one in checks.sizes(sizes)]
    arguments = plan.arguments(jobs[0], seed) | {"sizes": [job.size for job in jobs], "seed": seed}
    return conduct(Scaling, community, arguments, plan, lambda it: across_sizes(it, plan, jobs))
