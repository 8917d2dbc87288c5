"""Distributions to draw candidates from, over the normal scores of the priors.

A parameter's score is the standard normal deviate with the same quantile. So every prior is the same there,
and has no ends.
"""

import math
from typing import NamedTuple

import numpy as np

from ecology.basics.arrays import Floats

_FREEDOM = 6.0  # of Student's t. Its heavy tails keep the weights bounded
_MOST_PARTS, _TURNS = 5, 15


class Part(NamedTuple):
    """A multivariate t, or the prior itself."""

    share: float
    centre: Floats
    root: Floats  # of its matrix of scales, by Cholesky
    is_prior: bool = False

    @classmethod
    def around(cls, scores: Floats, weights: Floats, share: float = 1.0) -> "Part":
        centre, size = np.average(scores, 0, weights), scores.shape[1]
        spread = (weights * (scores - centre).T) @ (scores - centre) / weights.sum()
        # Few draws make a cloud look flatter than it is.
        spread += np.diag(spread.diagonal() * 0.02 * size / effective(weights) + 1e-14)
        return cls(share, centre, np.linalg.cholesky(spread))

    def log_density(self, scores: Floats) -> Floats:
        """With its share."""
        size, squares = len(self.centre), (((scores - self.centre) @ np.linalg.inv(self.root).T) ** 2).sum(1)
        if self.is_prior:
            return math.log(self.share) - (squares + size * math.log(2 * math.pi)) / 2
        power = (_FREEDOM + size) / 2
        top = math.lgamma(power) - math.lgamma(_FREEDOM / 2) - size / 2 * math.log(_FREEDOM * math.pi)
        top += math.log(self.share) - np.log(self.root.diagonal()).sum()
        return top - power * np.log1p(squares / _FREEDOM)


Proposal = list[Part]


def prior(size: int) -> Proposal:
    return [Part(1.0, np.zeros(size), np.eye(size), is_prior=True)]


def scaled(proposal: Proposal, share: float, width: float = 1.0) -> Proposal:
    return [one._replace(share=one.share * share, root=one.root * width) for one in proposal if share]


def log_density(proposal: Proposal, scores: Floats) -> Floats:
    return np.logaddexp.reduce([one.log_density(scores) for one in proposal])


def draw(proposal: Proposal, count: int, rng: np.random.Generator) -> Floats:
    shares, found = np.array([one.share for one in proposal]), []
    for one, own in zip(proposal, rng.multinomial(count, shares / shares.sum()), strict=True):
        stretch = 1.0 if one.is_prior else np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (own, 1)))
        found.append(one.centre + stretch * rng.normal(size=(own, len(one.centre))) @ one.root.T)
    return rng.permutation(np.concatenate(found))


def effective(weights: Floats) -> float:
    """How many equally weighted draws would be as good (Kish)."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0


def fitted(scores: Floats, weights: Floats, rng: np.random.Generator) -> Proposal:
    """A mixture for a weighted cloud, by expectation and maximisation. It can follow a curved ridge."""
    scores, weights = scores[is_kept := weights > 1e-6 * weights.max()], weights[is_kept]
    whole, least = Part.around(scores, weights), 5 * (scores.shape[1] + 2)
    count = min(int(effective(weights) / (4 * least)), _MOST_PARTS)
    if count < 2:
        return [whole]
    centres = rng.choice(scores, count, replace=False, p=weights / weights.sum())
    parts = [Part(1 / count, one, 0.7 * whole.root) for one in centres]
    for _ in range(_TURNS):
        logs = np.array([one.log_density(scores) for one in parts])
        owned = np.exp(logs - np.logaddexp.reduce(logs)) * weights
        kept = [one for one in owned if effective(one) > least] or [weights]
        parts = [Part.around(scores, one, one.sum() / np.sum(kept)) for one in kept]
    return parts
