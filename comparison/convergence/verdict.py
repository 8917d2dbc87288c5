"""Decide from a ladder of sizes whether the runs tend to the ODE. The manual gives the reasoning."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from comparison.convergence.bending import Bending
from comparison.experiments.result import written_time
from ecology.basics.arrays import Array, Floats

FALSE_ALARMS = 1e-3
_FEWEST_REPLICATES = 10
_TESTED_TIMES = 16
_LINEAR = 0.35  # noise, as a share of the densities, up to which the bias goes as 1 / size
_LEAST_VARIANCE = 10  # as from so many of the largest litter: a rarer event cannot be judged from its sample
_BOOTSTRAPS = 1000
_SAFETY = 2  # times a bias that is only estimated


@dataclass(frozen=True)
class Rung:
    """What the test needs of one size. Arrays are (time, quantity)."""

    size: float
    errors: Floats  # of each run; inf if it exploded
    ode: Floats
    offset: Floats  # of the mean from the ODE
    variance: Floats  # of one run: the greater of the measured and the predicted
    linear: Array  # where that is small beside the population itself
    bending: Bending | None  # None where the rates are parabolas, whose bend always goes as 1 / size
    doubt: Floats | float = 0.0  # an offset that the limit's own error could explain

    @classmethod
    def measure(
        cls,
        size: float,
        runs: Floats,
        ode: Floats,
        predicted: Floats,
        bending: Bending | None = None,
        litter: int = 1,
        doubt: Floats | float = 0.0,
    ) -> "Rung":
        """`predicted` is the linear noise of the populations. Any further quantities are traits' moments."""
        errors = np.array([math.sqrt(((run - ode)[1:] ** 2).sum(1).mean()) for run in runs])
        measured = runs.var(0, ddof=1) if len(runs) > 1 else np.full(ode.shape, np.nan)
        variance, populations = (
            np.fmax(measured, _LEAST_VARIANCE * (litter / size) ** 2),
            np.s_[:, : predicted.shape[1]],
        )
        variance[populations] = np.fmax(variance[populations], predicted / size)
        linear = np.ones(ode.shape, bool)
        linear[populations] = (variance <= (_LINEAR * np.fmax(ode, runs.mean(0))) ** 2)[populations]
        errors = np.where(np.isnan(errors), np.inf, errors)
        return cls(size, errors, ode, runs.mean(0) - ode, variance, linear, bending, doubt)


class Verdict(NamedTuple):
    verdict: str
    explanation: str
    slope: float
    slope_interval: tuple[float, float]
    errors: Floats  # (rung, [median, low, high])


def judge(
    rungs: list[Rung],
    times: Floats,
    names: list[str],
    rng: np.random.Generator,
    scales: bool = True,
    reads_size: bool = False,
) -> Verdict:
    """Unless the start `scales` with the size, its luck never averages out, so no mean is tested."""
    errors, slope, (low, high) = _fit(rungs, rng)
    replicates, fit = len(rungs[0].errors), f"size^{slope:.3f} (95% interval {low:.3f} to {high:.3f})"

    def conclude(verdict: str, explanation: str) -> Verdict:
        return Verdict(verdict, explanation, slope, (low, high), errors)

    if len(rungs) < 2:
        return conclude("inconclusive", "One size shows no trend. Add sizes, over a decade or more.")
    if replicates < _FEWEST_REPLICATES:
        return conclude(
            "inconclusive", f"So few runs prove nothing. Raise replicates to {_FEWEST_REPLICATES} or more."
        )
    top = rungs[-1]
    lower = min(rungs[:-1], key=lambda rung: abs(math.log(10 * rung.size / top.size)))
    if scales and (found := _difference(lower, top)):
        at, which = found
        when = written_time(times[at], times[0], 3)
        return conclude(
            "differs",
            f"The runs do not tend to this ODE. At size {top.size:,.0f} and t = {when}, the mean of "
            f"{names[which]} is {top.ode[found] + top.offset[found]:.5g} against {top.ode[found]:.5g}, and "
            "neither chance nor the finite size explains that. A correct ODE gets this verdict at most once "
            f"in {1 / FALSE_ALARMS:,.0f} comparisons.",
        )
    if np.isinf(errors[:, 0]).any():
        return conclude(
            "inconclusive", "Most runs exploded at some size. Lower t_end, or raise the sizes or the cap."
        )
    if not (errors[:, 0] > 1e-12 * abs(rungs[-1].ode).max()).all():
        return conclude("inconclusive", "In most runs nothing happened. Raise t_end or the sizes.")
    if not (high - low < 0.4):
        return conclude(
            "inconclusive",
            f"The error goes as {fit}, which is too vague. Raise replicates, or widen the sizes.",
        )
    is_smooth = _is_smooth(lower, top)  # if not, a threshold may hold the runs to a line
    theory = "theory says -0.5" + ", or up to -1 along a threshold" * (not is_smooth)
    if not (high > (-0.6 if is_smooth else -1.1) and low < -0.4 and high < -0.25):
        advice = (
            "Raise the sizes, or lower t_end."
            if scales
            else "Counts do not grow with the size: give densities."
        )
        return conclude(
            "inconclusive",
            f"The error goes as {fit}, and {theory}. {advice}"
            + " A formula reads `size`, so the sizes may be different models." * reads_size,
        )
    return conclude(
        "converges",
        f"The runs tend to the ODE. Their error falls as {fit}, where {theory}, and no mean differs "
        "from the ODE's by more than chance and the finite size explain.",
    )


def _fit(rungs: list[Rung], rng: np.random.Generator) -> tuple[Floats, float, tuple[float, float]]:
    """Each size's median error, and the slope through their logarithms, with bootstrap intervals."""
    count = len(rungs[0].errors)
    # The median of a resample is an order statistic, which can be drawn without the resample.
    ranks = (rng.beta((count + 1) / 2, (count + 1) / 2, (len(rungs), _BOOTSTRAPS)) * count).astype(int)
    medians = np.array([np.median(rung.errors) for rung in rungs])
    drawn = np.array([np.sort(rung.errors)[rank] for rung, rank in zip(rungs, ranks, strict=True)])
    errors = np.column_stack([medians, *np.quantile(drawn, [0.025, 0.975], axis=1, method="nearest")])
    if len(rungs) < 2 or not np.all((medians > 0) & (medians < np.inf)):
        return errors, math.nan, (math.nan, math.nan)
    x = np.log([rung.size for rung in rungs])
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    low, high = np.quantile(weights @ np.log(drawn.clip(1e-300, 1e300)), [0.025, 0.975])
    interval = (float(low), float(high)) if count > 1 else (math.nan, math.nan)
    return errors, float(weights @ np.log(medians)), interval


def _is_smooth(lower: Rung, top: Rung) -> bool:
    """Whether the bend falls more nearly as 1 / size, as a parabola's does, than as a corner's 1 / √size."""
    if not (lower.bending and top.bending):
        return True
    return top.bending.total <= lower.bending.total * (lower.size / top.size) ** 0.75


def _difference(lower: Rung, top: Rung) -> tuple[int, int] | None:
    """The (time, quantity) whose mean is furthest from the ODE, if chance and bias cannot explain it."""
    linear = np.ones(len(top.ode), bool)
    for rung in (lower, top):
        squares = np.fmax.accumulate((rung.ode**2).sum(1))
        linear &= np.isfinite(rung.offset).all(1) & (
            rung.variance.sum(1) <= _LINEAR**2 * np.maximum(squares, squares.mean())
        )
    last = int(np.logical_and.accumulate(linear).sum()) - 1
    if last < 1:
        return None
    at = np.unique(np.linspace(0, last, _TESTED_TIMES + 1).round().astype(int))
    # Half of the false alarms are kept back for the skew of small counts.
    count = len(top.errors)
    needed = stats.t.isf(FALSE_ALARMS / 4 / top.ode[at].size, count - 1) / math.sqrt(count)
    scores = _scores(lower, top, at, np.zeros((2, 1, 1)))
    if scores.max() > needed and lower.bending and top.bending:
        biases = np.array([lower.bending.bias[at], top.bending.bias[at]])
        # A trait's moment is a share of a density, so it gets the greatest of their biases.
        moments = abs(biases).max(2, keepdims=True).repeat(scores.shape[1] - biases.shape[2], 2)
        scores = _scores(lower, top, at, np.concatenate([biases, moments], 2))
    row, which = np.unravel_index(scores.argmax(), scores.shape)
    return (int(at[row]), int(which)) if scores.max() > needed else None


def _scores(lower: Rung, top: Rung, at: Array, biases: Floats) -> Floats:
    """Each mean's offset in standard deviations, both as it is and without its bias.

    `biases` are those that the bend of the rates gives, at the two sizes.
    """
    # A bias of b / size cancels in this mix of the two sizes (Richardson's extrapolation).
    mix = 1 / (top.size / lower.size - 1)
    offset, bias = top.offset[at], mix * (lower.offset[at] - top.offset[at])
    spread = np.sqrt((1 + mix) ** 2 * top.variance[at] + mix**2 * lower.variance[at])
    # The next term of the bias is smaller than the first, wherever that is plain to see.
    plain_bias = abs(bias) - 3 * mix * np.sqrt((lower.variance[at] + top.variance[at]) / len(top.errors))
    uncancelled = (1 + mix) * biases[1] - mix * biases[0]
    allowance = plain_bias.max(0).clip(min=0) / 2 + _SAFETY * abs(uncancelled)
    rounding = bool(top.bending) / top.size  # a threshold falls between whole individuals
    doubt = np.broadcast_to(top.doubt, top.ode.shape)[at]
    scores = np.minimum(
        (abs(offset) - rounding - doubt) / np.sqrt(top.variance[at]),
        (np.sign(offset) * (offset - bias) - allowance - doubt) / spread,
    )
    return np.where(top.linear[at] & lower.linear[at] & ~np.isnan(scores), scores, 0)
