"""The entry to extinction studies."""

from typing import Any, overload

from comparison.experiments.experiment import Experiment, Where, conduct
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
    - "exact": the master equation of a small typed community, to the relative error `tolerance`.
    - "splitting": the probability of a rare loss by `t_end`, from `replicates` walkers (128,000).

    Every time in the result, a mean too, is on the clock that starts at `t_start`. The rest is as in
    `simulate`.
    """
    community, where = starting(community, t_start), Where(workers, scheduler, out, overwrite)
    plan = Plan.checked(
        of, method, replicates, tolerance, cap, engine, organism, scheduler, threshold, target
    )
    if sizes is None:
        job = plan.job(community, size, t_end)
        arguments = plan.arguments(job, seed) | {"size": job.size}

        def work(it: Experiment) -> Study:
            return advised(plan.study(it, job, it.seed, 0, {}, "Simulating"), plan, job, it.pool)

        return conduct(Study, community, arguments, where, work)
    if size is not None:
        raise ModelError("size, sizes: give one or the other")
    jobs = [plan.job(community, one, t_end) for one in checks.sizes(sizes)]
    arguments = plan.arguments(jobs[0], seed) | {"sizes": [job.size for job in jobs], "seed": seed}
    return conduct(Scaling, community, arguments, where, lambda it: across_sizes(it, plan, jobs))
