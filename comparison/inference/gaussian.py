"""The likelihoods that follow the ODE: with its linear noise, or alone."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from abm.job import Job
from comparison.inference.problem import SAMPLES, Filtered, Problem
from ecology.basics.arrays import Floats, Ints
from ecology.basics.decimals import ROUNDING
from ecology.basics.errors import quoted
from ecology.caching import per_community
from ecology.community import Community
from ecology.formulas.arithmetic import Op
from ecology.formulas.program import Assembler
from ecology.formulas.tree import ONE, ZERO, Formula, Reads, apply, number, substitute, symbol, symbols
from ecology.observations import EXACT, LOGNORMAL
from ecology.process.process import State
from ecology.rates.reactions import Reactions, pair_count
from ecology.variables import TIME, Drawn, Switching

_MOST_COUNTED, _MOST_REACTIONS = 40, 2000
# For a rough guide, and for an answer: a random world's paths, the tolerance, and the steps in a stretch.
_PATHS, _TOLERANCE, _STEPS = (16, 128), (1e-3, 1e-7), (300, 20_000)


def obstacle(problem: Problem, has_noise: bool, is_guide: bool = False) -> str:
    """What the method cannot take, if anything."""
    community, times = problem.community, problem.data.times.tolist()
    # Each row averages over the paths afresh, so what the counts showed of the environment is forgotten.
    # A pulse at a row's time shows the value that has just been drawn.
    at_rows = (one.pulse for one in community.interventions if any(map(one.acts_at, times)))
    shown = {name for pulse in at_rows if not pulse.projects for name in pulse.world_read}
    lasting = [
        one.name
        for one in community.environment
        if isinstance(one, Switching)
        or (
            isinstance(one, Drawn)
            and (
                one.correlation
                or one.name in shown
                or any(t - one.last_draw(t, community.t_start) > ROUNDING * one.every for t in times)
            )
        )
    ]
    beyond = {
        f"an environment that lasts from one row to the next, as {quoted(lasting)} does": has_noise
        and lasting
        and not is_guide,
        f"over {_MOST_COUNTED} populations": has_noise and len(community.counted) > _MOST_COUNTED,
        "litters that can fall in so many ways": pair_count(community) > _MOST_REACTIONS,
        "a random environment or catastrophes": not has_noise and community.is_random,
        'the error "exact"': not has_noise and any(one.error == EXACT for one in problem.data.observations),
    }
    return next(filter(beyond.get, beyond), "")


def by_the_ode(
    problem: Problem,
    draws: Floats,
    has_noise: bool,
    is_guide: bool,
    seed: int,
    is_check: bool,
    signals: Floats,
) -> Filtered:
    """The `seed` fixes the paths of a random world, which all the draws share."""
    from scipy.special import ndtr

    from abm.compiled import chunks

    found, rng = (
        problem.blank(len(draws), is_check),
        np.random.default_rng([seed, *draws[:1].view(np.uint64).ravel()]),
    )
    count, rows = len(problem.community.counted), len(problem.data.times)
    for which, job, state in problem.starts(draws):
        numbers = problem.numbers(draws[which])
        out = _filtered(
            problem, job, state, numbers, has_noise, is_guide, seed, is_check or not has_noise, signals
        )
        means, is_found = out.filtered[..., :count], out.lost < 0
        if not has_noise:
            logs = np.array(
                [
                    problem.log_chances(row, means[:, row, None].clip(min=0), numbers)[:, 0]
                    for row in range(rows)
                ]
            )
            out.lost[is_found] = np.where((logs > -np.inf).all(0), -1, (logs > -np.inf).argmin(0))[is_found]
            out.values[:] = np.where(out.lost < 0, logs.sum(0), -np.inf)
        found.values[which], found.lost[which] = out.values, out.lost
        if is_guide:
            continue
        states = _states(np.where(is_found[:, None, None], out.filtered, 0), count, rng)
        # The counts have shown nothing of the last environment, so each draw takes a new one.
        world = chunks.world(replace(job, seed=int(rng.integers(2**63))), state, 0, job.t_end, signals)
        found.last[which] = np.hstack(
            [states[:, -1, 0, : len(job.start)], job.community.environment_at(world)]
        )
        if is_check and has_noise:
            is_log = np.array([one.error == LOGNORMAL for one in problem.data.observations])
            half = 0.5 * np.array([one.is_whole for one in problem.data.observations])
            with np.errstate(all="ignore"):
                seen, (mean, variance) = (
                    np.where(is_log, np.log(problem.data.values), problem.data.values),
                    np.moveaxis(out.predicted, -1, 0),
                )
                chances = [ndtr((seen + side * half - mean) / np.sqrt(variance)) for side in (-1, 1)]
                found.expected[which] = np.stack([np.where(is_log, np.exp(mean), mean), *chances], -1)
        for row in range(rows * (is_check and not has_noise)):
            found.expected[which, row] = problem.expectations(
                row, means[:, row, None], np.ones((1, 1)), numbers
            )
        found.states[which] = states if is_check else found.states[which]
    return found


def _states(points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draws from each normal distribution, in whole numbers, as (draw, row, sample, count)."""
    means = points[..., None, :count].repeat(SAMPLES, -2)
    if points.shape[-1] == count:
        return means.clip(min=0)
    variances, axes = np.linalg.eigh(points[..., count:].reshape(*points.shape[:2], count, count))
    noise = rng.normal(size=means.shape) * np.sqrt(variances.clip(min=0))[..., None, :]
    return np.rint(means + noise @ axes.swapaxes(-1, -2)).clip(min=0)


def _filtered(
    problem: Problem,
    job: Job,
    state: State,
    numbers: Floats,
    has_noise: bool,
    is_guide: bool,
    seed: int,
    keeps_rows: bool,
    signals: Floats,
) -> Any:
    """The kernel's outputs."""
    from abm.compiled.pulse_tables import pulse_tables
    from abm.compiled.run import Streams
    from abm.compiled.timelines import Timelines
    from comparison.inference import kalman

    community, data, draws = job.process.community, problem.data, len(state.now)
    count, level = len(community.counted), 0 if is_guide else 1
    paths, width = _PATHS[level] if community.is_random else 1, count * (1 + count * has_noise)
    each = state.take(np.arange(draws).repeat(paths))
    timeline, firsts = Timelines(job, each, Streams([seed], np.tile(np.arange(paths), draws))).whole(
        2 * len(data.times) + 8
    )
    code, registers, rates, jumps, reads_t = _rates(community, job.size)
    settings = np.zeros(1, kalman.SETTINGS)
    longest = (1 / 8, 1 / 64)[level] if reads_t else 1.0
    settings[0] = (
        community.t_start,
        _TOLERANCE[level],
        longest,
        0,
        len(job.start),
        count,
        paths,
        is_guide,
        _STEPS[level],
    )
    pulses, rows = pulse_tables(community, job.size), len(data.times) if keeps_rows else 0
    it = kalman.Filter(
        settings=settings,
        code=code,
        registers=registers.copy(),
        rates=rates,
        jumps=np.array(jumps, kalman.JUMP),
        pulses=pulses.pulses,
        parts=pulses.parts,
        pulse_code=pulses.code,
        amounts=pulses.registers.copy(),
        timeline=timeline,
        places=1 + np.resize(firsts, (draws, paths)),
        times=data.times,
        seen=data.values,
        errors=np.array([one.error for one in data.observations]),
        sums=problem.sums,
        numbers=numbers,
        starts=state.counts.astype(float) if has_noise else _unrounded(job, state),
        nows=state.now,
        points=np.zeros((11, width)),
        vectors=np.zeros((4, count)),
        slopes=np.zeros((2, count, count)),
        signals=signals,
        values=np.zeros(draws),
        lost=np.full(draws, -1),
        predicted=np.zeros((draws, rows * has_noise, len(problem.sums), 2)),
        filtered=np.zeros((draws, max(rows, 1), width)),
    )
    kalman.run(it)
    return it


def _unrounded(job: Job, state: State) -> Floats:
    """The ODE starts from the densities themselves."""
    starts, community = state.counts.astype(float), job.community
    for column, (_, index, kind, unborn) in enumerate(community.columns):
        if not (unborn or (species := community.species[index]).start_is_count):
            slot = job.process.starts.get(column)
            starts[:, column] = job.size * (species.start[kind] if slot is None else state.now[:, slot])
    return starts


@per_community(4)
def _rates(community: Community, size: float) -> tuple[Any, Floats, Ints, list[tuple[Any, ...]], bool]:
    """The reactions' rates as a program, their jumps, and whether one reads t."""
    reactions, inputs = Reactions(community, size, tallied=True), len(community.typical)
    values = [*(symbol("count", "", Reads.DENSITIES, at) for at in range(reactions.one)), ONE, ZERO]
    values += [
        reduce(Formula.__add__, (number(weight) * values[at] for at, weight in zip(*pool, strict=True)))
        for pool in reactions.pools
    ]
    rates, jumps = [], list[tuple[Any, ...]]()
    for at, row in enumerate(reactions.rows):
        encounters = number(row.constant) * values[row.first] * values[row.second]
        factor = substitute(row.factor, lambda one: values[one.key] if one.kind == "count" else None)
        rates.append(
            apply(Op.IF, encounters, encounters * factor, ZERO) if factor.args else encounters * factor
        )
        jumps += [(by, at, column, len(jumps), len(jumps) + len(row.jump)) for column, by in row.jump.items()]
    program = Assembler(inputs + reactions.one, lambda one: one.key + inputs * (one.kind == "count"))
    program.span(rates)
    registers = np.array([program.register(one) for one in rates], np.int64)
    return program.code(), program.values(), registers, jumps, TIME.label in symbols(*rates)
