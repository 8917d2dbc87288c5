"""Chains whose law of growth with size is known, with the exact moments of their time to a loss.

This imports nothing of ours.
"""

import math
from functools import cache

import numpy as np
from scipy import linalg, stats


def _moments(solve, states, start):
    """The mean, and the coefficient of variation. `solve` gives the expected integral of a function."""
    means = solve(np.ones(states))
    return means[start], math.sqrt(2 * solve(means / means[start])[start] / means[start] - 1)


def birth_death(births, deaths, start, threshold=0):
    """The rates are those at 1, 2, ... individuals. The recursion never subtracts."""
    births, deaths = births[threshold:], deaths[threshold:]

    def solve(values):
        steps = np.zeros(len(values) + 1)
        for n in reversed(range(len(values))):
            steps[n] = (values[n] + births[n] * steps[n + 1]) / deaths[n]
        return steps[:-1].cumsum()

    return _moments(solve, len(births), start - threshold - 1)


def _counts(size):
    return np.arange(1.0, 3 * size + 60)


def logistic(size, growth, mortality=1, crowding=1, start=None, threshold=0, immigration=0):
    n = _counts(size)
    deaths = n * (mortality + crowding * n / size)
    return birth_death(growth * n + immigration, deaths, start or size, threshold)


def allee(size):
    n = _counts(size)
    return birth_death(3 * n * n / (size / 2 + n), 0.75 * n + n * n / size, size)


def theta_logistic(size, growth, theta):
    n = _counts(size)
    return birth_death(growth * n, n * (1 + (n / size) ** theta), size)


def infection(size, r0):
    """Among so many hosts, half of them sick, who can be infected again once they recover."""
    n = np.arange(1.0, size + 1)
    return birth_death(r0 * n * (1 - n / size), n, size // 2)


def moran(size, start):
    n = np.arange(1.0, size)
    rate = n * (size - n) / size
    bands = np.array([np.roll(-rate, 1), 2 * rate, np.roll(-rate, -1)])
    return _moments(lambda values: linalg.solve_banded((1, 1), bands, values), size - 1, start - 1)


def struck(size, growth, mortality, crowding, rate, survival):
    """Logistic, with catastrophes that each individual survives with the same chance."""
    n = np.arange(1.0, 1.4 * size + 60)
    births, deaths = growth * n * (n < n[-1]), n * (mortality + crowding * n / size)
    leaving = np.diag(births + deaths + rate) - np.diag(births[:-1], 1) - np.diag(deaths[1:], -1)
    factors = linalg.lu_factor(leaving - rate * stats.binom.pmf(n, n[:, None], survival))
    return _moments(lambda values: linalg.lu_solve(factors, values), len(n), size - 1)


def doubling(least, count):
    return tuple(least * 2**k for k in range(count))


SHORT, WIDE = (doubling(10, 3), doubling(10, 4), doubling(20, 4)), (100, 400, 1600, 6400)
USUAL = *SHORT, (10, 100, 1000), doubling(10, 9), WIDE
STORMY = *SHORT, doubling(25, 3), doubling(10, 7), doubling(50, 5)

# The law ("" for a bounded mean), the moments at a size, and some ladders, of which the last is a wide one.
CASES = {
    "pure death": ("logarithmic", lambda k: logistic(k, 0, crowding=0), USUAL),
    "births 0.5, deaths 1": ("logarithmic", lambda k: logistic(k, 0.5, crowding=0), USUAL),
    "logistic, births 0.9": ("logarithmic", lambda k: logistic(k, 0.9), (*USUAL, (1000, 4000, 16000, 64000))),
    "births n, deaths n + n²/K": ("power", lambda k: logistic(k, 1), USUAL),
    "the same, with 4 immigrants": ("power", lambda k: logistic(k, 1, immigration=4), USUAL),
    "storms": ("power", lambda k: struck(k, 1, 0.5, 0.5, 0.1, 0.2), STORMY),
    "frequent catastrophes": ("power", lambda k: struck(k, 2, 1, 1, 0.5, 0.5), STORMY),
    "neutral Moran": ("linear", lambda k: moran(k, k // 2), USUAL),
    "logistic": ("exponential", lambda k: logistic(k, 2), ((4, 6, 8), *SHORT, (5, 10, 20, 30))),
    "logistic, births 1.1": ("exponential", lambda k: logistic(k, 1.1), (*USUAL[:-1], doubling(100, 5))),
    "logistic, threshold 20": (
        "exponential",
        lambda k: logistic(k, 2, threshold=20),
        ((25, 30, 35), (30, 40, 50), doubling(25, 5), (30, 40, 50, 60, 80)),
    ),
    "Allee effect": ("exponential", allee, ((4, 8, 16), *SHORT, (10, 20, 40, 60))),
    "threshold 10%": ("", lambda k: logistic(k, 0.5, crowding=0, threshold=k // 10), USUAL),
    "one founder": ("", lambda k: logistic(k, 0.8, start=1), USUAL),
    "total catastrophes": ("", lambda k: struck(k, 2, 1, 1, 0.05, 0), (doubling(5, 3), *STORMY)),
    "rare total catastrophes": ("", lambda k: struck(k, 2, 1, 1, 0.001, 0), STORMY),
}
# The choice of a law was tuned on the chains above, and never on these.
UNSEEN = {
    "deaths 2, births 1.5, from half": ("logarithmic", lambda k: logistic(k, 1.5, 2, 0, start=k // 2), USUAL),
    "births 0.3, strong crowding": ("logarithmic", lambda k: logistic(k, 0.3, crowding=5), USUAL),
    "deaths n + n³/K²": ("power", lambda k: theta_logistic(k, 1, 2), USUAL),
    "deaths n + n^1.5/√K": ("power", lambda k: theta_logistic(k, 1, 0.5), USUAL),
    "an infection at its threshold": ("power", lambda k: infection(k, 1), USUAL),
    "mild catastrophes": ("power", lambda k: struck(k, 1.5, 1, 0.5, 0.4, 0.5), STORMY),
    "neutral Moran from a fifth": ("linear", lambda k: moran(k, k // 5), USUAL),
    "an endemic infection": ("exponential", lambda k: infection(k, 1.5), (*SHORT, doubling(20, 5))),
    "births 2, deaths n + n³/K²": (
        "exponential",
        lambda k: theta_logistic(k, 2, 2),
        (*SHORT, (5, 10, 20, 30)),
    ),
    "three founders": ("", lambda k: logistic(k, 0.6, start=3), USUAL),
}
CASES |= UNSEEN
RANDOM_WORLDS = (
    "mild catastrophes",
    "storms",
    "frequent catastrophes",
    "total catastrophes",
    "rare total catastrophes",
)
# With catastrophes, it is the root b of: net growth * b = rate * (survival^-b - 1).
EXPONENTS = {
    "births n, deaths n + n²/K": 0.5,
    "the same, with 4 immigrants": 2,
    "neutral Moran": 1,
    "deaths n + n³/K²": 2 / 3,
    "deaths n + n^1.5/√K": 1 / 3,
    "an infection at its threshold": 0.5,
    "neutral Moran from a fifth": 1,
    "mild catastrophes": 1.5618,
    "storms": 1.2162,
    "frequent catastrophes": 2.6599,
}


@cache
def moments(case, size):
    return CASES[case][1](size)


def drawn(case, sizes, runs, rng):
    """Means of so many runs, and their relative standard errors. With no runs, the exact means."""
    means, spreads = np.array([moments(case, size) for size in sizes]).T
    if not runs:
        return means, np.zeros(len(sizes))
    # A gamma variable has the right mean and variance, and is positive.
    return means * rng.gamma(runs / spreads**2, spreads**2 / runs), spreads / math.sqrt(runs)
