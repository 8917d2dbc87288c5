"""How often the intervals of `lotka.sensitivity` hold the true values."""

from collections.abc import Iterator

import numpy as np

import lotka
from benchmarks.speed import Row

# Three individuals die at the rate a × b, so all are gone by t = 1 with the chance (1 − exp(−ab))³.
DYING = {
    "size": 1,
    "t_end": 1,
    "parameters": {"a": {"uniform": [0.2, 3]}, "b": {"loguniform": [0.5, 2]}},
    "species": {"bird": {"count": 3, "mortality": "a * b"}},
}


def true_values() -> tuple[float, list[float], list[float]]:
    """The risk, and the first-order and the total indices, by quadrature."""
    shares = (np.arange(2000) + 0.5) / 2000
    risks = (1 - np.exp(-np.outer(0.2 + 2.8 * shares, 0.5 * 4**shares))) ** 3
    first = [risks.mean(axis).var() / risks.var() for axis in (1, 0)]
    return risks.mean(), first, [1 - first[1], 1 - first[0]]


def coverage(seeds: int = 400) -> Iterator[Row]:
    risk, first, total = true_values()
    for work, options in (("the default", {}), ("4,000 runs", {"replicates": 4000})):
        results = [lotka.sensitivity(DYING, seed=seed, **options) for seed in range(seeds)]
        held = {
            "the risk": np.mean([one.risk_interval[0] <= risk <= one.risk_interval[1] for one in results])
        }
        for name, truth in (("first", first), ("total", total)):
            ends = np.array([one.indices[[f"{name}_low", f"{name}_high"]] for one in results])
            held[f"`{name}`"] = np.mean((ends[..., 0] <= truth) & (truth <= ends[..., 1]))
        shares = ", ".join(f"{name} {share:.1%}" for name, share in held.items())
        yield f"sensitivity's intervals with {work}, over {seeds} seeds", shares
