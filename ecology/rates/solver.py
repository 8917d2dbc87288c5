"""Step SciPy's ODE solvers. No other module calls one, or judges whether it has failed.

Each solver's clock starts at 0, since the first steps from an empty population are too short to add to a
later time.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ecology.basics.arrays import Floats

Field = Callable[[float, Floats], Floats]  # of the time and the state
_RETRIES, _SHORTER = 5, 1e-4  # after a failure: how many new starts in all, and how much shorter each begins


class Step(NamedTuple):
    """`after` is the state at its end. `at` interpolates at any times within it, until the next step.

    Near a singularity, a step may move the state and be too short to move the clock.
    """

    start: float
    stop: float
    after: Floats
    at: Callable[[Any], Floats]


class Stalled(Exception):
    """The solver cannot go on."""


def leg(method: str, slope: Field, state: Floats, span: float, **options: Any) -> Iterator[Step]:
    """The steps of one solver, from 0 to `span`. The `method` and the `options` are as in `solve_ivp`."""
    from scipy import integrate  # slow to import, and most runs need no ODE

    with np.errstate(all="ignore"):
        solver = getattr(integrate, method)(slope, 0.0, state, span, **options)
    interpolant = cache(solver.dense_output)

    @np.errstate(all="ignore")
    def at(t: Any) -> Floats:
        return interpolant()(t)

    while solver.status == "running":
        start = solver.t
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a trial step may overflow, and a failure is raised below
            solver.step()
        if solver.status == "failed" or np.isnan(solver.y).any():
            raise Stalled
        interpolant.cache_clear()
        yield Step(start, solver.t, solver.y, at)


def steps(
    method: str,
    slope: Field,
    state: Floats,
    span: float,
    first_step: Callable[[float, float], float | None] = lambda start, length: None,
    missed: Callable[[Step], float] = lambda step: 0.0,
    jac: Field | None = None,
    **options: Any,
) -> Iterator[Step]:
    """The steps from 0 to `span`, over as many legs as that takes. `first_step` gives each leg's first.

    `missed` says how far into a step lies a spike that it leapt over, or 0. Such a step is dropped, and a
    leg goes only as far as the spike. A leg that stalls is taken up again a few times, with a shorter start.
    """
    t, end, failures, shorter = 0.0, span, 0, 1.0

    def shifted(field: Field) -> Field:
        return lambda elapsed, state: field(origin + elapsed, state)

    while t < span:
        origin, stop, length, end = t, end, end - t, span
        first = first_step(origin, length)
        options["first_step"] = first if shorter == 1 else min(shorter * (first or 1e-3 * length), length)
        options |= {"jac": shifted(jac)} if jac else {}
        try:
            for own in leg(method, shifted(slope), state, length, **options):
                reached = stop if own.stop == length else min(origin + own.stop, stop)
                step = Step(t, reached, own.after, lambda t, at=own.at, by=origin: at(t - by))  # type: ignore[misc]
                if ahead := missed(step):
                    end = t + ahead
                    break
                yield step
                t, state, shorter = step.stop, step.after, 1.0
        except Stalled:
            if (failures := failures + 1) > _RETRIES:
                raise
            end, shorter = stop, _SHORTER**failures
