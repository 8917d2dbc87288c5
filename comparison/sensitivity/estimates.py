"""Sobol's indices and the spread of the risk, from risks that may carry the noise of a few runs each.

The product of two independent halves of a draw's runs estimates its squared risk without that noise.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from ecology.basics.arrays import Floats, Ints

_ROUNDS = 3000  # of expectation and maximisation
_SCENARIOS = 30  # a table with more rows is a sample from a distribution


def variance(halves: Floats) -> float:
    """Of the risk across the draws. The last axis has each draw's two halves."""
    return float((halves - halves.mean()).prod(-1).mean())


def sobol_indices(halves: Floats) -> Floats:
    """The first-order and the total index of each parameter, by Saltelli's (2010) and Jansen's estimators.

    `halves` is (repeat, point, sample, half). The samples are A, B, and then A with one parameter from B.
    """
    risks = halves.mean(-1)
    first = (risks[..., 1:2] - risks.mean()) * (risks[..., 2:] - risks[..., :1])
    total = (halves[..., 2:, :] - halves[..., :1, :]).prod(-1) / 2
    return np.stack([first.mean((0, 1)), total.mean((0, 1))]) / variance(halves)


def first_by_ranks(halves: Floats, values: Floats) -> Floats:
    """The first-order index of each of some correlated parameters (Gamboa, Gremaud, Klein and Lagnoux, 2022).

    Neighbours in one parameter's order share its effect, and nothing else. Two copies of one row share
    everything, so they are not paired, unless the table is only a few scenarios.
    """
    rows = np.random.default_rng(0).permutation(halves[..., :2, 0].size)  # so that ties come in no set order
    risks, values = halves[..., :2, :].mean(-1).ravel()[rows], values[..., :2, :].reshape(len(rows), -1)[rows]
    risks, products = risks - risks.mean(), []
    names = np.unique(values, axis=0, return_inverse=True)[1].ravel()  # the same for copies of a row
    names = names if names.max() >= _SCENARIOS else np.arange(len(names))
    for order in values.argsort(0, kind="stable").T:
        changes = 1 + np.flatnonzero(np.diff(names[order]))
        following = changes[changes.searchsorted(np.arange(changes[-1]), "right")]
        products.append(np.mean(risks[order[: changes[-1]]] * risks[order[following]]))
    return np.array(products) / variance(halves[..., :2, :])


def jackknife(estimate: Callable[..., Floats | float], *arrays: Floats) -> Floats:
    """An estimate and the ends of its 95% interval, from independent repeats along the arrays' first axis."""
    count = len(arrays[0])
    with np.errstate(all="ignore"):
        whole = np.asarray(estimate(*arrays))
        each = np.array([estimate(*(np.delete(one, at, 0) for one in arrays)) for at in range(count)])
        reach = special.stdtrit(count - 1, 0.975) * np.sqrt(count - 1) * each.std(0)
        return np.array([whole, whole - reach, whole + reach])


def quantiles_without_noise(losses: Ints, runs: int, shares: list[float]) -> Floats:
    """Of the true risks behind some binomial counts, by nonparametric maximum likelihood (Laird, 1978)."""
    risks = np.sin(np.linspace(0, np.pi / 2, 400)) ** 2  # even on the scale of the counts' noise
    seen, times = np.unique(losses, return_counts=True)
    likelihoods, weights = stats.binom.pmf(seen[:, None], runs, risks), np.full(len(risks), 1 / len(risks))
    for _ in range(_ROUNDS):
        weights *= (times / times.sum() / (likelihoods @ weights)) @ likelihoods
    return risks[np.searchsorted(weights.cumsum(), shares)]
