"""How a chain empties over time. A curve maps t to the chance of each exit by then, and last of none."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.stats import poisson

from ecology.basics.arrays import Array, Floats
from ecology.basics.progress import report
from ode_reference.master.answer import Curve
from ode_reference.master.chain import Chain
from ode_reference.master.occupancy import factorise

Tail = tuple[Floats, float]  # the quasi-stationary distribution, and its rate of loss

_TASK = "Solving for the survival curve"
_BASIS, _CHECK = 40, 34  # Krylov vectors, and how many of them make the rougher answer that checks it


def _extra_jumps(chain: Chain, mean: float) -> float:
    """Enough that even a loss which needs an unlikely run of jumps is counted in full."""
    return 12 * math.sqrt(mean) + 3 * chain.crowd + 100


def uniformization_cost(chain: Chain, t_end: float) -> float:
    """About how many multiplications it takes."""
    mean = chain.leaving.max() * t_end
    return (mean + _extra_jumps(chain, mean)) * (chain.jumps.nnz + 3 * chain.jumps.shape[0] + 10_000)


def uniformized(chain: Chain, t_end: float, tail: Tail | None, budget: float) -> Curve | None:
    """Jensen's method. It only adds, so the smallest chance keeps its relative accuracy.

    Returns None if it has neither reached t_end nor settled within the budget of multiplications.
    """
    leaving = chain.leaving
    pace, total = 1.01 * leaving.max(), len(leaving)
    needed = pace * t_end + _extra_jumps(chain, pace * t_end)
    steps = int(needed * min(1.0, budget / uniformization_cost(chain, t_end * 1.01)))
    if steps < int(needed) and not tail:
        return None
    # One product gives the next distribution and, below it, what left by each exit.
    move = sparse.vstack([chain.jumps.T + sparse.diags_array(pace - leaving), sparse.csr_array(chain.exits)])
    move = move.tocsr() / pace
    shares, after = chain.start, np.zeros((steps + 1, len(chain.exits) + 1))
    after[0, -1], rates = 1, None
    for last in range(1, steps + 1):
        moved = move @ shares
        shares = moved[:total]
        after[last, :-1], after[last, -1] = moved[total:], shares.sum()
        if last % 64 == 0:
            shares[shares < 1e-300] = 0  # subnormal numbers are slow
            report(_TASK, last / steps)
            if tail and shares.any() and _has_settled(chain, shares, tail[0]):
                rates = chain.exits @ tail[0]
                break
    if rates is None and steps < int(needed):
        return None
    after[:, :-1] = after[:, :-1].cumsum(0)

    def settled(log_kept: Array) -> Floats:
        """From the last step on, each jump keeps the same share."""
        assert rates is not None
        gone = after[last, :-1] - np.outer(after[last, -1] * np.expm1(log_kept), rates / rates.sum())
        return np.column_stack([gone, after[last, -1] * np.exp(log_kept)])

    def curve(t: float) -> Floats:
        mean, per_jump = pace * t, 0.0 if rates is None else math.log1p(-rates.sum() / pace)
        low, high = max(mean - 40 * math.sqrt(mean), 0), mean + _extra_jumps(chain, mean)
        if rates is not None and low > last:
            return settled(np.array([-rates.sum() * t - last * per_jump]))[0]
        jumps = np.arange(int(low), int(high if rates is not None else min(high, last)) + 1)
        weights, rows = poisson.pmf(jumps, mean), after[jumps[jumps <= last]]
        if jumps[-1] > last:
            rows = np.vstack([rows, settled((jumps[jumps > last] - last) * per_jump)])
        return weights @ rows / weights.sum()

    return curve


def exit_bounds(chain: Chain, t_end: float) -> Floats:
    """Chernoff's bound on the chance of each exit by t_end, from solves that only add.

    If T is the time of the exit, it is the mean of exp(x (1 − T / t_end)), for any x. The best x is about
    minus the logarithm of the chance.
    """
    logs = np.zeros(len(chain.exits))
    for x in (1, 5, 26, 135, 690):
        step = t_end / x
        diagonal = 1 + step * chain.leaving
        if diagonal.max() > 1e13:  # the 1 would be lost in the rounding
            continue
        scale = 1e300 / diagonal.max()  # the mean of exp(−T / step) may be far under the least float
        shares = factorise(sparse.diags_array(diagonal) - step * chain.jumps.T).solve(scale * chain.start)
        logs = np.minimum(logs, np.log(step * chain.exits @ shares + 1e-305) - math.log(scale) + x)
    return np.exp(logs.clip(min=-700)) * chain.exits.any(1)


class _Leg(NamedTuple):
    """The chain from some time on, projected on a few vectors."""

    generator: Floats
    outputs: Floats  # the exits' rates, and then the mass, of each vector

    def at(self, span: float) -> tuple[Floats, Floats]:
        """The vectors' weights after a span, and what has left by each exit, with the mass that remains."""
        order = len(self.generator)
        augmented = np.zeros((order + 1, order + 1))
        augmented[:order, :order], augmented[0, order] = self.generator * span, 1.0
        with np.errstate(all="ignore"):
            flow = expm(augmented)
            weights, integrals = flow[:order, 0], flow[:order, order] * span
            return weights, np.append(self.outputs[:-1] @ integrals, self.outputs[-1] @ weights)


def _project(
    chain: Chain, solve: Callable[[Floats], Floats], shift: float, shares: Floats
) -> tuple[Floats, _Leg, _Leg]:
    """Arnoldi's method on (I − shift × Q)⁻¹. Returns the basis, the projection and a rougher one."""
    scale = np.linalg.norm(shares)
    basis, small, order = np.zeros((_BASIS + 1, len(shares))), np.zeros((_BASIS + 1, _BASIS)), 0
    basis[0], exact = shares / scale, False
    while order < _BASIS and not exact:
        vector = solve(basis[order])
        for _ in range(2):
            parts = basis[: order + 1] @ vector
            vector -= parts @ basis[: order + 1]
            small[: order + 1, order] += parts
        small[order + 1, order] = length = np.linalg.norm(vector)
        order, exact = order + 1, bool(length < 1e-14)
        basis[order] = vector / (length or 1)
    basis = basis[:order]
    basis *= scale
    outputs = np.vstack([chain.exits @ basis.T, basis.sum(1)])
    fine, rough = (
        _Leg((np.eye(used) - np.linalg.inv(small[:used, :used])) / shift, outputs[:, :used])
        for used in (order, order if exact else _CHECK)
    )
    return basis, fine, rough


def projected(chain: Chain, t_end: float, tail: Tail | None) -> tuple[Curve, Floats] | None:
    """The curve by shift-and-invert Krylov steps, whatever the stiffness, and its error at the end.

    Once it has settled to the `tail`, the chain decays exponentially. Returns None if it breaks down, as it
    may where the rate of loss is under the rounding of the other rates.
    """
    leaving = chain.leaving
    shift = min(t_end / 20, 0.06 * (chain.crowd + 1) / float(chain.start @ leaving))
    shares, t, lu = chain.start, 0.0, None
    gone, error = np.zeros(len(chain.exits) + 1), np.zeros(len(chain.exits) + 1)
    starts, legs = list[float](), list[tuple[Floats, Callable[[float], Floats]]]()
    for _ in range(3000):
        mass = shares.sum()
        if not abs(shares).sum() < 2:
            return None
        if t >= t_end:
            break
        if mass < 1e-13 or (tail and _has_settled(chain, shares, tail[0])):
            starts.append(t)
            legs.append((gone, _decay(chain, mass, tail)))
            break
        lu = lu or factorise(sparse.diags_array(1 + shift * leaving) - shift * chain.jumps.T)
        basis, fine, rough = _project(chain, lu.solve, shift, shares)
        span, miss = _reach(fine, rough, shift, t_end - t)
        if span == 0:
            shift, lu = shift / 4, None
            continue
        starts.append(t)
        legs.append((gone, lambda span, leg=fine: leg.at(span)[1]))  # type: ignore[misc]
        weights, left = fine.at(span)
        shares, gone, error = weights @ basis, np.append((gone + left)[:-1], 0), error + miss
        t = t_end if span == t_end - t else t + span
        if span > 100 * shift:  # the fast changes are over
            shift, lu = span / 30, None
        report(_TASK, t / t_end)
    else:
        return None

    def curve(t: float) -> Floats:
        at = max(bisect_left(starts, t) - 1, 0)
        return (legs[at][0] + legs[at][1](t - starts[at])).clip(0, 1)

    return curve, 1e-15 + error + abs(curve(t_end).sum() - 1) * curve(t_end)


def _reach(fine: _Leg, rough: _Leg, shift: float, most: float) -> tuple[float, Floats]:
    """The longest span over which the two projections agree, and their difference there."""
    span, best = min(shift / 2, most), (0.0, np.zeros(len(fine.outputs)))
    while True:
        (weights, left), (others, rough_left) = fine.at(span), rough.at(span)
        with np.errstate(all="ignore"):
            apart = np.linalg.norm(weights - np.pad(others, (0, len(weights) - len(others))))
        if not (apart < 1e-7 and np.isfinite([left, rough_left]).all()):
            return best
        best = span, abs(left - rough_left)
        if span == most or span > 1e5 * shift:
            return best
        span = min(span * 1.5, most)


def _has_settled(chain: Chain, shares: Floats, settled: Floats) -> bool:
    """Whether what is left differs too little from the quasi-stationary distribution to matter."""
    apart, exits = shares - shares.sum() * settled, chain.ends.sum(0)
    return bool(abs(apart).sum() < 1e-8 and abs(exits @ apart) < 1e-8 * (exits @ settled))


def _decay(chain: Chain, mass: float, tail: Tail | None) -> Curve:
    """What is left leaves at the quasi-stationary rates, or is too little to matter."""
    rates, mass = (chain.exits @ tail[0], max(mass, 0.0)) if tail else (np.ones(len(chain.exits)), 0.0)
    rate = rates.sum()
    return lambda span: mass * np.append(-math.expm1(-rate * span) * rates / rate, math.exp(-rate * span))
