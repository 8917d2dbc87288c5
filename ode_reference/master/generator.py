"""The master equation's right-hand side, where the rates may change with the clock."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy
from scipy import sparse

from ecology.basics.arrays import Floats, Ints
from ecology.formulas.evaluation import Vectorised
from ecology.formulas.tree import ONE, ZERO, Formula, Reads
from ode_reference.master.chain import transitions
from ode_reference.master.clock import clock_slots, slots_read
from ode_reference.master.process import JumpProcess
from ode_reference.master.reachable import reachable
from ode_reference.master.states import keys

_IS_PADDED = np.lib.NumpyVersion(scipy.__version__) < "1.16.0"  # its LSODA wants room for the LU's fill


class Generator:
    """It acts on the states' chances, each exit's so far, and the mean time in and past the truncation.

    It is a sum of fixed matrices, each scaled in every state by one factor that reads the clock. If paths are
    `held`, a jump past the truncation does not happen.
    """

    def __init__(self, process: JumpProcess, truncation: Ints, held: bool) -> None:
        clock = clock_slots(process.reactions.community)
        timed = [factor for factor in process.factors if clock & slots_read(factor)]
        # Any such factor may be positive at some time, so an invalid rate counts only once it is met.
        possible = process.with_factors(lambda factor: ONE if factor in timed else factor)
        self.process, self.states = process, reachable(possible, truncation, lenient=True)
        self.total, values = self.states.shape[1], process.values(self.states)

        def only(wanted: Formula) -> JumpProcess:
            if wanted is ONE:
                return process.with_factors(lambda factor: ZERO if factor in timed else factor)
            return process.with_factors(lambda factor: ONE if factor is wanted else ZERO)

        rates = np.array([list(only(one).rates(self.states)) for one in (ONE, *timed)])
        rates = rates.reshape(len(timed) + 1, len(process.moves), self.total)
        is_valid = np.isfinite(rates[0]).all(0)
        self._is_live = np.vstack([~is_valid, rates[1:].any(1)])
        self._blocks = [self._block(np.nan_to_num(one, posinf=0), truncation, held) for one in rates]
        self._matrix = sparse.hstack(self._blocks, format="csr")
        self._factors = Vectorised(timed, lambda one: values[one.key], Reads.TIME)
        self._scales = np.vstack([np.where(is_valid, 1, np.nan), np.ones((len(timed), self.total))])
        self.invalid: tuple[int, float] | None = None  # a state with an invalid rate, and when it was met
        self.hold(process.reactions.community.typical)

    def _block(self, rates: Floats, truncation: Ints, held: bool) -> sparse.csr_array:
        jumps, exits = transitions(self.process, self.states, truncation, rates)
        exits[len(self.process.groups) + 1 :] *= not held
        within = jumps.T - sparse.diags_array(jumps.sum(1) + exits.sum(0))
        return sparse.vstack([within, sparse.csr_array(exits), sparse.csr_array((2, self.total))], "csr")

    def hold(self, now: Floats) -> None:
        """Take the tables' values, until their next row."""
        self._inputs: list[Any] = self.process.inputs(self.states, now)
        self._inputs[0] = np.nan

    def _scales_at(self, t: float) -> Floats:
        """As (factor, state). It is NaN for an invalid rate."""
        if t != self._inputs[0]:
            self._inputs[0] = np.float64(t)
            for row, factor in enumerate(self._factors(lambda one: self._inputs[one.key]), 1):
                self._scales[row] = factor
        return self._scales

    def slope(self, t: float, vector: Floats, negligible: float) -> Floats:
        chances, scales = vector[: self.total], self._scales_at(t)
        if not np.isfinite(scales.sum()):
            is_met = (~np.isfinite(scales) & self._is_live).any(0) & (chances > negligible)
            if is_met.any() and not self.invalid:
                self.invalid = int((chances * is_met).argmax()), t
            scales = np.where(np.isfinite(scales), scales, 0.0)
        slope = self._matrix @ (scales * chances).ravel()
        slope[-2:] = chances.sum(), vector[-2 - len(self.states) : -2].sum()
        return slope

    @cached_property
    def constant(self) -> sparse.csr_array | None:
        """Its square matrix, if no rate reads the clock and none is invalid. The mean times stay at 0."""
        if len(self._blocks) > 1 or self._is_live.any():
            return None
        matrix = self._blocks[0].copy()
        matrix.resize(2 * matrix.shape[:1])
        return matrix

    def fastest(self, t: float) -> float:
        """The greatest rate at which a state is left."""
        return float((self._leaving * np.nan_to_num(self._scales_at(t), posinf=0)).sum(0).max())

    @cached_property
    def _leaving(self) -> Floats:
        return -np.array([block.diagonal() for block in self._blocks])

    @cached_property
    def band(self) -> int:
        """How far apart the fixed changes' states are. Catastrophes reach further, but are slow."""
        truncation = self.states.max(1) + np.abs(self.process.changes).max(0, initial=0)
        known, widest = keys(self.states, truncation), 0
        for change in self.process.changes:
            after = keys((self.states + change[:, None]).clip(min=0), truncation)
            places = known.searchsorted(after)
            apart = abs(places - np.arange(self.total))[known.take(places, mode="clip") == after]
            widest = max(widest, int(apart.max(initial=0)))
        return widest

    @property
    def entries(self) -> int:
        return int(self._matrix.nnz)

    def banded(self, t: float) -> Floats:
        """The matrix within the band, as LAPACK packs it. An implicit method needs it only roughly."""
        scales = np.nan_to_num(self._scales_at(t), posinf=0)
        packed = np.zeros((2 * self.band + 1 + self.band * _IS_PADDED, self._matrix.shape[0]))
        for scale, (rows, columns, rates) in zip(scales, self._within_band, strict=True):
            packed[rows, columns] += rates * scale[columns]
        return packed

    @cached_property
    def _within_band(self) -> list[tuple[Ints, Ints, Floats]]:
        found = []
        for block in (one[: self.total].tocoo() for one in self._blocks):
            near = abs(block.row - block.col) <= self.band
            found.append(((self.band + block.row - block.col)[near], block.col[near], block.data[near]))
        return found
