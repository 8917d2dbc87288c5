"""Yearly matrices against a NumPy loop, and what tallies cost."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

import lotka
from benchmarks.models import WHALE, WHALE_CALVES, WHALE_START, WHALE_SURVIVAL, epidemic
from benchmarks.speed import Row, ours, seconds

_RUNS, _YEARS = 100_000, 100


def numpy_loop() -> np.ndarray:
    """The same draws, for all the runs at once. A multinomial is quickest as a chain of binomials."""
    rng, history = np.random.default_rng(1), np.zeros((_YEARS + 1, 4, _RUNS), np.int64)
    history[0] = WHALE_START[:, None]
    for before, after in pairwise(history):
        after[0] = rng.poisson(WHALE_CALVES @ before)
        for origin, chances in enumerate(WHALE_SURVIVAL.T):
            left, rest = before[origin], 1.0
            for target in np.flatnonzero(chances):
                moved = rng.binomial(left, chances[target] / rest)
                after[target] += moved
                left, rest = left - moved, rest - chances[target]
    return history


def matrices() -> Iterator[Row]:
    def whales(size: float, runs: int) -> float:
        options = {"t_end": _YEARS, "samples": _YEARS + 1, "seed": 1, "workers": 1}
        return seconds(lambda: lotka.simulate(WHALE, size=size, replicates=runs, **options))

    own, theirs = whales(25, _RUNS), seconds(numpy_loop)
    yield (
        "25 whales, 100,000 runs of 100 years",
        f"{theirs / own:.3g}× NumPy ({own:.2g} s against {theirs:.2g})",
    )
    yield (
        "a step of that matrix at size 1e8",
        f"{whales(1e8, 10_000) / whales(1e3, 10_000):.3g}× the cost at 1e3",
    )
    for size, runs in ((100, 4000), (1e4, 100), (1e8, 2)):
        for samples in (201, 2):
            tallied, plain = (
                ours(one, size, runs, samples=samples) for one in (epidemic(tally="all"), epidemic())
            )
            yield (
                f"an epidemic with a tally, size {size:g}, {samples} samples",
                f"{tallied / plain:.3g}× without",
            )
