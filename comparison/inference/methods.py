"""The four likelihoods behind one call, and the public one."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from comparison.experiments.experiment import point_seed
from comparison.inference import exact, gaussian
from comparison.inference.particles import by_particles
from comparison.inference.problem import Filtered, Problem, pose
from comparison.workers.dispatch import Workers
from ecology.basics import checks, limits
from ecology.basics.arrays import Floats
from ecology.basics.errors import ModelError, quoted
from ecology.loading import Model

METHODS = ("exact", "particles", "linear_noise", "ode")
GUIDE = "guide"  # rough linear noise, which only shows where to look
MOST_WORK = 2e11  # multiplications, in one likelihood by the master equation
_PARTICLES, _AT_ONCE = 1000, 30_000  # by default, and in one task
_REPEATS = 4  # of linear noise in a random world, for its error


class Method(NamedTuple):
    name: str
    particles: int = 0
    most_work: float = MOST_WORK

    def check(self, problem: Problem) -> "Method":
        if self.name == "exact" and (why := exact.obstacle(problem)):
            raise ModelError(why)
        if self.name in ("linear_noise", "ode") and (what := gaussian.obstacle(problem, self.name != "ode")):
            raise ModelError(f'method: "{self.name}" cannot take {what}. Use method="particles"')
        width = 40 + 8 * len(problem.community.counted) + 4 * len(problem.community.typical)
        limits.check_memory(8.0 * width * self.particles, "The particles", "Ask for fewer")
        return self

    def filtered(
        self, problem: Problem, draws: Floats, workers: Workers, seed: int, task: str, is_check: bool = False
    ) -> Filtered:
        """The draws are cut into tasks in a way that ignores the workers."""
        each = {"exact": 8, "particles": max(_AT_ONCE // max(self.particles, 1), 1)}.get(
            self.name, 32 if problem.community.is_random else 256
        )
        parts, tasks = np.split(draws, range(each, len(draws), each)), []
        for number, some in enumerate(parts):
            if self.name == "exact":
                tasks.append(
                    partial(
                        exact.by_master_equation,
                        problem,
                        some,
                        self.most_work,
                        point_seed(seed, number),
                        is_check,
                    )
                )
            elif self.name == "particles":
                tasks.append(
                    partial(by_particles, problem, some, self.particles, point_seed(seed, number), is_check)
                )
            else:
                tasks.append(
                    partial(
                        gaussian.by_the_ode,
                        problem,
                        some,
                        self.name != "ode",
                        self.name == GUIDE,
                        seed,
                        is_check,
                    )
                )
        return Filtered.joined(workers.each(tasks, task, is_local=self.name == GUIDE))

    def failure(self, problem: Problem, found: Filtered) -> ModelError:
        """For when no draw could explain the data."""
        if (found.lost < 0).all():
            return ModelError("no draw of the parameters gives valid rates and errors. Narrow the priors")
        row = int(np.bincount(found.lost[found.lost >= 0]).argmax())
        if self.name == "exact":
            return problem.cannot_give(row, "after the rows before, its chance is 0, or too small to compute")
        if self.name != "particles":
            return ModelError(
                f"{problem.data.place(row)}: the ODE cannot be followed to this row, or cannot give its "
                "counts. A rate may be negative or very fast, or a population may explode. Try `lotka ode`, "
                'or method="particles"'
            )
        if found.exploded.max() == 1:
            advice = f"They passed the cap of {problem.job.cap.value:,}. Raise cap, or change the rates"
        else:
            advice = (
                "None of them could give its counts. Check that row, or try more particles, an error that "
                'allows for more, or method="exact" or "linear_noise"'
            )
        return ModelError(
            f"{problem.data.place(row)}: the filter lost all its {self.particles:,} particles. {advice}"
        )


def method_of(name: Any, particles: Any, allowed: tuple[str, ...]) -> Method:
    name = checks.choice(name, "method", allowed)
    if particles is not None and name not in ("particles", "auto"):
        raise ModelError(f'particles: the method "{name}" has none')
    return Method(name, 0 if particles is None else checks.whole(particles, "particles", 2, 10**9))


@dataclass(frozen=True)
class Likelihood:
    """The logarithm of the chance of some counts, made by `lotka.likelihood`.

    `error` is the Monte Carlo sd of that `value`, or 0. `events` is how many the particles had.
    """

    value: float
    error: float
    events: int
    method: str
    seed: int | None


def likelihood(
    community: Model,
    data: Any,
    *,
    method: str = "exact",
    particles: int | None = None,
    seed: int | None = None,
    error: str | None = None,
    time: str | None = None,
    size: float | None = None,
    t_start: float | None = None,
    cap: int | None = None,
) -> Likelihood:
    """The chance of some counts, under a model whose parameters are all known.

    `method` is "exact" (the master equation), "particles" (1,000 of them by default), "linear_noise" or
    "ode". The rest is as in `fit`.
    """
    chosen = method_of(method, particles, METHODS)
    problem = pose(community, data, error=error, time=time, size=size, t_start=t_start, cap=cap)
    if uncertainty := problem.community.uncertainty:
        raise ModelError(
            f"parameters: a likelihood needs one value for each, and {quoted(uncertainty.names)} may have "
            "many. Fix them with `changes`, or use `fit`"
        )
    chosen = chosen._replace(particles=chosen.particles or _PARTICLES * (chosen.name == "particles")).check(
        problem
    )
    repeats = _REPEATS if chosen.name == "linear_noise" and problem.community.is_random else 1
    seed = checks.seed(seed) if chosen.particles or repeats > 1 else None
    with Workers(1) as workers:
        each = [
            chosen.filtered(
                problem, np.zeros((1, 0)), workers, point_seed(seed or 0, at), "Filtering the counts"
            )
            for at in range(repeats)
        ]
    found = Filtered.joined(each)
    if not np.isfinite(found.values).all():
        raise chosen.failure(problem, found)
    variance = found.values.var(ddof=1) / repeats if repeats > 1 else max(found.variances[0], 0)
    events = int(found.events[0]) if chosen.particles else 0
    return Likelihood(float(found.values.mean()), math.sqrt(variance), events, chosen.name, seed)
