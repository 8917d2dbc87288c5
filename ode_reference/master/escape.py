"""Prove that a loss is not certain, and so that the mean time to it is infinite; or that it comes soon.

Where every individual's births have a lower bound and its deaths an upper one, the population is at least a
branching process with those rates. If that is supercritical, it has a chance of never dying out.
A move counts as a death at its greatest rate, and a birth elsewhere at its least. A catastrophe counts as the
deaths that take as much from the logarithm of the count.
"""

import math

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from ecology.basics.arrays import Array, Floats, Ints
from ecology.rates.reactions import NOBODY, Reaction
from ode_reference.master.bounds import Bounds
from ode_reference.master.interventions import is_binomial
from ode_reference.master.process import JumpProcess, net_change

_MARGIN = 1e-9  # of the rates: a growth rate below it may be rounding


def can_escape(process: JumpProcess, states: Ints) -> bool:
    """Whether, from one of these `states` (axis, state), all the watched populations can last for ever."""
    if process.has_target:
        return False
    fullest = (states / np.maximum(states.max(1, keepdims=True), 1)).sum(0).argmax()
    return any(_escapes_from(process, state) for state in states[:, [0, int(fullest)]].T)


def longest_decline(process: JumpProcess, crowd: float, since: float) -> float:
    """A bound on how long so many individuals last after some time, on average, if they must decline."""
    most = process.by_column(np.full(len(process.axes), np.inf))
    bounds, growth = Bounds(process.reactions, np.zeros(len(most)), most, since), np.zeros(len(most))
    if process.is_stocked(since):
        return math.inf
    for row in process.rows:
        if (change := net_change(row, process.axes)) < 0:
            growth[row.loss] -= bounds.rate(row, row.second)[0]
        elif change > 0:
            if row.parent == NOBODY:
                return math.inf
            fastest = bounds.rate(row, row.second if row.parent == row.first else row.first)[1]
            for column, weight in process.members(row.parent).items():
                growth[column] += weight * fastest * change
    # The chance that anyone is left is at most the mean total, which falls at this rate.
    decline = -growth[process.axes].max()
    return (1 + math.log(max(crowd, 1))) / decline if decline > 0 else math.inf


def _escapes_from(process: JumpProcess, state: Ints) -> bool:
    floors = counts = process.by_column(state)
    ceilings = process.by_column(np.where(process.can_rise, np.inf, state))
    # Columns that outgrow their own deaths can stay above their present counts, and support the rest.
    while True:
        bounds = Bounds(process.reactions, floors, ceilings)
        rates, deaths = _branching(process, process.rows, bounds)
        lasting = (floors > 0) & ((np.diag(rates) > _MARGIN * deaths) | (deaths == 0))
        if (lasting == (floors > 0)).all():
            break
        floors = floors * lasting

    def lasts(own: list[int], threshold: int) -> bool:
        if not own or floors[own].sum() > threshold or _grows(rates, deaths, np.array(own), counts):
            return True
        # Moves among its own columns leave its total alone, however fast they may be.
        rows = [row for row in process.rows if net_change(row, own)]
        net, lost = _branching(process, rows, bounds)
        return bool(counts[own].any() and (net[np.ix_(own, own)].sum(1) > _MARGIN * lost[own]).all())

    return all(
        lasts([process.axes[axis] for axis in group], one.threshold)
        for group, one in zip(process.groups, process.watched, strict=True)
    )


def _branching(process: JumpProcess, rows: list[Reaction], bounds: Bounds) -> tuple[Floats, Floats]:
    """Per individual, within the bounds: the least mean rates (parent, offspring), and the most deaths."""
    width = process.reactions.one
    rates, deaths = np.zeros((width, width)), np.zeros(width)
    for row in rows:
        if row.loss != NOBODY:
            deaths[row.loss] += bounds.rate(row, row.second)[1]
        source = row.loss if row.parent == NOBODY else row.parent
        if source != NOBODY:
            least = bounds.rate(row, row.second if source == row.first else row.first)[0]
            for column, weight in process.members(source).items():
                for gain, young in row.gains:
                    rates[column, gain] += weight * least * young
    for catastrophe, (row,) in zip(process.catastrophes, process.moves[len(process.changes) :], strict=True):
        if most := bounds.rate(row)[1]:
            for part in catastrophe.parts:
                toll = -math.log1p(-(part.amount.number or 0)) if is_binomial(catastrophe) else math.inf
                deaths[part.origin] += most * toll
    return rates - np.diag(deaths), deaths


def _grows(rates: Floats, deaths: Floats, columns: Array, counts: Floats) -> bool:
    """Whether the descendants, within these columns, of someone who is there now are supercritical."""
    columns = columns[np.isfinite(deaths[columns])]
    block = rates[np.ix_(columns, columns)]
    for founder in np.flatnonzero(counts[columns]):
        line = breadth_first_order(block > 0, founder, return_predecessors=False)
        if np.linalg.eigvals(block[np.ix_(line, line)]).real.max() > _MARGIN * deaths[columns[line]].max():
            return True
    return False
