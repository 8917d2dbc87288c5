"""An extinction study from the master equation."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from abm.job import Job
from comparison.experiments.result import counted
from comparison.extinction.result import (
    LEVELS,
    conditional_table,
    has_target,
    loss_table,
    on_clock,
    quantile_table,
    survival_table,
)
from ecology.basics.arrays import Floats
from ecology.rates.reactions import Reactions
from ode_reference.master.answer import USELESS, Exact
from ode_reference.master.process import JumpProcess, Watched
from ode_reference.master.solve import solve_master
from ode_reference.master.states import Distribution

_MOST_DROPS = 500  # interventions whose steps the survival table shows


def _solve(job: Job, tolerance: float, only_curve: bool = False) -> Exact:
    watched = [Watched(one.columns, one.threshold, one.target) for one in job.conditions]
    process = JumpProcess(Reactions(job.community, job.size), job.start, watched, job.interventions)
    return solve_master(process, job.t_end, tolerance, only_curve)


def risk(job: Job, tolerance: float) -> tuple[float, float]:
    """Only the chance of a loss by `t_end`, and its relative error."""
    solved = _solve(job, tolerance, only_curve=True)
    if solved.at_most:  # it lies anywhere from 0 to the bound
        return solved.at_most / 2, 1.0
    return min(float(solved.curve(job.span)[:-2].sum()), 1.0), solved.error


def curves(job: Job, tolerance: float, spans: Floats) -> Floats:
    """The chance of each candidate's loss, and then of the target, by each of some times since the start."""
    is_lost = np.array([condition.is_lost_at_start(job.start) for condition in job.conditions])
    is_there = any(
        job.start[list(condition.columns)].sum() >= condition.target for condition in job.conditions
    )
    if is_lost.any() or is_there:  # an uncertain start may be
        return np.tile([*is_lost / max(is_lost.sum(), 1), not is_lost.any()], (len(spans), 1))
    solved = _solve(job, tolerance, only_curve=True)
    chances = np.array([solved.curve(span)[:-1] for span in spans.tolist()])
    chances[:, :-1] *= not solved.at_most
    return chances.clip(0, 1)


def exact(job: Job, tolerance: float) -> dict[str, Any]:
    """The fields of a Study. The work is done in the time since the start."""
    candidates, span = {condition.name: condition.columns for condition in job.conditions}, job.span
    solved = _solve(job, tolerance)
    error, by_t_end, first_lost = solved.error, solved.curve(span)[:-1].copy(), solved.ever[:-1]
    by_t_end[:-1] *= not solved.at_most
    probability, ended = min(float(by_t_end[:-1].sum()), 1.0), min(float(by_t_end.sum()), 1.0)
    reached = float(solved.ever[-1]) if has_target(job) else math.nan

    def around(value: Any, most: float = math.inf) -> tuple[Any, Any]:
        high = np.minimum(value * (1 + error), most)
        return value * (1 - error), high if high.ndim else float(high)

    def passage(level: float) -> float:
        if level >= ended:
            return math.nan
        if 1 - solved.curve(0)[-1] >= level:
            return 0.0
        t = brentq(lambda t: 1 - solved.curve(t)[-1] - level, 0, span, xtol=1e-300, rtol=1e-10, maxiter=2000)
        return next((drop for drop in solved.drops if math.isclose(drop, t, rel_tol=1e-9)), t)

    # The curve may fall long before t_end, so it gets a second grid over its fall.
    fall = passage(0.9999 * ended) if ended > 1e-6 else span
    drops = np.outer(solved.drops[:_MOST_DROPS], [1 - 1e-9, 1]).ravel()
    times = np.unique(np.concatenate([np.linspace(0, span, 201), np.linspace(0, fall, 401), drops]))
    shares = np.array([solved.curve(t) for t in times])
    survival = np.minimum.accumulate(np.where((times > 0) | bool(solved.drops), shares[:, -1], 1.0))
    restricted = min(_area(solved, fall, span), solved.mean if math.isfinite(solved.mean) else span)
    return {
        "mean": on_clock(job, solved.mean),
        "mean_interval": tuple(on_clock(job, around(solved.mean))),
        "reason": "" if math.isfinite(solved.mean) else solved.reason,
        "restricted_mean": on_clock(job, restricted),
        "restricted_mean_interval": tuple(on_clock(job, around(restricted, span))),
        "probability": probability,
        "probability_interval": (0.0, solved.at_most) if solved.at_most else around(probability, 1.0),
        "probability_bounds": (probability, solved.at_most or probability),
        "survival": survival_table(
            on_clock(job, times),
            survival,
            survival - error * ended - solved.at_most,
            survival + error * ended,
            shares[:, -2] if has_target(job) else None,
        ),
        "conditional": _conditional(job, solved),
        "quantiles": quantile_table(on_clock(job, [(t, *around(t)) for t in map(passage, LEVELS)])),
        "losses": loss_table(candidates, first_lost, *around(first_lost, 1.0), by_t_end[:-1]),
        "reached": reached,
        "reached_interval": around(reached, 1.0),
        "truncation_error": 0.0 if solved.is_whole else error,
        "quasi_stationary": _distribution(job, solved),
        "notes": _notes(solved, tolerance),
    }


def _conditional(job: Job, solved: Exact) -> pd.DataFrame:
    error = np.maximum(solved.given_end_error, 1e-14) * np.ones(len(solved.ever))
    error[~((error < USELESS) & (solved.ever > 0))] = np.nan
    return conditional_table(job, on_clock(job, (solved.given_end * (1 + np.outer([0, -1, 1], error))).T))


def _area(solved: Exact, fall: float, span: float) -> float:
    """The area under the survival curve, by Gauss's rule on panels that widen after its fall."""
    since, area = solved.integrated
    if since >= span:
        return area
    fall, span = (fall if fall > since else span) - since, span - since
    edges = np.unique(
        np.concatenate(
            [np.linspace(0, fall, 25), fall / 2.0 ** np.arange(5, 15), np.geomspace(fall, span, 12)]
        )
    )
    nodes, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(edges) / 2
    heights = [
        [solved.curve(since + start + half * (1 + node))[-1] for node in nodes]
        for start, half in zip(edges, halves, strict=False)
    ]
    return area + float(halves @ np.array(heights) @ weights)


def _distribution(job: Job, solved: Exact) -> pd.DataFrame:
    """Of the counts, whatever the environment's state."""
    if solved.quasi_stationary is None:
        return pd.DataFrame({"probability": []})
    names = [job.community.populations[column] for column in solved.axes]
    names = [f"{name} (count)" if name == "probability" else name for name in names]
    counts, chances = Distribution(solved.states[: len(names)], solved.quasi_stationary).merged()
    return pd.DataFrame(counts.T, columns=names).assign(probability=chances)


def _notes(solved: Exact, tolerance: float) -> tuple[str, ...]:
    states, error = counted(solved.states.shape[1], "state"), f"{solved.error:.1g}"
    note = (
        f"The model has {states} in all. The arithmetic's relative error is estimated at {error}."
        if solved.is_whole
        else f"The master equation was solved on {states}. The relative error is about {error}. "
        "That is an estimate, not a bound."
    )
    note += f" That misses the tolerance of {tolerance:g}." * (solved.error > tolerance)
    if not solved.at_most:
        return (note,)
    bound = 10.0 ** math.ceil(math.log10(solved.at_most))
    return (
        note,
        f"The chance of a loss by t_end is too small to compute, and is given as 0. It is under {bound:g}.",
    )
