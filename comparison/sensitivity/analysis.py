"""The entry to sensitivity analysis."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from abm.job import Design, Job, Status
from comparison.experiments.experiment import Experiment, Point, conduct
from comparison.experiments.options import Options
from comparison.extinction.averaged import REPEATS, curves_at, even_shares
from comparison.extinction.methods import Plan
from comparison.extinction.observed import binomial_interval
from comparison.sensitivity import estimates
from comparison.sensitivity.result import Sensitivity
from comparison.storage.parts import labelled
from ecology.basics import checks, progress
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, quoted, warn
from ecology.community import Community
from ecology.loading import Model, load, starting
from ecology.uncertainty import Uncertainty

_PER_SAMPLE = {"compiled": 512 * 64, "mesa": 64 * 8, "exact": 256}  # runs or solutions, by default
_AT_MEDIANS = 64  # draws' worth of runs
_MIDDLE = [0.025, 0.975]


def sensitivity(
    community: Model,
    *,
    spread: float | None = None,
    of: Any = "any",
    threshold: int | str | None = None,
    target: int | None = None,
    size: float | None = None,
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
) -> Sensitivity:
    """Find how uncertain the risk of a loss by `t_end` is, and which parameters make it so.

    With `spread=0.1`, each plain number in the model's `parameters` is also uncertain: uniform within 10%.

    `method` is "simulate" or "exact". `replicates` is about how many runs, or exact solutions, there are in
    all. With k distributions, the default is (k + 2) × 32,768 runs (Mesa: 512), or (k + 2) × 256 solutions.
    The rest is as in `extinction`.
    """
    plan, community = Plan.checked(Options.among(locals())), _spread(starting(community, t_start), spread)
    if plan.method == "splitting":
        raise ModelError('method: "splitting" is too slow for so many draws. Use "exact" for a small risk')
    if not (uncertainty := community.uncertainty):
        raise ModelError(
            "parameters: none is uncertain. Give one a distribution, as in r = { normal = [1, 0.1] }, or "
            "give a table of `draws`, or `spread`"
        )
    if replicates is None:
        kind = "exact" if plan.method == "exact" else plan.job(community).engine
        plan = replace(plan, replicates=_PER_SAMPLE[kind] * (len(uncertainty.distributions) + 2))
    job = plan.job(community)
    arguments = plan.arguments(job, seed) | {"size": job.size}
    return conduct(Sensitivity, community, arguments, plan, partial(_analyse, plan, job, uncertainty))


def _spread(community: Community, spread: Any) -> Community:
    if spread is None:
        return community
    share, given = checks.fraction(spread, "spread"), community.document.get("parameters", {})
    plain = {name: value for name, value in given.items() if isinstance(value, float)}
    if zeros := [name for name, value in plain.items() if not value]:
        warn(f"{quoted(zeros)} will stay at 0, since `spread` is a share of each value")
    ends = {
        name: sorted([value * (1 - share), value * (1 + share)]) for name, value in plain.items() if value
    }
    try:
        return load(community, changes={f"parameters.{name}": {"uniform": own} for name, own in ends.items()})
    except ModelError as error:
        advice = 'To keep a parameter fixed, write its number in quotes, as in K = "200"'
        raise ModelError(f"spread: {error}. {advice}") from None


def _analyse(plan: Plan, job: Job, uncertainty: Uncertainty, experiment: Experiment) -> Sensitivity:
    job, free = replace(job, seed=experiment.seed), len(uncertainty.distributions)
    budget = plan.replicates // (free + 2)
    # More runs for each draw sharpen the range, and more draws sharpen the indices.
    points = budget if plan.method == "exact" else round(math.sqrt(8 * budget))
    a, b = np.moveaxis(even_shares(uncertainty, job.seed, max(points, 2 * REPEATS), copies=2), 2, 0)
    shares = np.stack([a, b, *(np.where(np.arange(a.shape[-1]) == at, b, a) for at in range(free))], 2)
    draws, shape = uncertainty.at(shares.reshape(-1, a.shape[-1])), shares.shape[:3]
    if plan.method == "exact":
        runs, (halves, at_medians, exploded) = 0, _solved(experiment, job, plan, draws, uncertainty.medians)
    else:
        runs = 2 * max(budget // (2 * shape[0] * shape[1]), 1)
        halves, at_medians, exploded = _simulated(experiment, job, runs, draws, uncertainty.medians)
    risks, halves = halves.mean(1), halves.reshape(*shape, 2)
    risk, low, high = estimates.jackknife(np.mean, halves).clip(0, 1).tolist()
    middle = np.quantile(risks, _MIDDLE)
    if runs:
        losses = np.rint(risks * runs).astype(int)
        middle = estimates.quantiles_without_noise(losses, runs, _MIDDLE)
        least, most = binomial_interval(losses.sum(), losses.sum(), losses.size * runs)  # for a rare loss
        low, high = min(low, float(least)), min(max(high, float(most)) + exploded / (losses.size * runs), 1.0)
    varies = estimates.jackknife(estimates.variance, halves)[1] > 1e-12 * risk**2
    indices = _indices(uncertainty, halves, draws.reshape(*shape, -1))
    return Sensitivity(
        community=experiment.community,
        arguments=experiment.arguments,
        risk=risk,
        risk_interval=(low, high),
        risk_range=(float(middle[0]), float(middle[1])),
        at_medians=at_medians,
        indices=indices if varies else indices * math.nan,
        table=labelled(pd.DataFrame({"risk": risks}), dict(zip(uncertainty.names, draws.T, strict=True))),
        runs_per_draw=runs,
        exploded=exploded,
    )


def _simulated(
    experiment: Experiment, job: Job, runs: int, draws: Floats, medians: Floats
) -> tuple[Floats, float, int]:
    """The risk in each half of each draw's runs, the risk at the medians, and how many runs exploded."""
    rows = np.vstack([draws, np.tile(medians, (_AT_MEDIANS, 1))])
    point = Point(0, {}, replace(job, design=Design(rows, runs)), len(rows) * runs)
    status = experiment.gather(point, "Simulating").status.reshape(len(rows), 2, -1)
    halves, exploded = (status == Status.EXTINCT).mean(2), (status[: len(draws)] == Status.EXPLODED).sum()
    return halves[: len(draws)], float(halves[len(draws) :].mean()), int(exploded)


def _solved(
    experiment: Experiment, job: Job, plan: Plan, draws: Floats, medians: Floats
) -> tuple[Floats, float, int]:
    """The same by the master equation. A folder keeps each repeat as it ends."""

    def table(rows: Floats) -> pd.DataFrame:
        risks = curves_at(job, plan.tolerance, rows, np.array([job.span]))[:, 0, :-1].sum(1)
        return pd.DataFrame({"risk": risks.clip(max=1)})

    parts, tables = [*np.split(draws, REPEATS), medians[None]], []
    for number, (rows, share) in enumerate(zip(parts, progress.shares(list(map(len, parts))), strict=True)):
        with progress.stage(share):
            tables.append(experiment.kept(number, partial(table, rows)))
    risks = pd.concat(tables)["risk"].to_numpy()
    return np.tile(risks[:-1, None], 2), float(risks[-1]), 0


def _indices(uncertainty: Uncertainty, halves: Floats, draws: Floats) -> pd.DataFrame:
    """A table's parameters are correlated. None can be drawn anew alone, so none has a total index."""
    free = len(uncertainty.distributions)
    found = np.full((len(uncertainty.names), 2, 3), np.nan)
    found[:free] = estimates.jackknife(estimates.sobol_indices, halves).T
    if uncertainty.table:
        found[free:, 0] = estimates.jackknife(estimates.first_by_ranks, halves, draws[..., free:]).T
    columns = [f"{name}{end}" for name in ("first", "total") for end in ("", "_low", "_high")]
    return pd.DataFrame(
        found.reshape(-1, 6).clip(0, 1), pd.Index(uncertainty.names, name="parameter"), columns
    )
