"""How a column of field counts comes from the true number: the law of its error."""

import math
from typing import Any, NamedTuple

import numpy as np

from ecology.basics.arrays import Floats
from ecology.formulas.tree import Formula

ERRORS = ("exact", "binomial", "poisson", "negative_binomial", "normal", "lognormal")
EXACT, BINOMIAL, POISSON, NEGATIVE_BINOMIAL, NORMAL, LOGNORMAL = range(len(ERRORS))
SPREADS = {NEGATIVE_BINOMIAL: "dispersion", NORMAL: "sd", LOGNORMAL: "sd"}  # the key that each needs


class Observation(NamedTuple):
    """`scale` and `spread` are formulas of the uncertain parameters. The methods take their values."""

    name: str  # of the column
    of: tuple[int, ...]  # places among the populations and the tallies
    error: int | None  # None if it is left to the call
    scale: Formula
    spread: Formula

    @property
    def is_whole(self) -> bool:
        return self.error not in (NORMAL, LOGNORMAL)

    def log_chance(self, seen: float, true: Floats, scale: Any, spread: Any) -> Floats:
        """Of what was seen, given the true number. For a continuous error it is a density."""
        from scipy.special import gammaln, xlog1py, xlogy

        mean = scale * true
        with np.errstate(all="ignore"):
            if self.error == EXACT:
                return np.where(true == seen, 0.0, -np.inf)
            if self.error == BINOMIAL:
                ways = gammaln(true + 1) - gammaln(true - seen + 1) - math.lgamma(seen + 1)
                return np.where(
                    true >= seen, ways + xlogy(seen, scale) + xlog1py(true - seen, -scale), -np.inf
                )
            if self.error == POISSON:
                return xlogy(seen, mean) - mean - math.lgamma(seen + 1)
            if self.error == NEGATIVE_BINOMIAL:
                ways = gammaln(seen + spread) - gammaln(spread) - math.lgamma(seen + 1)
                return ways + xlogy(seen, mean / (mean + spread)) - spread * np.log1p(mean / spread)
            miss, unit = (seen - mean, 1.0) if self.error == NORMAL else (np.log(seen / mean), seen)
            return -((miss / spread) ** 2) / 2 - np.log(math.sqrt(2 * math.pi) * spread * unit)

    def at_most(self, seen: float, true: Floats, scale: Any, spread: Any) -> Floats:
        """The chance of seeing no more than this."""
        from scipy.special import betainc, gammaincc, ndtr

        mean = scale * true
        with np.errstate(all="ignore"):
            if self.error == EXACT or (self.is_whole and seen < 0):
                return (true <= seen).astype(float)
            if self.error == BINOMIAL:
                return np.where(true > seen, betainc(true - seen, seen + 1, 1 - scale), 1.0)
            if self.error == POISSON:
                return gammaincc(seen + 1, mean)
            if self.error == NEGATIVE_BINOMIAL:
                return betainc(spread, seen + 1, spread / (mean + spread))
            return ndtr((seen - mean if self.error == NORMAL else np.log(seen / mean)) / spread)
