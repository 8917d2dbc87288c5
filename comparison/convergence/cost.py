"""What a comparison costs, from the events that it must simulate.

Costs are in seconds of one core, roughly. They are counted and never timed, so every machine makes the same
choices.
"""

import numpy as np

from abm.job import Job
from comparison.experiments.path_tables import inputs_over_time
from comparison.workers.dispatch import effort
from ecology.ages.steps import outlook
from ecology.basics.arrays import Floats
from ecology.community import Community
from ecology.rates.vector_field import VectorField

_EVENT = {"compiled": 1.25e-8, "mesa": 1.25e-5}
_WITH_CLOCKS = 4  # times as much, on the compiled engine
_TIMES = 64  # at which the rates are looked at


def events(community: Community, densities: Floats, t_end: float) -> float:
    """How many a run has per unit of size, if it follows these densities, which are at even times.

    Each young counts as an event: it dies in the end, and agents are made one by one.
    They count twice unless the rates are those of Lotka and Volterra, which are quicker to compute.
    """
    if community.has_clocks:
        return 2 * float(outlook(community, community.size, t_end).turnover.sum())
    field, rows = VectorField(community, community.size), np.linspace(0, len(densities) - 1, _TIMES).round()
    x = field.on_nodes(np.nan_to_num(densities[rows.astype(int)])) * field.share
    rates = field.at(
        inputs_over_time(community, t_end, _TIMES) if community.rates_change else field.now
    ).rates(x)
    total = np.nan_to_num(rates.turnover * x + rates.arrivals, posinf=0).sum(1)
    return float(total.mean()) * (t_end - community.t_start) * (1 if field.is_affine else 2)


def run_cost(job: Job, events: float) -> float:
    """Of one run, which has so many `events` per unit of size."""
    after_leaps = effort(job) / ((float(job.start.sum()) + 10) * job.span)
    if job.engine == "mesa":  # where each agent takes each step of a matrix
        steps = sum(job.span / one.every for one in job.interventions if one.pulse.projects)
        events += steps * float(job.start.sum()) / job.size
    elif job.community.has_clocks:
        events *= _WITH_CLOCKS
    return _EVENT[job.engine] * (events * job.size + 10) * after_leaps


def affordable_size(engine: str, events: float, cost: float) -> float:
    """The size at which one run has this cost, without leaps."""
    return cost / (_EVENT[engine] * events) if events else np.inf
