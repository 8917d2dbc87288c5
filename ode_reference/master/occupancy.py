"""The expected time that a chain spends in each state, accurate even when it stays for 1e41.

An LU solve loses about as many digits as the chain makes jumps. So the states where it lingers are made
anchors: the trips between anchors are short, and the small chain of anchors is solved by an elimination
that only adds (Grassmann, Taksar and Heyman).
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from ecology.basics.arrays import Floats
from ode_reference.master.chain import Chain

_LONG_TRIP = 1e8  # jumps
_MOST_ANCHORS = 16


def factorise(matrix: Any) -> Any:
    """LU without pivoting, which keeps an M-matrix's signs. It runs aside, so that Ctrl-C is heard."""
    aside, options = ThreadPoolExecutor(1), {"SymmetricMode": True}
    # Where counts only fall, the matrix is triangular, and any other order would fill it in.
    is_triangular = not (sparse.triu(matrix, 1).nnz and sparse.tril(matrix, -1).nnz)
    order = "NATURAL" if is_triangular else "MMD_AT_PLUS_A"
    future = aside.submit(splu, matrix.tocsc(), order, diag_pivot_thresh=0.0, options=options)
    aside.shutdown(wait=False)
    while True:
        try:
            return future.result(0.1)
        except TimeoutError:
            continue


class Occupancy:
    """Call it with a distribution to start from. `rounding` estimates its relative error."""

    def __init__(self, chain: Chain) -> None:
        self.chain, self.anchors = chain, list[int]()
        leaving = chain.leaving
        while True:
            # An anchor's row is the identity's: a trip ends there. The last bit keeps pivots off zero.
            self.free = np.ones(len(leaving))
            self.free[self.anchors] = 0
            diagonal = np.where(self.free, leaving * (1 + 2e-16), 1.0)
            self.lu = factorise(sparse.diags_array(diagonal) - sparse.diags_array(self.free) @ chain.jumps)
            trip = float(np.abs(self.lu.solve(leaving * self.free)).max())
            if trip < _LONG_TRIP or len(self.anchors) == _MOST_ANCHORS:
                break
            visits = np.abs(self.lu.solve(self.free, "T")) * leaving * self.free
            self.anchors.append(int(visits.argmax()))
        self.rounding = 2e-16 * trip
        self.out = chain.jumps[self.anchors]
        trips = np.array([self.lu.solve(row, "T") for row in self.out.toarray()]).reshape(-1, len(leaving))
        exits = chain.exits.sum(0)
        self.between, self.trips = trips[:, self.anchors], trips * self.free
        self.lost = exits[self.anchors] + self.trips @ exits

    def __call__(self, start: Floats) -> Floats:
        first = self.lu.solve(start, "T")
        with np.errstate(all="ignore"):  # a time past 1e308 is reported by the caller
            return first * self.free + self._spread(_eliminate(self.between, self.lost, first[self.anchors]))

    def _spread(self, at_anchors: Floats) -> Floats:
        times = at_anchors @ self.trips
        times[self.anchors] = at_anchors
        return times

    def quasi_stationary(self, guess: Floats) -> tuple[Floats, float]:
        """The distribution given no loss yet, in the long run, and the rate at which it is lost."""
        total, scale = len(guess), guess.sum()
        shape = guess / scale
        for attempt in range(2000):
            times = self(shape)
            change, shape = abs(times / times.sum() - shape).sum(), times / times.sum()
            if change < 1e-11:
                break
            if attempt == 20 and total > 2:  # inverse iteration is slow when two rates are close
                operator = LinearOperator((total, total), lambda x: self(x.ravel()) / scale, dtype=float)
                try:
                    shape = np.abs(eigs(operator, 1, v0=shape, tol=1e-12, maxiter=50)[1][:, 0])
                    shape /= shape.sum()
                except ArpackNoConvergence:
                    continue
        return shape, 1 / times.sum() if change < 1e-7 else np.nan


def _eliminate(rates: Floats, lost: Floats, start: Floats) -> Floats:
    """Occupancy of a small chain, without a subtraction: a pivot is the sum of its row's other rates."""
    rates, lost, start, pivots = rates.copy(), lost.copy(), start.copy(), np.zeros(len(lost))
    for last in reversed(range(len(lost))):
        pivots[last] = rates[last, :last].sum() + lost[last]
        onward = rates[last, :last] / pivots[last]
        rates[:last, :last] += np.outer(rates[:last, last], onward)
        lost[:last] += rates[:last, last] * (lost[last] / pivots[last])
        start[:last] += start[last] * onward
    times = np.zeros(len(lost))
    for at in range(len(lost)):
        times[at] = (start[at] + times[:at] @ rates[:at, at]) / pivots[at]
    return times
