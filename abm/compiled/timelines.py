"""Hand each replicate its timeline: the steps of its environment path, as far as it needs them."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from abm.compiled import paths
from abm.compiled.run import CUT_SHORT, INVALID_PATH, PATH_TOO_SHORT, STOPPED, WHAT, Run, Streams
from abm.job import Job
from ecology.basics import limits
from ecology.basics.arrays import Floats, Ints
from ecology.basics.errors import ModelError
from ecology.process.process import State
from ecology.world.path import done_by, invalid_jump, make_world, path_key

_ROWS = 2**18  # of the timelines that are laid out together
_FIRST_TRY, _PLAIN = 64, 2000  # steps: for a run that may stop early, and that need no compiling


class InvalidRate(Exception):
    """The replicate in this `row` met a rate that is negative or not finite."""

    def __init__(self, row: int, error: ModelError) -> None:
        self.row, self.error = row, error


class Timelines:
    """From the time and the environment of a state."""

    def __init__(self, job: Job, state: State, streams: Streams) -> None:
        self.job, self.community, self._nows = job, job.process.community, state.now
        self.world, t = make_world(self.community), state.now[0, 0]
        self.is_random = self.community.is_random and job.path is None  # or else all share one timeline
        self._streams = Streams([job.path[0]], np.full(1, job.path[1])) if job.path else streams
        self._done = self.world.done.copy() if t == self.community.t_start else done_by(self.world, t)
        self._width = self.world.inputs - len(self.community.inputs)  # the time and the environment

    @cached_property
    def _keys(self) -> Ints:
        return self._streams.keys(path_key) if self.community.is_random else np.zeros((1, 2), np.int64)

    def _of(self, rows: Ints) -> paths.Paths:
        keys = self._keys.take(rows, 0) if len(self._keys) > 1 else self._keys.repeat(len(rows), 0)
        numbers = self._streams.numbers.take(rows, mode="clip")  # one may stand for all
        return paths.Paths(keys, numbers, self._nows.take(rows, 0), self._done)

    def feed(self, run: Run, simulate: Callable[[Run], None]) -> None:
        """Run every replicate. One that outlives its timeline starts over, with a longer one."""
        stops, width = any(condition.stops for condition in self.job.conditions), self._width + 1
        waiting, most = run.rows, _FIRST_TRY if stops and self.is_random else _PLAIN
        while len(waiting) and run.clock["status"][0] < STOPPED:
            limits.check_memory(8.0 * most * width, "The environment's path", "Lower t_end")
            lay_out = paths.compiled_lay_out if self.is_random or most > _PLAIN else paths.lay_out
            room = min(_ROWS, len(waiting) * (most + 2)) if self.is_random else 0
            steps, rest = np.empty((max(room, most + 2), width)), waiting
            while len(rest) and run.clock["status"][0] < STOPPED:
                firsts = np.zeros(len(rest) if self.is_random else 1, np.int64)
                with np.errstate(all="ignore"):
                    count = lay_out(
                        self.world, self._of(rest[: len(firsts)]), self.job.t_end, most, steps, firsts
                    )
                some, rest = np.split(rest, [count if self.is_random else len(rest)])
                simulate(run._replace(rows=some, timeline=steps, firsts=firsts[:count]))
            waiting, most = waiting[run.status[waiting] == PATH_TOO_SHORT], 8 * most
        if run.clock["status"][0] == INVALID_PATH:
            raise InvalidRate(run.clock["replicate"][0], invalid_jump(self.community, run.now))

    def whole(self, most: int = _FIRST_TRY) -> tuple[Floats, Ints]:
        """Every replicate's steps up to `t_end`, and where each one's start. A shared path comes once."""
        rows = np.arange(len(self._nows) if self.is_random else 1)
        shape, firsts = (len(rows) * (most + 2), self._width + 1), np.zeros(len(rows), np.int64)
        limits.check_memory(
            8.0 * shape[0] * shape[1], "The environment's paths", "Use a shorter span of time"
        )
        lay_out = paths.compiled_lay_out if self.is_random or most > _PLAIN else paths.lay_out
        with np.errstate(all="ignore"):
            lay_out(self.world, self._of(rows), self.job.t_end, most, steps := np.zeros(shape), firsts)
        is_short = ((steps[:, WHAT] == CUT_SHORT) & (steps[:, 0] <= self.job.t_end)).any()
        return self.whole(4 * most) if is_short else (steps, firsts)

    def sample(self, times: Floats, signals: Floats) -> Floats:
        """The time and the environment, as (replicate, time, input). A shared path has one row."""
        rows = np.arange(len(self._nows) if self.is_random else 1)
        out = np.empty((len(rows), len(times), self._width))
        if (row := paths.compiled_sample(self.world, self._of(rows), times, out, signals)) >= 0:
            raise InvalidRate(row, invalid_jump(self.community, self.world.now[: self.world.inputs]))
        return out
