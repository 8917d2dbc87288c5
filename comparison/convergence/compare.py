"""Run a ladder of sizes."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abm.job import Batch, Job, Status, choose_engine, make_job
from comparison.convergence import cost, defaults
from comparison.convergence.ladder import Ladder
from comparison.convergence.result import Comparison
from comparison.experiments.arguments import job_arguments
from comparison.experiments.experiment import Experiment, Point, conduct, point_seed
from comparison.experiments.moments import bands
from comparison.experiments.options import Options
from ecology.basics import checks, limits, progress
from ecology.basics.errors import ModelError
from ecology.files.resolve import drawn
from ecology.finite.start import Start
from ecology.loading import Model, load, starting
from ode_reference import limit

# The look at both engines: its founders, its replicates, and the cost of all its Mesa runs.
_AGENTS, _AGENT_RUNS, _AGENT_COST = 400, 30, 4.0
_FEWEST_AGENTS, _FEWEST_AGENT_RUNS = 5, 5  # the agents are those of the rarest population
_MEASURING = 0.3  # the cost of setting one size beside the ODE
_TASK = "Comparing"


def compare(
    community: Model,
    *,
    sizes: Any = None,
    t_start: float | None = None,
    t_end: float | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    samples: int | None = None,
    reference: Model | None = None,
    both_engines: bool = False,
    cap: int | None = None,
    engine: str | None = None,
    organism: type | None = None,
    interval: float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    out: Any = None,
    overwrite: bool = False,
) -> Comparison:
    """Check that finite populations tend to the ODE as their size grows.

    `sizes` and `t_end` default to values over which that can be seen, and `replicates` to 200 (Mesa: 50),
    or to as few as 50 where the default sizes are costly.
    `samples` defaults to 101, or to as many more as smooth figures need.
    `reference` is another community with the same populations, whose ODE is used instead. `both_engines`
    adds the Mesa agents beside the compiled engine, at one small size. The rest is as in `simulate`.

    All the runs and the ODE share replicate 0's environment path, and its draw of any uncertain parameters.
    """
    options, community = Options.among(locals()), starting(community, t_start)
    theory = community if reference is None else load(reference)
    if theory.t_start != community.t_start:
        theory = starting(theory, community.t_start)
    if (theory.populations, list(theory.continuous_traits)) != (
        community.populations,
        list(community.continuous_traits),
    ):
        raise ModelError(
            "reference: it must have the community's populations and continuous traits, in its order"
        )
    defaulted = tuple(name for name, value in (("sizes", sizes), ("t_end", t_end)) if value is None)
    engine, ladder = choose_engine(engine, organism), None if sizes is None else checks.sizes(sizes)
    count = checks.replicates(defaults.default_replicates(engine) if replicates is None else replicates)
    with progress.stage((0.0, 0.0), _TASK):
        t_end = defaults.default_span(community, engine, ladder) if t_end is None else t_end
        t_end = checks.end(t_end, 0, community.t_start)
        ladder = ladder or defaults.default_sizes(community, engine, t_end)
        if samples is None:
            samples = defaults.default_samples(community, ladder[0], t_end, count)
        grid = checks.time_grid(t_end, samples, None, 0, community.t_start)[1]
        at_size = (replace(options, size=size, t_end=t_end, samples=len(grid)) for size in ladder)
        jobs = [one.job(community) for one in at_size]
        if sizes is None:
            jobs, count = defaults.within_budget(jobs, count, may_be_fewer=replicates is None)
            ladder = ladder[: len(jobs)]
    advice = "Ask for fewer replicates or samples; `simulate` with out= can stream runs to a folder"
    limits.check_memory(5.0 * jobs[0].bytes_per_replicate * count, "The runs of one size", advice)
    arguments = job_arguments(jobs[0], cap) | {"sizes": ladder, "replicates": count, "seed": seed}
    arguments |= {"samples": len(grid), "both_engines": bool(both_engines)}
    arguments["reference"] = None if reference is None else theory.to_dict()

    def work(experiment: Experiment) -> Comparison:
        path = experiment.seed, 0
        study, own = Ladder(drawn(theory, *path)), drawn(community, *path)
        if community.uncertainty:
            jobs[:] = [
                replace(options, size=job.size, t_end=t_end, samples=len(grid)).job(own) for job in jobs
            ]
        with progress.stage((0.0, 0.0), _TASK):
            events = cost.events(theory, study.solve(replace(jobs[0], path=path))[0].densities, t_end)
            small, few = _on_both_engines(jobs[0], events) if both_engines else ([], 0)
        points = [
            Point(
                number,
                {"size": job.size, "engine": job.engine},
                replace(job, seed=point_seed(experiment.seed, number), path=path),
                count if number < len(jobs) else few,
            )
            for number, job in enumerate([*jobs, *small])
        ]
        costs = [(point.replicates * cost.run_cost(point.job, events), _MEASURING) for point in points]
        stages, tables = progress.stages(_TASK, [one for pair in costs for one in pair]), []
        for point in points:
            with next(stages):
                batch = experiment.gather(point, _TASK)
            with next(stages):
                if point.number < len(jobs):
                    study.add(point.job, batch)
                else:
                    tables.append(_engine_table(point.job, batch))
                del batch  # before the next size's runs take its memory
                progress.report(_TASK, 1.0)
        engines = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame({"size": []})
        return study.result(experiment, grid, defaulted, engines)

    return conduct(Comparison, community, arguments, options, work)


def _on_both_engines(smallest: Job, events: float) -> tuple[list[Job], int]:
    """A job for each engine, and their replicates, such that the Mesa agents take a few seconds."""
    founders = smallest.start[smallest.start > 0] if smallest.start.any() else np.ones(1)
    most, least = smallest.size * _AGENTS / founders.sum(), smallest.size * _FEWEST_AGENTS / founders.min()
    affordable = cost.affordable_size("mesa", events, _AGENT_COST / _AGENT_RUNS)
    size = min(smallest.size, float(f"{min(most, max(least, affordable)):.1g}"))
    same: dict[str, Any] = {"size": size, "t_end": smallest.t_end, "times": smallest.times}
    mesa = make_job(
        smallest.community, engine="mesa", organism=smallest.organism, interval=smallest.interval, **same
    )
    runs = _AGENT_RUNS * min(1.5 * affordable / size, 1)  # rounding the size up costs no runs
    return [mesa, make_job(smallest.community, engine="compiled", **same)], max(int(runs), _FEWEST_AGENT_RUNS)


def _engine_table(job: Job, batch: Batch) -> pd.DataFrame:
    """The species' totals on one engine."""
    community, totals = job.community, job.community.species_totals
    solved = limit.solve(community, job.size, job.times, Start(job.start, job.interventions), path=job.path)
    names = [one.name for one in community.species]
    table = bands(totals(batch.counts) / job.size, job.times, "species", names, ode=totals(solved.densities))
    exploded = int((batch.status == Status.EXPLODED).sum())
    return table.assign(size=job.size, engine=job.engine, replicates=len(batch.status), exploded=exploded)
