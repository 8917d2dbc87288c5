"""One step of a projection matrix, on the chances of the states.

Individuals are independent within a step, so the generating function of the next counts is a product, with
one factor for each. A Fourier transform turns that into chances. Its rounding blurs the smallest of them.
"""

import math
from collections import defaultdict

import numpy as np
from scipy import fft

from ecology.basics.arrays import Floats, Ints
from ecology.basics.progress import report
from ecology.pulses import Action, Pulse
from ode_reference.master.states import INSTEAD, Distribution, TooLarge

BLUR = 1e-13  # the most chance that one step misplaces
_NOISE = 1e-14  # times the greatest chance of a state's outcomes: anything less is rounding
_MOST_CHANCES, _AT_ONCE = 60_000_000, 500_000  # of the outcomes of all the states, and in one transform


class Projector:
    """It remembers each state's outcomes, as a block of chances and the counts at the block's corner."""

    def __init__(self, axes: list[int]) -> None:
        self._axes, self._known, self._held = axes, dict[bytes, tuple[Ints, Floats]](), 0

    def __call__(self, pulse: Pulse, alive: Distribution, amounts: Floats) -> Distribution:
        """The `amounts` are by state and part."""
        columns = [column for column in pulse.columns if column in self._axes]
        moving = [self._axes.index(column) for column in columns]
        counts, matrices = alive.states[moving].T, _matrices(pulse, columns, amounts)
        blocks = self._blocks(counts, matrices)
        others = alive.states.copy()
        others[moving] = 0
        kinds, which = np.unique(others, axis=1, return_inverse=True)
        states, chances = [], []
        for kind, rest in enumerate(kinds.T):
            own = np.flatnonzero(which.ravel() == kind).tolist()
            corner, total = _sum([blocks[at] for at in own], alive.chances[own])
            states.append(rest[:, None].repeat(np.count_nonzero(total), 1))
            states[-1][moving] = np.array(total.nonzero()) + corner[:, None]
            chances.append(total[total > 0])
        return Distribution(np.hstack(states), np.concatenate(chances))

    def _blocks(self, counts: Ints, matrices: Floats) -> list[tuple[Ints, Floats]]:
        keys = [one.tobytes() for one in np.hstack([counts, matrices.reshape(len(counts), -1)])]
        corners, shapes = _windows(counts, matrices)
        _check(shapes.prod(1, dtype=float).sum() / 3)  # about what is left of them without the rounding
        if self._held > _MOST_CHANCES:
            self._known, self._held = {}, 0
        by_shape = defaultdict[tuple[int, ...], list[int]](list)
        for at, key in enumerate(keys):
            if key not in self._known:
                by_shape[tuple(shapes[at].tolist())].append(at)
        for shape, missing in by_shape.items():
            report(f"Projecting {len(keys):,} states of the master equation")
            for some in np.array_split(
                missing, min(len(missing), len(missing) * math.prod(shape) // _AT_ONCE + 1)
            ):
                for at, block in zip(some, _chances(counts[some], matrices[some], shape), strict=True):
                    block = np.roll(block, -corners[at], range(len(shape)))
                    block = np.where(block > _NOISE * block.max(), block, 0)
                    low, high = (end(block.nonzero(), axis=1) for end in (np.min, np.max))
                    block = block[tuple(map(slice, low, high + 1))].copy()
                    self._known[keys[at]], self._held = (corners[at] + low, block), self._held + block.size
        return [self._known[key] for key in keys]


def _check(chances: float) -> None:
    if chances > _MOST_CHANCES:
        raise TooLarge(
            f"method: a step of this projection has about {chances:.2g} outcomes in the master equation, "
            f"and the limit is {_MOST_CHANCES:,}. It suits one or two small populations. {INSTEAD}"
        )


def _matrices(pulse: Pulse, columns: list[int], amounts: Floats) -> Floats:
    """As (state, action, origin, target). The last target stands for the columns that are not among these."""
    matrices = np.zeros((len(amounts), 3, len(columns), len(columns) + 1))
    for part, amount in zip(pulse.parts, amounts.T, strict=True):
        if part.origin in columns:
            target = columns.index(part.target) if part.target in columns else -1
            matrices[:, part.action, columns.index(part.origin), target] += amount
    return matrices


def _windows(counts: Ints, matrices: Floats) -> tuple[Ints, Ints]:
    """The least counts that each state may lead to, and how many more, but for chances under 1e-16."""
    going, young, if_alive = np.moveaxis(matrices[..., :-1], 1, 0)
    brood = if_alive / matrices[:, Action.GO].sum(-1, keepdims=True).clip(min=1e-300)
    means = going + young + if_alive
    mean, variance = (np.einsum("so,sot->st", counts, one) for one in (means, means + if_alive * (brood + 2)))
    half = 9 * np.sqrt(variance) + 12 * (1 + (brood * (counts[..., None] > 0)).max(1))
    corners = (mean - half).clip(min=0).astype(np.int64)
    return corners, (16 * np.ceil((mean + half - corners) / 16)).astype(np.int64)


def _chances(counts: Ints, matrices: Floats, shape: tuple[int, ...]) -> Floats:
    """For each state, the chances of the next counts, modulo the `shape`."""
    turns = np.meshgrid(*map(fft.fftfreq, shape[:-1]), fft.rfftfreq(shape[-1]), indexing="ij")
    steps = np.expm1(-2j * np.pi * np.reshape(turns, (len(shape), -1)))  # z - 1, on the unit circle
    kinds, which = np.unique(matrices, axis=0, return_inverse=True)
    going, young, if_alive = np.moveaxis(kinds[..., :-1] @ steps, 1, 0)
    survival = kinds[:, Action.GO].sum(-1, keepdims=True)
    alive = (survival + going) * np.exp(if_alive / survival.clip(min=1e-300))
    logs = np.log(1 - survival + alive + 1e-300) + young
    values = np.exp(np.einsum("so,sog->sg", counts, logs[which.ravel()]))
    return fft.irfftn(values.reshape(len(counts), *turns[0].shape), shape)


def _sum(blocks: list[tuple[Ints, Floats]], weights: Floats) -> tuple[Ints, Floats]:
    corners, shapes = np.array([one for one, _ in blocks]), np.array([one.shape for _, one in blocks])
    starts = corners - corners.min(0)
    _check((starts + shapes).max(0).prod(dtype=float) * 10)  # each of these becomes a state
    total = np.zeros((starts + shapes).max(0))
    for start, stop, (_, block), weight in zip(starts, starts + shapes, blocks, weights, strict=True):
        total[tuple(map(slice, start, stop))] += weight * block
    return corners.min(0), total
