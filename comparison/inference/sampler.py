"""Adaptive importance sampling (Cornuet and others, 2012), which any likelihood can drive.

An unbiased estimate of the likelihood serves as well as the likelihood itself (Tran and others, 2014).
"""

import math
from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np

from comparison.inference import proposal as q
from comparison.inference.problem import Filtered
from comparison.inference.proposal import Part, Proposal, effective
from ecology.basics import progress
from ecology.basics.arrays import Floats

Likelihoods = Callable[[Floats], Filtered]  # of the scores

_KEPT = 0.25  # the share of the first proposal in every later one
_FARTHEST = 6.0  # scores, in the search for peaks
_SEARCHES, _NEAR = (3, 8), 0.5  # the least and the most. Peaks this close in height, per parameter, are alike
_NEGLIGIBLE = 30.0  # below the highest peak


class Sample:
    """Every draw so far. Each is weighed as if it came from the mixture of all the rounds' proposals."""

    def __init__(self, likelihoods: Likelihoods, first: Proposal, rng: np.random.Generator) -> None:
        self._likelihoods, self._first, self._rng = likelihoods, first, rng
        self._rounds, self._used = list[Filtered](), Proposal()
        self.scores, self._log_proposed = np.zeros((0, len(first[0].centre))), np.zeros(0)
        self.logs = self.weights = np.zeros(0)

    @property
    def found(self) -> Filtered:
        return Filtered.joined(self._rounds)

    @property
    def ess(self) -> float:
        return effective(self.weights)

    @property
    def evidence(self) -> tuple[float, float]:
        """The logarithm of the mean likelihood over the prior, and its Monte Carlo sd."""
        mean = float(self.logs.max() + np.log(self.weights.mean()))
        return mean, math.sqrt(max(1 / self.ess - 1 / len(self.logs), 0))

    def grow(
        self, ess: float, most: int, task: str, is_spent: Callable[[], bool] = lambda: False
    ) -> "Sample":
        """Until it has so many effective draws, or the `most` draws in all."""
        smallest, done = max(int(ess) // 4, 100), 0.0
        while self.ess < ess and (made := len(self.logs)) < most and not is_spent():
            needed = 1.1 * (ess - self.ess) * made / max(self.ess, 1)
            size = int(np.clip(needed, smallest, max(made / 2, 2 * smallest))) if made else 2 * smallest
            begins, done = done, done + (1 - done) * size / (max(needed, size) if made else 4 * ess + size)
            with progress.stage((begins, done := min(done, 0.99)), task):
                progress.report(task, 0.0)
                self.add(size)
        return self

    def add(self, size: int) -> None:
        proposal = self._first
        if (adapted := self.adapted()) is not None:
            proposal = q.scaled(adapted, 1 - _KEPT) + q.scaled(proposal, _KEPT)
        new, proposal = q.draw(proposal, size, self._rng), q.scaled(proposal, size)
        self._rounds.append(self._likelihoods(new))
        self._used += proposal
        earlier = np.logaddexp(self._log_proposed, q.log_density(proposal, self.scores))
        self._log_proposed = np.append(earlier, q.log_density(self._used, new))
        self.scores = np.concatenate([self.scores, new])
        self.logs = _log_posterior(self.scores, self.found) - self._log_proposed + np.log(len(self.scores))
        is_possible = self.logs.max() > -np.inf
        self.weights = np.exp(self.logs - self.logs.max()) if is_possible else np.zeros(len(self.logs))

    def adapted(self) -> Proposal | None:
        """A proposal like the posterior. While a few draws have all the weight, it goes part of the way."""
        least, logs = 8 * (self.scores.shape[1] + 2), self.logs[is_possible := self.logs > -np.inf]
        if len(logs) <= least:
            return None
        powers = (np.exp((logs - logs.max()) * 0.8**turn) for turn in count())
        weights = next(one for one in powers if effective(one) >= least)
        return q.fitted(self.scores[is_possible], weights, self._rng)


def _log_posterior(scores: Floats, found: Filtered) -> Floats:
    values = np.where(found.values < np.inf, found.values, -np.inf)
    return values + q.log_density(q.prior(scores.shape[1]), scores)


def peaks(likelihoods: Likelihoods, sample: Sample, rng: np.random.Generator) -> tuple[Proposal, bool]:
    """A proposal around the posterior's peaks, and whether separate searches agreed on the highest.

    Each search is a differential evolution, from the best of its own share of a sample of the prior.
    """
    from scipy.optimize import differential_evolution

    def cost(scores: Floats) -> Floats:
        return np.minimum(-_log_posterior(scores.T, likelihoods(scores.T)), 1e100)

    size, heights, found = sample.scores.shape[1], _log_posterior(sample.scores, sample.found), list[Any]()
    for rows in np.array_split(np.arange(len(heights)), _SEARCHES[1]):
        first = sample.scores[rows[np.argsort(-heights[rows])[: 10 + 8 * size]]]
        found.append(
            differential_evolution(
                cost,
                [(-_FARTHEST, _FARTHEST)] * size,
                init=first,
                recombination=0.9,
                maxiter=400,
                tol=0,
                atol=0.5,
                polish=False,
                vectorized=True,
                updating="deferred",
                seed=rng,
            )
        )
        best = min(one.fun for one in found)
        if agree := sum(one.fun < best + 1 + _NEAR * size for one in found) >= _SEARCHES[0]:
            break
    high = [one.population for one in found if one.fun < best + _NEGLIGIBLE]
    parts = [Part.around(one, np.ones(len(one)), 1 / len(high)) for one in high]
    return q.scaled(parts, 0.6, 1.5) + q.scaled(parts, 0.4, 4.0), agree
