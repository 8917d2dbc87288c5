"""An exact extinction study, averaged over uncertain parameters by randomised quasi-Monte Carlo."""

import math
from typing import Any

import numpy as np
from scipy.stats import qmc

from abm.job import Job
from comparison.extinction.exact import curves
from comparison.extinction.result import (
    LEVELS,
    conditional_table,
    has_target,
    loss_table,
    on_clock,
    quantile_table,
    survival_table,
)
from comparison.extinction.splitting import passage, skewed_interval
from ecology.basics import progress
from ecology.basics.arrays import Floats
from ecology.files.resolve import blaming
from ecology.uncertainty import Uncertainty

REPEATS = 16  # independent sets of points, whose spread gives the intervals
_SHARES = np.linspace(0, 1, 101) ** 2  # of the span, at which the curve is kept


def even_shares(uncertainty: Uncertainty, seed: int, points: int, copies: int = 1) -> Floats:
    """Scrambled Sobol points, as (repeat, point, copy, source). The order of the file plays no part."""
    rng, width = np.random.default_rng([seed, *b"sobol"]), len(uncertainty.sources)
    power = max(points // REPEATS, 1).bit_length() - 1
    sets = np.array([qmc.Sobol(copies * width, seed=rng).random_base2(power) for _ in range(REPEATS)])
    return sets.reshape(REPEATS, -1, copies, width)[..., np.argsort(np.argsort(uncertainty.sources))]


def curves_at(job: Job, tolerance: float, draws: Floats, spans: Floats) -> Floats:
    """`curves` for each row of draws."""
    found = []
    for draw, share in zip(draws, progress.shares([1.0] * len(draws)), strict=True):
        with blaming(job.community, draw), progress.stage(share, "Solving for each draw"):
            found.append(curves(job.at(draw), tolerance, spans))
            progress.report("", 1.0)
    return np.array(found)


def _repeats(job: Job, tolerance: float, count: int, spans: Floats) -> Floats:
    assert job.community.uncertainty
    shares = even_shares(job.community.uncertainty, job.seed, count)
    found = curves_at(
        job, tolerance, job.community.uncertainty.at(shares.reshape(-1, shares.shape[-1])), spans
    )
    return found.reshape(REPEATS, -1, *found.shape[1:]).mean(1)


def risk(job: Job, tolerance: float, count: int) -> tuple[float, float]:
    """Only the chance of a loss by `t_end`, and the relative reach of its 95% interval."""
    repeats = _repeats(job, tolerance, count, np.array([job.span]))[:, 0, :-1].sum(1)
    mean = min(float(repeats.mean()), 1.0)
    return mean, mean and max(float(skewed_interval(repeats)[1]) / mean - 1, tolerance)


def averaged(job: Job, tolerance: float, count: int) -> dict[str, Any]:
    """The fields of a Study."""
    spans = job.span * _SHARES
    repeats, times = _repeats(job, tolerance, count, spans), np.array(on_clock(job, spans))

    def estimate(values: Floats) -> tuple[Any, Any, Any]:
        low, high = skewed_interval(values)
        return (
            values.mean(0).clip(max=1),
            (low * (1 - tolerance)).clip(max=1),
            (high * (1 + tolerance)).clip(max=1),
        )

    ended, low, high = estimate(repeats.sum(2))
    probability, *interval = map(float, estimate(repeats[:, -1, :-1].sum(1)))
    firsts = estimate(repeats[:, -1, :-1])
    reached, *reached_interval = (
        map(float, estimate(repeats[:, -1, -1])) if has_target(job) else [math.nan] * 3
    )
    # The curve only rises, so the sums from the left and from the right bound its area.
    areas = repeats.sum(2)[:, :-1] @ np.diff(spans), repeats.sum(2)[:, 1:] @ np.diff(spans)
    least, most = skewed_interval(areas[0])[0], min(skewed_interval(areas[1])[1], job.span)
    return {
        "reason": "it may depend on a few extreme draws, so only the times up to t_end were solved",
        "restricted_mean": job.t_end - float(np.mean(areas)),
        "restricted_mean_interval": (job.t_end - float(most), job.t_end - float(least)),
        "probability": probability,
        "probability_interval": tuple(interval),
        "probability_bounds": (probability, probability),
        "survival": survival_table(
            times, 1 - ended, 1 - high, 1 - low, repeats[..., -1].mean(0) if has_target(job) else None
        ),
        "conditional": conditional_table(job),
        "quantiles": quantile_table([passage(level, times, ended, low, high) for level in LEVELS]),
        "losses": loss_table((one.name for one in job.conditions), *firsts, firsts[0]),
        "reached": reached,
        "reached_interval": tuple(reached_interval),
        "notes": (
            "The intervals allow for the finite number of draws. Who goes first is counted up to t_end.",
        ),
    }
