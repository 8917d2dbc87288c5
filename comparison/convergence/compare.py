"""Run a ladder of sizes, and measure each against the ODE."""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abm.job import Batch, Job, Status, choose_engine, make_job
from comparison.arguments import job_arguments
from comparison.convergence import laws
from comparison.convergence.defaults import default_sizes, default_span
from comparison.convergence.result import Comparison
from comparison.convergence.verdict import Rung, judge
from comparison.experiment import Experiment, Point, Where, conduct, point_seed
from comparison.moments import bands
from comparison.result import figure
from comparison.traits import trait_edges
from ecology import checks, limits
from ecology.arrays import Floats
from ecology.community import Community
from ecology.errors import ModelError
from ecology.loading import Model, load
from ecology.start import Start, in_individuals
from ode_reference import limit, noise
from ode_reference.theory.prediction import recognise
from ode_reference.theory.terms import Terms

_AGENTS, _AGENT_RUNS = 400, 30  # founders and replicates, for the look at both engines
_COLUMNS = {
    "leaders": ["among", "favoured_leads", "leads_in_ode"],
    "ratio_laws": ["law", "predicted_rate", "measured_rate", "standard_error", "from", "until"],
    "lyapunov": ["law", "time", "mean", "standard_error", "ode"],
}


def compare(
    community: Model,
    *,
    sizes: Any = None,
    t_end: float | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    samples: int = 101,
    reference: Model | None = None,
    both_engines: bool = False,
    cap: int | None = None,
    engine: str | None = None,
    organism: type | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    out: Any = None,
    overwrite: bool = False,
) -> Comparison:
    """Check that finite populations tend to the ODE as their size grows.

    `sizes` and `t_end` default to values over which that can be seen, and `replicates` to 200 (Mesa: 50).
    `reference` is another community with the same populations, whose ODE is used instead. `both_engines`
    adds the Mesa agents beside the compiled engine, at one small size. The rest is as in `simulate`.
    """
    community = load(community)
    theory = community if reference is None else load(reference)
    if (theory.populations, list(theory.continuous_traits)) != (
        community.populations,
        list(community.continuous_traits),
    ):
        raise ModelError(
            "reference: it must have the community's populations and continuous traits, in its order"
        )
    defaulted = tuple(name for name, value in (("sizes", sizes), ("t_end", t_end)) if value is None)
    engine, ladder = choose_engine(engine, organism), None if sizes is None else checks.sizes(sizes)
    count = checks.replicates((50 if engine == "mesa" else 200) if replicates is None else replicates)
    t_end, grid = checks.time_grid(
        default_span(community, engine, ladder) if t_end is None else t_end, samples, None, 0
    )
    ladder = ladder or default_sizes(community, engine, t_end)
    jobs = [
        make_job(community, size=size, t_end=t_end, times=grid, engine=engine, cap=cap, organism=organism)
        for size in ladder
    ]
    advice = "Ask for fewer replicates or samples; `simulate` with out= can stream runs to a folder"
    limits.check_memory(5.0 * jobs[0].bytes_per_replicate * count, "The runs of one size", advice)
    arguments = job_arguments(jobs[0], cap) | {"sizes": ladder, "replicates": count, "seed": seed}
    arguments |= {"samples": len(grid), "both_engines": bool(both_engines)}
    arguments["reference"] = None if reference is None else theory.to_dict()

    def work(experiment: Experiment) -> Comparison:
        study = _Ladder(theory)
        for number, job in enumerate(jobs):
            labels = {"size": job.size, "engine": job.engine}
            point = Point(number, labels, replace(job, seed=point_seed(experiment.seed, number)), count)
            study.add(job, experiment.gather(point, f"Simulating size {figure(job.size)}"))
        engines = (
            _both_engines(experiment, jobs[0], len(jobs)) if both_engines else pd.DataFrame({"size": []})
        )
        return study.result(experiment, grid, defaulted, engines)

    return conduct(Comparison, community, arguments, Where(workers, scheduler, out, overwrite), work)


class _Ladder:
    """Keeps what is measured at each size, so that its runs can be let go."""

    def __init__(self, theory: Community) -> None:
        self.theory, self.terms = theory, Terms(theory)
        self.finding = recognise(self.terms)
        self.rungs, self.rows = list[Rung](), list[dict[str, Any]]()
        self.tables: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._solved: tuple[Floats, limit.Limit, Floats] | None = None

    def _solve(self, job: Job) -> tuple[limit.Limit, Floats]:
        """The ODE and its noise, from the rounded start. Sizes that round alike share them."""
        same = self.theory is job.community
        start = Start(job.start, job.interventions) if same else in_individuals(self.theory, job.size)
        key = np.append(start.counts / job.size, [one.density(job.size) for one in start.interventions])
        if self._solved is None or not np.array_equal(key, self._solved[0]):
            solved = limit.solve(self.theory, job.size, job.times, start)
            if not math.isnan(solved.exploded_at):
                raise ModelError(
                    f"t_end: the ODE grows without bound by t={solved.exploded_at:.6g}. Lower t_end"
                )
            self._solved = key, solved, noise.variances(self.theory, job.size, job.times, start)
        return self._solved[1:]

    def add(self, job: Job, batch: Batch) -> None:
        community, size, times = job.community, job.size, job.times
        solved, variance = self._solve(job)
        runs, ode = batch.counts / size, solved.densities
        moments = [
            _trait_moments(community, x, traits) for x, traits in ((runs, batch.traits), (ode, solved.traits))
        ]
        self.rungs.append(
            Rung.measure(
                size, np.concatenate([runs, moments[0]], -1), np.concatenate([ode, moments[1]], -1), variance
            )
        )

        sd = runs.std(0, ddof=1) if len(runs) > 1 else ode * np.nan
        species = [one.name for one in community.species]
        lost = ~np.isnan(batch.extinction[:, [list(community.groups).index(name) for name in species]])
        self.rows.append(
            {
                "spread": math.sqrt((sd**2).sum() * size / variance.sum())
                if variance.sum() > 0
                else math.nan,
                "lost": int(lost.any(1).sum()),
                "exploded": int((batch.status == Status.EXPLODED).sum()),
            }
        )
        totals, since = community.species_totals, self.terms.since
        found = {
            "means": bands(
                runs,
                times,
                "population",
                list(community.populations),
                ode=ode,
                sd=sd,
                noise_sd=np.sqrt(variance / size),
            ),
            "totals": bands(totals(runs), times, "species", species, ode=totals(ode)),
            "trait_means": bands(
                batch.traits[..., 0],
                times,
                "trait",
                list(community.continuous_traits),
                ode=solved.traits[..., 0],
            ),
            "leaders": laws.leaders(self.finding, batch.counts, ode) if since <= job.t_end else [],
            "ratio_laws": laws.ratio_laws(self.finding, batch.counts, size, times, since),
            "lyapunov": laws.lyapunov(self.finding, batch.counts, size, times, since, solved.logs),
        }
        for name, rows in found.items():
            table = pd.DataFrame(rows, columns=_COLUMNS.get(name))
            table.insert(0, "size", size)
            self.tables[name].append(table)

    def result(
        self, experiment: Experiment, times: Floats, defaulted: tuple[str, ...], engines: pd.DataFrame
    ) -> Comparison:
        names = [
            *self.theory.populations,
            *(f"the first moment of {one}" for one in self.theory.continuous_traits),
        ]
        community = experiment.community
        counts = [one.start.sum() for one in community.species if one.start_is_count]
        counts += [one.amount for one in community.interventions if one.is_count and one.t < times[-1]]
        judged = judge(self.rungs, times, names, np.random.default_rng(experiment.seed), not any(counts))
        summary = pd.DataFrame(judged.errors, columns=["error", "error_low", "error_high"]).join(
            pd.DataFrame(self.rows)
        )
        summary.insert(0, "size", [rung.size for rung in self.rungs])
        tables: dict[str, Any] = {
            name: pd.concat([one for one in frames if len(one)] or frames[:1], ignore_index=True)
            for name, frames in self.tables.items()
        }
        return Comparison(
            community=community,
            arguments=experiment.arguments,
            summary=summary,
            verdict=judged.verdict,
            explanation=judged.explanation,
            slope=judged.slope,
            slope_interval=judged.slope_interval,
            defaulted=defaulted,
            engines=engines,
            **tables,
        )


def _trait_moments(community: Community, densities: Floats, traits: Floats) -> Floats:
    """Each trait's mean, as a share of its range, times its species' density: a sum over individuals."""
    edges = trait_edges(community)
    columns = [community.born(species)[0] for species, _ in community.continuous_traits.values()]
    widths = np.where(edges[:, -1] > edges[:, 0], edges[:, -1] - edges[:, 0], np.inf)
    return densities[..., columns] * np.nan_to_num((traits[..., 0] - edges.mean(1)) / widths)


def _both_engines(experiment: Experiment, smallest: Job, number: int) -> pd.DataFrame:
    """The species' totals on each engine, at a size that the Mesa agents run in a moment."""
    community, times, tables = smallest.community, smallest.times, []
    size = min(smallest.size, float(f"{smallest.size * _AGENTS / max(smallest.start.sum(), 1):.1g}"))
    for at, engine in enumerate(("mesa", "compiled"), number):
        organism, seed = smallest.organism if engine == "mesa" else None, point_seed(experiment.seed, at)
        job = make_job(
            community,
            size=size,
            t_end=smallest.t_end,
            times=times,
            seed=seed,
            engine=engine,
            organism=organism,
        )
        batch = experiment.gather(
            Point(at, {"size": size, "engine": engine}, job, _AGENT_RUNS), f"Simulating the {engine} engine"
        )
        ode = community.species_totals(
            limit.solve(community, size, times, Start(job.start, job.interventions)).densities
        )
        table = bands(
            community.species_totals(batch.counts) / size,
            times,
            "species",
            [one.name for one in community.species],
            ode=ode,
        )
        exploded = int((batch.status == Status.EXPLODED).sum())
        tables.append(table.assign(size=size, engine=engine, replicates=_AGENT_RUNS, exploded=exploded))
    return pd.concat(tables, ignore_index=True)
