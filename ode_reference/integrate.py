"""Integrate the ODE so that even vanishing densities keep their relative accuracy.

A node that only copies itself is followed as a logarithm, so it can fall to 1e-196 and never below 0.
A node with an inflow may start empty, so it is followed as it is, with a tiny absolute tolerance.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.integrate import DOP853, LSODA
from scipy.optimize import brentq

from ecology.arrays import Array, Floats
from ecology.community import Intervention
from ecology.errors import ModelError
from ecology.flows import Flows

_EXPLOSION = np.log(1e100)  # of a density
TIGHT = 1e-13
_DENSE_NODES = 1500  # past this, LSODA's full Jacobian costs more than stiffness does
_TINY = 1e-300


class Step(NamedTuple):
    """One step of the solver. `logs_at` gives the log densities at a time within it, until the next step."""

    start: float
    stop: float
    logs_at: Callable[[float], Floats]


class Explosion(Exception):
    """The solution grew without bound at time `t`."""

    def __init__(self, t: float) -> None:
        self.t = t


def log(x: Floats) -> Floats:
    """Logarithms, with -inf for nobody."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0))


def flow(flows: Flows, logs: Floats, start: float, stop: float, tolerance: float = TIGHT) -> Iterator[Step]:
    """The steps from `start` to `stop`, with no intervention between."""
    linear = flows.has_inflow()
    empty, mixed = np.isneginf(logs) & ~linear, linear.any()
    alive = np.where(empty, 0.0, 1.0)

    matrix = None if mixed or flows.saturates or flows.width > 200 else flows.lotka_volterra()

    def slope(_: float, u: Array) -> Array:
        x = np.exp(np.minimum(u, 300)) * alive
        if matrix:  # the same terms, gathered so that they cost one product
            return (matrix[0] + x @ matrix[1].T) * alive
        if not mixed:
            return np.subtract(*flows.vital_rates(x)) * alive
        x = np.where(linear, u, x)
        births, losses = flows.vital_rates(x)
        return np.where(linear, flows.gains(x, births) - losses * x, (births - losses) * alive)

    def jacobian(t: float, u: Floats) -> Floats:
        """By a complex step. LSODA's own differences scale with u, and so fail at a density of 1."""
        return slope(t, u + 1e-100j * np.eye(len(u))).imag.T * 1e100

    def logs_of(u: Floats) -> Floats:
        return np.where(empty, -np.inf, np.where(linear, log(u), u) if mixed else u)

    def logs_at(t: float) -> Floats:
        return latest if t == end else logs_of(solver.dense_output()(t - start))

    # Mutation by steps has weights of both signs, whose rounding no tolerance can get below.
    steps = any(one.mutation and one.mutation.sd for one in flows.community.species)
    floor = 1e-3 * tolerance * np.exp(logs).max() if steps else 0.0
    # Near rest the solver's own first step is far too long. From an empty node it must be very short.
    turnover = np.add(*flows.vital_rates(np.exp(logs))).max() + 1e-300
    first_step = None if (logs[linear] < -20).any() else min(stop - start, 1e-7 / turnover)
    solver = (partial(LSODA, jac=jacobian) if flows.width <= _DENSE_NODES else DOP853)(
        slope,
        0.0,  # the first steps of an empty node are too short to add to a later time
        np.where(linear, np.exp(logs), np.where(empty, 0.0, logs)),
        stop - start,
        first_step=first_step,
        rtol=tolerance,
        atol=np.where(linear, max(floor, 1e-100), tolerance),
    )
    while solver.status == "running":
        before = solver.t
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a failure is reported below
            message = solver.step()
        latest = logs_of(solver.y)
        top, stuck = latest.max(), solver.status == "failed" or solver.t == before
        if np.isnan(top) or (stuck and top > logs.max() + np.log(1e6)):
            raise Explosion(start + before)
        if stuck:
            raise ModelError(f"the ODE's solver could not go on at t={start + before:g}: {message}")
        end = stop if solver.status == "finished" else start + solver.t
        if top > _EXPLOSION:
            when = brentq(lambda t: logs_at(t).max() - _EXPLOSION, start + before, end)
            yield Step(start + before, when, logs_at)
            raise Explosion(when)
        yield Step(start + before, end, logs_at)


def intervened(flows: Flows, intervention: Intervention, logs: Floats, size: float) -> Floats:
    """The log densities that an intervention leaves, even of those too small for a float."""
    before = np.where(np.isneginf(logs), 0.0, np.maximum(np.exp(logs), _TINY))
    after = flows.after(intervention, before, size)
    return np.where((before == _TINY) & (after <= _TINY), logs + log(after) - np.log(_TINY), log(after))


def path(
    flows: Flows,
    x: Floats,
    interventions: tuple[Intervention, ...],
    size: float,
    t_end: float,
    tolerance: float = TIGHT,
) -> Iterator[Step]:
    """The steps from t=0. The start and each intervention are steps of no length."""
    logs, t = log(x), 0.0
    yield Step(t, t, lambda _: logs)
    for intervention in [*(one for one in interventions if one.t <= t_end), None]:
        stop = t_end if intervention is None else intervention.t
        if stop > t:
            for step in flow(flows, logs, t, stop, tolerance):
                yield step
            logs, t = step.logs_at(stop), stop
        if intervention:
            logs = intervened(flows, intervention, logs, size)
            yield Step(t, t, lambda _, logs=logs: logs)  # type: ignore[misc]


def crossings(
    steps: Iterator[Step], level: Callable[[Floats], float]
) -> Iterator[tuple[float, Floats, bool]]:
    """Each time that `level(logs)` changes sign, with the logs then, and whether it falls."""
    above = None
    for step in steps:
        now = bool(level(step.logs_at(step.stop)) > 0)
        if above is not None and now != above:
            t = step.start
            if (level(step.logs_at(t)) > 0) != now:
                t = brentq(lambda t, at=step.logs_at: level(at(t)), step.start, step.stop, xtol=1e-13)
            yield t, step.logs_at(t), above
        above = now
