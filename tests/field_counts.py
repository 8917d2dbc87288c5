"""Small models with counts, for the tests of fitting. The counts are made up or simulated."""

import numpy as np
import pandas as pd

import lotka

VOLES = pd.DataFrame({"t": range(1, 16), "seen": [9, 11, None, 13, 8, 10, 6, 7, None, 4, 2, 0, 2, 3, 4]})
PRIORS = {"b": {"lognormal": [0.8, 0.5]}, "c": {"lognormal": [0.02, 1]}}


def voles(b=0.8, c=0.02, **observed):
    return {
        "size": 1,
        "t_start": 0,
        "parameters": {"b": b, "c": c},
        "species": {"vole": {"count": 12, "growth": "b", "mortality": 0.4, "crowding": "c"}},
        "observations": {"seen": {"of": "vole", "error": "binomial", "scale": 0.7} | observed},
    }


def dying(rate=0.3, count=40, **more):
    """Each survives a step on its own, so the chance of exact counts is a product of binomials."""
    return {"size": 1, "parameters": {"m": rate}, "species": {"a": {"count": count, "mortality": "m"}}} | more


def simulated(model, times, seed=1):
    """One run's true numbers. A tally has its increases."""
    runs = lotka.simulate(model, times=times, seed=seed)
    values = np.hstack([runs.counts[0], np.diff(runs.tallies[0], axis=0, prepend=0)])
    return pd.DataFrame(
        values, pd.Index(times, name="t"), [*runs.community.populations, *runs.community.tallies]
    )
