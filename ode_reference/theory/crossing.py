"""When the ODE takes a losing type below one individual, beside Korobeinikov and Wake's estimate."""

import math
from typing import NamedTuple

import numpy as np

from ecology.basics.arrays import Floats
from ecology.finite.start import Start
from ecology.rates.vector_field import VectorField
from ode_reference.integrate import crossings, trajectory
from ode_reference.limit import initial_value
from ode_reference.theory.terms import Finding, Terms

_MOST_TURNS = 2000  # of the cycle, roughly, past which only the estimate is given


class Crossing(NamedTuple):
    estimate: float
    first: float
    last: float


def crossing_times(
    terms: Terms, finding: Finding, column: int, size: float, start: Start | None = None
) -> Crossing:
    """The estimate is ln(start / threshold) / decay rate, with a threshold of 1 / size."""
    field, rate = VectorField(terms.community, size), finding.table["decay_rate"][terms.names[column]]
    x, interventions = initial_value(field, start)
    for step in trajectory(field, x, interventions, terms.since):
        logs = step.logs_at(step.stop)
    if not logs[column] > -math.log(size):
        return Crossing(math.nan, math.nan, math.nan)
    estimate = terms.since + float(logs[column] + math.log(size)) / rate
    # A true crossing comes later than that by as much as the winner has risen, which has a bound.
    law = finding.laws[f"ratio {terms.names[column]}"]
    winner = law.columns[1]
    weight = abs(law.value(np.eye(field.width)[winner]))
    ceiling = math.log(_greatest(finding, logs, winner))
    end = float(estimate + max(ceiling - logs[winner], 0) * weight / law.rate)
    if (end - terms.community.t_start) * abs(terms.matrix[0]).max() > 6 * _MOST_TURNS:
        return Crossing(estimate, math.nan, math.nan)
    steps = trajectory(field, x, interventions, end + 0.01 * (end - terms.community.t_start), 1e-12)
    times = [t for t, _, falls in crossings(steps, lambda at: at[column] + math.log(size)) if falls]
    return Crossing(estimate, times[0], times[-1]) if times else Crossing(estimate, math.nan, math.nan)


def _greatest(finding: Finding, logs: Floats, winner: int) -> float:
    """A bound on the winner's density from now on: Ackleh's H never rises, and no term of it is negative."""
    law, rest = finding.laws["ackleh_H"], finding.equilibria[0]
    level, trial = law.value(logs), np.where(rest > 0, np.log(np.maximum(rest, 1e-300)), -np.inf)
    while law.value(trial) <= level:
        trial[winner] += 0.1
    return math.exp(trial[winner])
