"""The variables in which the ODE is solved.

A node is held as a logarithm, so it can fall to 1e-1000, come back, and never be negative. A logarithm
cannot start from nothing, so a node that is still filling is held as a multiple of its species' own
scale. So are the nodes of a species that mutates by steps, whose weights have both signs.
"""

import math

import numpy as np

from ecology.basics.arrays import Array, Floats
from ecology.rates.vector_field import Rates, VectorField

_NOISE, _RESOLVED = 1e-100, 1e-80  # times the scale: the solver's error, and the least that is told from it
_DRIFT = 7.0  # in logs: how far a node or a species may move before the scales are renewed
_FILLING = 1e3  # an inflow per capita, over the turnover, past which a node counts as still filling
_LAYER = 300.0  # in logs: the range of densities that is handled in one unit
_LEAST, _MOST = -690.0, 640.0  # in logs: the least density that a rate sees, and the greatest ratio
_HIDDEN = -600.0  # in logs: below this, a density enters an inflow's rate to first order only
_DEEP, _NARROWEST_GAP, _WIDEST_GAP = -150.0, 40.0, 100.0  # in logs: where `_lift` begins, and what it leaves
_NEAR, _FAR = 1e-6, 0.1  # relative changes of the densities, that are tried to see if a threshold is close
_NEAR_NODES = 2  # along a chain of empty ones
_UNDEFINED = 1e100  # a slope that makes the solver reject its step. It would accept NaN


def log(x: Floats) -> Floats:
    """Logarithms, with -inf for nobody."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(x, 0))


def densities(logs: Floats) -> Floats:
    """The densities as the rates see them, in which nobody vanishes by underflow."""
    alive = logs > -np.inf
    return _exp(logs + _lift(np.where(alive, logs, 0.0))) * alive


def _lift(logs: Floats) -> Floats | float:
    """What brings the deepest logs within a float's range, by narrowing the wide gaps between them.

    A formula then still sees their order, and each ratio that is not extreme.
    """
    if logs.min() > _DEEP - _WIDEST_GAP:
        return 0.0
    order = np.argsort(-logs)
    gaps = -np.diff(logs[order].clip(max=_DEEP), prepend=_DEEP)
    widest = (_DEEP - _LEAST) / (1 + np.count_nonzero(gaps > _NARROWEST_GAP))
    lift = np.empty(len(logs))
    lift[order] = (gaps - min(max(widest, _NARROWEST_GAP), _WIDEST_GAP)).clip(min=0).cumsum()
    return lift


def growth_rates(field: VectorField, logs: Floats) -> Floats:
    """Each node's rate of change per capita, however rare it is; 0 for an empty one."""
    alive = logs > -np.inf
    with np.errstate(all="ignore"):
        gains, losses = _balance(field, np.where(alive, logs, 0.0), alive * 1.0)
        return np.where(alive, gains - losses, 0.0)


def _balance(field: VectorField, scales: Array, shares: Array) -> tuple[Array, Array]:
    """For the densities exp(scales) × shares: the gains in those units, and the losses per capita."""
    levels = scales.real.reshape(-1, field.width)[0]
    is_deep = not field.is_static and levels.min() < _DEEP - _WIDEST_GAP
    rates = field.rates(_exp(scales + _lift(levels) if is_deep else scales) * shares)
    gains, waiting, feeding, hidden = rates.births * shares, field.has_inflow, rates, levels < _HIDDEN
    if is_deep and waiting.any():  # an inflow may be a product of densities, which a lift would not keep
        feeding = field.rates(_exp(scales) * shares * ~hidden)

    def inflow(rates: Rates, unit: float) -> Array:
        found = field.gains(_in_units(scales, unit) * shares, rates, math.exp(max(unit, _HIDDEN)))
        return np.where(np.isfinite(found), found, 0.0) if is_deep else found  # a ratio may underflow

    while waiting.any():  # gains are linear in their sources, so each layer of depth takes its own unit
        top = levels[waiting].max()
        layer, found = waiting & (levels >= top - _LAYER), inflow(feeding, top)
        if is_deep and top < _HIDDEN + _LAYER:
            # A rate may be linear in a hidden density, as the force of infection is. So all rise as one.
            rise = -_LAYER - top
            risen = field.rates(_exp(scales + hidden * np.minimum(rise, _DEEP - levels)) * shares)
            found = found + (inflow(risen, top + rise) - inflow(feeding, top + rise))
        np.divide(found, _in_units(scales, top), out=gains, where=layer)
        waiting = waiting & ~layer
    return gains, rates.losses


def _in_units(logs: Array, unit: float) -> Array:
    return np.exp(np.where(logs.real - unit > _MOST, _MOST, logs - unit))


def _exp(logs: Array) -> Array:
    return np.exp(np.where(logs.real < _LEAST, _LEAST, logs))


def _sudden_inflow(field: VectorField, logs: Floats, turnover: float) -> Floats:
    """What may soon enter each node whose inflow is about to switch, as a log density. Else -inf.

    An inflow such as max(0, prey − 1) or max(0, sin(t)) is mostly rounding error as it starts. A node that
    holds little else cannot be had to any relative accuracy, and nor can those that it feeds.
    A node's births into itself are no inflow: they are in proportion to what it holds.
    """
    if field.is_static or not field.has_inflow.any():
        return np.full(len(logs), -np.inf)

    def inflow(x: Floats, elapsed: float = 0.0) -> Floats:
        rates = field.later(elapsed).rates(x)
        gains = field.gains(x, rates._replace(births=rates.births * ~field.breeds_true))
        return np.nan_to_num(gains, posinf=0) * field.has_inflow / turnover

    x, turns = densities(logs), np.random.default_rng(0).uniform(-1, 1, (4, len(field.columns)))
    turns = field.on_nodes(np.vstack([turns, -turns]))
    with np.errstate(all="ignore"):
        now = inflow(x)
        near, far = (abs(inflow(x * (1 + reach * turns)) - now).max(0) for reach in (_NEAR, _FAR))
        if field.timing:
            instant = _NEAR * max(abs(field.now[0]), 1 / turnover)
            soon = [abs(inflow(x, instant * many) - now) for many in (1, 10, 100, 1000)]
            near, far = np.maximum(near, soon[0]), np.max([far, *soon], axis=0)
        usual, sudden = x + abs(now), np.zeros(len(x))
        more = np.where(near > 0.01 * usual, far, 0.0)
        while more.any():
            sudden += more
            fed = inflow(x + sudden) - now
            more = np.where((sudden == 0) & (fed > _FILLING * usual), fed, 0.0)
        return log(sudden) + np.where((x > 0) & (log(sudden) < _DEEP), logs - log(x), 0.0)


def _distant_inflow(field: VectorField, x: Floats, turnover: float) -> Floats:
    """Roughly what each empty node will hold after one turnover, if it is far down a chain of empty ones.

    The k-th fills as t^k. To follow that to a relative accuracy from t = 0 would take very many steps.
    """
    soon, distant = x.copy(), np.zeros(len(x))
    for depth in range(1, len(x) * bool((field.has_inflow & (x == 0)).sum() > _NEAR_NODES)):
        with np.errstate(all="ignore"):
            gains = np.nan_to_num(field.gains(soon, field.rates(soon)), posinf=0) / turnover / depth
        if not (filled := (soon == 0) & (gains > 0)).any():
            break
        soon[filled], distant[filled] = gains[filled], gains[filled] * (depth > _NEAR_NODES)
    return distant


class Coordinates:
    """Serves from one state until it is `outgrown`. Time starts at 0 there."""

    def __init__(
        self, field: VectorField, logs: Floats, signs: Floats | float = 1.0, pace: float = 0.0
    ) -> None:
        """The densities are signs × exp(logs). The `turnover` is at least `pace`, as rates may pick up."""
        self.field, empty, fed, x = field, np.isneginf(logs), field.has_inflow, densities(logs)
        now = field.rates(x)
        # Where nothing is born or dies yet, arrivals set the pace.
        self.turnover = max(float(now.turnover.max() or now.arrivals.max() / (x.max() or 1) or 1), pace)
        self._pace = pace
        self._species = field.on_nodes(np.array([column.species for column in field.community.columns]))
        self._signed = np.array([nodes.is_signed for nodes in field.nodes])[self._species]
        rates, sudden = growth_rates(field, logs), _sudden_inflow(field, logs, self.turnover)
        self._sudden, self._steps = sudden > -np.inf, 0
        self._linear = self._signed | self._sudden | (fed & (empty | (rates > _FILLING * self.turnover)))
        self._alive = np.where(empty & ~self._linear, 0.0, 1.0)
        self._any_linear, self._unsigned_inflow = self._linear.any(), fed & ~self._signed

        arriving = log(now.arrivals / self.turnover).clip(max=0)
        scales = self._greatest(np.max([logs, arriving, sudden], axis=0))
        self._scales = np.where(np.isneginf(scales), 0.0, scales)
        self._floors = np.exp(
            np.maximum(sudden, log(_distant_inflow(field, x, self.turnover))) - self._scales
        )
        # A scale sinks with a species that is dying out, so that its long decline takes few steps.
        sinking = self._greatest(np.where(logs == scales, rates, -np.inf)).clip(max=0)
        self._trend = np.where((self._scales < -10 * _DRIFT) & np.isfinite(sinking), sinking, 0.0)
        shares = signs * np.exp(logs - self._scales)
        self.start: Floats = np.where(self._linear, shares, np.where(empty, 0.0, logs))
        self._peaks = abs(shares)
        plain = not fed.any() and field.width <= 200 and field.is_affine and not field.timing
        self._matrix = field.lotka_volterra if plain else None

    def _greatest(self, values: Floats) -> Floats:
        """For each node, the greatest value in its species."""
        greatest = np.full(len(self.field.nodes), -np.inf)
        np.maximum.at(greatest, self._species, values)
        return greatest[self._species]

    def first_step(self, span: float, turnovers: float) -> float | None:
        """Near rest the solver's own choice is far too long. From an empty node it must be very short."""
        return None if (self.start[self._linear] < 1e-9).any() else min(span, turnovers / self.turnover)

    def absolute(self, tolerance: float) -> Floats:
        """Weights of both signs, and thresholds, leave a rounding error that no tolerance can get below."""
        least = np.maximum(np.where(self._signed, 1e-3 * tolerance, _NOISE), tolerance * self._floors)
        return np.where(self._linear, least, tolerance)

    def slope(self, t: float, u: Array) -> Array:
        logs, linear = np.minimum(u, 300), self._linear
        if self._matrix:  # the same terms, gathered so that they cost one product
            return (self._matrix[0] + np.exp(logs) * self._alive @ self._matrix[1].T) * self._alive
        shares = np.where(linear, u, self._alive)
        gains, losses = _balance(
            self.field.later(t), np.where(linear, self._scales + self._trend * t, logs), shares
        )
        if not self.field.is_static:  # an inflow that is negative by rounding could empty a rare node
            gains[(gains.real < 0) & self._unsigned_inflow] = 0
        slope = gains - (losses + self._trend * linear) * shares
        return slope if np.isfinite(slope).all() else np.where(np.isfinite(slope), slope, _UNDEFINED)

    def jacobian(self, t: float, u: Floats) -> Floats:
        """By a complex step. LSODA's own differences scale with u, and so fail at a density of 1."""
        # The columns of empty nodes are left out. Through them, rounding would start an epidemic.
        steps = np.diag(np.where(self._linear & (u == 0), 0.0, 1e-30j))
        return self.slope(t, u + steps).imag.T * 1e30

    def logs(self, t: float, u: Floats) -> Floats:
        if self._any_linear:
            u = np.where(self._linear, log(u) + self._scales + self._trend * t, u)
        return np.where(self._alive, u, -np.inf)

    def outgrown(self, t: float, u: Floats, logs: Floats) -> bool:
        """Whether a node that is no logarithm has fallen far, or its species has left its scale.

        Now and then, also whether a threshold has come near or been left behind.
        """
        self._steps += 1
        if self._steps % 100 == 0:
            sudden = _sudden_inflow(self.field.later(t), logs, self.turnover) > -np.inf
            if (sudden != self._sudden).any():
                return True
        if not self._any_linear:
            return False
        self._peaks = np.maximum(self._peaks, u)
        resolved = self._peaks > np.maximum(_RESOLVED / 1e-10, 1e-6 * self._floors)
        fallen = ~self._signed & resolved & (u < self._peaks * math.exp(-_DRIFT))
        moved = self._greatest(logs) - (self._scales + self._trend * t)
        was_there = self._greatest(np.where(self._linear, self._peaks, self._alive)) >= 0.5
        return bool((self._linear & (fallen | ((abs(moved) > _DRIFT) & was_there))).any())

    def renewed(self, t: float, u: Floats, gone: Array | bool = False) -> "Coordinates":
        """The coordinates that serve from here, with the nodes that are `gone` made empty."""
        noise = self._linear & ~self._signed & (u < _RESOLVED) & ~(self._sudden & (u > 0))
        sizes = np.where(noise, 0.0, np.where(self._linear, abs(u), u))
        logs = np.where(gone, -np.inf, self.logs(t, sizes))
        return Coordinates(self.field.later(t), logs, np.where(self._signed, np.sign(u), 1.0), self._pace)
