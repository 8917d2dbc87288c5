"""Run some replicates again on a finer grid, for a figure. The output times do not change a history."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from abm.job import Batch, Job, make_job
from comparison.experiments.arguments import levels_of
from comparison.workers.dispatch import Workers
from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.rates.quadrature import HISTOGRAM_BINS

# Events that take about ten seconds. A clock would give another figure on another machine.
_MOST_EVENTS = {"typed": 1.5e9, "continuous": 1.5e8, "mesa": 1e6}
_MOST_BYTES = 8e7


class Sampled(NamedTuple):
    """So many runs from the number `first` on, at some times."""

    times: Floats
    batch: Batch
    first: int


def _affordable(job: Job, stored: Batch) -> int:
    """How many of the first runs can be replayed."""
    kind = "mesa" if job.engine == "mesa" else "continuous" if job.community.keeps_individuals else "typed"
    events = stored.events.astype(float)
    if kind == "typed":  # a leap holds about √count events, and costs as much as 50 for each column
        counts = np.nan_to_num(stored.counts).mean(1).sum(1)
        events /= np.maximum(np.sqrt(counts) / (50 * len(job.start)), 1)
    return int(
        min(int((events.cumsum() <= _MOST_EVENTS[kind]).sum()), _MOST_BYTES // job.bytes_per_replicate)
    )


def replayed(
    community: Community,
    arguments: dict[str, Any],
    stored: Sampled,
    times: Floats,
    bins: int = HISTOGRAM_BINS,
) -> Sampled:
    """The runs at `times`, which include the stored ones; or as stored, if that is too dear or differs."""
    given = {name: arguments[name] for name in ("size", "t_end", "seed", "engine", "until", "cap")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the runs themselves gave these
        job = replace(make_job(community, times=times, **given, **levels_of(arguments)), bins=bins)
    if not (count := _affordable(job, stored.batch)):
        return stored
    with Workers(workers=1) as workers:
        batch = workers.gather(job, count, "Replaying runs for the figure", stored.first)
    # Another release of a library, or another processor, may round or draw differently.
    shared = batch.counts[:, np.searchsorted(times, stored.times)]
    is_same = np.array_equal(shared, stored.batch.counts[:count], equal_nan=True)
    return Sampled(times, batch, stored.first) if is_same else stored
