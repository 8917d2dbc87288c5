"""The entry to viability analysis."""

import math
import warnings
from typing import Any

from comparison.experiments.experiment import Experiment, conduct
from comparison.experiments.options import Options
from comparison.experiments.result import describe_counts, describe_uncertainty
from comparison.extinction.methods import Plan
from comparison.viability.remarks import caveats, on_rounding, turn, why_none
from comparison.viability.result import Viability
from comparison.viability.root import USUAL_VALUES, Root
from comparison.viability.search import USUAL_RUNS, Search
from comparison.viability.span import Span
from comparison.viability.trials import Jobs, Trials
from ecology.basics import checks, limits, progress
from ecology.basics.errors import ModelError, shown
from ecology.basics.values import entries, scalar
from ecology.community import Community
from ecology.loading import Model, load, starting


def viable(
    community: Model,
    key: str = "size",
    *,
    between: Any,
    risk: float = 0.05,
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
) -> Viability:
    """Find the least viable size, or the greatest safe harvest: where the chance of a loss crosses `risk`.

    `key` is "size", or any key of `changes` in `load` that takes a number. It varies `between` two values,
    and the chance of a loss by `t_end` may rise or fall with it. A size or a count takes whole values.

    `method` is "simulate" or "exact". A simulation's interval is about as narrow as `replicates` runs
    (10,000; Mesa: 200) at the crossing would make it, and the search takes about seven times as many.
    The rest is as in `extinction`.
    """
    options = Options.among(locals())
    community, key = starting(community, t_start), scalar(key)
    if not isinstance(key, str):
        raise ModelError(f'key: got {shown(key)}, but it must be text, such as "size" or "fish.count"')
    if {"size": size, "t_start": t_start, "t_end": t_end}.get(key) is not None:
        raise ModelError(f"{key}: it is varied, so it cannot also be given")
    if checks.choice(method, "method", ("simulate", "exact", "splitting")) == "splitting":
        raise ModelError(
            'method: "splitting" cannot give a search its interval. Use method="exact" for a small risk, '
            'or else method="simulate"'
        )
    plan = Plan.checked(options)
    level, span = _level(risk, plan), _span(community, key, between, plan)
    jobs = Jobs(community, key, span, plan)
    arguments = {"key": key, "between": [span.low, span.high], "risk": level}
    arguments |= plan.arguments(jobs.sample, seed) | {"size": jobs.sample.size}
    if key in ("size", "t_start", "t_end"):
        arguments[key] = None
    return conduct(Viability, community, arguments, plan, lambda it: _analyse(it, jobs, span, level))


def _level(risk: Any, plan: Plan) -> float:
    level = checks.fraction(risk, "risk")
    if level in (0, 1):
        raise ModelError(f"risk: got {shown(risk)}, but it must be above 0 and below 1, as in 0.05 for 5%")
    if plan.method == "simulate" and min(level, 1 - level) * plan.replicates < 1:
        raise ModelError(
            f"risk: {plan.replicates:,} replicates cannot measure a chance of {level:g}. Raise `replicates` "
            f'to {10 / min(level, 1 - level):,.0f} or more, or use method="exact"'
        )
    return level


def _span(community: Community, key: str, between: Any, plan: Plan) -> Span:
    if not (checks.is_list(between) and len(between) == 2):
        raise ModelError(f"between: got {shown(between)}, but it must be two values, such as 10, 5000")
    low, high = sorted(checks.signed(end, "between") for end in entries(between))
    if not high - low > 1e-8 * max(abs(low), abs(high), 1 / limits.RATE):
        raise ModelError(f"between: got {shown(between)}, but the two values must differ")
    if key == "size":
        return Span(checks.whole(low, "between", 1), checks.whole(high, "between", 1), whole=True)
    if low.is_integer() and high.is_integer() and _is_count(community, key, low):
        return Span(int(low), int(high), whole=True)
    span = Span(low, high, whole=False)
    return span._replace(digits=1 - round(math.log10(plan.tolerance))) if plan.method == "exact" else span


def _is_count(community: Community, key: str, low: float) -> bool:
    """Whether the model refuses a fraction there. So a parameter that gives a count is one too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            load(community, changes={key: low + 1 / math.pi})
        except ModelError:
            return True
    return False


def _analyse(experiment: Experiment, jobs: Jobs, span: Span, level: float) -> Viability:
    plan = jobs.plan
    search: Root | Search
    if plan.method == "exact":
        search = Root(Trials(experiment, jobs, USUAL_VALUES).solve, span, level, jobs.thresholds)
    else:
        trials = Trials(experiment, jobs, USUAL_RUNS * plan.replicates)
        search = Search(trials.draw, span, level, plan.replicates)
    crossing, curve, exploded = search.crossing(), search.curve(), 0
    progress.report("Finding the crossing", 1.0)
    if plan.method == "simulate":
        curve.loc[[jobs.at(value) is None for value in curve["value"]], ["low", "runs"]] = 1, 0
        exploded = int(curve["exploded"].sum())
    turned = turn(curve, search.exceeds(), jobs.key)
    notes = [turned, *caveats(crossing, exploded)]
    notes += search.notes if isinstance(search, Root) else []
    if jobs.thresholds(span.low) != jobs.thresholds(span.high):
        notes.append(on_rounding(plan.method))
    notes += describe_uncertainty(jobs.sample.community) if not jobs.sample.design else []
    notes += describe_counts(experiment.community) if jobs.key == "size" else []
    if empty := ", ".join(sorted(jobs.always_empty)):
        notes.append(f"These start empty, and have to appear before they can be lost: {empty}.")
    return Viability(
        community=experiment.community,
        arguments=experiment.arguments,
        value=crossing.value,
        interval=crossing.interval,
        safe={1: "above", -1: "below", 0: ""}[crossing.direction],
        reason="" if crossing.direction else why_none(curve, jobs.key, level),
        monotone=not turned,
        exploded=exploded,
        curve=curve,
        notes=tuple(filter(None, notes)),
    )
