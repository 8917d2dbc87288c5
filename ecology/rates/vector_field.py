"""The event table's rates at given densities: the terms of the ODE."""

import copy
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ecology.basics.arrays import Array, Floats, Ints
from ecology.community import Community
from ecology.events import Effect
from ecology.files.resolve import at_size
from ecology.formulas.tree import Formula
from ecology.rates.flux import Flux, Members, State, indexer
from ecology.rates.quadrature import Nodes, order_within
from ecology.rates.smoothing import ramped, unchecked
from ecology.rates.timing import Timing
from ecology.terms import Factors, Term, terms

_GATHERED = 400  # nodes, up to which one matrix is cheaper than a loop over the terms
_PER_TERM = 1000  # densities, whose arithmetic costs as much as taking up one more term
_SUMMED = (Effect.BIRTH, Effect.DEATH, Effect.ARRIVAL)


class Rates(NamedTuple):
    """At each node. All but the arrivals are per capita."""

    births: Array
    losses: Array  # by death or by a move
    arrivals: Array
    moves: list[Array]  # for each of `VectorField.moves`, at its own nodes

    @property
    def net(self) -> Array:
        return self.births - self.losses

    @property
    def turnover(self) -> Array:
        return abs(self.births) + abs(self.losses)


@dataclass
class Work:
    """How many terms have been evaluated. It stands in for time, and is the same on any machine."""

    done: float = 0.0
    most: float = math.inf  # the callers check this


class VectorField:
    """Evaluates the table on a state: a density per node, the born first and then the unborn.

    For typed communities the nodes are the columns. `order` is the number of nodes along each range, and
    `ramp` the relative width of a test (see `smoothing`). States may be stacked on leading axes, and may
    have an infinitesimal imaginary part, which gives exact derivatives.

    The rates are those of `now`: a time and an environment. It is the typical one, unless `at` sets another.
    The terms that read an individual's clocks are not among the `fluxes`. `ecology.ages` adds those.
    """

    def __init__(self, community: Community, size: float, order: int = 0, ramp: float = 1e-10) -> None:
        self.community = community = at_size(community, size)
        self.size, self.order, self.ramp = size, order or order_within(community, 0, most=2), ramp
        self.now, self._until = community.typical, math.inf
        self.work = Work()  # which the copies share
        self._lay_out_nodes()
        self._known_members: dict[tuple[int, bytes, bool], Members] = {}
        self.fluxes = [self.flux(term) for term in terms(community) if not term.reads_clocks]
        self.is_static = all(flux.is_static for flux in self.fluxes)  # no formula reads the state
        self.timing = Timing([flux for flux in self.fluxes if not flux.is_static])
        self._find_inflows()
        self._gather()

    def _lay_out_nodes(self) -> None:
        """The span of the state that holds each species' `born`, its `unborn`, and each of the `columns`."""
        self.nodes, self.width = [Nodes(species, self.order) for species in self.community.species], 0
        self.born = [self._reserve(nodes.count) for nodes in self.nodes]
        self.unborn = {
            at: self._reserve(one.count) for at, one in enumerate(self.nodes) if one.species.gestates
        }
        self.columns = []
        for column in self.community.columns:
            span = (self.unborn if column.unborn else self.born)[column.species]
            at = span.start + column.type
            self.columns.append(span if self.nodes[column.species].axes else slice(at, at + 1))
        self._firsts = np.array([span.start for span in self.columns])
        # Each node's share of the founders of its column.
        self.share = np.concatenate([self.nodes[at].share for at in (*range(len(self.nodes)), *self.unborn)])

    def _find_inflows(self) -> None:
        """Where moves and births lead, and which nodes gain anything but copies of their own members."""
        self.moves = [flux for flux in self.fluxes if flux.event.effect == Effect.MOVE]
        self._routes = [(flux.weights, self.targets(flux)) for flux in self.moves]
        # For each species whose young may enter another node than their parent's: the chances and the nodes.
        self.nurseries = {
            index: [
                (chance, indexer(self._nodes_of(np.array(columns), index)))
                for chance, columns in self.community.newborn(index)
            ]
            for index, one in enumerate(self.community.species)
            if one.gestates or one.mutation or one.born_as
        }
        self._open, self.breeds_true = np.ones(self.width), np.ones(self.width, bool)
        for index in self.nurseries:
            self.breeds_true[self.born[index]] = False
        self.has_inflow = ~self.breeds_true
        for flux in self.fluxes:
            self.has_inflow[flux.actors.nodes] |= flux.event.effect == Effect.ARRIVAL
        for _, nodes in chain(*self.nurseries.values(), self._routes):
            self.has_inflow[nodes] = True

    def _reserve(self, count: int) -> slice:
        self.width += count
        return slice(self.width - count, self.width)

    def _nodes_of(self, columns: Ints, species: int) -> Ints:
        """For each of a species' types or nodes, the node that it has in these columns."""
        nodes = self.nodes[species]
        return self._firsts[columns] + (np.arange(nodes.count) if nodes.axes else 0)

    def _members(self, species: int, types: Ints, unborn: bool = False) -> Members:
        if (key := (species, types.tobytes(), unborn)) not in self._known_members:
            self._known_members[key] = self._find_members(species, types, unborn)
        return self._known_members[key]

    def _find_members(self, species: int, types: Ints, unborn: bool) -> Members:
        nodes, born = self.nodes[species], np.array(self.community.born(species))[types]
        columns = np.array(self.community.unborn(species))[types] if unborn else born
        traits = (
            nodes.traits
            if nodes.axes or len(types) == nodes.count
            else {name: values[types] for name, values in nodes.traits.items()}
        )
        return Members(self._nodes_of(columns, species), born, traits)

    def flux(self, term: Term, traits: Mapping[str, Floats] | None = None) -> Flux:
        """A term on the nodes, or for actors with the given continuous `traits`."""
        event = term.event
        actors = self._members(event.actor, term.actors, event.unborn)
        if traits:
            count = len(next(iter(traits.values())))
            every = {name: values[:1] for name, values in actors.traits.items()} | dict(traits)
            actors = Members(actors.nodes[:1].repeat(count), actors.columns, every)
        partners = None if event.partner is None else self._members(event.partner, term.partners)
        return Flux(term, actors, partners, _for_solver(term.rate, self.ramp))

    def targets(self, move: Flux) -> Ints:
        """The nodes that a move leads to, as (actor's node, target)."""
        return self._nodes_of(move.term.targets.T, move.event.actor).T

    def _gather(self) -> None:
        """Add up, once, the terms that never change and those that are linear in the densities."""
        self._steady, self._varying = np.zeros((len(Effect), self.width)), list[Flux]()
        self._linear = np.zeros((2, self.width, self.width)) if self.width <= _GATHERED else None
        for flux in self.fluxes:
            effect, nodes = flux.event.effect, flux.actors.nodes
            if effect == Effect.MOVE:
                continue
            if flux.is_regular and not flux.partners:
                self._steady[effect, nodes] += flux.per_capita(self._open, None)
            elif flux.is_regular and flux.partners and self._linear is not None:
                self._linear[effect][flux.partners.nodes[:, None], nodes] += flux.matrix().T
            else:
                self._varying.append(flux)

    def at(self, now: Floats, until: float = math.inf) -> "VectorField":
        """The same terms at another `now`. Their clock stops at `until`, just short of a jump in time."""
        other = copy.copy(self)
        other.now, other._until = now, until
        vars(other).pop("lotka_volterra", None)
        return other

    def later(self, elapsed: float) -> "VectorField":
        """The same terms after some time, in which the environment has not jumped."""
        if not self.timing:
            return self
        now = self.now.copy()
        now[0] = min(now[0] + elapsed, self._until)
        return self.at(now, self._until)

    def state(self, x: Array) -> State:
        return State(self.totals(x), self.now)

    def without(self, nodes: Array) -> "VectorField":
        """The same terms, except that nothing enters these nodes."""
        other = copy.copy(self)
        other._open, other.has_inflow = self._open * ~nodes, self.has_inflow & ~nodes
        return other

    def allowed(self, work: float) -> "VectorField":
        """The same terms, with a count of their own, which may reach so much."""
        other = copy.copy(self)
        other.work = Work(most=work)
        return other

    def with_ramp(self, ramp: float) -> "VectorField":
        """The same terms, with tests of another width."""
        if not self.has_jumps:
            return self
        other = VectorField(self.community, self.size, self.order, ramp)
        return other.without(self._open == 0).at(self.now, self._until)

    @cached_property
    def has_jumps(self) -> bool:
        return any(flux.has_jumps for flux in self.fluxes)

    @cached_property
    def is_affine(self) -> bool:
        """Whether each rate per capita is, by its structure, a constant plus a multiple of each density."""
        return all(flux.is_affine for flux in self.fluxes)

    @cached_property
    def can_turn(self) -> bool:
        return any(flux.turning_points for flux in self.fluxes)

    def turns(self, x: Floats) -> Floats:
        """Numbers that change sign where a rate jumps, bends or may peak."""
        state, found = self.state(x), []
        with np.errstate(all="ignore"):
            for flux in self.fluxes:
                if flux.turning_points:
                    found += flux.turning_points(flux.lookup(state, pairs=True))
        return np.concatenate(found, axis=None)

    def rates(self, x: Array) -> Rates:
        self.work.done += (2 + len(self._varying) + len(self.moves)) * (1 + x.size / _PER_TERM)
        sums = np.zeros((*x.shape[:-1], *self._steady.shape), x.dtype) + self._steady
        births, losses, arrivals = (sums[..., effect, :] for effect in _SUMMED)
        if self._linear is not None:
            births += x @ self._linear[Effect.BIRTH]
            losses += x @ self._linear[Effect.DEATH]
        moves, state = [], None if self.is_static else self.state(x)
        if state is not None and state.totals.real.min() < 0:  # by a solver's rounding
            state = State(np.where(state.totals.real < 0, 0.0, state.totals), self.now)
        with np.errstate(all="ignore"):  # what is undefined comes out as NaN
            for flux in self._varying:
                sums[..., flux.event.effect, flux.nodes] += flux.of_those_present(x, state)
            for flux, (weights, _) in zip(self.moves, self._routes, strict=True):
                moves.append(flux.of_those_present(x, state))
                losses[..., flux.nodes] += moves[-1] * weights.sum(1)
        return Rates(births, losses, arrivals * self.share, moves)

    def offspring(self, births: Array) -> Array:
        """Turn births by the parent's node into births by the node that they enter."""
        if not self.nurseries:
            return births
        entering = births * self.breeds_true
        for index, nurseries in self.nurseries.items():
            young = self.nodes[index].offspring(births[..., self.born[index]])
            for chance, nodes in nurseries:
                _add_at(entering, nodes, chance * young)
        return entering

    def gains(self, x: Array, rates: Rates, unit: float = 1.0) -> Array:
        """The density that enters each node per unit time. Both it and `x` are multiples of `unit`."""
        gains = self.offspring(rates.births * x) + rates.arrivals / unit
        for flux, rate, route in zip(self.moves, rates.moves, self._routes, strict=True):
            add_moves(gains, rate * x[..., flux.nodes], *route)
        return gains * self._open

    def __call__(self, x: Array) -> Array:
        """The ODE's right-hand side."""
        rates = self.rates(x)
        return self.gains(x, rates) - rates.losses * x

    def along(self, x: Floats, directions: Floats) -> Floats:
        """The Jacobian times each row of `directions`, by a complex step: nothing is subtracted."""
        return self(x + 1e-100j * directions).imag * 1e100

    def jacobian(self, x: Floats) -> Floats:
        return self.along(x, np.eye(self.width)).T

    @cached_property
    def lotka_volterra(self) -> tuple[Floats, Floats]:
        """r and A, such that births − losses is r + A x per capita, if it `is_affine`."""
        slopes = self.rates(1e-100j * np.eye(self.width)).net.imag * 1e100
        return self.rates(np.zeros(self.width)).net, slopes.T

    def on_nodes(self, values: Array) -> Array:
        """Repeat the last axis, of columns, for each of their nodes."""
        return np.repeat(values, np.diff(self._firsts, append=self.width), axis=-1)

    def totals(self, x: Array) -> Array:
        """Sum the last axis, of nodes, into columns."""
        return x if self.width == len(self.columns) else np.add.reduceat(x, self._firsts, axis=-1)

    def start(self) -> Floats:
        """The state at the start, before any intervention, from the unrounded densities."""
        x = np.zeros(self.width)
        for nodes, born in zip(self.nodes, self.born, strict=True):
            x[born] = nodes.share * nodes.species.start / (self.size if nodes.species.start_is_count else 1)
        if self.unborn:
            # Under a constant history, as many mature as are conceived.
            with np.errstate(all="ignore"):
                rates = self.rates(x)
                steady = np.nan_to_num(self.gains(x, rates) / rates.losses, posinf=0).clip(min=0)
            for index, unborn in self.unborn.items():
                given = self.nodes[index].species.initial_unborn
                x[unborn] = steady[unborn] if given is None else self.nodes[index].share * given
        return x

    def tallied(self, x: Floats) -> Floats:
        """The density that each tally counts per unit of time, from the transitions."""
        rates = np.zeros((*x.shape[:-1], len(self.community.tallies)))
        for flux, rate, (weights, _) in zip(self.moves, self.rates(x).moves, self._routes, strict=True):
            if flux.event.tally is not None:
                rates[..., flux.event.tally] += (rate * x[..., flux.nodes] * weights.sum(1)).sum(-1)
        return rates


@lru_cache(maxsize=4096)  # many terms have the same formula
def _for_solver(rate: Factors, ramp: float) -> Formula:
    return unchecked(ramped(rate.whole, ramp))


def add_moves(gains: Array, leaving: Array, weights: Floats, targets: Ints) -> None:
    """Both `weights` and `targets` are by (actor's node, target)."""
    if weights.shape[1] > 1:
        gains[..., targets[0]] += leaving @ weights
    else:
        _add_at(gains, targets[:, 0], leaving * weights[:, 0])


def _add_at(sums: Array, nodes: Ints | slice, amounts: Any) -> None:
    """Several nodes may feed one."""
    if isinstance(nodes, slice):
        sums[..., nodes] += amounts
    else:
        np.add.at(sums.T, nodes, amounts.T)
