"""Draw a truth from the prior, count it, and fit. Intervals and risks must come true as they say."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import lotka

ROWS, HORIZON = np.arange(1, 13), 24
SEEN = {"error": "binomial", "scale": 0.7}
MODELS: dict[str, dict[str, Any]] = {
    "small counts with zeros": {
        "parameters": {"b": {"lognormal": [0.6, 0.3]}, "c": {"lognormal": [0.03, 0.6]}},
        "species": {"vole": {"count": 8, "growth": "b", "mortality": 0.4, "crowding": "c"}},
        "observations": {"vole": SEEN},
    },
    "a predator and its prey": {
        "parameters": {
            "a": {"lognormal": [1, 0.3]},
            "b": {"lognormal": [0.02, 0.3]},
            "c": {"lognormal": [0.6, 0.3]},
        },
        "species": {
            "prey": {"count": 40, "growth": "a", "crowding": 0.01},
            "predator": {
                "count": 25,
                "eats": "prey",
                "attack": "b",
                "conversion": "b",
                "coupled": True,
                "mortality": "c",
            },
        },
        "observations": {name: {"error": "poisson", "scale": 0.7} for name in ("prey", "predator")},
    },
    "random years": {
        "parameters": {"trend": {"normal": [-0.05, 0.08]}, "sd": {"uniform": [0.05, 0.5]}},
        "environment": {"r": {"every": 1, "normal": ["trend", "sd"]}},
        "species": {
            "bear": {
                "count": 20,
                "growth": "0.1 + max(r, 0)",
                "mortality": "0.1 + max(-r, 0)",
                "crowding": 0.001,
            }
        },
        "observations": {"bear": {"error": "poisson"}},
    },
}


def trial(name: str, ess: int, seed: int, changes: Any = None) -> dict[str, Any]:
    """The fit is of the model with the `changes`, and the truth is not."""
    model, rng = MODELS[name] | {"size": 1, "t_start": 0}, np.random.default_rng(seed)
    truth = lotka.simulate(model, times=[*ROWS, HORIZON], seed=seed, workers=1)
    counts = pd.DataFrame({"t": ROWS})
    for column, how in model["observations"].items():
        true, scale = truth.counts.sel(population=column).to_numpy()[0, :-1].astype(int), how.get("scale", 1)
        counts[column] = rng.binomial(true, scale) if how == SEEN else rng.poisson(scale * true)
    fit = lotka.fit(lotka.load(model, changes=changes), counts, ess=ess, seed=seed, workers=1)
    values, summary = truth.parameters.iloc[0], fit.summary
    return {
        "held": ((summary["low"] <= values) & (values <= summary["high"])).tolist(),
        "errors": ((summary["mean"] - values) / summary["sd"]).tolist(),
        "risk": lotka.extinction(fit.community, t_end=HORIZON, seed=seed + 10**6, workers=1).probability,
        "lost": bool((truth.counts[0, -1] == 0).any()),
        "has_zero": bool((counts == 0).any(axis=None)),
        "warned": bool(fit.warnings),
        "inexact": fit.approximate or fit.ess < ess,
    }


def calibration() -> Iterator[tuple[str, str]]:
    for name, trials in zip(MODELS, (400, 400, 800), strict=True):
        with ProcessPoolExecutor() as pool:
            found = pd.DataFrame(pool.map(partial(trial, name, 300), range(trials)))
        held = ", ".join(f"{share:.1%}" for share in np.mean(found["held"].tolist(), 0))
        error = np.sqrt((found["risk"] * (1 - found["risk"])).sum()) / trials
        yield (
            f"{name}, {trials} fits ({found['has_zero'].sum()} with a zero)",
            f"intervals held {held}; mean risk {found['risk'].mean():.3f}, lost {found['lost'].mean():.3f} ± "
            f"{error:.3f}; {found['warned'].sum()} warned; {found['inexact'].sum()} approximate or short",
        )
