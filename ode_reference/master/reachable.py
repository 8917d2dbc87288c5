"""Enumerate the states that the start can reach, by a breadth-first search on arrays.

A long chain would take a round for each state. So while the frontier is small, a step to a new state goes on
along a ray: the same change, again and again, for as long as it can happen.
"""

import numpy as np

from ecology.basics.arrays import Array, Ints
from ecology.basics.progress import report
from ode_reference.master.process import JumpProcess
from ode_reference.master.states import INSTEAD, MOST_JUMPS, TooLarge, keys, most_states

_RAYS = 100_000  # counts, in all the rays of a round


def reachable(process: JumpProcess, truncation: Ints, share: float = 1.0, lenient: bool = False) -> Ints:
    """The states within the `truncation` and before the run ends, in the order of their keys.

    It raises TooLarge past this `share` of the limit. An invalid rate is a fault, unless it is `lenient`.
    """
    search = _Search(process, truncation, share, lenient)
    while search.frontier:
        report(f"Finding the states of the master equation: {len(search.known):,} so far")
        search.advance()
    states = np.hstack(search.found)
    return states[:, keys(states, truncation).argsort()]


class _Search:
    def __init__(self, process: JumpProcess, truncation: Ints, share: float, lenient: bool) -> None:
        self.process, self.truncation, self.share, self.lenient = process, truncation, share, lenient
        self.found, self.frontier = [process.start.states], [process.start.states]
        self.known = np.sort(keys(self.found[0], truncation))
        # The true dimension is that of the changes which do happen.
        self.happened, self.dimension = np.zeros(len(process.moves), bool), 0

    def advance(self) -> None:
        process, states, steps = self.process, np.hstack(self.frontier), {}
        self.frontier, before = [], self.happened.sum()
        for at, rate in enumerate(process.rates(states)):
            if not (self.lenient or np.isfinite(rate).all()):
                raise process.fault(states[:, np.isfinite(rate).argmin()])
            self.happened[at] |= rate.any()
            sources, targets = process.neighbours(at, states[:, rate > 0])
            new = self._add(targets[:, self._stays(sources, targets)])
            if new.size and at < len(process.changes) and not process.changes[at, len(process.axes) :].any():
                steps[at] = new
        if self.happened.sum() > before:
            self.dimension = process.dimension_of(self.happened)
            self._check()
        length = _RAYS // max(sum(new.size for new in steps.values()), 1)
        if (length := min(length, int(self.truncation.max()))) > 1:
            for at, new in steps.items():
                self._add(self._rays(new, at, length))

    def _stays(self, sources: Ints, targets: Ints) -> Array:
        ends = self.process.ends(self.process.above(sources), targets)
        return np.logical_and.reduce([*(targets <= self.truncation[:, None]), *~ends])

    def _rays(self, origins: Ints, at: int, length: int) -> Ints:
        """The states that up to `length` repeats of one change lead to."""
        change = self.process.changes[at, :, None]
        sources = (origins[:, :, None] + (change * np.arange(length))[:, None]).reshape(len(origins), -1)
        (rate,), targets = self.process.rates(sources, [at]), sources + change
        goes = (rate > 0) & self._stays(sources, targets)
        return targets[:, np.logical_and.accumulate(goes.reshape(-1, length), axis=1).ravel()]

    def _add(self, states: Ints) -> Ints:
        """Note those that are new, and return them."""
        distinct, first = np.unique(keys(states, self.truncation), return_index=True)
        places = self.known.searchsorted(distinct)
        is_new = self.known.take(places, mode="clip") != distinct
        new = states[:, first[is_new]]
        if new.size:
            self.known = np.insert(self.known, places[is_new], distinct[is_new])
            self.found.append(new)
            self.frontier.append(new)
            self._check()
        return new

    def _check(self) -> None:
        count = len(self.known)
        if count > self.share * most_states(self.dimension):
            raise TooLarge.at_least(count, self.dimension)
        if (
            count * (moves := len(self.process.moves)) > self.share * MOST_JUMPS
            and self.process.strides.max() > 1
        ):
            raise TooLarge(
                f"method: with these litters, the master equation needs at least {count:,} states with "
                f"{moves:,} jumps from each, and the limit is {MOST_JUMPS:,} jumps in all. {INSTEAD}"
            )
