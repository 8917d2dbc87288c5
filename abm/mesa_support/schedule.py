"""When each agent's next delay ends."""

import heapq
import math
from collections.abc import Iterator
from typing import Any

from ecology.clocks import Delay, due_at
from ecology.community import Community


class Schedule:
    """No delay ends before `due`. One who dies or moves while waiting leaves a hole in the queue."""

    def __init__(self, community: Community) -> None:
        self.due, self._queue, self._tickets, self._room = (
            math.inf,
            list[tuple[float, int, Any, Delay]](),
            0,
            64,
        )
        self._delays: list[list[Delay]] = [[] for _ in community.columns]
        for one in community.delays:
            self._delays[one.column].append(one)

    def enter(self, member: Any) -> None:
        """After it has come into its column."""
        self._tickets = member.ticket = self._tickets + 1
        if not (delays := self._delays[member.column]):
            return
        dues = [float(due_at(member.since[one.clock], one.length)) for one in delays]
        heapq.heappush(self._queue, (due := min(dues), member.ticket, member, delays[dues.index(due)]))
        self.due = min(self.due, due)
        if len(self._queue) > self._room:  # holes would otherwise last as long as a lifespan
            self._queue[:] = sorted(one for one in self._queue if _is_waiting(*one[1:3]))
            self._room = 2 * len(self._queue) + 64

    def ended(self, t: float) -> Iterator[tuple[Any, Delay]]:
        """Those that are due by t. Make each before asking for the next."""
        while self._queue and self._queue[0][0] <= t:
            _, ticket, member, delay = heapq.heappop(self._queue)
            if _is_waiting(ticket, member):
                yield member, delay
        self.due = self._queue[0][0] if self._queue else math.inf


def _is_waiting(ticket: int, member: Any) -> bool:
    return member.ticket == ticket and member.agent is not None
