"""What to ask next, where a study leaves its question open or may not mean what it seems to."""

import json
import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from abm.job import Job, Status
from comparison.experiments.experiment import point_seed
from comparison.extinction.methods import Plan
from comparison.extinction.observed import NEVER_APPEARED
from comparison.extinction.result import Study
from comparison.extinction.survivors import lasting, percent
from comparison.workers.dispatch import Workers
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError
from ecology.basics.progress import stage
from ecology.finite.cap import reach
from ecology.process.graph import Graph

_FEW_LOSSES = 30  # under which the probability is not known to within a third
_FEW_ENDS = 0.05  # of the runs, under which smaller sizes are tried
_TRIALS = 100  # runs at each of those, or a tenth of the study's own if that is fewer
_FEWEST_TRIALS = 10
_SMALL_CHAIN = 100_000  # states
_MOST_CANDIDATES = 200  # that are checked for refilling


def advised(study: Study, plan: Plan, job: Job, workers: Workers) -> Study:
    """The study, with the advice after its notes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they would be about jobs that nobody asked for
        notes = [
            *_on_refilling(job),
            *(_on_the_runs(study, plan, job, workers) if len(study.outcomes) else ()),
        ]
    return replace(study, notes=(*study.notes, *notes))


def _on_refilling(job: Job) -> Iterator[str]:
    """A fall to a threshold is a first passage in any case, and needs no warning."""
    graph = Graph(job.process.community, job.community.t_start, job.t_end)
    at_zero = (one for one in job.conditions[:_MOST_CANDIDATES] if not one.threshold)
    if fed := [one for one in at_zero if graph.fed(one.columns)]:
        names = ", ".join(one.name for one in fed[:3]) + f" and {len(fed) - 3:,} more" * (len(fed) > 3)
        whole = graph.closed_sum(fed[0].columns)
        yield f"{names} can refill, so a loss here is only the first time that it is empty. " + (
            f'For a loss that lasts, use of="{whole}".'
            if whole
            else f"Newcomers from outside can bring {fed[0].name} back."
        )


def _on_the_runs(study: Study, plan: Plan, job: Job, workers: Workers) -> Iterator[str]:
    runs = len(study.outcomes)
    ended = runs - study.censored - study.exploded - study.never_appeared
    if study.exploded and study.target is None:
        yield "If it is a candidate that grows, a `target` under the cap would end those runs instead."
    if not study.censored:
        return
    if ended < runs / 2:
        yield from _on_others(
            lasting(job, study.lost_on_the_way["probability"].loc[lambda share: share >= 0.5])
        )
    yield from _on_t_end(study, job)
    if job.organism:  # a user's class may have side effects, and no other method takes it
        return
    trials, ends = min(_TRIALS, runs // 10), dict[float, int]()
    if ended < _FEW_ENDS * runs:
        if trials < _FEWEST_TRIALS:
            yield f"With replicates={10 * _FEWEST_TRIALS} or more, a study looks for a size that has losses."
            return
        ends = _try_sizes(plan, job, trials, workers, point_seed(study.seed or 0, 0))
    if any(ends.values()):
        size = max(ends, key=ends.__getitem__)
        yield f"At size={size:.12g}, {ends[size]} of {trials} trial runs ended by t_end."
    elif ends and not ended:
        yield f"No trial run ended either, at sizes down to {min(ends):.12g}. This loss may be impossible."
        return
    if study.probability * runs < _FEW_LOSSES and ended < runs / 2:
        is_near = bool(ended) or not ends or any(ends[size] for size in ends if size >= job.size / 10)
        yield from _on_method(plan, job, is_near)


def _on_others(common: pd.Series) -> Iterator[str]:
    """The loss that most runs did have. Where chance picks the loser, it is the first of a few."""
    if not len(common):
        return
    if common.iloc[0] < 0.9 and 1 < len(common) <= 5:
        yield f"Use of={json.dumps(list(common.index), ensure_ascii=False)} to time the first of those."
    else:
        name, share = common.index[0], percent(common.iloc[0])
        yield f'Use of="{name}" to time that loss, which {share} of the runs had.'


def _on_t_end(study: Study, job: Job) -> Iterator[str]:
    """Carries on the rate at which runs ended in the second half of the span, unless it is falling."""
    outcomes = study.outcomes[study.outcomes["status"] != NEVER_APPEARED]
    since, half = outcomes["time"].to_numpy() - study.t_start, job.span / 2
    has_ended = outcomes["status"].isin(["extinct", "reached"]).to_numpy()
    early, late = (has_ended & (since <= half)).sum(), (has_ended & (since > half)).sum()
    exposure = np.maximum(since - half, 0).sum()
    if late + 2 * math.sqrt(late) + 2 < 0.7 * early / np.minimum(since, half).sum() * exposure:
        yield "The runs end ever more slowly, so a later t_end may not end the rest."
    elif late >= 5 and not (study.exploded or study.never_appeared):
        has_median = study.censored <= len(since) / 2
        # Leave 40% of the runs alive for the median. For the mean, leave one in one study of fifty.
        fall = 50 * study.censored if has_median else study.censored / (0.4 * len(since))
        span = job.span + math.log(fall) * exposure / (late - math.sqrt(late))
        unit = 10.0 ** (math.floor(math.log10(span)) - 1)
        t_end = study.t_start + math.ceil(span / unit) * unit
        wanted = "mean" if has_median else "median"
        yield f"If runs go on ending at their late rate, t_end={t_end:.12g} would give the {wanted}."


def _try_sizes(plan: Plan, job: Job, trials: int, workers: Workers, seed: int) -> dict[float, int]:
    """How many trial runs end at ever smaller sizes, until most do or the runs get no shorter."""
    ladder = [step * 10.0**power for power in range(12, -1, -1) for step in (3, 1)]
    present = [
        list(condition.columns) for condition in job.conditions if job.start[list(condition.columns)].any()
    ]
    events, ends = math.inf, {}
    with suppress(ModelError), stage((1.0, 1.0)):  # the model or the levels may not allow so small a size
        for size in (one for one in ladder if one <= job.size / 2):
            small = replace(plan, replicates=trials, size=size).job(job.community)
            if not all(small.start[columns].any() for columns in present):
                break
            batch = workers.gather(replace(small, seed=seed), trials, "Trying smaller sizes")
            ends[size] = int(np.isin(batch.status, (Status.EXTINCT, Status.REACHED)).sum())
            if ends[size] >= 0.75 * trials or batch.events.mean() > 0.9 * events:
                break
            events = batch.events.mean()
    return ends


def _on_method(plan: Plan, job: Job, is_near: bool) -> Iterator[str]:
    """Splitting is of use only if the loss `is_near`: not known to need a far smaller size."""

    def takes(method: str) -> bool:
        try:
            replace(plan, method=method, engine=None).job(job.community)
        except ModelError:
            return False
        return True

    def is_small(peaks: Floats) -> bool:
        return bool(np.log(4 * peaks + 20).sum() <= math.log(_SMALL_CHAIN))

    # The start alone rules out most large chains, and spares following the ODE.
    if (
        is_small(job.start.astype(float))
        and takes("exact")
        and is_small(reach(job.community, job.size, job.t_end).by_t_end * job.size)
    ):
        yield 'For the chance at this size, try method="exact", which needs to see no loss.'
    elif is_near and takes("splitting"):
        yield 'For the chance at this size, try method="splitting". It sees far rarer losses, but not all.'
