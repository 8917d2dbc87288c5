"""Run a chunk on the Mesa model."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from abm.histograms import TRAIT_COLUMNS
from abm.job import Batch, Chunk, Status
from abm.lives import joined
from abm.mesa_support.distributions import Distributions
from abm.model import CommunityModel
from ecology.basics.arrays import Floats
from ecology.files.resolve import blaming
from ecology.world.path import Path

_EVENTS = 10_000  # between two reports of progress, roughly


def run_chunk(chunk: Chunk, tell: Callable[[float], None] = lambda done: None) -> Batch:
    """`tell` hears how many replicates are behind it."""
    job: Any = chunk.job
    batch, lives = Batch.blank(job, chunk.replicates), {}
    distributions, changed = Distributions(job.community, job.bins), list[tuple[int, float, str, Floats]]()
    stride = job.span * 1e-9

    def advance(model: CommunityModel, row: int, t: float) -> None:
        """In strides, since samples may be hours apart. Pauses do not change a history."""
        nonlocal stride
        while True:
            events, stop = model.events, min(model.t + stride, t)
            model.advance_to(stop)
            tell(row + (model.t - job.community.t_start) / (job.span or 1))
            if model.events - events > _EVENTS:
                stride /= 2
            elif stop < t:
                stride *= 2
            if stop == t or model.status != "running":
                return

    def run(row: int, replicate: int, job: Any) -> None:
        model = CommunityModel(job, rng=np.random.SeedSequence(job.seed, spawn_key=(replicate,)))
        for sample, t in enumerate(job.times.tolist()):
            advance(model, row, t)
            if model.t < t:
                break
            batch.counts[row, sample], batch.tallies[row, sample] = (
                list(model.counts.values()),
                model._tallies,
            )
            batch.traits[row, sample] = distributions.of_continuous(model.formula_inputs)
            if job.organism:
                changed.extend((replicate, t, *one) for one in distributions.of_changed(model.formula_inputs))
        advance(model, row, job.t_end)
        if job.community.environment:  # by a path of its own, since the model's stops with the run
            path = Path(job.community, *(job.path or (job.seed, replicate)))
            batch.environment[row] = job.community.environment_at(path.sample(job.times))
        batch.extinction[row] = [
            model.extinction_times.get(condition.name, math.nan) for condition in job.conditions
        ]
        batch.status[row] = Status.FINISHED if model.status == "running" else Status[model.status.upper()]
        batch.events[row], batch.ends[row], lives[replicate] = model.events, model.t, model.agent_census.lives
        if batch.finals.size:
            batch.finals[row] = model.agent_census.counts

    for row, draw in enumerate(job.draws(chunk.first, chunk.replicates)):
        with blaming(job.community, draw, chunk.first + row):
            run(row, chunk.first + row, job.at(draw) if draw.size else job)
        tell(row + 1)
    batch.lives = joined(lives) if job.life_histories else None
    batch.changed_traits = _table(changed) if changed else None
    return batch


def _table(rows: list[tuple[int, float, str, Floats]]) -> pd.DataFrame:
    replicates, times, names, values = zip(*rows, strict=True)
    labels = pd.DataFrame({"replicate": replicates, "time": times, "trait": names})
    return labels.join(pd.DataFrame(np.array(values), columns=TRAIT_COLUMNS))
