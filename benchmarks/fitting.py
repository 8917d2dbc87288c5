"""The particle filter and a whole fit, against rebop on `classic`, on a series like Wilkinson's LVnoise10."""

import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import lotka
from benchmarks.scaling import added_bytes
from benchmarks.speed import Row, peers, row, seconds

PRIORS = {"a": {"loguniform": [0.01, 10]}, "b": {"loguniform": [1e-4, 0.1]}, "c": {"loguniform": [0.01, 10]}}


def predator_and_prey(crowding: float = 0.0) -> dict[str, Any]:
    predator = {
        "count": 100,
        "eats": "prey",
        "attack": "b",
        "conversion": "b",
        "coupled": True,
        "mortality": "c",
    }
    return {
        "size": 1,
        "parameters": {"a": 1, "b": 0.005, "c": 0.6},
        "species": {"prey": {"count": 50, "growth": "a", "crowding": crowding}, "predator": predator},
        "observations": {name: {"error": "normal", "sd": 10} for name in ("prey", "predator")},
    }


def series(model: dict[str, Any], rows: int) -> pd.DataFrame:
    """From the first of some runs in which both survive."""
    runs = lotka.simulate(model, times=2 * np.arange(rows), replicates=20, seed=1).counts.to_numpy()
    true = runs[(runs[:, -1] > 0).all(1)][0]
    seen = true + np.random.default_rng(1).normal(0, 10, true.shape)
    return pd.DataFrame(seen, pd.Index(2 * np.arange(rows), name="t"), ["prey", "predator"])


def fitting() -> Iterator[Row]:
    model, rebop = lotka.load(predator_and_prey()), peers(1, ["rebop"])["rebop"]
    counts, filtered = series(predator_and_prey(), 16), partial(lotka.likelihood, method="particles", seed=1)
    once = partial(filtered, model, counts)
    yield row(
        "the filter, 16 rows, 1,000 particles", once().events / seconds(once), "rebop on classic", rebop
    )
    yield (
        "ten times the particles",
        f"{seconds(partial(once, particles=10_000)) / seconds(once):.1f}× the time",
    )
    # Crowding keeps a long series alive.
    damped, long = lotka.load(predator_and_prey(0.001)), series(predator_and_prey(0.001), 160)
    ratio = seconds(partial(filtered, damped, long)) / seconds(partial(filtered, damped, long[:16]))
    yield "ten times the rows", f"{ratio:.1f}× the time"
    if sys.platform == "linux":
        call = f"lotka.likelihood({predator_and_prey()!r}, {counts[:3].reset_index().to_dict('list')!r}, "
        added = added_bytes(f"{call}method='particles', particles=int(n), seed=1)", 300_000)
        yield "memory for each of 300,000 particles", f"{added / 300_000:.0f} bytes"
    uncertain, times = (
        lotka.load(model, changes={f"parameters.{name}": one for name, one in PRIORS.items()}),
        [],
    )
    for seed in range(3):
        start = time.perf_counter()
        lotka.fit(uncertain, counts, ess=400, seed=seed, workers=1)
        times.append(time.perf_counter() - start)
    middle = float(np.median(times))
    yield (
        "a fit of three rates to 400 effective draws",
        f"{middle:.1f} s, or {middle * rebop:.2g} of rebop's events",
    )
