"""The likelihood from the master equation, which has no error of chance."""

import threading
from functools import partial

import numpy as np

from abm.job import STOP
from comparison.inference.particles import by_particles
from comparison.inference.problem import SAMPLES, Filtered, Problem
from ecology.basics.arrays import Floats, Ints
from ecology.basics.errors import ModelError
from ecology.rates.reactions import Reactions
from ode_reference.master.filtering import Filter
from ode_reference.master.process import JumpProcess, Watched
from ode_reference.master.solve import check_community
from ode_reference.master.states import INSTEAD, TooLarge

INSTEAD_OF_EXACT = 'Use method="particles"'
_ONE_AT_A_TIME = threading.Lock()  # SciPy's LSODA cannot run on two threads at once


def obstacle(problem: Problem) -> str:
    """Why the method cannot take the model, if it cannot."""
    if any(max(one.of) >= len(problem.community.columns) for one in problem.data.observations):
        return f'method: "exact" cannot take a count of a tally. {INSTEAD_OF_EXACT}'
    try:
        check_community(problem.community)
    except ModelError as error:
        return str(error).replace(INSTEAD, INSTEAD_OF_EXACT)
    return ""


def by_master_equation(
    problem: Problem, draws: Floats, most_work: float, seed: int, is_check: bool, signals: Floats
) -> Filtered:
    """Its `events` are multiplications. It raises TooLarge if one draw needs more than the `most_work`."""
    found, rng, numbers = (
        problem.blank(len(draws), is_check),
        np.random.default_rng(seed),
        problem.numbers(draws),
    )
    # A fit needs the last state of everything. A likelihood needs only those who can affect the counts.
    watched = tuple(np.flatnonzero(problem.sums.any(0) | bool(draws.size))[: len(problem.job.start)].tolist())
    for (at,), job, _ in problem.starts(draws, rereads=True):
        process = JumpProcess(
            Reactions(job.community, job.size),
            job.start,
            [Watched(watched, -1)],
            job.interventions,
            bool(draws.size),
        )
        if not process.axes:  # nobody is ever there, so one run is as good as all
            run = by_particles(problem, draws[at, None], 1, int(rng.integers(2**63)), is_check, signals)
            for whole, part in zip(found, run, strict=True):
                whole[at] = part[0]
            continue
        try:
            with _ONE_AT_A_TIME, np.errstate(all="ignore"):
                _follow(
                    problem, Filter(process, job.t_end, most_work), found, at, numbers[at, None], rng, signals
                )
        except TooLarge as error:
            raise TooLarge(f"{str(error).replace(INSTEAD, '').rstrip('. ')}. {INSTEAD_OF_EXACT}") from None
    return found


def _follow(
    problem: Problem,
    chain: Filter,
    found: Filtered,
    at: int,
    numbers: Floats,
    rng: np.random.Generator,
    signals: Floats,
) -> None:
    process, total = chain.process, 0.0
    community = process.reactions.community

    def counted(states: Ints) -> Floats:
        counts = np.zeros((1, states.shape[1], len(community.counted)))
        counts[0][:, process.axes] = states[: len(process.axes)].T
        return counts

    def log_chances(row: int, states: Ints) -> Floats:
        return problem.log_chances(row, counted(states), numbers)[0]

    for row, t in enumerate(problem.data.times.tolist()):
        seen = np.nan_to_num(problem.data.values[row] / numbers[0, :, 0] / problem.sums.sum(1))
        least = (problem.sums * seen[:, None]).max(0).clip(min=0)[process.axes]
        value, before = chain.step(t, least, partial(log_chances, row))
        found.events[at], total = chain.spent, total + value
        if value == -np.inf or signals[STOP]:
            found.lost[at] = row
            return
        some = rng.choice(
            chain.alive.states, SAMPLES, p=chain.alive.chances / chain.alive.chances.sum(), axis=1
        )
        if found.states.size:
            found.expected[at, row] = problem.expectations(
                row, counted(before.states), before.chances, numbers
            )[0]
            found.states[at, row] = counted(some)[0]
    now = np.array(process.inputs(some[:, 0], chain.now), float)
    found.values[at], found.last[at] = (
        total,
        np.append(process.by_column(some[:, 0]), community.environment_at(now)),
    )
