"""Fits Mesa 3.3 to 3.5 to a model in continuous time, so that what we inherit does what its name says.

It holds no biology, and every use of Mesa's private names.
"""

import math
import random
from abc import ABC, abstractmethod
from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any, Generic, TypeVar

import mesa
import numpy as np

from abm.mesa_support.census import Census
from abm.mesa_support.timeline import Timeline
from abm.mesa_support.turns import SteppingAgent, Turns, takes_turns
from ecology.basics import checks, limits
from ecology.basics.errors import ModelError
from ecology.community import Community
from ecology.world.path import check_span

# Up to Mesa 3.4.1: a global table of id counters, which keeps every model alive and is not copied with it.
_GLOBAL_IDS = getattr(mesa.Agent, "_ids", None)
# From Mesa 3.5, which schedules calls by `time` and lets users observe it.
_OBSERVABLE_TIME = vars(mesa.Model).get("time")

T = TypeVar("T")


class soft_property(Generic[T]):
    """A property whose name a subclass may still use for an attribute of its own."""

    def __init__(self, read: Callable[[Any], T]) -> None:
        self._read, self.__doc__ = read, read.__doc__

    def __get__(self, model: Any, owner: type) -> T:
        return self if model is None else self._read(model)  # type: ignore[return-value]


class BaseModel(mesa.Model, ABC):
    """The clock, the random numbers, and the calls that users have Mesa make at given times.

    A subclass draws its events from `_stream`, and its environment path from `_path_seed`.
    Its `advance_to` pauses at `_next_call()` for `_make_calls()`.
    """

    community: Community
    agent_census: Census
    _outside: Timeline
    _collecting = False
    _agent_class: type[mesa.Agent]  # of the agents that the model brings in by itself
    _t_end: float  # where `run_model` ends

    def __init__(self, t_start: float, interval: float, rng: Any) -> None:
        self.t, self.interval = t_start, checks.positive(interval, "interval", limits.TIME)
        self.seed, generator = _seeded(rng)
        super().__init__(rng=generator)
        self.__dict__.pop("time", None)
        if _OBSERVABLE_TIME:
            self._default_schedule.stop()  # it would step once per unit of time
            _OBSERVABLE_TIME.__set__(self, self.t)
        self.agent_id_counter = 1
        # Events have a stream of their own, so that a user's draws do not disturb them.
        self._stream = random.Random(entropy := generator.bytes(32))
        self._path_seed = _path_seed(self.seed, rng, entropy)
        self._unfinished = t_start  # the end of an interval inside which `run_until` paused
        self.agent_turns, self._next_turn = Turns(), math.inf  # and when the agents next step

    @soft_property
    def time(self) -> float:
        """Mesa's name for the clock."""
        # Mesa 3.4.1 and later label a row's "Step" with `time`, and `batch_run` finds rows by that label.
        return self.steps if self._collecting else self.t

    @abstractmethod
    def advance_to(self, t: float) -> None:
        """Make every event up to time `t`, or until the run stops."""

    @abstractmethod
    def _redraw(self) -> None:
        """Forget any event that was drawn ahead of the clock."""

    def reset_rng(self, rng: Any = None) -> None:
        """Draw the future, `rng` and `random` from this seed or generator; by default, the last again."""
        if rng is None:
            bits = getattr(np.random, self._rng["bit_generator"])()
            bits.state = self._rng
            generator = np.random.default_rng(bits)
        else:
            self.seed, generator = _seeded(rng)
        super().reset_rng(generator)
        self._seed = int(generator.integers(np.iinfo(np.int32).max))  # as Mesa seeds a new model
        self.random.seed(self._seed)
        self._stream.seed(entropy := generator.bytes(32))
        if rng is not None:
            self._path_seed = _path_seed(self.seed, rng, entropy)
        self._outside.branch(*self._path_seed, self.t)
        self._redraw()

    def reset_randomizer(self, seed: int | None = None) -> None:
        """Draw the future and `random` from this seed; by default, from the last again."""
        super().reset_randomizer(seed.item() if isinstance(seed, np.generic) else seed)
        self._stream.seed(f"events {self._seed}")
        self._outside.branch(random.Random(f"path {self._seed}").getrandbits(64), 0, self.t)
        self._redraw()

    def run_model(self) -> None:
        """Step until the run stops or, if it has no rule for stopping, until the community's `t_end`."""
        if self._t_end == math.inf:
            super().run_model()
        elif self.t < self._t_end:
            self.run_until(self._t_end)

    def run_for(self, duration: float) -> None:
        """Run until `duration` after the present."""
        self.run_until(_plus(self.t, checks.number(duration, "duration", 0, limits.TIME)))

    def run_until(self, end_time: float) -> None:
        """Step until `t` is `end_time`, or the run stops. The next step finishes a part of an interval."""
        end_time = self._checked_time(end_time, "end_time")
        while self.running and (end := self._step_end()) <= end_time:
            self.step()
            if self.running and self.t < end:  # a subclass's `step` need not move the clock
                self.advance_to(end)
        if self.running and self.t < end_time:
            self._unfinished = self._step_end()
            self.advance_to(end_time)
            if not self.running:  # no step will follow to collect the last row
                self.steps += 1
                self._collect()

    def register_agent(self, agent: mesa.Agent) -> None:
        """Mesa calls this for each new agent."""
        if isinstance(agent, SteppingAgent):
            if "was_registered" in (attributes := agent.__dict__):
                raise ModelError(f"register_agent: agent {agent.unique_id} was added before. Make a new one")
            attributes["was_registered"] = True
        if _GLOBAL_IDS is not None:
            _GLOBAL_IDS.pop(self, None)
            agent.unique_id = self.agent_id_counter
            self.agent_id_counter += 1
        super().register_agent(agent)

    def deregister_agent(self, agent: mesa.Agent) -> None:
        """Take an agent out of the model, and out of the rates."""
        if agent in self.agent_census.members:
            self.agent_census.remove(agent, self.t)
        super().deregister_agent(agent)

    def _wrapped_step(self, *args: Any, **kwargs: Any) -> None:
        """Mesa puts this in place of `step`. Its own would add 1 to `time`."""
        self.steps += 1
        try:
            self._user_step(*args, **kwargs)
        except ModelError:  # it was refused, and has no row
            self.steps -= 1
            raise

    def _advance_time(self, until: float) -> None:
        """Mesa 3.5's simulators run a model through this."""
        self.run_until(until)

    def _checked_time(self, t: Any, place: str) -> float:
        """A time to run to: not in the past, nor beyond a table of the environment."""
        t = checks.number(t, place, self.t, limits.TIME)
        check_span(self.community, t)
        return t

    def _step_end(self) -> float:
        return self._unfinished if self._unfinished > self.t else _plus(self.t, self.interval)

    def _collect(self) -> None:
        self._collecting = True
        try:
            self.datacollector.collect(self)
        finally:
            self._collecting = False

    def _next_call(self) -> float:
        """When the agents next step, or a scheduled function is due."""
        if self._next_turn == math.inf and any(map(takes_turns, [self._agent_class, *self.agent_types])):
            self._next_turn = self._step_end()
        return max(min(self._next_turn, self._next_scheduled()), self.t)

    def _make_calls(self) -> None:
        if self._next_turn <= self.t:
            self._next_turn = _plus(self.t, self.interval)
            self.agent_turns.give(self)
        if _OBSERVABLE_TIME:
            _OBSERVABLE_TIME.__set__(self, self.t)
        while self._next_scheduled() <= self.t:
            self._event_list.pop_event().execute()

    def _next_scheduled(self) -> float:
        if not _OBSERVABLE_TIME:
            return math.inf
        try:
            event = self._event_list.pop_event()  # `peek_ahead` would read the whole list
        except IndexError:
            return math.inf
        self._event_list.add_event(event)
        return float(event.time)


def reporter(read: Callable[..., Any], *args: Any) -> Callable[..., Any]:
    """A `DataCollector`'s reporter of `read(model, *args)`. Unlike a lambda, it can be pickled."""
    return partial(_report, read, args)


def _report(read: Callable[..., Any], args: tuple[Any, ...], model: BaseModel | None = None) -> Any:
    return None if model is None else read(model, *args)  # Mesa 3.4.1 and 3.4.2 first try it with no model


def _seeded(rng: Any) -> tuple[int | None, np.random.Generator]:
    """The seed, if there is one, and a generator: the one kind of `rng` that every Mesa treats alike."""
    given = isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence)
    seed = None if given else checks.seed(rng)
    return seed, np.random.default_rng(rng if given else seed)


def _path_seed(seed: int | None, rng: Any, entropy: bytes) -> tuple[int, int]:
    """A seed and a replicate. The children that a seed's `SeedSequence` spawns are its replicates."""
    if isinstance(rng, np.random.SeedSequence) and isinstance(rng.entropy, int) and len(rng.spawn_key) == 1:
        return rng.entropy, rng.spawn_key[0]
    return int.from_bytes(entropy) if seed is None else seed, 0


def _plus(t: float, duration: float) -> float:
    """In decimals, so that three steps of 0.1 end at 0.3."""
    return float(Decimal(repr(float(t))) + Decimal(repr(float(duration))))
