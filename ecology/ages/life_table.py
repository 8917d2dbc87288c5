"""The life table of a rare species, and Euler and Lotka's equation for its growth.

A life is a chain of spells. Each starts a clock at 0: at birth, or on entering a type that keeps no age. The
table follows a spell from each type, on a grid over which the rates are taken as constant.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecology.ages.features import Features
from ecology.ages.field import AgedField, Ages
from ecology.ages.structure import clocks_of, one_clock
from ecology.basics.arrays import Array, Floats
from ecology.community import Community
from ecology.formulas.tree import Reads
from ecology.pulses import DEAD
from ecology.rates.quadrature import order_within
from ecology.rates.vector_field import VectorField, add_moves

GRID = np.append(0, np.geomspace(1e-9, 1e9, 660))  # which suits any unit of time
_RARE, _NOTHING, _GONE = 1e-30, 1e-14, 1e-250  # a density, a rate or a share, and a chance of being alive
_FOUNDERS = 32  # ages that stand for those of another species
_MOST_STAGES, _MOST_JUMPS, _MOST_VALUES = 60, 500, 4e6
_ROUGHLY = 0.01  # three grids that agree on a life's young to this share have missed no peak
_FASTEST = 1e7  # events in one cell of the grid

TWO_CLOCKS = "one of its types needs both age and time_in_type. `at_age` may do for `after`"
UNSTABLE = "its old would pile up without end, or its types grow apart from one another"


class NoLifeTable(Exception):
    """It says why, as the end of a sentence."""


class Spells(NamedTuple):
    """Each is by (cell, type, the spell's first type), for one individual who starts a spell."""

    edges: Floats
    lived: Floats  # the time spent in the cell
    births: Floats  # by the young's type
    begun: Floats  # new spells, during the cell
    due: Floats  # new spells, at the cell's start
    steps: Floats  # from one edge to the next, as (cell, to, from)
    yields: Floats  # new spells and young, during the cell, for one who is there at its start

    @property
    def middles(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def discount(self, r: float, at_start: bool = False) -> Floats:
        return np.exp(np.minimum(-r * (self.edges[:-1] if at_start else self.middles), 600))

    def discounted(self, r: float, power: int = 0) -> tuple[Floats, Floats]:
        """The young and the new spells, each weighed by exp(-r × its time) × its time^power."""
        during, at_start = (
            self.discount(r) * self.middles**power,
            self.discount(r, True) * self.edges[:-1] ** power,
        )
        births, begun = (np.tensordot(during, one, 1) for one in (self.births, self.begun))
        return births, begun + np.tensordot(at_start, self.due, 1)


class Growth(NamedTuple):
    r: float
    starts: Floats  # how often each kind of spell starts, in the stable population
    values: Floats  # the reproductive value at that start
    stable: Floats  # by (cell, type). It sums to 1, or is NaN if there is no such population


class Life:
    """A species' rates along its clocks, while it is rare and the others are as they start."""

    def __init__(self, community: Community, size: float, index: int) -> None:
        field = VectorField(community, size, order_within(community, 200, most=8), 1e-100)
        self.aged, self.species = AgedField(field), field.community.species[index]
        spans = [field.columns[at] for at in field.community.groups[self.species.name]]
        self.nodes = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        self._own = [flux for flux in self.aged.fluxes if flux.event.actor == index]
        self._index, self._start = index, field.start()

    def rates(self, clocks: Floats, mix: Array | float = 1.0) -> tuple[Floats, Floats, Floats]:
        """By (clock, type): the losses. By (clock, to, from): the moves and the births."""
        aged, field, x = self.aged, self.aged.field, self._start.copy()
        x[self.nodes] = _RARE * mix
        founders = np.zeros((_FOUNDERS, field.width))
        for span, (_, index, kind, _) in zip(field.columns, field.community.columns, strict=True):
            low, high = field.community.species[index].initial_ages[kind] or (0, 0)
            founders[:, span] = low + (high - low) * (np.arange(_FOUNDERS)[:, None] + 0.5) / _FOUNDERS
        ages, each = aged.within_limits(Ages.exactly(clocks[:, None])), np.eye(field.width)[self.nodes]
        moves = np.zeros((len(clocks), len(self.nodes), field.width))
        with np.errstate(all="ignore"):
            found = aged.at(field, ages, Ages.exactly(founders))(np.tile(x / _FOUNDERS, (_FOUNDERS, 1)))
            for flux, rate, route in zip(aged.moves, found.moves, aged.routes, strict=True):
                if flux.event.actor == self._index:
                    rate = np.broadcast_to(rate, (len(clocks), len(flux.actors.nodes)))
                    add_moves(moves, np.where(each[:, flux.nodes] > 0, rate[:, None], 0), *route)
            births = field.offspring(each)[:, self.nodes].T * found.births[:, None, self.nodes]
        losses, moves, births = (
            np.where(abs(one) < _NOTHING, 0, one)
            for one in (found.losses[:, self.nodes], moves[..., self.nodes].swapaxes(1, 2), births)
        )
        return losses, moves, births

    def tables(self) -> Iterator[Spells]:
        """On ever finer grids. There are at least three, and each shows every peak of the rates."""
        self._check()
        lengths = self.aged.lengths[self.nodes]
        edges = np.union1d(GRID, lengths[lengths < GRID[-1]])
        ahead = self._spells(edges).lived.max((1, 2))[::-1].cumsum()[::-1] / np.diff(edges)
        last, likely = (min(int((ahead > least).sum()) + 1, len(edges) - 1) for least in (_GONE, _NOTHING))
        features = Features.along("clock", self._own, self.aged.field.state(self._start))
        edges = np.union1d(edges[: last + 1], features.jumps(end := edges[likely], _MOST_JUMPS))
        tables, is_resolved = list[Spells](), False
        for halvings in range(10):
            if halvings > 2 and len(edges) * len(self.nodes) * self.aged.field.width > _MOST_VALUES:
                break
            tables = [*tables[-2:], self._spells(edges)]
            if is_resolved:
                yield tables[-1]
            elif halvings > 1 and not features.hides_a_peak(edges[(edges > 1e-4 * end) & (edges <= end)]):
                totals = np.array([np.add(*one.discounted(0)).sum() for one in tables])
                if is_resolved := np.ptp(totals) <= _ROUGHLY * totals.max():
                    yield from tables
            edges = np.union1d(edges, (edges[1:] + edges[:-1]) / 2)
        if not is_resolved:
            raise NoLifeTable("its rates change too sharply with age for a life table")

    def _check(self) -> None:
        community, species = self.aged.community, self.species
        met = {
            flux.event.partner for flux in self._own if len(clocks_of(flux.term.rate.whole, Reads.PARTNER))
        }
        others = (community.species[at] for at in met if at not in (None, self._index))  # type: ignore[index]
        names = {community.populations[at] for at in community.groups[species.name]}
        obstacles = {
            "it has a range of traits": species.ranges,
            "it has a projection": species.name in community.projected,
            f"it has over {_MOST_STAGES} types": len(self.nodes) > _MOST_STAGES,
            TWO_CLOCKS: names.intersection(one_clock(community).conflicts),
            "its rates read the ages of a species whose ages are stable too": any(
                None in one.initial_ages for one in others
            ),
        }
        for obstacle in filter(obstacles.get, obstacles):
            raise NoLifeTable(obstacle)
        both = zip(self.rates(GRID), self.rates(GRID, np.sqrt(np.arange(len(self.nodes)) + 2)), strict=True)
        if not all(np.allclose(one, other, 1e-9, _NOTHING, equal_nan=True) for one, other in both):
            raise NoLifeTable("its rates depend on the mix of its types, as with two sexes")

    def _spells(self, edges: Floats) -> Spells:
        widths, eye = np.diff(edges)[:, None, None], np.eye(len(self.nodes))
        losses, moves, births = self.rates((edges[1:] + edges[:-1]) / 2)
        is_valid = (losses >= 0) & ((moves >= 0) & (births >= 0) & (moves + births < np.inf)).all(1)
        losses, moves, births = (
            np.nan_to_num(one, posinf=1e300).clip(min=0) for one in (losses, moves, births)
        )
        stay, leave = self._delays(edges[:-1])
        carried = moves * self._keeps_clock
        within = stay @ carried - eye * losses[:, None]
        steps, lived = _exponentials(
            within * np.minimum(widths, _FASTEST / losses.max(1)[:, None, None].clip(min=1e-290))
        )
        steps, lived = steps @ stay, lived @ stay * widths
        reached, reach = np.concatenate([eye[None], steps[:-1]]), 1
        while reach < len(reached):  # the products of the steps so far, by doubling
            reached[reach:], reach = reached[reach:] @ reached[:-reach], 2 * reach
        if ((stay @ reached).max(2)[~is_valid] > _NOTHING).any():
            raise NoLifeTable("one of its rates is negative or not finite at an age that it reaches")
        begun, spent = moves - carried + leave @ carried, lived @ reached
        yields = (births + begun) @ lived + leave
        return Spells(edges, spent, births @ spent, begun @ spent, leave @ reached, steps, yields)

    @cached_property
    def _keeps_clock(self) -> Floats:
        """For a move, as (to, from)."""
        is_aged = self.aged.is_aged[self.nodes]
        return np.outer(is_aged, is_aged) * 1.0

    def _delays(self, clocks: Floats) -> tuple[Floats, Floats]:
        """Where the ended delays take each type, as (clock, to, from): in its spell, or in a new one."""
        lengths, targets = self.aged.lengths[self.nodes], self.aged.targets[self.nodes]
        leads = ((self.nodes[:, None] == targets) & (targets != DEAD)) * 1.0
        ended, which = np.unique(clocks[:, None] >= lengths, axis=0, return_inverse=True)
        stay, leave = np.tile(np.eye(len(lengths)), (len(ended), 1, 1)), np.zeros((len(ended), *leads.shape))
        while (going := stay * ended[..., None]).any():
            stay += (leads * self._keeps_clock) @ going - going
            leave += (leads * (1 - self._keeps_clock)) @ going
        return stay[which.ravel()], leave[which.ravel()]


def growth(spells: Spells) -> Growth:
    """r is the discount at which a spell is worth just itself, in young and in later spells."""
    from scipy import linalg, optimize

    def excess(r: float) -> float:
        return float(np.log(np.abs(np.linalg.eigvals(np.add(*spells.discounted(r)))).max(initial=1e-300)))

    if not spells.births.any():
        raise NoLifeTable("it does not breed while it is rare")
    near, far = 0.0, 1e-10 if excess(0) > 0 else -1e-10
    while excess(far) * far > 0:
        near, far = far, 8 * far
        if abs(far) > 1e12:
            raise NoLifeTable("Euler and Lotka's equation has no root")
    r = optimize.brentq(excess, near, far, xtol=1e-25, rtol=1e-14)
    roots, left, right = linalg.eig(np.add(*spells.discounted(r)), left=True)
    at = roots.real.argmax()
    starts, values = (np.where(abs(one[:, at]) > 1e-14, abs(one[:, at]), 0) for one in (right, left))
    with np.errstate(divide="ignore"):
        logs = np.log((spells.lived @ starts).clip(min=0)) - r * spells.middles[:, None]
    stable = np.exp(logs - logs.max())
    # The grid ends where nobody is left. If the discounted old still count there, they pile up for ever.
    is_tail = (spells.lived.max((1, 2)) < 1e-150) | (spells.middles > GRID[-1] / 2)
    if (spells.births @ starts * spells.discount(r)[:, None])[is_tail].sum() > 1e-9:
        raise NoLifeTable("it dies out faster than its life table can follow")
    if (abs(roots - roots[at]) < 1e-9).sum() > 1 or stable[is_tail].sum() > 1e-9 * stable.sum():
        return Growth(r, starts * np.nan, values * np.nan, stable * np.nan)
    return Growth(r, starts, values, stable / stable.sum())


def _exponentials(matrices: Floats) -> tuple[Floats, Floats]:
    """exp(A), and the mean of exp(sA) over s from 0 to 1, by scaling and squaring, all at once."""
    halvings = np.ceil(np.log2(16 * abs(matrices).sum(1).max(1).clip(min=1 / 16))).astype(int)
    small, eye = np.ldexp(matrices, -halvings[:, None, None]), np.eye(matrices.shape[1])
    mean = eye + 0 * small
    for order in range(9, 1, -1):
        mean = eye + small @ mean / order
    whole = eye + small @ mean
    for turn in range(halvings.max()):
        at = halvings > turn
        mean[at], whole[at] = (mean[at] + whole[at] @ mean[at]) / 2, whole[at] @ whole[at]
    return whole, mean
