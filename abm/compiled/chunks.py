"""Run replicates on the compiled engine: from their start, or on from a state."""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeVar

import numpy as np

from abm.compiled.engine import Advance, NearsFloor
from abm.compiled.run import Streams
from abm.compiled.timelines import InvalidRate, Timelines
from abm.job import DONE, STOP, Batch, Bundle, Chunk, Job
from abm.lives import joined
from ecology.basics.arrays import Floats
from ecology.files.resolve import at_draw, blaming
from ecology.process.process import State

T = TypeVar("T")


def run_chunk(chunk: Chunk, signals: Floats) -> Batch:
    job, first, count = chunk
    batch, draws, lives = Batch.blank(job, count), job.draws(first, count), {}
    advance, rereads = Advance(job, signals), job.needs_rereading
    starts = np.arange(count) if advance.takes_one_at_a_time else np.zeros(1, int)
    if rereads:  # replicates in a row that have the same draw go together
        starts = np.union1d(starts, 1 + np.flatnonzero(np.diff(draws, axis=0).any(1)))
    for at, stop in pairwise([*starts.tolist(), count]):
        if signals[STOP]:
            return batch
        signals[DONE], number = at, first + at
        if rereads:
            with blaming(job.community, draws[at], number):
                advance = Advance(job.at(draws[at]), signals)
        state = advance.job.process.state(advance.job.start, draws[at:stop], number)
        streams = Streams([job.seed], np.arange(number, first + stop))
        try:
            read_lives = _with_cap(job, advance, state, streams, batch.rows(at, stop))
        except InvalidRate as fault:
            if job.design and not job.design.is_random:
                raise fault.error from None
            with blaming(job.community, draws[at + fault.row], number + fault.row):
                raise fault.error from None
        if job.life_histories and not signals[STOP]:
            lives[number] = read_lives(at_draw(job.community, draws[at]) if draws.size else job.community)
    batch.lives = joined(lives) if lives and not signals[STOP] else None
    return batch


def run_bundle(bundle: Bundle, signals: Floats) -> Batch:
    """Side by side, unless some chunk needs a cap of its own or an error of its own."""
    job, chunks, batch = bundle.job, bundle.chunks, Batch.blank(bundle.job, bundle.replicates)
    draws = np.concatenate([one.draws(first, count) for one, first, count in chunks])
    numbers = np.concatenate([np.arange(first, first + count) for _, first, count in chunks])
    try:
        Advance(job, signals)(
            job.process.state(job.start, draws), Streams([one.job.seed for one in chunks], numbers), batch
        )
    except (NearsFloor, InvalidRate):
        return Batch.joined([run_chunk(chunk, signals) for chunk in chunks])
    return batch


def resume(
    job: Job, state: State, first: int, signals: Floats, world_at: float | None = None
) -> tuple[Batch, State]:
    """Run on to `t_end`, which is the job's one output time. Each row draws a future of its own.

    Also returns the state there. Only the rows that have finished have counts in it. Its world is that of
    `t_end`, unless it is wanted at a moment before.
    """
    batch, streams = (
        Batch.blank(job, len(state.counts)),
        Streams([job.seed], first + np.arange(len(state.counts))),
    )
    batch.environment = batch.environment[..., :0]
    try:
        _with_cap(job, Advance(job, signals, is_brief=True), state, streams, batch)
    except InvalidRate as fault:
        raise fault.error from None
    now = world(job, state, first, job.t_end if world_at is None else world_at, signals)
    return batch, State(np.nan_to_num(batch.counts[:, 0]).astype(np.int64), now)


def world(job: Job, state: State, first: int, t: float, signals: Floats) -> Floats:
    """The state's `now` at a later time, on the paths that `resume` takes."""
    now, streams = state.now.copy(), Streams([job.seed], first + np.arange(len(state.now)))
    now[:, 0] = t
    if job.community.environment or job.community.projected:
        try:
            environment = Timelines(job, state, streams).sample(np.array([t]), signals)[:, 0]
        except InvalidRate as fault:
            raise fault.error from None
        now[:, : environment.shape[1]] = environment
    return now


def _with_cap(job: Job, advance: Callable[..., T], *arguments: object) -> T:
    """Work out the cap only if a run needs it."""
    try:
        return advance(*arguments)
    except NearsFloor:
        job.cap.settle()
        return advance(*arguments)
