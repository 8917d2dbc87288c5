"""The jump process as a sparse matrix, on the states that the start can reach within a truncation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ecology.basics import limits
from ecology.basics.arrays import Array, Floats, Ints
from ecology.basics.errors import warn
from ecology.basics.progress import report
from ecology.process.graph import downstream
from ode_reference.master.process import JumpProcess
from ode_reference.master.reachable import reachable
from ode_reference.master.states import INSTEAD, TooLarge, keys, most_states

_WIDEST = 2000, 1000  # states, across a chain of three dimensions, and of more
_FEW = 8000  # states, whose LU is bearable whatever their shape


@dataclass(frozen=True)
class Chain:
    """The states that the start can reach and that can still lead to an end."""

    states: Ints  # (axis, state)
    start: Floats  # the chance of each
    jumps: sparse.csr_array  # (from, to), with no diagonal
    # Rates out of the chain, as (way, state): each population's loss, a target, each axis's leak, and safety.
    exits: Floats
    truncation: Ints

    @property
    def leaving(self) -> Floats:
        return self.jumps.sum(1) + self.exits.sum(0)

    @property
    def ends(self) -> Floats:
        return self.exits[: -len(self.states) - 1]

    @property
    def leaks(self) -> Floats:
        return self.exits[-len(self.states) - 1 : -1]

    @cached_property
    def crowd(self) -> float:
        """About how many individuals it starts with."""
        return float(self.states[:, self.start > 0].sum(0).max())

    def held(self) -> "Chain":
        """With no jumps past the truncation."""
        other = replace(self, exits=self.exits.copy())
        other.leaks[:] = 0
        return other

    def trimmed(self, times: Floats, allowed: float) -> tuple["Chain", Array]:
        """Without the states that are entered with less than the `allowed` chance, and which are kept."""
        least, exits = times.max(), self.exits.copy()
        while True:
            kept = (times >= (least := least / 10)) | (self.start > 0)
            dropped = self.jumps @ (~kept).astype(float)
            if times[kept] @ dropped[kept] <= allowed:
                exits[-2] += dropped  # as if they were past the truncation
                jumps = self.jumps[kept][:, kept]
                return Chain(
                    self.states[:, kept], self.start[kept], jumps, exits[:, kept], self.truncation
                ), kept


def build_chain(process: JumpProcess, truncation: Ints, share: float = 1.0) -> Chain:
    """`truncation` is the greatest state. It may take this `share` of the limit on states."""
    states = reachable(process, truncation, share)
    total, start = states.shape[1], process.start.over(states, truncation)
    assert start is not None
    _check_width(process, states[: len(process.axes)])
    limits.check_memory(1500.0 * total, f"The master equation on {total:,} states", INSTEAD)
    report(f"Solving the master equation on {total:,} states")
    jumps, exits = transitions(process, states, truncation, process.rates(states))
    at_risk = _at_risk(process, states, jumps, exits)
    # A start that is safe already leaves for safety, at any rate.
    safety = np.where(at_risk, jumps @ (~at_risk).astype(float), jumps.sum(1).max() or 1.0)
    only_at_risk, kept = sparse.diags_array(at_risk.astype(float)), at_risk | (start > 0)
    jumps, exits = (only_at_risk @ jumps @ only_at_risk).tocsr(), np.vstack([exits * at_risk, safety])
    return Chain(states[:, kept], start[kept], jumps[kept][:, kept], exits[:, kept], truncation)


def _check_width(process: JumpProcess, counts: Ints) -> None:
    """The states with one count, or one total, cut the chain in two, and its LU takes their number cubed.

    A wide chain is only slow if every combination of its counts is within the limit on states.
    """
    if (dimension := process.dimension) < 3 or counts.shape[1] <= _FEW or not process.can_rise.any():
        return
    most = _WIDEST[dimension > 3]
    if (width := min(np.bincount(one - one.min()).max() for one in (*counts, counts.sum(0)))) <= most:
        return
    if math.prod((counts.max(1) + 1).tolist()) > most_states(len(counts)):
        raise TooLarge(
            f"method: the master equation needs at least {counts.shape[1]:,} states here, {width:,} across, "
            f"and the limit for {dimension} populations that vary freely is {most:,} across. {INSTEAD}"
        )
    warn(
        f"method: the master equation is over {most:,} states across here, so it may take many minutes. "
        'method="simulate" may be quicker'
    )


def exit_shares(process: JumpProcess, above: Array, after: Ints, truncation: Ints) -> Floats:
    """Each jump's share in each end, and in each axis's leak, as (way, jump). Ties share alike."""
    ended = process.ends(above, after)
    ways = np.vstack([ended, (after > truncation[:, None]) & ~ended.any(0)])
    return ways / np.maximum(ways.sum(0), 1)


def transitions(
    process: JumpProcess, states: Ints, truncation: Ints, rates: Iterable[Floats]
) -> tuple[sparse.csr_array, Floats]:
    """The jumps among the states and the exits from them, given each move's rate in each."""
    total, known, above = states.shape[1], keys(states, truncation), process.above(states)
    exits, jumps = np.zeros((len(above) + 1 + len(truncation), total)), sparse.csr_array((total, total))
    for move, rate in enumerate(rates):
        which, after, chances = process.jumps(move, states[:, rate > 0])
        sources = np.flatnonzero(rate > 0)[which]
        shares, flows = exit_shares(process, above[:, sources], after, truncation), rate[sources] * chances
        exits += [np.bincount(sources, share * flows, total) for share in shares]
        stays = ~shares.any(0)
        places = known.searchsorted(keys(after[:, stays], truncation))
        jumps += sparse.csr_array((flows[stays], (sources[stays], places)), shape=(total, total))
    return jumps, exits


def _at_risk(process: JumpProcess, states: Ints, jumps: sparse.csr_array, exits: Floats) -> Array:
    """Which states can lead to an end. One may lie beyond the truncation, unless bounds rule it out."""
    at_risk = downstream(jumps.T, np.flatnonzero(exits[: len(process.groups) + 1].any(0)))
    edge = np.flatnonzero(exits.any(0) & ~at_risk)
    if not len(edge):
        return at_risk
    patterns, which = np.unique(states[:, edge].T > 0, axis=0, return_inverse=True)
    at_risk[edge] = np.array([process.may_end(present) for present in patterns])[which.ravel()]
    return downstream(jumps.T, np.flatnonzero(at_risk))
