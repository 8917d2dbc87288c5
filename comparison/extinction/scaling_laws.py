"""Which law a time follows as the size grows.

Each law is a regression of ln(time), whose errors are the sampling errors and the corrections at finite size.
The corrections are a Gaussian process that fades with size, at an unknown rate and from an unknown amplitude.
Laws are weighed by their marginal likelihoods, which favour the simplest that is adequate. The priors were
set on the chains of tests/laws.py, and benchmarks/laws.py measures how often the choice is wrong.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtrc, log_ndtr, logsumexp, ndtr, softmax

from ecology.basics import limits
from ecology.basics.arrays import Floats

_FLOOR = 0.002  # the relative error of a time that has no other
_NEAR_ONE = 0.05  # a power this close to 1 is linear
_DOUBT = 0.05  # the support that a named law may leave to the others
_MISFIT = 0.001  # the p-value under which a law is not adequate
_SPAN = 32  # sizes further than this factor below the largest are left out, if four remain
_FURTHER = ((2,), (2, 4), (4, 16), (2, 4, 8, 16), (4, 16, 64))  # sizes to add, as multiples of the largest


@dataclass(frozen=True)
class _Prior:
    """ln(time) is a constant, plus one of the `shapes`, plus a slope times the `regressor`."""

    shapes: Floats
    regressor: Floats
    spreads: tuple[float, ...] = (1.0,)  # the slope is normal about 0, with one of these deviations,
    least: float = -math.inf  # and is cut off below here
    prefactor: float = 0.0  # the deviation of the exponent of a further power of the size
    odds: float = 1.0
    amplitudes: tuple[float, ...] = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6)  # of the correction, at the least size
    fading: tuple[float, ...] = (0.5, 1.0, 2.0)  # it falls as the size to minus one of these
    roughness: float = 0.01  # the share of it that is not smooth, as where a count is rounded


def _priors(sizes: Floats, top: float, is_random: bool) -> dict[str, _Prior]:
    """In a random world a power is the rule, its exponent may be steep, and 1 is no likelier than 1.2."""
    logs = np.log(sizes / sizes[0])
    none, odds = np.zeros(len(sizes)), 0.03 if is_random else 1.0
    rates = tuple(0.5 * 4.0 ** np.arange(6))
    straight = 1 + np.outer(np.geomspace(0.05, 1, 200), logs)
    # Near its critical point, a population shows a square root before a logarithm or an exponential.
    bending = np.log1p(np.outer(np.geomspace(0.5, 20, 100), np.sqrt(sizes / sizes[0])))
    return {
        "bounded": _Prior(none[None], none),
        "logarithmic": _Prior(np.log(np.vstack([straight, bending])), none),
        "linear": _Prior(logs[None], none, odds=odds),
        "power": _Prior(none[None], logs, (1.0, 3.0) if is_random else (1.0,), least=0.2),
        "exponential": _Prior(0.5 * logs[None], sizes / top, rates, least=0.25, prefactor=0.5, odds=odds),
    }


def _corrections(prior: _Prior, sizes: Floats) -> Floats:
    """Their covariance, for each amplitude and rate of fading. Each is a series of three terms."""
    kernels = []
    for fading in prior.fading:
        small = (sizes[0] / sizes) ** fading
        terms = np.array([small, small**2 / 2, small**3 / 4])
        kernels.append(terms.T @ terms + np.diag(prior.roughness * small) ** 2)
    return np.concatenate(np.multiply.outer(np.square(prior.amplitudes), kernels))


class _Posterior:
    """One law, given ln(time) at the first few `sizes`. It is a mixture over the prior's choices."""

    def __init__(self, prior: _Prior, sizes: Floats, logs: Floats, errors: Floats) -> None:
        known, corrections, variances = len(logs), _corrections(prior, sizes), errors**2 + _FLOOR**2
        spreads = np.repeat(prior.spreads, len(corrections))[:, None]
        # A steep exponential may have a steep prefactor too, as it does with a threshold.
        prefactors = prior.prefactor * (1 + 0.15 * spreads) * np.log(sizes / sizes[0])
        trends = np.stack([spreads * prior.regressor, prefactors], axis=2)
        kernels = np.tile(corrections, (len(prior.spreads), 1, 1)) + trends @ trends.swapaxes(1, 2)
        differences = np.diff(np.eye(known), axis=0)  # which are free of the constant
        covariances = differences @ (kernels[:, :known, :known] + np.diag(variances)) @ differences.T
        roots = np.linalg.cholesky(covariances)
        whiten = np.linalg.solve(roots, differences[None])
        residuals, regressor = whiten @ (logs - prior.shapes[:, :known]).T, whiten @ trends[:, :known, :1]
        squares = (residuals**2).sum(1)
        scores = -squares / 2 - np.log(roots.diagonal(0, 1, 2)).sum(1)[:, None]

        self._weights = softmax(scores)
        self._slopes = spreads * (regressor * residuals).sum(1)
        self._deviations = spreads * np.sqrt(np.maximum(1 - (regressor**2).sum(1), 1e-12))
        scores += log_ndtr((self._slopes - prior.least) / self._deviations) - log_ndtr(-prior.least / spreads)
        self.evidence = logsumexp(scores) + math.log(prior.odds / scores.size)

        kernel, shape = np.unravel_index(scores.argmax(), scores.shape)
        self.is_adequate = bool(chdtrc(known - 1, squares[kernel, shape]) > _MISFIT)
        pull = whiten[kernel].T @ residuals[kernel, :, shape]
        curve = prior.shapes[shape] + kernels[kernel, :, :known] @ pull
        self.forecast = curve + np.average(logs - curve[:known], weights=1 / variances)

    def below(self, slope: float) -> float:
        return float((self._weights * ndtr((slope - self._slopes) / self._deviations)).sum())

    def quantile(self, level: float) -> float:
        reach = np.abs(self._slopes).max() + 10 * self._deviations.max()
        return float(brentq(lambda slope: self.below(slope) - level, -reach, reach))


class Choice:
    """The laws, weighed by ln(time) at three sizes or more, with its standard `errors`.

    `support` is each law's posterior probability. `contenders` are those that remain, likeliest first: one if
    the sizes decide, and none if no law is adequate. While none is, the least size is left out.
    """

    def __init__(self, sizes: Floats, logs: Floats, errors: Floats, is_random: bool) -> None:
        self._is_random = is_random
        too_small = min(int((sizes * _SPAN < sizes[-1]).sum()), max(len(sizes) - 4, 0))
        for first in range(too_small, len(sizes) - 2):
            self.sizes, self._logs, self._errors = sizes[first:], logs[first:], errors[first:]
            laws = self._posteriors(np.zeros(0))
            if is_adequate := max(laws.values(), key=lambda law: law.evidence).is_adequate:
                break
        power = laws["power"]
        self._exponent = self._cautious(max(power.quantile(0.5), 0.5))
        support = dict(zip(laws, softmax([law.evidence for law in laws.values()]), strict=True))
        near = support["power"] * (power.below(1 + _NEAR_ONE) - power.below(1 - _NEAR_ONE))
        self.support = support | {"linear": support["linear"] + near, "power": support["power"] - near}
        self.contenders = self._contenders() if is_adequate else ()

    def _posteriors(self, further: Floats) -> dict[str, _Posterior]:
        sizes = np.append(self.sizes, further)
        priors = _priors(sizes, self.sizes[-1], self._is_random)
        return {law: _Posterior(prior, sizes, self._logs, self._errors) for law, prior in priors.items()}

    def _cautious(self, exponent: float) -> _Posterior:
        """A power law with large and slow corrections, which noise can hide. A steep law has larger ones."""
        logs, amplitudes = np.log(self.sizes / self.sizes[0]), (0.6 * exponent, 1.2 * exponent)
        prior = _Prior(
            0 * logs[None], logs, (10 * exponent,), amplitudes=amplitudes, fading=(0.5,), roughness=0.04
        )
        return _Posterior(prior, self.sizes, self._logs, self._errors)

    def _contenders(self) -> tuple[str, ...]:
        ranked = sorted(self.support, key=self.support.__getitem__, reverse=True)
        # Over less than a decade, the passage from one law to another looks like a power.
        is_suspect = ranked[0] == "power" and self.sizes[-1] < 10 * self.sizes[0]
        doubt = _DOUBT / 10 if is_suspect else _DOUBT
        left = tuple(ranked[: 1 + (np.cumsum([self.support[law] for law in ranked]) < 1 - doubt).sum()])
        may_be_one = left == ("power",) and 0.025 < self._exponent.below(1) < 0.975
        return (*left, "linear") if may_be_one else left

    @property
    def best_fit(self) -> str:
        """A time that levels off has no law of growth."""
        if len(self.contenders) != 1:
            return "undecided"
        return "" if self.contenders == ("bounded",) else self.contenders[0]

    def exponent(self) -> tuple[float, float, float]:
        """That of a power law at large sizes, and the ends of its 95% interval. NaN if none contends."""
        if not {"linear", "power"} & set(self.contenders):
            return math.nan, math.nan, math.nan
        return self._exponent.quantile(0.5), self._exponent.quantile(0.025), self._exponent.quantile(0.975)

    def deciding_sizes(self, more_runs: float = 1) -> tuple[float, ...]:
        """The fewest larger sizes that would decide, with so many times the runs; or none.

        They should do so whichever of the two likeliest laws holds, or failing that, if the likeliest does.
        """
        ladders = [self.sizes[-1] * np.array(factors) for factors in _FURTHER]
        for supposed in (self.contenders[:2], self.contenders[:1]) if len(self.contenders) > 1 else ():
            for further in (one for one in ladders if one[-1] <= limits.SIZE):
                if all(self._would_decide(law, further, more_runs) for law in supposed):
                    return tuple(further.tolist())
        return ()

    def _would_decide(self, law: str, further: Floats, more_runs: float) -> bool:
        errors = np.pad(self._errors, (0, len(further)), "edge") / math.sqrt(more_runs)
        forecast = self._posteriors(further)[law].forecast
        then = Choice(np.append(self.sizes, further), forecast, errors, self._is_random)
        # The forecast has no noise, so it must decide with room to spare.
        return len(then.contenders) == 1 and max(then.support.values()) > 1 - _DOUBT / 10


def choose(sizes: Floats, times: Floats, errors: Floats, is_random: bool) -> Choice | None:
    """None if no growth is seen, or there are under three sizes. The standard `errors` are relative."""
    logs = np.log(times)
    if len(sizes) < 3 or logs[-1] - 2 * errors[-1] < logs[0] + 2 * errors[0] + 0.001:
        return None
    if logs[-1] + 3 * errors[-1] + _FLOOR < (logs - 3 * errors).max():  # it has passed a peak
        return None
    return Choice(sizes, logs, errors, is_random)


# Each law's formula, and whether it is a straight line in ln(size), and one of ln(time).
_FORMS = {
    "logarithmic": ("a + b ln(size)", True, False),
    "linear": ("a + b size", False, False),
    "exponential": ("exp(a + b size)", False, True),
    "power": ("exp(a + b ln(size))", True, True),
}


def fitted_times(law: str, a: float, b: float, sizes: Floats) -> Floats:
    _, of_log_size, of_log_time = _FORMS[law]
    line = a + b * (np.log(sizes) if of_log_size else sizes)
    with np.errstate(over="ignore"):
        return np.exp(line) if of_log_time else line


def fit_table(sizes: Floats, times: Floats, errors: Floats) -> pd.DataFrame:
    """Each law's plain formula, with no correction, by weighted least squares on the relative error."""
    rows = []
    for law, (formula, of_log_size, of_log_time) in _FORMS.items():
        x, y = np.log(sizes) if of_log_size else sizes, np.log(times) if of_log_time else times
        weights = (1 if of_log_time else times.min() / times) / np.hypot(errors, _FLOOR)
        a, b = np.linalg.lstsq(np.column_stack([weights, x / np.ptp(x) * weights]), y * weights)[0]
        b /= np.ptp(x)
        misses = fitted_times(law, a, b, sizes) / times - 1
        rows.append((law, formula, a, b, math.hypot(*misses) / math.sqrt(len(sizes))))
    return pd.DataFrame(rows, columns=["law", "formula", "a", "b", "relative_error"])
